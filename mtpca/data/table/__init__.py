"""A user's table, its schema, and the translation of its cells to numbers and back."""
