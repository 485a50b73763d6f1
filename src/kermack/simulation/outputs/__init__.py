"""From the outputs that a user names to what a kernel records."""
