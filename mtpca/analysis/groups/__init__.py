"""What is asked about the scores of a finished fit: predictors, clusters and groups."""
