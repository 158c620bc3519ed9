"""log X ~ N(W, τ²). The auxiliary parameter is log τ²."""

from __future__ import annotations

import numpy as np

from mtpca.model.families.gaussian import LARGEST, Gaussian
from mtpca.support.numerics.arrays import Array, Mask


class Lognormal(Gaussian):
    name = "lognormal"
    title = "lognormal"
    used_for = "positive and skewed amounts, such as income"
    inferred_as = "positive and skewed"
    support = "finite numbers above zero"
    has_units = False

    def holds(self, x: Array) -> Mask:
        return (x > 0) & (x < LARGEST)

    def stabilize(self, x: Array) -> Array:
        return np.log(x)

    def log_constant(self, x: Array) -> Array:
        return super().log_constant(x) - np.log(x)

    def tail_quantile(self, x: Array, side: Array, w: Array, aux: Array, share: Array | float) -> Array:
        return np.exp(super().tail_quantile(x, side, w, aux, share))

    def draw(self, rng: np.random.Generator, w: Array, aux: Array) -> Array:
        return np.exp(super().draw(rng, w, aux))

    def typical(self, w: Array, aux: Array) -> Array:
        return np.exp(super().typical(w, aux))
