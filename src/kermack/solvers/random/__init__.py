"""Chance in generated code: random streams, and draws from each family."""
