"""From a `Program` to machine code."""
