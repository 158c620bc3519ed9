"""What is asked of a finished fit, or of a table before it: each is a function."""
