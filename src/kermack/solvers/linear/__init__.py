"""Linear systems in the generated code."""
