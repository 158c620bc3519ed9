"""What every step needs to run: errors, limits, seeds, threads, progress bars and general mathematics."""
