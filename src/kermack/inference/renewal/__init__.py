"""The reproduction number from incidence alone."""
