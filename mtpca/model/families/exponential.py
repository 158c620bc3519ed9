"""X ~ Exponential with rate e^W, so a larger W means a smaller X."""

from __future__ import annotations

import numpy as np

from mtpca.model.families.base import Family, Margin, Moments, Terms, no_aux, rate, shared_variance
from mtpca.model.families.gamma import log_ratio_to_mean
from mtpca.model.families.gaussian import LARGEST
from mtpca.model.families.medians import positive_median
from mtpca.model.families.regression import HANDICAP, Regression, RoughFit
from mtpca.model.kernels.statement import Aux, CellTerms, Kernel
from mtpca.support.numerics.arrays import Array, Mask

GUMBEL_VARIANCE = np.pi**2 / 6


def _cell(x: float, _: float, w: float, exp_w: float, aux: Aux) -> CellTerms:
    return w - x * exp_w, 1.0, 1 - x * exp_w, x * exp_w, ()


class Exponential(Family):
    name = "exponential"
    title = "exponential"
    used_for = "waiting times"
    inferred_as = "skewed and widely spread, with a few zeros"
    support = "finite numbers from zero up"
    direction = -1
    scaled = zeros_are_rounded = True

    def holds(self, x: Array) -> Mask:
        return (x >= 0) & (x < LARGEST)

    def terms(self, x: Array, w: Array, aux: Array) -> Terms:
        scaled = x * rate(w)
        return Terms(w - scaled, 1 - scaled, scaled)

    def kernel(self, x: Array, aux: Array) -> Kernel:
        return Kernel(_cell, x, multiplier=1)

    def expected_terms(self, x: Array, mean: Array, variance: Array, aux: Array, points: int) -> Terms:
        scaled = x * rate(mean + variance / 2)
        return Terms(mean - scaled, 1 - scaled, scaled)

    def guess(self, x: Array) -> Array:
        return -np.log(x + 1e-100)

    def handicap(self, minimum: Array, maximum: Array) -> Array:
        """Without zeros the gamma family does as well, and its loadings keep their signs."""
        return np.where(minimum == 0, HANDICAP, np.inf)

    def rough_fit(self, x: Array, regression: Regression) -> RoughFit:
        positive = np.maximum(x, np.exp(regression.log_step) / 2)
        log_ratio = log_ratio_to_mean(positive, regression)
        return log_ratio - rate(log_ratio) - np.log(positive) + regression.log_step, 0

    def draw(self, rng: np.random.Generator, w: Array, aux: Array) -> Array:
        return rng.exponential(rate(-w))

    def typical(self, w: Array, aux: Array) -> Array:
        rates = rate(w)
        return positive_median(lambda x: -np.expm1(-x * rates), -w)

    def latent_noise(self, mean: Array, variance: Array, aux: Array) -> float:
        return GUMBEL_VARIANCE

    def stabilize(self, x: Array) -> Array:
        """Exactly W plus centred Gumbel noise."""
        stabilized = np.log(x)
        return np.subtract(-np.euler_gamma, stabilized, out=stabilized)

    def tallies(self, x: Array, n_levels: int) -> list[Array]:
        return [x]

    def margin(self, moments: Moments) -> Margin:
        return Margin.linear(moments)._replace(target=1 - GUMBEL_VARIANCE / moments.variance)

    def calibrate(self, moments: Moments, factors: Array) -> tuple[Array, Array]:
        return shared_variance(factors) / 2 - np.log(moments.tallies[0] + 1e-100), no_aux(moments)
