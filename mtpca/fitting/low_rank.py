"""Fit d factors to a correlation matrix by weighted least squares."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from mtpca.model.families.base import shared_variance
from mtpca.support.numerics import stacked
from mtpca.support.numerics.arrays import Array
from mtpca.support.numerics.ascent import Slope, ascend

# Keeps a variable that shares no row with any other at zero.
RIDGE = 1e-3


class Diagonal(NamedTuple):
    """What each variable's shared part should be, given what it is now; how firmly; and its ceiling."""

    target: Callable[[Array], Array]
    weight: Array
    cap: Array
    ridge: Array | float = 0.0  # on shared / (1 − shared), the squared length of a probit's row of L


def fit_factors(
    correlation: Array, weight: Array, diagonal: Diagonal, start: Array, along: Array | None = None
) -> Array:
    """The (p, d) matrix whose products best match `correlation`. `weight` is zero on its diagonal.

    The last column stays a multiple of `along`, if that is given.
    """
    p, d = start.shape
    held = partial(_held, along)
    row_weight = weight.sum(1) + diagonal.weight
    stiffness = 5 * row_weight
    misfit, weighted, eye = np.empty((p, p)), np.empty((p, p)), np.eye(d)

    def objective(factors: Array) -> Slope:
        np.subtract(correlation, np.matmul(factors, factors.T.copy(), out=misfit), out=misfit)
        np.multiply(weight, misfit, out=weighted)
        shared = shared_variance(factors)
        short, over = diagonal.target(shared) - shared, np.maximum(shared - diagonal.cap, 0)
        # Past the cap the ridge goes on as a straight line, so it stays finite.
        left = np.maximum(1 - shared + over, 1e-9)
        ridge_slope = diagonal.ridge / left**2
        pull = diagonal.weight * short - stiffness * over - RIDGE - ridge_slope
        loss = (
            np.vdot(weighted, misfit)
            + diagonal.weight @ short**2
            + stiffness @ over**2
            + 2 * RIDGE * shared.sum()
            + 2 * ridge_slope @ (left * (1 - left) + over)
        )

        def precondition(gradient: Array) -> Array:
            products = stacked.outer_rows(factors)
            radial = 2 * (diagonal.weight + stiffness * (over > 0) + 2 * ridge_slope / left)
            hessians = (weight @ products + radial[:, None] * products).reshape(p, d, d)
            hessians += (np.abs(pull) + 1e-4 * row_weight / p)[:, None, None] * eye
            # Every row steps at once, and each pair is corrected from both its ends.
            if along is None:
                return 0.7 * np.linalg.solve(hessians, gradient[..., None])[..., 0]
            step = np.linalg.solve(hessians[:, :-1, :-1], gradient[:, :-1, None])[..., 0]
            size = along @ gradient[:, -1] / (along**2 @ hessians[:, -1, -1])
            return 0.7 * np.column_stack([step, size * along])

        return Slope(float(-loss / 4), held(weighted @ factors + pull[:, None] * factors), precondition)

    # On the cap, rounding in the sums would choose the first step, and show in the fourth decimal.
    start, tolerance = held(_capped(start, 0.999 * diagonal.cap)), 1e-12 * row_weight.sum() + 1e-14
    factors = ascend(objective, start, tolerance, max_steps=500, reach=0.5).point
    return _capped(factors, diagonal.cap)


def _held(along: Array | None, factors: Array) -> Array:
    if along is None:
        return factors
    return np.column_stack([factors[:, :-1], along * (along @ factors[:, -1]) / (along @ along)])


def _capped(factors: Array, cap: Array) -> Array:
    return factors * np.sqrt(np.minimum(1, cap / (shared_variance(factors) + 1e-100)))[:, None]
