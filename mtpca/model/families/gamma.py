"""X ~ Gamma with mean e^W. The auxiliary parameter is the log of its shape."""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from mtpca.model import kernels
from mtpca.model.families.base import Family, Margin, Moments, Terms, rate
from mtpca.model.families.gaussian import LARGEST, leftover_variance
from mtpca.model.families.medians import positive_median
from mtpca.model.families.priors import Prior, default
from mtpca.model.families.regression import Regression, RoughFit
from mtpca.model.kernels.statement import Aux, CellTerms, Kernel
from mtpca.support.numerics.arrays import Array, Mask

LOG_SHAPE = default("log_shape", 1.0, 2.0)
# Past this shape, Stirling's series is nearer than a difference of large numbers.
STIRLING_SHAPE = 1e4


def shape_with_log_variance(variance: Array) -> Array:
    """The shape whose gamma variable has a logarithm of this variance: the inverse of trigamma."""
    shape = 0.5 + 1 / variance
    for _ in range(20):
        trigamma = special.polygamma(1, shape)
        shape += trigamma * (1 - trigamma / variance) / special.polygamma(2, shape)
    return shape


def _relative_excess(log_ratio: Array) -> Array:
    return np.expm1(np.minimum(log_ratio, 300))


def _log_peak(shape: Array) -> Array:
    """The log density of log X at its mode."""
    exact = shape * (np.log(shape) - 1) - special.gammaln(shape)
    return np.where(shape < STIRLING_SHAPE, exact, np.log(shape / (2 * np.pi)) / 2 - 1 / (12 * shape))


def _log_peak_slope(shape: Array) -> Array:
    """Its slope in the log of the shape."""
    exact = shape * (np.log(shape) - special.digamma(shape))
    return np.where(shape < STIRLING_SHAPE, exact, 0.5 + 1 / (12 * shape))


def _cell(log_x: float, _: float, w: float, exp_w: float, aux: Aux) -> CellTerms:
    shape, excess = math.exp(aux[0]), log_x - w
    ratio, (log_gamma, gamma_slope) = kernels.exp(excess), kernels.log_gamma(shape)[:2]
    value = shape * (excess - ratio + aux[0])
    return value - log_gamma, 1.0, shape * (ratio - 1), shape * ratio, (value + shape - gamma_slope,)


def log_ratio_to_mean(x: Array, regression: Regression) -> Array:
    """Of each cell, where the log of the mean is a line."""
    residual = np.log(x) - regression.line(np.log(x))[0]
    return residual - np.log(regression.mean(rate(residual)))


class Gamma(Family):
    name = "gamma"
    title = "gamma"
    used_for = "positive and skewed amounts, with a lighter tail"
    inferred_as = "positive and skewed, with many small values"
    support = "finite numbers above zero"
    aux_names = ("shape",)
    aux_priors = (LOG_SHAPE,)
    scaled = True

    def prior(self, moments: Moments) -> Prior:
        return Prior(aux=self.aux_priors, alone=-np.log(moments.variance))

    def holds(self, x: Array) -> Mask:
        return (x > 0) & (x < LARGEST)

    def terms(self, x: Array, w: Array, aux: Array) -> Terms:
        return self.expected_terms(x, w, np.zeros(1), aux, points=1)

    def kernel(self, x: Array, aux: Array) -> Kernel:
        return Kernel(_cell, np.log(x), n_aux=1, multiplier=np.exp(aux[0].max()))

    def expected_terms(self, x: Array, mean: Array, variance: Array, aux: Array, points: int) -> Terms:
        shape, excess = np.exp(aux[0]), np.log(x) - mean
        slope = shape * _relative_excess(excess + variance / 2)
        return Terms(shape * excess - slope + _log_peak(shape), slope, slope + shape)

    def log_constant(self, x: Array) -> Array:
        return -np.log(x)

    def aux_slopes(self, x: Array, w: Array, aux: Array) -> Array:
        return self.expected_aux_slopes(x, w, np.zeros(1), aux, points=1)

    def expected_aux_slopes(self, x: Array, mean: Array, variance: Array, aux: Array, points: int) -> Array:
        shape, excess = np.exp(aux[0]), np.log(x) - mean
        return (shape * (excess - _relative_excess(excess + variance / 2)) + _log_peak_slope(shape))[None]

    def handicap(self, minimum: Array, maximum: Array) -> Array:
        """A little more than the lognormal family, which is better known."""
        return 1.2 * super().handicap(minimum, maximum)

    def rough_fit(self, x: Array, regression: Regression) -> RoughFit:
        log_ratio = log_ratio_to_mean(x, regression)
        gap = np.maximum(-regression.mean(log_ratio), 1e-12)
        shape = (3 - gap + np.sqrt((gap - 3) ** 2 + 24 * gap)) / (12 * gap)  # within 2% of the most likely
        value = shape * (log_ratio - _relative_excess(log_ratio)) + _log_peak(shape)
        return value - np.log(x) + regression.log_step, 1

    def draw(self, rng: np.random.Generator, w: Array, aux: Array) -> Array:
        return np.maximum(rng.gamma(np.exp(aux[0]), rate(w - aux[0])), np.finfo(float).tiny)

    def typical(self, w: Array, aux: Array) -> Array:
        shape, rates = np.exp(aux[0]), rate(aux[0] - w)
        return positive_median(lambda x: special.gammainc(shape, x * rates), w)

    def latent_noise(self, mean: Array, variance: Array, aux: Array) -> Array:
        return special.polygamma(1, np.exp(aux[0]))

    def stabilize(self, x: Array) -> Array:
        return np.log(x)

    def margin(self, moments: Moments) -> Margin:
        # The noise of log x has a variance of about one over the shape.
        return Margin.linear(moments, LOG_SHAPE.moved(-np.log(moments.variance), -1))

    def calibrate(self, moments: Moments, factors: Array) -> tuple[Array, Array]:
        shape = shape_with_log_variance(leftover_variance(moments, factors))
        return moments.mean - special.digamma(shape) + np.log(shape), np.log(shape)[None]
