"""What a date or a header says, read by itself."""
