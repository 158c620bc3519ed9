"""X ~ N(W, τ²). The auxiliary parameter is log τ²."""

from __future__ import annotations

import math
from typing import ClassVar

import numpy as np
from scipy import special

from mtpca.model import kernels
from mtpca.model.families.base import MIN_NOISE_SHARE, Family, Margin, Moments, Terms, shared_variance
from mtpca.model.families.medians import increasing_median
from mtpca.model.families.priors import LOG_NOISE, Prior
from mtpca.model.families.regression import Regression, RoughFit
from mtpca.model.kernels.statement import Aux, CellTerms, Kernel
from mtpca.support.numerics.arrays import Array, Mask
from mtpca.support.numerics.normal import LOG_SQRT_2PI, log_cdf_terms

# Squares of anything larger overflow when summed.
LARGEST = 1e150


def leftover_variance(moments: Moments, factors: Array) -> Array:
    return np.maximum(moments.variance - shared_variance(factors), MIN_NOISE_SHARE * moments.variance)


def _cell(x: float, _: float, w: float, exp_w: float, aux: Aux) -> CellTerms:
    precision = math.exp(-aux[0])
    square = (x - w) * (x - w) * precision
    return -(square + aux[0]) / 2, 1.0, (x - w) * precision, precision, ((square - 1) / 2,)


def _censored_cell(x: float, side: float, w: float, exp_w: float, aux: Aux) -> CellTerms:
    inverse = math.exp(-aux[0] / 2)
    residual, precision = (x - w) * inverse, inverse * inverse
    if side == 0:
        square = residual * residual
        return -(square + aux[0]) / 2, 1.0, residual * inverse, precision, ((square - 1) / 2,)
    head, rest, hazard, curvature = kernels.tail(-side * residual)
    return head, rest, side * hazard * inverse, curvature * precision, (side * hazard * residual / 2,)


class Gaussian(Family):
    name: ClassVar[str] = "gaussian"
    title: ClassVar[str] = "Gaussian"
    used_for: ClassVar[str] = "measurements, such as height"
    inferred_as: ClassVar[str] = "measurements"
    support: ClassVar[str] = "finite numbers under 1e150 in size"
    aux_names = ("noise_variance",)
    aux_priors = (LOG_NOISE,)
    has_units: ClassVar[bool] = True
    censorable = True

    def prior(self, moments: Moments) -> Prior:
        return Prior(np.sqrt(moments.variance), (LOG_NOISE.moved(np.log(moments.variance)),))

    def holds(self, x: Array) -> Mask:
        return np.abs(x) < LARGEST

    def terms(self, x: Array, w: Array, aux: Array) -> Terms:
        precision = np.exp(-aux[0])
        value = self.stabilize(x) - w
        slope = value * precision
        value *= slope
        value += aux[0]
        value *= -0.5
        return Terms(value, slope, np.broadcast_to(precision, value.shape))

    def kernel(self, x: Array, aux: Array) -> Kernel:
        return Kernel(_cell, self.stabilize(x), n_aux=1)

    def log_constant(self, x: Array) -> Array | float:
        return -LOG_SQRT_2PI

    def aux_slopes(self, x: Array, w: Array, aux: Array) -> Array:
        return ((self.stabilize(x) - w) ** 2 * (0.5 * np.exp(-aux[0])) - 0.5)[None]

    def expected_terms(self, x: Array, mean: Array, variance: Array, aux: Array, points: int) -> Terms:
        value, slope, precision = self.terms(x, mean, aux)
        return Terms(value - 0.5 * variance * precision, slope, precision)

    def expected_aux_slopes(self, x: Array, mean: Array, variance: Array, aux: Array, points: int) -> Array:
        return self.aux_slopes(x, mean, aux) + variance * (0.5 * np.exp(-aux[0]))

    def tail_terms(self, x: Array, side: Array, w: Array, aux: Array) -> Terms:
        pace = side * np.exp(-aux[0] / 2)
        value, hazard, bend = log_cdf_terms((w - self.stabilize(x)) * pace)
        return Terms(value, hazard * pace, bend * pace**2)

    def censored_kernel(self, x: Array, side: Array) -> Kernel:
        return Kernel(_censored_cell, self.stabilize(x), side, n_aux=1)

    def tail_aux_slopes(self, x: Array, side: Array, w: Array, aux: Array) -> Array:
        return (self.tail_terms(x, side, w, aux).slope * (self.stabilize(x) - w) / 2)[None]

    def tail_quantile(self, x: Array, side: Array, w: Array, aux: Array, share: Array | float) -> Array:
        tau = np.exp(aux[0] / 2)
        margin = side * (w - self.stabilize(x)) / tau
        whole = special.log_ndtr(margin)
        distance = increasing_median(
            lambda distance: 0.5 + share - np.exp(special.log_ndtr(margin - distance) - whole),
            np.zeros_like(x),
            np.maximum(margin.max(0), 0) + 8,
        )
        return self.stabilize(x) + side * tau * distance

    def handicap(self, minimum: Array, maximum: Array) -> Array:
        return super().handicap(minimum, maximum) * (not self.has_units)

    def rough_fit(self, x: Array, regression: Regression) -> RoughFit:
        jacobian = self.log_constant(x) + LOG_SQRT_2PI
        return regression.normal(self.stabilize(x)) + jacobian + regression.log_step, 1

    def draw(self, rng: np.random.Generator, w: Array, aux: Array) -> Array:
        return rng.normal(w, np.exp(aux[0] / 2))

    def typical(self, w: Array, aux: Array) -> Array:
        return w.mean(0)

    def latent_noise(self, mean: Array, variance: Array, aux: Array) -> Array:
        return self.noise_variance(aux)

    def noise_variance(self, aux: Array) -> Array:
        return np.exp(aux[0])

    def margin(self, moments: Moments) -> Margin:
        return Margin.linear(moments, LOG_NOISE)

    def calibrate(self, moments: Moments, factors: Array) -> tuple[Array, Array]:
        return moments.mean, np.log(leftover_variance(moments, factors))[None]
