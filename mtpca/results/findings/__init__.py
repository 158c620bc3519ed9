"""What in a table may mislead its fit. A finding names it and its remedy, and changes no number.

To add a kind, write a function from `TableFacts` to findings, and list it in `checks.CHECKS`.
"""
