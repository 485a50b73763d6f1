"""Solving a batch of runs with compiled kernels, and choosing the method."""
