"""Figures of fits, forecasts and scores."""
