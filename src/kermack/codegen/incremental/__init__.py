"""A routine as a graph of small tasks, so that a jump recomputes only what it changes."""
