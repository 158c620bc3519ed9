"""Amounts that are often exactly zero. One W decides both whether there is an amount and how large it is.

    X = 0 if W + τη < c, else exp(W + τε)        η and ε standard normal, with correlation ρ

With ρ = 0 this is a hurdle model. As ρ nears one, the zeros are exactly the amounts under e^c (a tobit).
The auxiliary parameters are log τ², c and logit(ρ / 0.98).
"""

from __future__ import annotations

import math
from typing import NamedTuple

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
from mtpca.model.families.gaussian import LARGEST
from mtpca.model.families.levels import inner_share
from mtpca.model.families.medians import positive_median
from mtpca.model.families.priors import LOG_NOISE, Prior, default
from mtpca.model.families.probit import tail
from mtpca.model.families.regression import HANDICAP, Regression, RoughFit
from mtpca.model.kernels.statement import Aux, CellTerms, Kernel
from mtpca.support.numerics import normal
from mtpca.support.numerics.arrays import Array, Mask

THRESHOLD = default("log_zero_threshold", 0.0, 2.0)  # in units from the centre
LOGIT_SHARPNESS = default("logit_threshold_sharpness", 0.0, 1.5)
# f = x^¼ has a place for zero, and a change of units only rescales it.
POWER = 0.25
# Past this spread of log f, the Hermite series is too short to hold f.
STEEPEST = 2.5
# Past this ρ the threshold is so sharp that one smaller amount would be all but impossible.
SHARPEST = 0.98
LOGIT_BOUND = 2.5
UNSEEN_NOISE = 0.2


def _sharpness(aux: Array) -> Array:
    return SHARPEST * special.expit(aux[2])


def _logs(x: Array) -> Array:
    """Zero where x is."""
    return np.log(x + (x == 0))


def _positive_logs(moments: Moments) -> tuple[Array, Array, Array, Array]:
    """The share of positive cells, and the mean, variance and skewness of their logarithms."""
    first, second, third = moments.tallies[1:] / np.maximum(moments.tallies[0], 1e-100)
    variance = second - first**2
    # One distinct amount has no spread to measure.
    variance = np.where(variance > 1e-12 * second + 1e-100, variance, 0.25 / np.maximum(moments.count, 1))
    skewness = (third - 3 * first * second + 2 * first**3) / variance**1.5
    return inner_share(moments.tallies[0], moments), first, variance, skewness


def _cap(moments: Moments) -> Array:
    """Where f varies mostly by being zero or not, it cannot show that the amounts have almost no noise."""
    share = inner_share(moments.tallies[0], moments)
    by_zeros = np.minimum(moments.mean**2 * (1 - share) / share / moments.variance, 1)
    return 1 - np.maximum(UNSEEN_NOISE * by_zeros, MIN_NOISE_SHARE)


class _Marginal(NamedTuple):
    """The column alone: W + τε and W + τη are both N(centre, spread²), with correlation `link`."""

    centre: Array
    spread: Array
    threshold: Array  # c, in spreads from the centre
    link: Array

    @classmethod
    def of(cls, moments: Moments, least_link: Array | float = 0.0) -> _Marginal:
        """Selection lifts the positive cells' logarithms, narrows them and skews them. Undo all three."""
        share, mean, variance, skewness = _positive_logs(moments)
        threshold = -special.ndtri(share)
        lift = normal.density(threshold) / share
        narrowing = lift * (lift - threshold)
        third = lift * ((lift - threshold) * (2 * lift - threshold) - 1)
        # Where chance could give as much skewness as a sharp threshold does, little of it is believed.
        sharpest = third**2 / (1 - narrowing) ** 3
        believed = np.maximum(skewness, 0) * sharpest / (sharpest + 6 / (share * moments.count))
        ratio = (believed / third) ** (2 / 3)
        link = np.clip(np.sqrt(ratio / (1 + ratio * narrowing)), least_link, 1)
        spread = np.sqrt(variance / (1 - link**2 * narrowing))
        return cls(mean - spread * link * lift, spread, threshold, link)

    def coefficients(self, moments: Moments) -> Array:
        """Given the components, f has the same mean as e^(bξ) cut off under `edge`."""
        b = np.minimum(POWER * self.spread, STEEPEST)
        edge = self.threshold + b * (1 - self.link)
        first, second = (
            np.exp((k * b) ** 2 / 2) * special.ndtr(k * b * self.link - self.threshold) for k in (1, 2)
        )
        coefficients, previous = np.exp(b * edge) * normal.step_coefficients(edge), first
        for degree, row in enumerate(coefficients, 1):
            row += b * previous / np.sqrt(degree)
            previous = row
        return coefficients * np.sqrt(moments.variance / (second - first**2))


