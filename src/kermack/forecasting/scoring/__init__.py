"""Quantile forecasts against what happened."""
