"""What must hold of a model once its names are resolved."""
