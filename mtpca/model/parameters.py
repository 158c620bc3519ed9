"""The generative model in its plainest form, with no names and no chosen rotation."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mtpca.model.cells import Block, with_counts
from mtpca.model.families import Family
from mtpca.model.families.base import shared_variance
from mtpca.support.numerics import stacked
from mtpca.support.numerics.arrays import Array, Mask


def linear_predictor(mean: Array, factors: Array, z: Array) -> Array:
    """W = μ + Lz."""
    w = factors @ z
    w += mean
    return w


class Slots(NamedTuple):
    """Where a variable's parameters stand in its row of `Parameters.table`, after the mean."""

    coefficients: slice
    factors: slice
    aux: slice

    @classmethod
    def of(cls, n_scores: int, n_known: int = 0) -> Slots:
        first, end = 1 + n_known, 1 + n_known + n_scores
        return cls(slice(1, first), slice(first, end), slice(end, None))


class Known(NamedTuple):
    """Components whose scores are known: the covariates, and then any log exposure."""

    coefficients: Array  # (p, k) B
    centre: Array  # (k,) where they add nothing to W: their means in the fitted rows
    exposed: bool = False  # whether the last is a log exposure, with the coefficient 1 for counts, else 0

    @property
    def n_covariates(self) -> int:
        return len(self.centre) - self.exposed

    def of(self, variables: np.ndarray) -> Known:
        return self._replace(coefficients=self.coefficients[variables])


class Part(NamedTuple):
    """One block's share of the parameters, shaped to meet its cells."""

    family: Family
    mean: Array  # (k, 1)
    factors: Array  # (k, d)
    aux: Array  # (m, k, 1)
    known: Known | None = None

    def baseline(self, known: Array | None) -> Array:
        """W at scores of zero, in rows whose `Chunk.known` is `known`."""
        if self.known is None:
            return self.mean
        if known is None:
            raise TypeError("These parameters need the rows' covariates or exposure.")
        return linear_predictor(self.mean, self.known.coefficients, known - self.known.centre[:, None])

    def latent(self, z: Array, known: Array | None = None) -> Array:
        """W at scores of shape (..., d, rows)."""
        return linear_predictor(self.baseline(known), self.factors, z)

    def precision(self, curvature: Array) -> Array:
        """What cells of this curvature add to each row's precision of z, (d, d, rows)."""
        d = self.factors.shape[1]
        products = stacked.outer_rows(self.factors).T
        if not curvature.strides[-1]:
            return (products @ curvature[:, :1]).reshape(d, d, 1)
        total = (products @ self.family.concave(curvature)).reshape(d, d, -1)
        if self.family.joint:
            centre = self.factors.T @ curvature
            total -= centre[:, None] * centre
        return total


@dataclass(frozen=True)
class Parameters:
    """W = mean + B (x − centre) + factors @ z with z ~ N(0, I), in the columns' own units.

    `factors` is L. A row effect is one more component, the last, whose loadings are known but for
    their size: its standard deviation for counts, and zero elsewhere.
    """

    blocks: tuple[Block, ...]
    mean: Array  # (p,)
    factors: Array  # (p, d)
    aux: Array  # (m, p) the families' auxiliary parameters, padded with zeros
    known: Known | None = None
    sized: bool = False  # whether the last column of `factors` is the row effect

    @property
    def n_scores(self) -> int:
        """The length of z."""
        return int(self.factors.shape[1])

    @property
    def n_components(self) -> int:
        return self.n_scores - self.sized

    @property
    def component_factors(self) -> Array:
        """(p, d) L alone."""
        return self.factors[:, : self.n_components]

    @property
    def size_deviation(self) -> float:
        """The standard deviation of the row effect, or zero."""
        return float(np.abs(self.factors[:, -1]).max()) if self.sized else 0.0

    @property
    def coefficients(self) -> Array:
        return np.empty((len(self.mean), 0)) if self.known is None else self.known.coefficients

    @property
    def intercept(self) -> Array:
        """μ: W's mean where the covariates are zero and the exposure is one."""
        return self.mean if self.known is None else self.mean - self.coefficients @ self.known.centre

    def with_components(self, factors: Array) -> Parameters:
        """Another L, with the same row effect."""
        return replace(self, factors=np.hstack([factors, self.factors[:, self.n_components :]]))

    def recentred(self, like: Parameters) -> Parameters:
        """The same model, with the covariates measured from the centre of other rows."""
        if self.known is None or like.known is None:
            return self
        centre = like.known.centre
        return replace(
            self, mean=self.intercept + self.coefficients @ centre, known=self.known._replace(centre=centre)
        )

    def with_size(self, deviation: float) -> Parameters:
        size = deviation * with_counts(self.blocks)
        return replace(self, factors=np.column_stack([self.component_factors, size]), sized=True)

    @property
    def slots(self) -> Slots:
        return Slots.of(self.n_scores, self.coefficients.shape[1])

    @property
    def free(self) -> Mask:
        """Which entries of `table` are not fixed by the model. Those of the row effect are one parameter."""
        free, slots = np.ones(self.table.shape, bool), self.slots
        if self.known is not None and self.known.exposed:
            free[:, slots.coefficients.stop - 1] = False
        if self.sized:
            free[:, slots.factors.stop - 1] = with_counts(self.blocks)
        for block in self.blocks:
            free[block.variables, slots.aux.start + block.n_aux :] = False
        return free

    @property
    def table(self) -> Array:
        """All the parameters, one row per variable."""
        return np.column_stack([self.mean, self.coefficients, self.factors, self.aux.T])

    def with_table(self, table: Array) -> Parameters:
        slots = self.slots
        known = self.known and self.known._replace(coefficients=table[:, slots.coefficients])
        return replace(self.from_table(self.blocks, table, slots), known=known, sized=self.sized)

    @classmethod
    def from_table(cls, blocks: tuple[Block, ...], table: Array, slots: Slots) -> Parameters:
        return cls(blocks, table[:, 0], table[:, slots.factors], table[:, slots.aux].T)

    @cached_property
    def parts(self) -> tuple[Part, ...]:
        return tuple(
            Part(
                block.family,
                self.mean[block.variables, None],
                self.factors[block.variables],
                aux[..., None],
                self.known and self.known.of(block.variables),
            )
            for block, aux in self._aux_by_block()
        )

    def _aux_by_block(self) -> Iterator[tuple[Block, Array]]:
        return ((block, self.aux[: block.n_aux, block.variables]) for block in self.blocks)

    def rotated(self, rotation: Array) -> Parameters:
        """Turn the components. A row effect stays as it is."""
        return self.with_components(self.component_factors @ rotation)

    def noise_variance(self) -> Array:
        """τ² in the columns' own units, NaN where a family has none."""
        noise = np.empty_like(self.mean)
        for block, aux in self._aux_by_block():
            noise[block.variables] = block.family.noise_variance(aux)
        return noise

    def total_variance(self) -> Array:
        """Each W's variance, with its family's noise on the same scale, given all that is adjusted for."""
        total = shared_variance(self.component_factors)
        for block, aux in self._aux_by_block():
            at = block.variables
            total[at] += block.family.latent_noise(self.mean[at], total[at], aux)
        return total


def empty_aux(blocks: tuple[Block, ...], n_variables: int) -> Array:
    return np.zeros((max(1, *(block.n_aux for block in blocks)), n_variables))
