"""Formulas from SymPy, found in a process that can be stopped."""
