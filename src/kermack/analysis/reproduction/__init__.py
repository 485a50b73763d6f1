"""R0 and Rt, by the next-generation matrix."""
