"""Shares from 0 to 1, the ends included.

X is 0, between the ends, or 1 with odds e^(k₀ − W) : 1 : e^(k₁ + W). Between the ends it is beta, with
mean m = 1 / (1 + e^−W) and variance m(1 − m) / (1 + φ). The auxiliary parameters are log φ, k₀ and k₁.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from mtpca.model import kernels
from mtpca.model.families.base import (
    MIN_NOISE_SHARE,
    Compared,
    Family,
    Margin,
    Moments,
    Terms,
    shared_variance,
)
from mtpca.model.families.medians import increasing_median
from mtpca.model.families.priors import Prior, default
from mtpca.model.families.regression import HANDICAP, Regression, RoughFit
from mtpca.model.kernels.statement import Aux, CellTerms, Kernel
from mtpca.support.numerics import normal
from mtpca.support.numerics.arrays import Array, Mask
from mtpca.support.numerics.polygamma import trigamma
from mtpca.support.numerics.roots import match_in_box

LOG_PRECISION = default("log_precision", 0.6, 1.5)  # less the log precision that the column has alone
# Both at the centre.
LOG_ZERO_ODDS, LOG_ONE_ODDS = default("log_zero_odds", -4.0, 4.0), default("log_one_odds", -4.0, 4.0)
NODES, WEIGHTS = normal.even_grid(49)
PROJECTION = normal.hermite(NODES)[1:] * WEIGHTS
# Short of where a shape of the beta distribution would underflow.
FARTHEST = 200.0
LOG_PRECISIONS = -3.0, 18.0
LARGEST_ODDS = 60.0
NEAR_ONE = 0.7


def _ends(w: Array, log_odds: Array) -> tuple[Array, Array, Array]:
    """The probabilities of 0, of a value between the ends, and of 1."""
    odds = np.exp(np.clip(w, -FARTHEST, FARTHEST))
    zero, one = np.exp(log_odds[0]) / odds, np.exp(log_odds[1]) * odds
    between = 1 / (1 + zero + one)
    return zero * between, between, one * between


def _shapes(w: Array, log_precision: Array | float) -> tuple[Array, Array]:
    w = np.clip(w, -FARTHEST, FARTHEST)
    return np.exp(log_precision) * special.expit(w), np.exp(log_precision) * special.expit(-w)


def _inner(x: Array) -> tuple[Mask, Array, Array]:
    """Which cells lie between the ends, and there log x and log(1 − x)."""
    between = (x > 0) & (x < 1)
    x = np.where(between, x, 0.5)
    return between, np.log(x), np.log1p(-x)


def _at_nodes(centre: Array, spread: Array, aux: Array) -> tuple[Array, Array, Array]:
    """Given W at each node: f's mean and variance, and the three probabilities of `_ends`."""
    w, aux = centre[..., None] + spread[..., None] * NODES, aux[..., None]
    zero, between, one = _ends(w, aux[1:])
    (a, b), precision = _shapes(w, aux[0]), np.exp(aux[0])
    half_a, half_b = special.poch(a, 0.5), special.poch(b, 0.5)
    inner = (half_a - half_b) / special.poch(precision, 0.5)
    inner_variance = np.maximum(1 - 2 * half_a * half_b / precision - inner**2, 0)
    mean = one - zero + between * inner
    variance = zero * (1 + mean) ** 2 + one * (1 - mean) ** 2
    return mean, variance + between * (inner_variance + (inner - mean) ** 2), np.array([zero, between, one])


def _mismatch(moments: Moments, centre: Array, spread: Array, aux: Array) -> tuple[list[Array], Array]:
    """How far f's mean and variance and the odds of each end are from the observed ones; and E[f | W]."""
    means, variances, ends = _at_nodes(centre, spread, aux)
    mean, (zero, between, one) = means @ WEIGHTS, ends @ WEIGHTS + 1e-100
    variance = (variances + (means - mean[..., None]) ** 2) @ WEIGHTS
    seen_zero, seen_between, seen_one = _observed_ends(moments)
    # The ends are matched by their own equations, so these two are kept free of any that were made up.
    inner, seen_inner = (mean - one + zero) / between, _inner_mean(moments)
    made_up = (seen_zero - moments.tallies[0]) * (1 + mean) ** 2 + (seen_one - moments.tallies[1]) * (
        1 - mean
    ) ** 2
    return [
        _unfolded(inner) - _unfolded(seen_inner),
        np.log(variance / (moments.variance + made_up) + 1e-100),
        np.log(zero / between * seen_between / seen_zero),
        np.log(one / between * seen_between / seen_one),
    ], means


