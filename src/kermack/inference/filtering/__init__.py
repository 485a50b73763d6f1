"""Fits of models with chance, through a filter that follows the data row by row."""
