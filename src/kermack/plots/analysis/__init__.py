"""Flow diagrams and phase planes."""