def _cell(log_x: float, positive: float, w: float, exp_w: float, aux: Aux) -> CellTerms:
    inverse, rho = math.exp(-aux[0] / 2), SHARPEST / (1 + math.exp(-aux[2]))
    steepness = positive / math.sqrt(1 - rho * rho) + positive - 1
    residual, pace = (log_x - w) * inverse * positive, steepness * (1 - rho * positive) * inverse
    probit = ((w - aux[1]) * inverse + rho * residual) * steepness
    head, rest, hazard, bend = kernels.tail(probit)
    in_rho = hazard * positive * steepness * (residual + probit * rho * steepness)
    return (
        head - (residual * residual + positive * aux[0]) / 2,
        rest,
        residual * inverse + hazard * pace,
        positive * inverse * inverse + bend * pace * pace,
        (
            (residual * residual - positive - hazard * probit) / 2,
            -hazard * steepness * inverse,
            in_rho * rho * (1 - rho / SHARPEST),
        ),
    )


class ZeroInflatedLognormal(Family):
    name = "zero_inflated_lognormal"
    title = "zero-inflated lognormal"
    used_for = "amounts that are often zero"
    inferred_as = "amounts, some of them zero"
    support = "finite numbers from zero up"
    aux_names = ("noise_variance", "zero_threshold", "threshold_sharpness")
    aux_priors = (LOG_NOISE, THRESHOLD, LOGIT_SHARPNESS)

    def natural(self, aux: Array) -> Array:
        return np.stack([np.exp(aux[0]), np.exp(aux[1]), _sharpness(aux)])

    def compared(self, name: str, values: Array, mean: Array) -> Compared | None:
        if name == "zero_threshold":
            return Compared(np.log(values) - mean, is_position=True)
        # The data say far less of the sharpness than of a probability.
        return Compared(values / 3) if name == "threshold_sharpness" else None

    def prior(self, moments: Moments) -> Prior:
        _, centre, variance, _ = _positive_logs(moments)
        unit = np.sqrt(variance)
        return Prior(
            unit, (LOG_NOISE.moved(np.log(variance)), THRESHOLD.moved(centre, unit), LOGIT_SHARPNESS), centre
        )

    def holds(self, x: Array) -> Mask:
        return (x >= 0) & (x < LARGEST)

    def _standardized(self, x: Array, w: Array, aux: Array) -> tuple[Array, Array, Array]:
        """ε; the probit of a cell's being zero or not, as it is, given ε; and that probit's slope in −c/τ."""
        tau, rho, positive = np.exp(aux[0] / 2), _sharpness(aux), x > 0
        residual = (_logs(x) - w) * (positive / tau)
        steepness = np.where(positive, 1 / np.sqrt(1 - rho**2), -1.0)
        return residual, ((w - aux[1]) / tau + rho * residual) * steepness, steepness

    def terms(self, x: Array, w: Array, aux: Array) -> Terms:
        tau, rho, positive = np.exp(aux[0] / 2), _sharpness(aux), x > 0
        residual, probit, steepness = self._standardized(x, w, aux)
        value, hazard, bend = tail(probit)
        pace = steepness * (1 - rho * positive) / tau
        return Terms(
            value - (residual**2 + positive * aux[0]) / 2,
            residual / tau + hazard * pace,
            positive / tau**2 + bend * pace**2,
        )

    def kernel(self, x: Array, aux: Array) -> Kernel:
        return Kernel(_cell, _logs(x), 1.0 * (x > 0), n_aux=3)

    def log_constant(self, x: Array) -> Array:
        return -(x > 0).astype(float) * normal.LOG_SQRT_2PI - _logs(x)

    def aux_slopes(self, x: Array, w: Array, aux: Array) -> Array:
        tau, rho, positive = np.exp(aux[0] / 2), _sharpness(aux), x > 0
        residual, probit, steepness = self._standardized(x, w, aux)
        hazard = tail(probit)[1]
        in_rho = steepness * (residual + probit * (rho * steepness * positive))
        return np.stack(
            [
                (residual**2 - positive - hazard * probit) / 2,
                hazard * (-steepness / tau),
                hazard * in_rho * (rho * (1 - rho / SHARPEST)),
            ]
        )

    def guess(self, x: Array) -> Array:
        """So far under any threshold that a zero does not pull on the starting scores."""
        return np.where(x > 0, _logs(x), -1e3)

    def handicap(self, minimum: Array, maximum: Array) -> Array:
        return np.where(minimum == 0, HANDICAP, np.inf)

    def rough_fit(self, x: Array, regression: Regression) -> RoughFit:
        positive, zeros = x > 0, regression.mean(x == 0)
        amounts = regression.among(positive).normal(_logs(x)) - _logs(x) + regression.log_step
        gate = regression.ranges(zeros * positive, np.where(positive, 1, zeros))
        return gate + np.minimum(amounts, 0) * positive, 3

    def draw(self, rng: np.random.Generator, w: Array, aux: Array) -> Array:
        tau, rho = np.exp(aux[0] / 2), _sharpness(aux)
        size, other = rng.standard_normal((2, *w.shape))
        return np.exp(w + tau * size) * (w + tau * (rho * size + np.sqrt(1 - rho**2) * other) > aux[1])

    def typical(self, w: Array, aux: Array) -> Array:
        tau, rho = np.exp(aux[0] / 2), _sharpness(aux)
        any_amount = (w - aux[1]) / tau
        median = positive_median(
            lambda x: 1 - normal.bivariate_cdf((w - np.log(x)) / tau, any_amount, rho), w
        )
        return median * (special.ndtr(any_amount).mean(0) > 0.5)

    def latent_noise(self, mean: Array, variance: Array, aux: Array) -> Array:
        return self.noise_variance(aux)

    def noise_variance(self, aux: Array) -> Array:
        return np.exp(aux[0])

    def stabilize(self, x: Array) -> Array:
        return x**POWER

    def tallies(self, x: Array, n_levels: int) -> list[Array]:
        logs = _logs(x)
        return [(x > 0).astype(float), logs, logs * logs, logs * logs * logs]

    def margin(self, moments: Moments) -> Margin:
        marginal = _Marginal.of(moments)
        return Margin(marginal.coefficients(moments), marginal.spread, _cap(moments), noise_prior=LOG_NOISE)

    def factors(self, moments: Moments, margin: Margin, shared: Array) -> Array:
        """The link is at least the components' share, which the margin did not know."""
        length = np.ones(len(shared))
        for _ in range(4):
            marginal = _Marginal.of(moments, np.minimum(shared_variance(shared) * length**2, margin.cap))
            length = margin.coefficients[0] / marginal.coefficients(moments)[0]
        length = np.minimum(length, np.sqrt(margin.cap / (shared_variance(shared) + 1e-100)))
        return shared * (length * marginal.spread)[:, None]

    def calibrate(self, moments: Moments, factors: Array) -> tuple[Array, Array]:
        share = np.zeros(len(factors))
        for _ in range(8):
            centre, spread, threshold, link = _Marginal.of(moments, share)
            share = np.minimum(shared_variance(factors) / spread**2, _cap(moments))
        rho = np.clip((link - share) / (1 - share) / SHARPEST, *special.expit([-LOGIT_BOUND, LOGIT_BOUND]))
        return centre, np.array(
            [np.log((1 - share) * spread**2), centre + spread * threshold, special.logit(rho)]
        )
