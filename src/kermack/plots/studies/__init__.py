"""Figures of comparisons, sensitivity and convergence."""
