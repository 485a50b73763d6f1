"""Searches, profiles and chains for a likelihood that particle filters only estimate."""
