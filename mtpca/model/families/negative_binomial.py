"""X ~ negative binomial with mean m = e^W and variance m + αm². The auxiliary parameter is log α."""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from mtpca.model import kernels
from mtpca.model.families import counts
from mtpca.model.families.base import Margin, Moments, Terms, rate, shared_variance
from mtpca.model.families.medians import count_median
from mtpca.model.families.priors import default
from mtpca.model.families.regression import Regression, RoughFit
from mtpca.model.kernels.statement import Aux, CellTerms, Kernel
from mtpca.support.numerics import normal
from mtpca.support.numerics.arrays import Array
from mtpca.support.numerics.roots import match_in_box

LOG_DISPERSION = default("log_dispersion", -1.0, 1.5)
NODES, WEIGHTS = normal.gauss_hermite(15)
GAMMA_NODES, GAMMA_WEIGHTS = normal.even_grid(49)
# The Poisson noise remains, so the dispersion needs a lower floor than other noises do.
CAP = 0.999


def _stabilized_moments(centre: Array, spread: Array, log_dispersion: Array) -> tuple[Array, Array, Array]:
    """f's mean, its variance, and its covariance with W standardised.

    The count is Poisson with mean e^W times a gamma variable of mean one.
    """
    size = np.exp(-log_dispersion)[..., None]
    gamma = special.gammainccinv(size, special.ndtr(GAMMA_NODES)) / size
    w = (centre[..., None] + spread[..., None] * NODES)[..., None] + np.log(gamma + 1e-100)[..., None, :]
    means, variances = counts.mix(*counts.stabilized_moments(w), GAMMA_WEIGHTS)
    return (*counts.mix(means, variances, WEIGHTS), means @ (WEIGHTS * NODES))


def _cell(x: float, _: float, w: float, exp_w: float, aux: Aux) -> CellTerms:
    size, odds = math.exp(-aux[0]), exp_w * math.exp(aux[0])
    softplus, against = kernels.log1p(odds), 1 / (1 + odds)
    slope, curvature = (x - size * odds) * against, (x + size) * (odds * against) * against
    return x * (w + aux[0]) - (x + size) * softplus, 1.0, slope, curvature, (slope + size * softplus,)


def _without_w(x: float, count: float, w: float, exp_w: float, aux: Aux) -> CellTerms:
    size = math.exp(-aux[0])
    above, below = kernels.log_gamma(x + size), kernels.log_gamma(size)
    return count * (above[0] - below[0]), 1.0, 0.0, 0.0, (count * (below[1] - above[1] * size / (x + size)),)


class NegativeBinomial(counts.Count):
    name = "negative_binomial"
    title = "negative binomial"
    used_for = "counts that vary more widely"
    inferred_as = "counts that vary more than the other columns explain"
    aux_names = ("dispersion",)
    aux_priors = (LOG_DISPERSION,)

    def terms(self, x: Array, w: Array, aux: Array) -> Terms:
        size, log_odds = np.exp(-aux[0]), w + aux[0]
        odds = rate(log_odds)
        pull = (x + size) * (odds / (1 + odds))
        value = (
            x * log_odds - (x + size) * np.log1p(odds) + (special.gammaln(x + size) - special.gammaln(size))
        )
        return Terms(value, x - pull, pull / (1 + odds))

    def kernel(self, x: Array, aux: Array) -> Kernel:
        return Kernel(_cell, x, n_aux=1, multiplier=float(x.max(initial=1)), without_w=_without_w)

    def aux_slopes(self, x: Array, w: Array, aux: Array) -> Array:
        size, odds = np.exp(-aux[0]), rate(w + aux[0])
        digammas = special.digamma(x + size) - special.digamma(size)
        return ((x - size * odds) / (1 + odds) + size * (np.log1p(odds) - digammas))[None]

    def rough_fit(self, x: Array, regression: Regression) -> RoughFit:
        mean = counts.rough_mean(x, regression, steps=2)[0]
        excess = regression.mean(((x - mean) ** 2 - x) / mean) / regression.mean(mean)
        aux = np.log(excess.clip(1e-5, 5))
        for _ in range(2):
            mean = counts.rough_mean(x, regression, np.exp(aux), mean, steps=1)[0]
            slopes = self.aux_slopes(x, np.log(mean), aux[None])[0]
            aux += (regression.mean(slopes) / (regression.mean(slopes**2) + 1e-12)).clip(-1, 1)
        return counts.log_probability(x, mean, np.exp(aux)), 1

    def draw(self, rng: np.random.Generator, w: Array, aux: Array) -> Array:
        return counts.draw_counts(rng, rng.gamma(np.exp(-aux[0]), rate(w + aux[0])))

    def typical(self, w: Array, aux: Array) -> Array:
        return count_median(rate(w), np.exp(-aux[0]))

    def latent_noise(self, mean: Array, variance: Array, aux: Array) -> Array:
        return np.logaddexp(super().latent_noise(mean, variance, aux), aux[0])

    def margin(self, moments: Moments) -> Margin:
        """For pairs, the gamma noise passes for lognormal noise. `factors` then undoes that."""
        centre, spread = counts.poisson_lognormal(moments)
        noise_prior = LOG_DISPERSION.moved(-2 * np.log(spread))
        return Margin(counts.coefficients(centre, spread), spread, CAP, noise_prior=noise_prior)

    def factors(self, moments: Moments, margin: Margin, shared: Array) -> Array:
        """Scaled so that the exact model reproduces f's covariance with the components."""
        length = np.sqrt(shared_variance(shared)) + 1e-6
        wanted = length * margin.coefficients[0]
        rough = length * margin.spread

        def equations(unknown: Array) -> Array:
            mean, variance, covariance = _stabilized_moments(
                unknown[0], rough * np.exp(unknown[2]), unknown[1]
            )
            return np.array([*counts.mismatch(moments, mean, variance), np.log(covariance / wanted + 1e-100)])

        start, lower, upper = self._search_box(moments, rough)
        zero = np.zeros_like(rough)
        box = np.vstack([start, zero]), np.vstack([lower, zero - 1]), np.vstack([upper, zero + 1])
        return shared * (margin.spread * np.exp(match_in_box(equations, *box)[2]))[:, None]

    def calibrate(self, moments: Moments, factors: Array) -> tuple[Array, Array]:
        spread = np.sqrt(shared_variance(factors))

        def equations(unknown: Array) -> Array:
            return np.array(
                counts.mismatch(moments, *_stabilized_moments(unknown[0], spread, unknown[1])[:2])
            )

        solution = match_in_box(equations, *self._search_box(moments, spread))
        return solution[0], solution[1:]

    def _search_box(self, moments: Moments, spread: Array) -> tuple[Array, Array, Array]:
        """For μ and log α."""
        start, lower, upper = counts.search_box(moments)
        start[0] = np.log(counts.mean_count(moments)) - spread**2 / 2
        start[1] *= 2
        lower[1], upper[1] = np.log(1e-3 / np.minimum(1 + moments.tallies[0], 1e5)), 5.0
        return start, lower, upper
