"""Cells known only to lie under or over a limit: each counts as the probability of that range."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mtpca.model.families.base import Family, Terms, node_mean
from mtpca.model.kernels.statement import Kernel
from mtpca.support.numerics import normal
from mtpca.support.numerics.arrays import Array

# A tail bends more sharply than most densities do, so it needs more points than they may have.
POINTS = 9


class Censored(NamedTuple):
    """A family's density on cells of which some are limits. `side` is −1 under one, 1 over one, else 0."""

    family: Family
    side: Array

    def _tails(self, function: Callable[..., Array], x: Array, w: Array, aux: Array) -> Array:
        """`function` of the censored cells, each as a variable of its own."""
        k, row = np.nonzero(self.side)
        return function(x[k, row, None], self.side[k, row, None], w[..., None], aux[:, k])[..., 0]

    def _terms(self, x: Array, w: Array, aux: Array) -> Array:
        return self._tails(lambda *at: np.array(self.family.tail_terms(*at)), x, w, aux)

    def _nodes(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        deviation = np.sqrt(variance[self.side != 0] + 1e-12)
        return mean[self.side != 0] + deviation * normal.gauss_hermite(POINTS)[0][:, None], deviation

    def _put(self, exact: Array | Terms, tails: Array) -> Array:
        whole = np.array(exact)
        whole[..., self.side != 0] = tails
        return whole

    def terms(self, x: Array, w: Array, aux: Array) -> Terms:
        return Terms(*self._put(self.family.terms(x, w, aux), self._terms(x, w[..., self.side != 0], aux)))

    def kernel(self, x: Array, aux: Array) -> Kernel:
        return self.family.censored_kernel(x, self.side)

    def log_constant(self, x: Array) -> Array:
        return np.where(self.side == 0, self.family.log_constant(x), 0)

    def mean_aux_slopes(self, x: Array, w: Array, aux: Array, weights: Array) -> Array:
        tails = self._tails(self.family.tail_aux_slopes, x, w[..., self.side != 0], aux)
        return node_mean(self._put(self.family.aux_slopes(x, w, aux), tails), weights)

    def expected_terms(self, x: Array, mean: Array, variance: Array, aux: Array, points: int) -> Terms:
        (w, deviation), (nodes, weights) = self._nodes(mean, variance), normal.gauss_hermite(POINTS)
        value, slope, _ = self._terms(x, w, aux)
        tails = np.array([weights @ value, weights @ slope, -(weights * nodes) @ slope / deviation])
        return Terms(*self._put(self.family.expected_terms(x, mean, variance, aux, points), tails))

    def expected_aux_slopes(self, x: Array, mean: Array, variance: Array, aux: Array, points: int) -> Array:
        tails = self._tails(self.family.tail_aux_slopes, x, self._nodes(mean, variance)[0], aux)
        exact = self.family.expected_aux_slopes(x, mean, variance, aux, points)
        return self._put(exact, normal.gauss_hermite(POINTS)[1] @ tails)
