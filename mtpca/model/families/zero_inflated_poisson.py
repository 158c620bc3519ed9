"""X is 0 with probability π, else Poisson with mean e^W. The auxiliary parameter is logit π."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy import special

from mtpca.model import kernels
from mtpca.model.families import counts
from mtpca.model.families.base import Compared, Margin, Moments, Terms, rate, shared_variance
from mtpca.model.families.medians import count_median
from mtpca.model.families.priors import default
from mtpca.model.families.regression import HANDICAP, Regression, RoughFit
from mtpca.model.kernels.statement import Aux, CellTerms, Kernel
from mtpca.support.numerics.arrays import Array
from mtpca.support.numerics.roots import match_in_box

LEAST_INFLATION = 1e-3


def _positive_share(moments: Moments) -> Array:
    return np.maximum(1 - moments.tallies[1], 0.25 / moments.count)


def _match_margin(moments: Moments) -> Array:
    """The latent centre, log spread and π that give f's mean and variance, and the share of zeros."""
    positive = _positive_share(moments)

    def equations(unknown: Array) -> Array:
        w, kept = counts.latent_nodes(unknown[0], unknown[1]), 1 - unknown[2]
        mean, variance = counts.mix(*counts.stabilized_moments(w), counts.WEIGHTS)
        zeros = np.log(kept * (-np.expm1(-rate(w)) @ counts.WEIGHTS) / positive)
        return np.array(
            [*counts.mismatch(moments, kept * mean, kept * (variance + (1 - kept) * mean**2)), zeros]
        )

    # The search begins from the positive counts alone.
    start, lower, upper = counts.search_box(
        replace(moments, mean=moments.mean / positive, tallies=moments.tallies / positive)
    )
    least = np.full_like(positive, LEAST_INFLATION)
    most = np.maximum(1 - positive, least)
    return match_in_box(
        equations, np.vstack([start, most]), np.vstack([lower, least]), np.vstack([upper, most])
    )


def _cell(x: float, _: float, w: float, exp_w: float, aux: Aux) -> CellTerms:
    odds = math.exp(aux[0])
    level, inflation = -kernels.log1p(odds), odds / (1 + odds)
    if x > 0:
        return level + x * w - exp_w, 1.0, x - exp_w, exp_w, (-inflation,)
    # exp levels off, and a vast mean times that level would not be zero.
    none = kernels.exp(-exp_w) if exp_w < 250 else 0.0
    total = odds + none + 1e-300
    counted = none / total * exp_w
    curvature = counted * (1 - exp_w + counted)
    curvature = curvature if curvature > 0 else 0.0
    return level + kernels.log(total), 1.0, -counted, curvature, (odds / total - inflation,)


class ZeroInflatedPoisson(counts.Count):
    name = "zero_inflated_poisson"
    title = "zero-inflated Poisson"
    used_for = "counts with extra zeros"
    inferred_as = "counts with extra zeros"
    aux_names = ("zero_probability",)
    aux_priors = (default("logit_zero_probability", -1.0, 1.5),)

    def natural(self, aux: Array) -> Array:
        return special.expit(aux)

    def compared(self, name: str, values: Array, mean: Array) -> Compared | None:
        return Compared(values)

    def _from_poisson(self, x: Array, mean: Array, aux: Array) -> Array:
        """The probability that a cell came from the Poisson part."""
        return np.where(x > 0, 1.0, special.expit(-mean - aux[0]))

    def terms(self, x: Array, w: Array, aux: Array) -> Terms:
        mean = rate(w)
        share = self._from_poisson(x, mean, aux)
        return Terms(self._value(x, w, mean, aux), x - share * mean, share * mean * (1 - (1 - share) * mean))

    def kernel(self, x: Array, aux: Array) -> Kernel:
        return Kernel(_cell, x, n_aux=1, multiplier=float(x.max(initial=1)))

    def expected_terms(self, x: Array, mean: Array, variance: Array, aux: Array, points: int) -> Terms:
        """Jensen's bound. Unlike the exact average, it never asks a row for a negative precision."""
        expected = rate(mean + variance / 2)
        counted = self._from_poisson(x, expected, aux) * expected
        return Terms(self._value(x, mean, expected, aux), x - counted, counted)

    def _value(self, x: Array, w: Array, mean: Array, aux: Array) -> Array:
        return np.where(x > 0, x * w - mean, np.logaddexp(aux[0], -mean)) - np.logaddexp(0, aux[0])

    def aux_slopes(self, x: Array, w: Array, aux: Array) -> Array:
        return (special.expit(-aux[0]) - self._from_poisson(x, rate(w), aux))[None]

    def expected_aux_slopes(self, x: Array, mean: Array, variance: Array, aux: Array, points: int) -> Array:
        return self.aux_slopes(x, mean + variance / 2, aux)

    def concave(self, curvature: Array) -> Array:
        return np.maximum(curvature, 0)

    def guess(self, x: Array) -> Array:
        """A zero may be no count at all, so it must not pull on the starting scores."""
        return np.log(x + 1e-3)

    def handicap(self, minimum: Array, maximum: Array) -> Array:
        """With no dispersion, a column that has some would take a component. So the zeros must be plain."""
        return np.where(minimum == 0, super().handicap(minimum, maximum) + HANDICAP / 5, np.inf)

    def rough_fit(self, x: Array, regression: Regression) -> RoughFit:
        counted, mean = np.where(x > 0, 1, 0.2), None
        for _ in range(4):
            mean, dispersion = counts.rough_mean(x, regression.among(counted), start=mean, steps=1)
            zero = np.exp(-np.log1p(mean * dispersion) / dispersion)
            kept = (regression.mean(x > 0) / regression.mean(1 - zero)).clip(1e-6, 1 - LEAST_INFLATION)
            counted = np.where(x > 0, 1, kept * zero / (kept * zero + 1 - kept))
        assert mean is not None
        value = np.log(kept) + counts.log_probability(x, mean, dispersion)
        return np.where(x > 0, value, np.log(1 - kept + kept * zero)), 1

    def draw(self, rng: np.random.Generator, w: Array, aux: Array) -> Array:
        return counts.draw_counts(rng, rate(w)) * (rng.random(w.shape) >= special.expit(aux[0]))

    def typical(self, w: Array, aux: Array) -> Array:
        # Of the Poisson part, (½ − π) / (1 − π) must lie at or under the median.
        return count_median(rate(w), share=(1 - np.exp(aux[0])) / 2)

    def latent_noise(self, mean: Array, variance: Array, aux: Array) -> Array:
        return super().latent_noise(mean, variance, aux) + np.logaddexp(0, aux[0])

    def tallies(self, x: Array, n_levels: int) -> list[Array]:
        return [x, (x == 0).astype(float)]

    def margin(self, moments: Moments) -> Margin:
        centre, log_spread, inflation = _match_margin(moments)
        coefficients = (1 - inflation) * counts.coefficients(centre, np.exp(log_spread))
        return Margin(coefficients, np.exp(log_spread), target=np.ones_like(moments.mean))

    def calibrate(self, moments: Moments, factors: Array) -> tuple[Array, Array]:
        inflation = _match_margin(moments)[2]
        mean = np.log(counts.mean_count(moments) / (1 - inflation)) - shared_variance(factors) / 2
        return mean, special.logit(inflation)[None]
