"""From a user's table to its families, its cells as numbers, and their sums."""
