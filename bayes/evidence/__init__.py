"""What a posterior says of a fit, and of the model itself."""
