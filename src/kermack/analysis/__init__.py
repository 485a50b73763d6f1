"""R0, equilibria, invariants and the phase plane."""
