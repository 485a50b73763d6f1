"""Posteriors by Hamiltonian Monte Carlo, with exact gradients and independent chains in the lanes."""
