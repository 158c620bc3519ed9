"""P(X = 1) = Φ(W)."""

from __future__ import annotations

import numpy as np
from scipy import special

from mtpca.model import kernels
from mtpca.model.families import probit
from mtpca.model.families.base import Margin, Moments, Terms, no_aux, shared_variance
from mtpca.model.families.levels import Levels, inner_share, threshold_margin
from mtpca.model.kernels.statement import Aux, CellTerms, Kernel
from mtpca.support.numerics.arrays import Array, Mask


def _cell(sign: float, _: float, w: float, exp_w: float, aux: Aux) -> CellTerms:
    head, rest, hazard, curvature = kernels.tail(sign * w)
    return head, rest, sign * hazard, curvature, ()


class Bernoulli(Levels):
    name = "bernoulli"
    title = "binary (probit)"
    used_for = "any two values, such as yes and no"
    support = "two levels"
    max_levels = 2
    indicator = True

    def holds(self, x: Array) -> Mask:
        return (x == 0) | (x == 1)

    def terms(self, x: Array, w: Array, aux: Array) -> Terms:
        sign = 2 * x - 1
        value, hazard, curvature = probit.tail(sign * w)
        hazard *= sign
        return Terms(value, hazard, curvature)

    def kernel(self, x: Array, aux: Array) -> Kernel:
        return Kernel(_cell, 2 * x - 1)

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
