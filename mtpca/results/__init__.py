"""A fitted model with its names: the model itself, its frames and its summary."""
