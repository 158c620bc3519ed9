"""Quick fits of columns to one predictor each, by which their families are chosen."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from mtpca.support.numerics.arrays import Array, Indices, Mask
from mtpca.support.numerics.normal import LOG_SQRT_2PI, density

# The log-likelihood a row by which a family must lead the Gaussian, unless the values reach its bounds.
# The skewness gives as much. Under it, both give nearly the same loadings.
HANDICAP, HARMLESS_SKEWNESS = 0.05, 0.8

# Each cell's log probability, and each column's number of parameters beside its line.
RoughFit = tuple[Array, Array | int]


class Regression(NamedTuple):
    """Of k columns. Arrays are (k, rows) or (k, 1)."""

    weights: Array  # which add up to one
    predictor: Array  # from the other columns, with unit variance
    doubt: Array  # the variance of the scores that the predictor misses, over its own
    log_step: Array  # of what the values were rounded to: it turns a density into a probability
    under: Array  # the share of the column under each value
    up_to: Array  # and under or at it

    def at(self, columns: Indices) -> Regression:
        return Regression(*(part[columns] for part in self))

    def among(self, factor: Array | Mask) -> Regression:
        """With each cell's weight multiplied by this."""
        weights = self.weights * factor
        return self._replace(weights=weights / (weights.sum(1, keepdims=True) + 1e-300))

    def mean(self, y: Array | Mask) -> Array:
        return np.einsum("kn,kn->k", self.weights, y)[:, None]

    def line(self, y: Array) -> tuple[Array, Array]:
        """By least squares: the fitted values, and the slope."""
        centred, level = self.predictor - self.mean(self.predictor), self.mean(y)
        slope = self.mean(centred * (y - level)) / (self.mean(centred * centred) + 1e-6)
        return level + slope * centred, slope

    def normal(self, y: Array) -> Array:
        """The log density of y, about its line."""
        squares = (y - self.line(y)[0]) ** 2
        variance = self.mean(squares) + 1e-300
        return -(np.minimum(squares, 1e3 * variance) / variance + np.log(variance)) / 2 - LOG_SQRT_2PI

    def ranges(self, under: Array, up_to: Array) -> Array:
        """The log probability of each cell, as the range between these shares of a normal latent value."""
        low, high = (special.ndtri(share.clip(1e-12, 1 - 1e-12)) for share in (under, up_to))
        scores = (density(low) - density(high)) / np.maximum(up_to - under, 1e-12)
        slope = (self.line(scores)[1] / (self.mean(scores**2) + 1e-12)).clip(-0.97, 0.97)
        centre, spread = slope * (self.predictor - self.mean(self.predictor)), np.sqrt(1 - slope**2)
        return np.log(special.ndtr((high - centre) / spread) - special.ndtr((low - centre) / spread) + 1e-12)
