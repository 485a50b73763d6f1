"""From a table of cells to columns of numbers."""
