"""The generated loop for differential equations."""
