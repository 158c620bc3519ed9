"""What a paper needs from a fit: its table, the correlations behind it, and how well rows are shown."""
