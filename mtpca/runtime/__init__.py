"""What every step needs to run: errors, limits, seeds, threads, processes and progress bars."""
