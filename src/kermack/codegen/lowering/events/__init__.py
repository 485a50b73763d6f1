"""Rewritings of a model's events that come before its lowering."""
