"""The trigamma function. scipy's goes through the zeta function, which is too slow to call for every cell."""

from __future__ import annotations

from mtpca.support.numerics.arrays import Array

SHIFT = 6


def trigamma(x: Array) -> Array:
    """For x above zero, to nine digits: the recurrence up to x + 6, and the asymptotic series there."""
    inverse = 1 / (x + SHIFT)
    square = inverse * inverse
    series = 1 / 6 - square * (1 / 30 - square * (1 / 42 - square / 30))
    total = inverse + square * (0.5 + inverse * series)
    for step in range(SHIFT):
        total += 1 / (x + step) ** 2
    return total
