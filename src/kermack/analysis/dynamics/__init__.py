"""Equilibria, conserved quantities, the long run and phase planes."""
