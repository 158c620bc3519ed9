"""The generative model in its plainest form, with no names and no chosen rotation."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mtpca.families import Family
from mtpca.families.base import shared_variance
from mtpca.latent.cells import Block
from mtpca.numerics import stacked
from mtpca.numerics.arrays import Array


def linear_predictor(mean: Array, factors: Array, z: Array) -> Array:
    """W = μ + Lz."""
    w = factors @ z
    w += mean
    return w


class Slots(NamedTuple):
    """Where a variable's parameters stand in its row of `Parameters.table`, after the mean."""

    factors: slice
    aux: slice

    @classmethod
    def of(cls, n_components: int) -> Slots:
        return cls(slice(1, 1 + n_components), slice(1 + n_components, None))


class Part(NamedTuple):
    """One block's share of the parameters, shaped to meet its cells."""

    family: Family
    mean: Array  # (k, 1)
    factors: Array  # (k, d)
    aux: Array  # (m, k, 1)

    def latent(self, z: Array) -> Array:
        """W at scores of shape (..., d, rows)."""
        return linear_predictor(self.mean, self.factors, z)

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
    """W = mean + factors @ z with z ~ N(0, I), in the columns' own units. `factors` is L."""

    blocks: tuple[Block, ...]
    mean: Array  # (p,)
    factors: Array  # (p, d)
    aux: Array  # (m, p) the families' auxiliary parameters, padded with zeros

    @property
    def n_components(self) -> int:
        return int(self.factors.shape[1])

    @property
    def table(self) -> Array:
        """All the parameters, one row per variable."""
        return np.column_stack([self.mean, self.factors, self.aux.T])

    @classmethod
    def from_table(cls, blocks: tuple[Block, ...], table: Array, slots: Slots) -> Parameters:
        return cls(blocks, table[:, 0], table[:, slots.factors], table[:, slots.aux].T)

    @cached_property
    def parts(self) -> tuple[Part, ...]:
        return tuple(
            Part(
                block.family, self.mean[block.variables, None], self.factors[block.variables], aux[..., None]
            )
            for block, aux in self._aux_by_block()
        )

    def _aux_by_block(self) -> Iterator[tuple[Block, Array]]:
        return ((block, self.aux[: block.n_aux, block.variables]) for block in self.blocks)

    def rotated(self, rotation: Array) -> Parameters:
        return replace(self, factors=self.factors @ rotation)

    def noise_variance(self) -> Array:
        """τ² in the columns' own units, NaN where a family has none."""
        noise = np.empty_like(self.mean)
        for block, aux in self._aux_by_block():
            noise[block.variables] = block.family.noise_variance(aux)
        return noise

    def total_variance(self) -> Array:
        """Each W's variance, with its family's noise on the same scale."""
        total = shared_variance(self.factors)
        for block, aux in self._aux_by_block():
            at = block.variables
            total[at] += block.family.latent_noise(self.mean[at], total[at], aux)
        return total


def empty_aux(blocks: tuple[Block, ...], n_variables: int) -> Array:
    return np.zeros((max(1, *(block.n_aux for block in blocks)), n_variables))
