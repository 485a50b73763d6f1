"""What runs, replicates and sweeps return."""
