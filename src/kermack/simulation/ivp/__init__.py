"""`solve`: an initial value problem whose right-hand side is a Python function."""
