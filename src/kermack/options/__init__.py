"""The text of options, parsed into plain values."""
