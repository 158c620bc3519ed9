"""Medians of mixtures, for families that have no formula for one."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import special

from mtpca.support.numerics.arrays import Array

LONGEST_WALK = 200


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


def count_median(mean: Array, size: Array | None = None, share: Array | float = 0.5) -> Array:
    """The smallest count with `share` of the probability at or under it.

    The members are Poisson, or negative binomial of this `size`. Most medians are small, and each count's
    probability follows from the last one's by a product, so those are walked to.
    """
    shape = mean.shape[1:]
    mean = mean.reshape(len(mean), -1)
    share = np.broadcast_to(share, shape).ravel()
    if size is None:
        steady, fading, probability = np.zeros_like(mean), mean, np.exp(-mean)
    else:
        size = np.broadcast_to(size, shape).ravel()
        steady = mean / (size + mean)
        fading, probability = size * steady, np.exp(-size * np.log1p(mean / size))
    median, left, total = np.zeros(len(share)), np.arange(len(share)), np.zeros(len(share))
    for count in range(LONGEST_WALK):
        total += probability.mean(0)
        if len(kept := np.flatnonzero(total < share[left])) < len(left):
            left, total = left[kept], total[kept]
            steady, fading, probability = (array.take(kept, 1) for array in (steady, fading, probability))
        if not len(left):
            break
        median[left] += 1
        probability *= (steady * count + fading) / (count + 1)
    else:
        median[left] = _large_count(mean[:, left], None if size is None else size[left], share[left])
    return median.reshape(shape)


def _large_count(mean: Array, size: Array | None, share: Array) -> Array:
    """Bisect. By Markov, a median is at most twice the mean."""
    high = np.floor(np.minimum(2 * mean.mean(0), 2.0**52)) + 1
    low = np.zeros_like(high)
    while (low < high).any():
        x = np.floor((low + high) / 2)
        cdf = special.pdtr(x, mean) if size is None else special.betainc(size, x + 1, size / (size + mean))
        under = (cdf.mean(0) < share) & (low < high)
        low, high = np.where(under, x + 1, low), np.where(under, high, x)
    return low
