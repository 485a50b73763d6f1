"""Figures of forecasts and their scores."""
