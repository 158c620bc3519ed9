"""Medians of mixtures, for families that have no formula for one."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from mtpca.numerics.arrays import Array


def increasing_median(cdf: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """Bisect. `cdf(x)` has the mixture's members on its first axis."""
    for _ in range(32):
        middle = (low + high) / 2
        under = cdf(middle).mean(0) < 0.5
        low, high = np.where(under, middle, low), np.where(under, high, middle)
    return (low + high) / 2


def positive_median(cdf: Callable[[Array], Array], log_mean: Array) -> Array:
    """The same on the log scale, near the members' `log_mean`."""
    return np.exp(increasing_median(lambda log: cdf(np.exp(log)), log_mean.min(0) - 60, log_mean.max(0) + 1))


def count_median(cdf: Callable[[Array], Array], mean: Array) -> Array:
    """The smallest count with half the probability at or under it. By Markov, at most twice the mean."""
    high = np.floor(np.minimum(2 * mean.mean(0), 2.0**52)) + 1
    low = np.zeros_like(high)
    while (low < high).any():
        middle = np.floor((low + high) / 2)
        under = (cdf(middle).mean(0) < 0.5) & (low < high)
        low, high = np.where(under, middle + 1, low), np.where(under, high, middle)
    return low
