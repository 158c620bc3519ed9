"""Standard errors and intervals for a fit's estimates."""
