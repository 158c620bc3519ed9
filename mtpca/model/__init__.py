"""The latent Gaussian model in arrays: its families, cells and parameters, and what they say of a row."""
