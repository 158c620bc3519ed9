"""What is asked of a factor structure: its fit, what it omits, its scales' reliability, and its scores."""
