"""The latent Gaussian model in arrays: its cells, its parameters, and W."""
