"""Each method supplies one step and its interpolant."""
