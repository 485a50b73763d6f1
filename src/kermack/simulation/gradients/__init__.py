"""Derivatives of a plan's outputs by its parameters and starting values."""
