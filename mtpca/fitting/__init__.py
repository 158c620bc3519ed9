"""From encoded rows to a solution, as pure functions of arrays. `solve.py` shows the whole path."""
