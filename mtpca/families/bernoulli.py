"""P(X = 1) = Φ(W)."""

from __future__ import annotations

import numpy as np
from scipy import special

from mtpca.families.base import Margin, Moments, Terms, no_aux, shared_variance
from mtpca.families.levels import Levels, inner_share, threshold_margin
from mtpca.numerics import normal
from mtpca.numerics.arrays import Array, Mask

# Under this, Φ nears underflow and needs the slower functions made for tails.
FAR_TAIL = -25.0


class Bernoulli(Levels):
    name = "bernoulli"
    support = "two levels"
    max_levels = 2
    indicator = True

    def holds(self, x: Array) -> Mask:
        return (x == 0) | (x == 1)

    def terms(self, x: Array, w: Array, aux: Array) -> Terms:
        sign = 2 * x - 1
        agreement = sign * w
        far = agreement < FAR_TAIL
        near = np.maximum(agreement, FAR_TAIL) if far.any() else agreement
        probability = special.ndtr(near)
        value, hazard = np.log(probability), normal.density(near) / probability
        curvature = hazard * (hazard + near)
        if near is not agreement:
            tail = agreement[far]
            value[far] = special.log_ndtr(tail)
            hazard[far] = np.sqrt(2 / np.pi) / special.erfcx(-tail / np.sqrt(2))
            curvature[far] = 1 - 1 / (tail**2 + 6)
        hazard *= sign
        return Terms(value, hazard, curvature)

    def guess(self, x: Array) -> Array:
        return x - 0.5

    def draw(self, rng: np.random.Generator, w: Array, aux: Array) -> Array:
        return (rng.normal(w) > 0).astype(float)

    def typical(self, w: Array, aux: Array) -> Array:
        return (special.ndtr(w).mean(0) > 0.5).astype(float)

    def margin(self, moments: Moments) -> Margin:
        return threshold_margin(moments, moments.mean[None])

    def calibrate(self, moments: Moments, factors: Array) -> tuple[Array, Array]:
        threshold = special.ndtri(inner_share(moments.mean, moments))
        return threshold * np.sqrt(1 + shared_variance(factors)), no_aux(moments)
