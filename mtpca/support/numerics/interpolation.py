"""A costly function at many points, from its values at a few."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from mtpca.support.numerics.arrays import Array


def interpolated(function: Callable[[Array], Array], x: Array, tolerance: float) -> Array:
    """By Chebyshev's interpolant, if its last terms fall under `tolerance` while it is still the cheaper."""
    degree = 15
    while 2 * degree < len(x) and x.min() < x.max():
        series = np.polynomial.Chebyshev.interpolate(function, degree, (x.min(), x.max()))
        if np.abs(series.coef[-4:]).max() < tolerance:
            return series(x)
        degree *= 3
    return function(x)
