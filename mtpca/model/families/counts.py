"""What the count families share: f(x) = log(1 + x), and its moments under a Poisson distribution."""

from __future__ import annotations

from functools import cache

import numpy as np
from scipy import special

from mtpca.model.families.base import Family, Moments, rate
from mtpca.model.families.regression import HANDICAP, Regression
from mtpca.support.numerics import normal
from mtpca.support.numerics.arrays import Array, Mask
from mtpca.support.numerics.roots import match_in_box

NODES, WEIGHTS = normal.even_grid(65)
PROJECTION = normal.hermite(NODES)[1:] * WEIGHTS
MAX_SPREAD = 6.0
SMALL_LOGS = np.log(np.arange(1.0, 4097))
# Past this, floats no longer hold every whole number.
LARGEST_COUNT = 2.0**53
# Past this, rounding blurs a comparison of log probabilities.
LARGEST_INFERRED = 1e9


class Count(Family):
    support = "whole numbers from zero up"
    discrete = True

    def holds(self, x: Array) -> Mask:
        return (np.floor(x) == x) & (x >= 0) & (x <= LARGEST_COUNT)

    def log_constant(self, x: Array) -> Array:
        return -special.gammaln(x + 1)

    def stabilize(self, x: Array) -> Array:
        # Looking a small count up is quicker than taking its logarithm.
        if x.size > len(SMALL_LOGS) and x.min() >= 0 and x.max() < len(SMALL_LOGS):
            counts = x.astype(np.intp)
            if (counts == x).all():
                return SMALL_LOGS.take(counts, mode="wrap")
        return np.log(x + 1)

    def handicap(self, minimum: Array, maximum: Array) -> Array:
        """Whole numbers that keep away from zero are more often measurements."""
        return np.where(maximum > LARGEST_INFERRED, np.inf, 1.5 * HANDICAP * (minimum > 1))

    def tallies(self, x: Array, n_levels: int) -> list[Array]:
        return [x]

    def latent_noise(self, mean: Array, variance: Array, aux: Array) -> Array:
        """The log-scale variance of a lognormal with the Poisson's relative spread at the mean count."""
        return np.logaddexp(0, -mean - variance / 2)


def rough_mean(
    x: Array,
    regression: Regression,
    dispersion: Array | float = 0.0,
    start: Array | None = None,
    steps: int = 3,
) -> tuple[Array, Array]:
    """Fisher's scoring for a mean whose log is a line; and the dispersion that the predictor's doubt adds."""
    mean = (x + regression.mean(x)) / 2 + 1e-9 if start is None else start
    for _ in range(steps):
        w, slope = regression.among(mean / (1 + dispersion * mean)).line(np.log(mean) + x / mean - 1)
        mean = np.exp(w.clip(-20, 25))
    return mean, np.expm1(np.minimum(slope**2 * regression.doubt, 0.15)) + 1e-6


def log_probability(x: Array, mean: Array, dispersion: Array) -> Array:
    """Of a negative binomial."""
    size, odds = 1 / dispersion, mean * dispersion
    ways = special.gammaln(x + size) - special.gammaln(size) - special.gammaln(x + 1)
    return ways + x * np.log(odds) - (x + size) * np.log1p(odds)


def draw_counts(rng: np.random.Generator, mean: Array) -> Array:
    return rng.poisson(np.minimum(mean, LARGEST_COUNT / 2)).astype(float)


def mean_count(moments: Moments) -> Array:
    """The mean of x. A resample may hold only zeros, and then gets a quarter of an event."""
    return np.maximum(moments.tallies[0], 0.25 / moments.count)


@cache
def _corrections() -> tuple[Array, Array, Array]:
    """The exact moments of f over their delta-method values. Both ratios level off at either end."""
    grid, counts = np.linspace(-9, 6, 751), np.arange(560.0)[:, None]
    mean = np.exp(grid)
    probability = np.exp(counts * grid - mean - special.gammaln(counts + 1))
    first = (probability * np.log1p(counts)).sum(0)
    variance = (probability * (np.log1p(counts) - first) ** 2).sum(0)
    return grid, first / np.log1p(mean), variance * (1 + mean) ** 2 / mean


def stabilized_moments(w: Array) -> tuple[Array, Array]:
    """The mean and variance of f for a Poisson count of mean e^w."""
    grid, mean_ratio, variance_ratio = _corrections()
    mean = rate(w)
    return (
        np.log1p(mean) * np.interp(w, grid, mean_ratio),
        mean / (1 + mean) ** 2 * np.interp(w, grid, variance_ratio),
    )


def mix(means: Array, variances: Array, weights: Array) -> tuple[Array, Array]:
    """The mean and variance of a mixture whose members lie along the last axis."""
    mean = means @ weights
    return mean, (variances + (means - mean[..., None]) ** 2) @ weights


def latent_nodes(centre: Array, log_spread: Array) -> Array:
    return centre[..., None] + np.exp(log_spread)[..., None] * NODES


def mismatch(moments: Moments, mean: Array, variance: Array) -> list[Array]:
    """How far a model's mean and variance of f are from the observed ones, on the log scale."""
    observed_mean = np.maximum(moments.mean, 0.25 * np.log(2) / moments.count)
    return [np.log(mean / observed_mean + 1e-100), np.log(variance / moments.variance + 1e-100)]


def search_box(moments: Moments) -> tuple[Array, Array, Array]:
    """Start, lower and upper bounds of the latent centre and log spread, each (2, k)."""
    mean = mean_count(moments)
    # With no spread at all, a column could not correlate with anything.
    least = np.minimum(0.15, 0.5 / np.sqrt(mean))
    centre = np.log(np.maximum(np.expm1(moments.mean), mean / 100))
    spread = np.sqrt(np.maximum(2 * np.abs(np.log(mean) - centre), least**2))
    ones = np.ones_like(mean)
    return (
        np.array([centre, np.log(np.minimum(spread, 1.5))]),
        np.array([-40 * ones, np.log(least)]),
        np.array([40 * ones, np.log(MAX_SPREAD) * ones]),
    )


def poisson_lognormal(moments: Moments) -> tuple[Array, Array]:
    """The latent centre and spread of the Poisson-lognormal with f's mean and variance."""

    def equations(unknown: Array) -> Array:
        return np.array(
            mismatch(moments, *mix(*stabilized_moments(latent_nodes(unknown[0], unknown[1])), WEIGHTS))
        )

    centre, log_spread = match_in_box(equations, *search_box(moments))
    return centre, np.exp(log_spread)


def coefficients(centre: Array, spread: Array) -> Array:
    return PROJECTION @ stabilized_moments(latent_nodes(centre, np.log(spread)))[0].T
