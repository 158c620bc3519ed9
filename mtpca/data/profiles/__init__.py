"""What one pass shows of each column before it has a family."""
