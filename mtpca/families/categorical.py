"""P(X = level l) is the softmax of one W per level. A block is one column, and its cells are indicators."""

from __future__ import annotations

import numpy as np
from scipy import special

from mtpca.families.base import Margin, Moments, Terms, no_aux
from mtpca.families.exponential import GUMBEL_VARIANCE
from mtpca.families.levels import Levels, inner_share, threshold_margin
from mtpca.numerics import eigen, normal
from mtpca.numerics.arrays import Array
from mtpca.numerics.ascent import Slope, ascend

POINTS = 1024
# Penalties on the square and the fourth power of a level's length, against all the rows' likelihood.
# The covariances of a well separated label can be more than any softmax gives, and the square alone
# would then let its loadings grow in step with the rows.
RIDGE, STEEP_RIDGE = 0.25, 0.1


def _shares(moments: Moments) -> Array:
    shares = inner_share(moments.mean, moments)
    return shares / shares.sum()


def _principal(matrix: Array) -> tuple[Array, Array]:
    """The rotation to the block's own axes and a sample along them: the same however the fit is rotated."""
    rotation = eigen.principal_rotation(matrix)[:, : len(matrix) - 1]
    return rotation, normal.even_sample(rotation.shape[1], POINTS)


def _softmax_regression(wanted: Array, design: Array, offset: Array | float, n_rows: float) -> Array:
    """The coefficients at which E[indicator × design] is as `wanted`: a concave problem.

    The design's first row is ones, and its coefficient has no penalty.
    """
    is_slope = np.arange(len(design)) > 0

    def objective(coefficients: Array) -> Slope:
        w = offset + coefficients @ design
        total = special.logsumexp(w, axis=0)
        share = np.exp(w - total) / design.shape[1]
        squares = coefficients**2 @ is_slope
        penalty = squares @ (RIDGE / 2 + STEEP_RIDGE / 4 * squares) / n_rows
        ridge = np.outer(RIDGE + STEEP_RIDGE * squares, is_slope) / n_rows
        value = np.vdot(wanted, coefficients) - total.mean() - penalty
        information = share @ (design**2).T + ridge + 2 * STEEP_RIDGE * coefficients**2 * is_slope / n_rows
        return Slope(
            float(value),
            wanted - share @ design.T - ridge * coefficients,
            lambda g: g / (information + 1e-12),
        )

    start = np.zeros_like(wanted)
    start[:, 0] = np.log(wanted[:, 0])
    return ascend(objective, start, tolerance=1e-17, max_steps=300, reach=3).point


class Categorical(Levels):
    name = "categorical"
    indicator = True
    joint = True

    def terms(self, x: Array, w: Array, aux: Array) -> Terms:
        return self.expected_terms(x, w, np.zeros(1), aux, points=1)

    def expected_terms(self, x: Array, mean: Array, variance: Array, aux: Array, points: int) -> Terms:
        """Jensen's bound, which is tight to second order when the levels' W are centred first."""
        lifted = mean + variance / 2
        top = lifted.max(-2, keepdims=True)
        share = np.exp(lifted - top)
        total = share.sum(-2, keepdims=True)
        share /= total
        return Terms(x * (mean - (top + np.log(total))), x - share, share)

    def draw(self, rng: np.random.Generator, w: Array, aux: Array) -> Array:
        return np.eye(len(w))[:, rng.gumbel(w).argmax(0)]

    def typical(self, w: Array, aux: Array) -> Array:
        return np.eye(w.shape[1])[:, special.softmax(w, axis=1).mean(0).argmax(0)]

    def latent_noise(self, mean: Array, variance: Array, aux: Array) -> float:
        return GUMBEL_VARIANCE

    def margin(self, moments: Moments) -> Margin:
        """For pairs, each level passes for a binary column. `factors` then undoes that."""
        return threshold_margin(moments, moments.mean[None])

    def factors(self, moments: Moments, margin: Margin, shared: Array) -> Array:
        """The softmax whose indicators have the same covariance with the components."""
        shares = _shares(moments)
        covariance = shared * margin.coefficients[0][:, None]
        covariance -= np.outer(shares, covariance.sum(0))
        rotation, sample = _principal(covariance)
        design = np.vstack([np.ones(sample.shape[1]), sample])
        wanted = np.column_stack([shares, covariance @ rotation])
        slopes = _softmax_regression(wanted, design, 0.0, moments.count[0])[:, 1:]
        return (slopes - shares @ slopes) @ rotation.T

    def calibrate(self, moments: Moments, factors: Array) -> tuple[Array, Array]:
        shares = _shares(moments)
        centred = factors - shares @ factors
        rotation, sample = _principal(centred)
        ones = np.ones((1, sample.shape[1]))
        mean = _softmax_regression(shares[:, None], ones, centred @ rotation @ sample, moments.count[0])[:, 0]
        return mean - shares @ mean, no_aux(moments)
