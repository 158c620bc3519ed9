"""X ~ Poisson with mean e^W."""

from __future__ import annotations

import numpy as np

from mtpca.model.families import counts
from mtpca.model.families.base import Margin, Moments, Terms, no_aux, rate, shared_variance
from mtpca.model.families.medians import count_median
from mtpca.model.families.regression import Regression, RoughFit
from mtpca.model.kernels.statement import Aux, CellTerms, Kernel
from mtpca.support.numerics.arrays import Array

RARE_SPREAD = 1.5
# A mean count known to within this share is matched exactly.
NO_DOUBT = 0.03


def _cell(x: float, _: float, w: float, exp_w: float, aux: Aux) -> CellTerms:
    return x * w - exp_w, 1.0, x - exp_w, exp_w, ()


class Poisson(counts.Count):
    name = "poisson"
    title = "Poisson"
    used_for = "counts"
    inferred_as = "counts"

    def terms(self, x: Array, w: Array, aux: Array) -> Terms:
        mean = rate(w)
        return Terms(x * w - mean, x - mean, mean)

    def kernel(self, x: Array, aux: Array) -> Kernel:
        return Kernel(_cell, x, multiplier=float(x.max(initial=1)))

    def expected_terms(self, x: Array, mean: Array, variance: Array, aux: Array, points: int) -> Terms:
        expected = rate(mean + variance / 2)
        return Terms(x * mean - expected, x - expected, expected)

    def rough_fit(self, x: Array, regression: Regression) -> RoughFit:
        return counts.log_probability(x, *counts.rough_mean(x, regression)), 0

    def draw(self, rng: np.random.Generator, w: Array, aux: Array) -> Array:
        return counts.draw_counts(rng, rate(w))

    def typical(self, w: Array, aux: Array) -> Array:
        return count_median(rate(w))

    def margin(self, moments: Moments) -> Margin:
        """A rare count's variance says little of its spread, so its pairs get room to show a larger one."""
        (centre, own), mean = counts.poisson_lognormal(moments), counts.mean_count(moments)
        spread = np.maximum(own, np.minimum(RARE_SPREAD, 0.5 / np.sqrt(mean)))
        coefficients = counts.coefficients(centre + (own**2 - spread**2) / 2, spread)
        return Margin(coefficients, spread, target=(own / spread) ** 2, information=mean * spread**2)

    def calibrate(self, moments: Moments, factors: Array) -> tuple[Array, Array]:
        """To the observed mean count, or to the one that f's moments imply, as far as that is in doubt.

        Under a long loading the observed mean rests on the few rows with the highest scores.
        """
        (centre, spread), shared = counts.poisson_lognormal(moments), shared_variance(factors)
        observed = np.log(counts.mean_count(moments))
        doubt = np.maximum(3 * np.sqrt(np.expm1(np.minimum(shared, 50)) / moments.count) - NO_DOUBT, 0)
        return np.clip(centre + spread**2 / 2, observed - doubt, observed + doubt) - shared / 2, no_aux(
            moments
        )
