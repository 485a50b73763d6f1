"""Scenarios, compared with a baseline."""
