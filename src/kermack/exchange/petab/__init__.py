"""A PEtab problem (Schmiester and others, 2021) as a model with `observe` lines, and its data."""
