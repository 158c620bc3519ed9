"""P(X = level l) is the softmax of one W per level. A block is one column, and its cells are indicators."""

from __future__ import annotations

import numpy as np
from scipy import special

from mtpca.model.families.base import MIN_NOISE_SHARE, Margin, Moments, Terms, no_aux
from mtpca.model.families.exponential import GUMBEL_VARIANCE
from mtpca.model.families.levels import Levels, inner_share, threshold_margin
from mtpca.model.families.priors import length_penalty
from mtpca.model.kernels.statement import Kernel
from mtpca.support.numerics import eigen, normal
from mtpca.support.numerics.arrays import Array
from mtpca.support.numerics.ascent import History, Slope, ascend

POINTS = 1024
# The covariances of a well separated label can be more than any softmax gives, and its loadings would
# then grow with the rows. So a level pays in every row for a squared length past its `_longest`.
STEEP_RIDGE = 0.02
# No squared length under this is too long.
ALWAYS_ALLOWED = 2.0
MOST_SATURATED = 0.99
# A softmax's loadings grow faster than a probit's, most of all a common level's. These two allow for that.
# They were chosen to bring real tables' labels near their posteriors.
GROWTH, COMMON_PULL = 1.5, 9.0


def _shares(moments: Moments) -> Array:
    shares = inner_share(moments.mean, moments)
    return shares / shares.sum()


def _reliability(shares: Array) -> float:
    """The share of a normal's variance that levels of these shares would show, were they its ranges."""
    rising = np.sort(shares)
    # The rarest levels show most at the two ends.
    shares = np.concatenate([rising[::2], rising[1::2][::-1]])
    heights = normal.density(special.ndtri(np.cumsum(shares)[:-1]))
    return min(float((np.diff(heights, prepend=0, append=0) ** 2 / shares).sum()), 1 - MIN_NOISE_SHARE)


def _longest(covariance: Array, shares: Array) -> Array:
    """Each level's squared length, were it to grow like a probit's as the components near their cap."""
    values, vectors = np.linalg.eigh(covariance.T @ (covariance / shares[:, None]))
    left = 1 - np.minimum(values / _reliability(shares), MOST_SATURATED)
    return np.maximum(GROWTH * (covariance @ vectors / shares[:, None]) ** 2 @ (1 / left), ALWAYS_ALLOWED)


def _principal(matrix: Array) -> tuple[Array, Array]:
    """The rotation to the block's own axes and a sample along them: the same however the fit is rotated."""
    rotation = eigen.principal_rotation(matrix)[:, : len(matrix) - 1]
    return rotation, normal.even_sample(rotation.shape[1], POINTS)


def _softmax_regression(
    wanted: Array, design: Array, offset: Array | float, n_rows: float, longest: Array | float = np.inf
) -> Array:
    """The coefficients at which E[indicator × design] is as `wanted`: a concave problem.

    The design's first row is ones, and its coefficient has no penalty.
    """
    is_slope, (m, n) = np.arange(len(design)) > 0, design.shape

    def objective(coefficients: Array) -> Slope:
        w = offset + coefficients @ design
        share = np.exp(w - (top := w.max(0)))
        share /= (total := share.sum(0))
        slopes = coefficients * is_slope
        squares = (slopes**2).sum(1)
        cost, pull, bend = length_penalty(squares, max(m - 1, 1))
        excess = np.maximum(squares - longest, 0)
        penalty = cost.sum() / n_rows + STEEP_RIDGE / 4 * excess @ excess
        ridge = np.outer(pull / n_rows + STEEP_RIDGE * excess, is_slope)
        value = np.vdot(wanted, coefficients) - (top + np.log(total)).mean() - penalty

        def newton_step(gradient: Array) -> Array:
            shared = (share[:, None] * design).reshape(-1, n)
            own = (shared @ design.T).reshape(-1, m, m) / n + (ridge[..., None] + 1e-12) * np.eye(m)
            radial = 2 * (bend / n_rows + STEEP_RIDGE * (excess > 0))
            own += radial[:, None, None] * slopes[:, None] * slopes[..., None]
            information, levels = -shared @ shared.T / n, np.arange(len(own))
            information.reshape(len(own), m, -1, m)[levels, :, levels] += own
            return np.linalg.solve(information, gradient.ravel()).reshape(gradient.shape)

        return Slope(float(value), wanted - share @ design.T / n - ridge * coefficients, newton_step)

    start = np.zeros_like(wanted)
    start[:, 0] = np.log(wanted[:, 0])
    return ascend(objective, start, tolerance=1e-17, max_steps=300, reach=3, history=History(maxlen=0)).point


class Categorical(Levels):
    name = "categorical"
    title = "nominal (multinomial logit)"
    used_for = "labels without an order"
    indicator = True
    joint = True

    def terms(self, x: Array, w: Array, aux: Array) -> Terms:
        below = w - w.max(-2, keepdims=True)
        share = np.exp(below)
        total = share.sum(-2, keepdims=True)
        share /= total
        below -= np.log(total)
        return Terms(x * below, x - share, share)

    def kernel(self, x: Array, aux: Array) -> Kernel:
        from mtpca.model.kernels.labels import gradient, points, terms

        return Kernel(None, x, loops={"gradient": gradient, "terms": terms, "points": points})

    def draw(self, rng: np.random.Generator, w: Array, aux: Array) -> Array:
        return np.eye(len(w))[:, rng.gumbel(w).argmax(0)]

    def typical(self, w: Array, aux: Array) -> Array:
        return np.eye(w.shape[1])[:, special.softmax(w, axis=1).mean(0).argmax(0)]

    def latent_noise(self, mean: Array, variance: Array, aux: Array) -> float:
        return GUMBEL_VARIANCE

    def margin(self, moments: Moments) -> Margin:
        """For pairs, each level passes for a binary column. `factors` then undoes that."""
        shares = _shares(moments)
        reliability = _reliability(shares)
        margin = threshold_margin(moments, moments.mean[None])
        return margin._replace(spread=np.sqrt(reliability * (1 / shares + COMMON_PULL)), cap=reliability)

    def factors(self, moments: Moments, margin: Margin, shared: Array) -> Array:
        """The softmax whose indicators have the same covariance with the components."""
        shares = _shares(moments)
        covariance = shared * margin.coefficients[0][:, None]
        covariance -= np.outer(shares, covariance.sum(0))
        rotation, sample = _principal(covariance)
        design = np.vstack([np.ones(sample.shape[1]), sample])
        wanted = np.column_stack([shares, covariance @ rotation])
        longest = _longest(covariance, shares)
        slopes = _softmax_regression(wanted, design, 0.0, moments.count[0], longest)[:, 1:]
        return (slopes - shares @ slopes) @ rotation.T

    def calibrate(self, moments: Moments, factors: Array) -> tuple[Array, Array]:
        shares = _shares(moments)
        centred = factors - shares @ factors
        rotation, sample = _principal(centred)
        ones = np.ones((1, sample.shape[1]))
        mean = _softmax_regression(shares[:, None], ones, centred @ rotation @ sample, moments.count[0])[:, 0]
        return mean - shares @ mean, no_aux(moments)
