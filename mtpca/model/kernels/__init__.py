"""Loops compiled by numba, for long tables. Only `forms` and `lasso` can be imported without loading numba.

The families' numpy methods are the readable statement of the same densities. The tests hold the two equal.
"""
