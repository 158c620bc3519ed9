"""The PyMC model: its families, its priors and the statement of its density."""