def _unfolded(f: Array) -> Array:
    return np.arctanh(np.clip(f, -1 + 1e-12, 1 - 1e-12))


def _observed_ends(moments: Moments) -> Array:
    """The shares of `_ends`. One that never occurs gets a sliver of a row, too small to add any spread."""
    zero, one = moments.tallies[:2]
    sliver = 0.25 * np.minimum(moments.variance, 0.1) / np.maximum(moments.count, 1)
    return np.maximum([zero, 1 - zero - one, one], sliver)


def _inner_mean(moments: Moments) -> Array:
    zero, one = moments.tallies[:2]
    return (moments.mean - one + zero) / _observed_ends(moments)[1]


def _inner_logits(moments: Moments) -> tuple[Array, Array]:
    """The mean and variance of the logits of the cells between the ends."""
    first, second = moments.tallies[2:] / _observed_ends(moments)[1]
    return first, np.maximum(second - first**2, 1e-8)


def _search_box(moments: Moments) -> Array:
    """Start, lower and upper bounds of μ, log φ, k₀ and k₁, each (4, k)."""
    zero, between, one = _observed_ends(moments)
    centre, variance = _inner_logits(moments)
    centre = np.clip(centre, -10, 10)
    log_precision = np.clip(np.log((2 + 2 * np.cosh(centre)) / variance), *LOG_PRECISIONS)
    start = np.array([centre, log_precision, np.log(zero / between) + centre, np.log(one / between) - centre])
    lower = np.array([-30, LOG_PRECISIONS[0], -LARGEST_ODDS, -LARGEST_ODDS])[:, None]
    upper = np.array([30, 0, LARGEST_ODDS, LARGEST_ODDS])[:, None] + np.zeros_like(start)
    upper[1] = log_precision - np.log(MIN_NOISE_SHARE)
    return np.array(np.broadcast_arrays(start, lower, upper))


def _cell(log_x: float, log_rest: float, w: float, exp_w: float, aux: Aux) -> CellTerms:
    """A positive `log_x` marks a zero, and a positive `log_rest` a one."""
    zero, one = math.exp(aux[1]) / exp_w, math.exp(aux[2]) * exp_w
    between = 1 / (1 + zero + one)
    zero, one = zero * between, one * between
    value, slope, curvature = kernels.log(between), zero - one, zero + one - (zero - one) * (zero - one)
    if log_x > 0:
        return value + aux[1] - w, 1.0, slope - 1, curvature, (0.0, 1 - zero, -one)
    if log_rest > 0:
        return value + aux[2] + w, 1.0, slope + 1, curvature, (0.0, -zero, 1 - one)
    precision, rest = math.exp(aux[0]), 1 / (1 + exp_w)
    mean = exp_w * rest
    a, b = precision * mean, precision * rest
    of_a, of_b, of_both = kernels.log_gamma(a), kernels.log_gamma(b), kernels.log_gamma(precision)
    value += a * log_x + b * log_rest - of_a[0] - of_b[0] + of_both[0]
    in_a, in_b = a * log_x - of_a[1], b * log_rest - of_b[1]
    inner = in_a * rest - in_b * mean
    curvature += of_a[2] * rest * rest + of_b[2] * mean * mean + inner * (mean - rest)
    curvature = curvature if curvature > 0 else 0.0
    return value, 1.0, slope + inner, curvature, (in_a + in_b + of_both[1], -zero, -one)


