"""Figures of runs, fields, replicates and sweeps."""
