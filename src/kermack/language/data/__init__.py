"""The tables and inputs that a model reads with `file()`."""
