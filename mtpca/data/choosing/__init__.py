"""Each column's family and levels, from its profile and what the user declared."""
