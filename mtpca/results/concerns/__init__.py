"""How the model's misfit puts a quoted figure in doubt.

No model is true, so a test of fit would fail on every long table. A check raises a concern only for a
misfit that is beyond chance, and that moves a figure by more than a reader would forgive.
"""
