"""A table of cells: its header, its rows and its columns of numbers."""
