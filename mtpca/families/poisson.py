"""X ~ Poisson with mean e^W."""

from __future__ import annotations

import numpy as np
from scipy import special

from mtpca.families import counts
from mtpca.families.base import Margin, Moments, Terms, no_aux, rate, shared_variance
from mtpca.families.medians import count_median
from mtpca.numerics.arrays import Array


class Poisson(counts.Count):
    name = "poisson"

    def terms(self, x: Array, w: Array, aux: Array) -> Terms:
        mean = rate(w)
        return Terms(x * w - mean, x - mean, mean)

    def expected_terms(self, x: Array, mean: Array, variance: Array, aux: Array, points: int) -> Terms:
        expected = rate(mean + variance / 2)
        return Terms(x * mean - expected, x - expected, expected)

    def draw(self, rng: np.random.Generator, w: Array, aux: Array) -> Array:
        return counts.draw_counts(rng, rate(w))

    def typical(self, w: Array, aux: Array) -> Array:
        mean = rate(w)
        return count_median(lambda x: special.pdtr(x, mean), mean)

    def margin(self, moments: Moments) -> Margin:
        return Margin(*counts.poisson_lognormal(moments), cap=np.inf, target=1.0, target_weight=5.0)

    def calibrate(self, moments: Moments, factors: Array) -> tuple[Array, Array]:
        return np.log(counts.mean_count(moments)) - shared_variance(factors) / 2, no_aux(moments)
