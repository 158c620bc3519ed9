"""NUTS on the model: what it explores, its chains, and how long they run."""
