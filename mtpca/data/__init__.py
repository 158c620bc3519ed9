"""From a user's table to its families, its cells as numbers, and their sums.

`prepare` takes a table along this path: `table` reads it, `profiles` summarise its columns, `choosing` gives
them their families, and `sums` and `sample` keep what a fit needs. `running` does so for `partial_fit`.
"""