class Beta(Family):
    name = "beta"
    title = "beta"
    used_for = "shares from 0 to 1"
    inferred_as = "shares from 0 to 1"
    support = "shares from 0 to 1"
    aux_names = ("precision", "zero_odds", "one_odds")
    aux_priors = (LOG_PRECISION, LOG_ZERO_ODDS, LOG_ONE_ODDS)

    def prior(self, moments: Moments) -> Prior:
        centre, log_precision = _search_box(moments)[0, :2]
        ends = LOG_ZERO_ODDS.moved(centre), LOG_ONE_ODDS.moved(-centre)
        return Prior(aux=(LOG_PRECISION.moved(log_precision), *ends), centre=centre)

    def compared(self, name: str, values: Array, mean: Array) -> Compared | None:
        side = {"zero_odds": -1, "one_odds": 1}.get(name)
        return Compared(special.expit(np.log(values) + side * mean)) if side else None

    def holds(self, x: Array) -> Mask:
        return (x >= 0) & (x <= 1)

    def terms(self, x: Array, w: Array, aux: Array) -> Terms:
        zero, between, one = _ends(w, aux[1:])
        (inner, log_x, log_rest), (a, b) = _inner(x), _shapes(w, aux[0])
        precision, end = np.exp(aux[0]), (x == 1).astype(float) - (x == 0)
        pace = a * b / precision
        slope = pace * (log_x - log_rest - special.digamma(a) + special.digamma(b))
        curvature = pace**2 * (trigamma(a) + trigamma(b)) + slope * (a - b) / precision
        density = (
            a * log_x + b * log_rest - special.gammaln(a) - special.gammaln(b) + special.gammaln(precision)
        )
        odds = end * np.clip(w, -FARTHEST, FARTHEST) + np.where(x == 0, aux[1], aux[2])
        return Terms(
            np.log(between) + np.where(inner, density, odds),
            zero - one + np.where(inner, slope, end),
            zero + one - (zero - one) ** 2 + inner * curvature,
        )

    def kernel(self, x: Array, aux: Array) -> Kernel:
        _, log_x, log_rest = _inner(x)
        ends = np.where(x == 0, 1.0, log_x), np.where(x == 1, 1.0, log_rest)
        return Kernel(_cell, *ends, n_aux=3, multiplier=np.exp(aux[0].max()))

    def log_constant(self, x: Array) -> Array:
        inner, log_x, log_rest = _inner(x)
        return -(log_x + log_rest) * inner

    def aux_slopes(self, x: Array, w: Array, aux: Array) -> Array:
        zero, _, one = _ends(w, aux[1:])
        (inner, log_x, log_rest), (a, b) = _inner(x), _shapes(w, aux[0])
        whole = special.digamma(np.exp(aux[0]))
        in_precision = a * (log_x + whole - special.digamma(a)) + b * (log_rest + whole - special.digamma(b))
        return np.stack([inner * in_precision, (x == 0) - zero, (x == 1) - one])

    def concave(self, curvature: Array) -> Array:
        return np.maximum(curvature, 0)

    def guess(self, x: Array) -> Array:
        return special.logit(np.clip(x, 1e-6, 1 - 1e-6))

    def handicap(self, minimum: Array, maximum: Array) -> Array:
        """Small measurements lie under 1 too, but keep far from it."""
        return 2 * HANDICAP * np.log(NEAR_ONE / maximum.clip(1e-100, NEAR_ONE))

    def rough_fit(self, x: Array, regression: Regression) -> RoughFit:
        between, log_x, log_rest = _inner(x)
        inside = regression.among(between)
        w, inner = inside.line(log_x - log_rest)[0], np.exp(log_x)
        mean = special.expit(w.clip(-15, 15))
        for _ in range(2):
            spread = mean * (1 - mean) + 1e-9
            w = inside.among(spread).line(w + (inner - mean) / spread)[0].clip(-15, 15)
            mean = special.expit(w)
        log_precision = np.log(
            (inside.mean(spread) / (inside.mean((inner - mean) ** 2) + 1e-12) - 1).clip(0.1, 1e9)
        )
        a, b = _shapes(w, log_precision)
        value = (a - 1) * log_x + (b - 1) * log_rest - special.betaln(a, b) + regression.log_step
        zeros, ones = regression.mean(x == 0), regression.mean(x == 1)
        ends = regression.ranges(
            np.where(x == 1, 1 - ones, zeros * (x > 0)), np.where(x == 0, zeros, 1 - ones * (x < 1))
        )
        return ends + value * between, (1 + (zeros > 0) + (ones > 0))[:, 0]

    def draw(self, rng: np.random.Generator, w: Array, aux: Array) -> Array:
        (zero, _, one), chance = _ends(w, aux[1:]), rng.random(w.shape)
        inner = np.clip(rng.beta(*_shapes(w, aux[0])), np.finfo(float).tiny, np.nextafter(1, 0))
        return np.where(chance < zero, 0.0, np.where(chance > 1 - one, 1.0, inner))

    def typical(self, w: Array, aux: Array) -> Array:
        (zero, between, one), (a, b) = _ends(w, aux[1:]), _shapes(w, aux[0])
        reach = np.full(w.shape[1:], 36.0)
        logit = increasing_median(
            lambda logit: zero + between * special.betainc(a, b, special.expit(logit)), -reach, reach
        )
        return np.where(zero.mean(0) >= 0.5, 0.0, np.where(one.mean(0) > 0.5, 1.0, special.expit(logit)))

    def latent_noise(self, mean: Array, variance: Array, aux: Array) -> Array:
        """The variance of the logit at the mean W. Each end counts as a logistic variable's would."""
        zero, between, one = _ends(mean[:, None] + np.sqrt(variance)[:, None] * NODES, aux[1:, :, None])
        a, b = _shapes(mean, aux[0])
        # The inverse of one cell's information, which stays bounded where a small shape stretches the logits.
        information = (a * b / (a + b)) ** 2 * (trigamma(a) + trigamma(b))
        return 1 / ((between @ WEIGHTS) * information + (zero + one - (zero - one) ** 2) @ WEIGHTS)

    def stabilize(self, x: Array) -> Array:
        """The folded root, whose moments under a beta distribution have a closed form."""
        return np.sqrt(x) - np.sqrt(1 - x)

    def tallies(self, x: Array, n_levels: int) -> list[Array]:
        _, log_x, log_rest = _inner(x)
        return [(x == 0).astype(float), (x == 1).astype(float), log_x - log_rest, (log_x - log_rest) ** 2]

    def margin(self, moments: Moments) -> Margin:
        """For pairs, the beta noise passes for normal noise in W. `factors` then undoes that."""

        def compare(unknown: Array) -> tuple[list[Array], Array]:
            aux = np.array([np.full_like(unknown[0], LOG_PRECISIONS[1]), *unknown[2:]])
            return _mismatch(moments, unknown[0], np.exp(unknown[1]), aux)

        box = _search_box(moments)
        log_spread = np.minimum(np.log(_inner_logits(moments)[1]) / 2, 1)
        box[:, 1] = log_spread, log_spread - 1.5, log_spread + 1
        found = match_in_box(lambda unknown: np.array(compare(unknown)[0]), *box)
        return Margin(
            PROJECTION @ compare(found)[1].T, np.exp(found[1]), noise_prior=LOG_PRECISION.moved(0, -1)
        )

    def factors(self, moments: Moments, margin: Margin, shared: Array) -> Array:
        """Scaled so that the exact model reproduces f's covariance with the components."""
        length = np.sqrt(shared_variance(shared)) + 1e-6
        wanted, rough = length * margin.coefficients[0], length * margin.spread

        def equations(unknown: Array) -> Array:
            gaps, means = _mismatch(moments, unknown[0], rough * np.exp(unknown[4]), unknown[1:4])
            return np.array([*gaps, np.log(np.abs(means @ PROJECTION[0]) / wanted + 1e-100)])

        stretch = np.broadcast_to(np.array([0.0, -1.0, 1.0])[:, None, None], (3, 1, len(rough)))
        found = match_in_box(equations, *np.hstack([_search_box(moments), stretch]))
        return shared * (margin.spread * np.exp(found[4]))[:, None]

    def calibrate(self, moments: Moments, factors: Array) -> tuple[Array, Array]:
        spread = np.sqrt(shared_variance(factors))
        box = _search_box(moments)
        found = match_in_box(
            lambda unknown: np.array(_mismatch(moments, unknown[0], spread, unknown[1:])[0]), *box
        )
        return found[0], found[1:]
