"""Forecasts from a fit, backtests, scores and the hubs' files."""
