"""A normal variable that is cut off at limits, from sums of its exact values and of those limits.

The limits are taken not to depend on the values. Where they vary, those of each side count as normal.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mtpca.support.numerics import normal
from mtpca.support.numerics.arrays import Array

NODES, WEIGHTS = normal.gauss_hermite(5)
SIDES = np.array([-1.0, 1.0])[:, None, None]
# Keeps the fit finite when hardly a value is exact.
SPARE_ROW = 0.01


class CensoredNormal(NamedTuple):
    mean: Array
    variance: Array
    coefficients: Array  # (terms, k) Hermite coefficients of the value, or its limit where it is cut off
    log_likelihood: Array


def fit(count: Array, mean: Array, variance: Array, limits: Array) -> CensoredNormal:
    """By maximum likelihood. `mean` and `variance` are of all `count` cells, each limit standing for its own.

    `limits` is (2, 3, k): for the cells under and over one, their number and its mean and variance.
    """
    spread = np.sqrt(variance)
    number, centre, scatter = limits[:, 0], (limits[:, 1] - mean) / spread, limits[:, 2] / variance
    exact = np.maximum(count - number.sum(0), 0) + SPARE_ROW
    first = -(number * centre).sum(0)
    second = np.maximum(count - (number * (centre**2 + scatter)).sum(0), first**2 / exact) + SPARE_ROW
    limit = centre[:, None] + np.sqrt(scatter)[:, None] * NODES[:, None]
    weight = number[:, None] * WEIGHTS[:, None]

    # Newton's steps in μ/σ and 1/σ, in which the log-likelihood is concave.
    a, b = np.zeros_like(mean), np.ones_like(mean)
    for _ in range(100):
        tail, hazard, bend = (weight * term for term in normal.log_cdf_terms(SIDES * (a - b * limit)))
        in_a = b * first - a * exact + (SIDES * hazard).sum((0, 1))
        in_b = exact / b - b * second + a * first - (SIDES * hazard * limit).sum((0, 1))
        aa, ab = exact + bend.sum((0, 1)), -first - (bend * limit).sum((0, 1))
        bb = exact / b**2 + second + (bend * limit**2).sum((0, 1))
        step = np.array([bb * in_a - ab * in_b, aa * in_b - ab * in_a]) / (aa * bb - ab**2)
        if np.abs(step).max() < 1e-10:
            break
        step /= np.maximum(1, -2 * step[1] / b)
        a, b = a + step[0], b + step[1]

    value = exact * np.log(b / spread) - (b**2 * second - 2 * a * b * first + a**2 * exact) / 2
    edge = b * limit - a
    # A limit is seen only where it cuts, so it stands for one over that probability.
    reach = -SIDES * weight / count * np.exp(np.minimum(-normal.log_cdf_terms(-SIDES * edge)[0], 300))
    bends = (normal.step_coefficients(edge)[:-1] * reach).sum((1, 2))
    degree = np.arange(2, normal.HERMITE_TERMS + 1)[:, None]
    coefficients = np.vstack([exact / (count + SPARE_ROW), bends / np.sqrt(degree)]) * spread / b
    return CensoredNormal(mean + spread * a / b, variance / b**2, coefficients, value + tail.sum((0, 1)))
