"""The sums of the covariates and the log exposure, alone and with each variable. They merge."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mtpca.model.cells import Chunk
from mtpca.support.numerics.arrays import Array, Indices, Mask

# A direction of the standardised covariates with less variance than this is rounding.
LEAST_VARIANCE = 1e-10


@dataclass(frozen=True)
class Scatter:
    """The known scores in each of some sets of rows."""

    count: Array  # (sets,)
    mean: Array  # (sets, k)
    squares: Array  # (sets, k, k) sums of the products of deviations

    def __add__(self, other: Scatter) -> Scatter:
        share, gap = self.share_of(other), other.mean - self.mean
        between = (self.count * share)[:, None, None] * gap[:, :, None] * gap[:, None]
        return Scatter(
            self.count + other.count, self.mean + share[:, None] * gap, self.squares + other.squares + between
        )

    def share_of(self, other: Scatter) -> Array:
        return other.count / np.maximum(self.count + other.count, 1e-100)

    def times(self, factor: float) -> Scatter:
        return Scatter(self.count * factor, self.mean, self.squares * factor)

    @cached_property
    def covariance(self) -> Array:
        """Exactly zero for a score that is constant but for rounding."""
        covariance = self.squares / np.maximum(self.count, 1e-100)[:, None, None]
        varies = np.einsum("saa->sa", covariance) > (1e-13 * self.mean) ** 2 + 1e-200
        return covariance * varies[:, :, None] * varies[:, None]

    def spectrum(self, size: int) -> tuple[Array, Array, Array]:
        """Of the first `size` scores: their deviations, and the eigensystem of their correlations."""
        covariance = self.covariance[:, :size, :size]
        deviation = np.sqrt(np.einsum("saa->sa", covariance))
        deviation[deviation == 0] = 1
        values, vectors = np.linalg.eigh(covariance / deviation[:, :, None] / deviation[:, None])
        return deviation, np.where(values > LEAST_VARIANCE, values, 0), vectors

    def precision(self, size: int) -> Array:
        """The inverse covariance of the first `size` scores, along the directions in which they vary."""
        deviation, values, vectors = self.spectrum(size)
        vectors = vectors / deviation[:, :, None]
        return (vectors / np.where(values > 0, values, np.inf)[:, None]) @ vectors.transpose(0, 2, 1)

    def rank(self, size: int) -> Array:
        """(sets,) The number of directions in which the first `size` scores vary."""
        return np.count_nonzero(self.spectrum(size)[1], axis=1)

    def root(self) -> Array:
        """(sets, k, k) Each covariance is its root times the transpose."""
        deviation, values, vectors = self.spectrum(self.mean.shape[1])
        return (deviation[:, :, None] * vectors * np.sqrt(values)[:, None]) @ vectors.transpose(0, 2, 1)


@dataclass(frozen=True)
class KnownSums:
    whole: Scatter  # one set: all the rows
    seen: Scatter  # the rows that observe each variable; one set while there is no gap
    mean: Array  # (p,) of f
    cross: Array  # (p, k) sums of the products of f's deviations and the scores'
    cubes: Array  # (k,) sums of the scores' cubed deviations, which show their skewness
    exposed: bool  # whether the last score is a log exposure
    removed: Array | float = 0.0  # (p, k) slopes that `residual_sums` has taken out of f

    @classmethod
    def of(
        cls, chunk: Chunk, mean: Array, centred: Array, observed: Array | None, order: Indices
    ) -> KnownSums | None:
        """`centred` is f less `mean`, and zero at gaps. `order` sorts it and `observed` by variable."""
        if chunk.known is None:
            return None
        weights = np.ones(len(chunk)) if chunk.weights is None else chunk.weights
        centre, deviations = _centred(chunk.known, weights)
        weighted = deviations if chunk.weights is None else deviations * weights
        whole = seen = Scatter(weights.sum()[None], centre, (weighted @ deviations.T)[None])
        if observed is not None:
            seen = _seen(chunk.known, weights, observed[order] > 0, whole)
        cubes = ((deviations * deviations)[:, None] @ weighted[:, :, None]).ravel()
        return cls(whole, seen, mean, (centred @ weighted.T)[order], cubes, chunk.exposed)

    def __add__(self, other: KnownSums) -> KnownSums:
        share, gap = self.seen.share_of(other.seen), other.mean - self.mean
        between = (self.seen.count * share * gap)[:, None] * (other.seen.mean - self.seen.mean)
        whole = self.whole + other.whole
        return KnownSums(
            whole,
            whole if self.seen is self.whole and other.seen is other.whole else self.seen + other.seen,
            self.mean + share * gap,
            self.cross + other.cross + between,
            self._cubes_about(whole.mean[0]) + other._cubes_about(whole.mean[0]),
            self.exposed,
        )

    def _cubes_about(self, point: Array) -> Array:
        gap = self.centre - point
        return self.cubes + 3 * gap * self.whole.squares[0].diagonal() + self.whole.count * gap**3

    def times(self, factor: float) -> KnownSums:
        whole, seen = self.whole.times(factor), self.seen.times(factor)
        return replace(self, whole=whole, seen=seen, cross=self.cross * factor, cubes=self.cubes * factor)

    def mapped(self, matrix: Array, offset: Array) -> KnownSums:
        """The sums of the scores `matrix @ x + offset`. `cubes` holds only for those left as they were."""
        whole, seen = (
            Scatter(old.count, old.mean @ matrix.T + offset, matrix @ old.squares @ matrix.T)
            for old in (self.whole, self.seen)
        )
        return replace(
            self, whole=whole, seen=seen, cross=self.cross @ matrix.T, cubes=matrix**3 @ self.cubes
        )

    @property
    def centre(self) -> Array:
        return self.whole.mean[0]

    @property
    def n_covariates(self) -> int:
        return len(self.centre) - self.exposed

    @property
    def covariance(self) -> Array:
        """(p, k) of each f with the scores, over the rows that observe it."""
        return self.cross / np.maximum(self.seen.count, 1e-100)[:, None]

    @property
    def step(self) -> Array:
        """(k,) A typical change in each score: one for an indicator, else its standard deviation."""
        variance = self.whole.covariance[0].diagonal()
        return np.where(indicators(self.centre, variance) | (variance == 0), 1, np.sqrt(variance))


def indicators(mean: Array, variance: Array) -> Mask:
    """Which scores have the mean and variance of zeros and ones."""
    return np.isclose(variance, mean * (1 - mean), rtol=1e-9, atol=0) & (variance > 0)


def _centred(scores: Array, weights: Array) -> tuple[Array, Array]:
    """The mean, (1, k), and the deviations from it."""
    # About a value that occurs, so that a constant has no spread at all.
    first = scores[:, [weights.argmax()]]
    deviations = scores - first
    offset = deviations @ weights / max(float(weights.sum()), 1e-100)
    deviations -= offset[:, None]
    return first.T + offset, deviations


def _scatter(scores: Array, weights: Array) -> Scatter:
    mean, deviations = _centred(scores, weights)
    return Scatter(weights.sum()[None], mean, ((deviations * weights) @ deviations.T)[None])


def _seen(scores: Array, weights: Array, observed: Mask, whole: Scatter) -> Scatter:
    sets = [whole if row.all() else _scatter(scores, weights * row) for row in observed]
    return Scatter(
        *(np.concatenate(parts) for parts in zip(*((s.count, s.mean, s.squares) for s in sets), strict=True))
    )
