"""Best fits and profile intervals."""
