"""The generative model in its plainest form, with no names and no chosen rotation."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mtpca.arrays import Array
from mtpca.encoded import Block
from mtpca.families import Family
from mtpca.families.base import shared_variance
from mtpca.numerics import stacked


class Part(NamedTuple):
    """One block's share of the parameters, shaped to meet its cells."""

    family: Family
    mean: Array  # (k, 1)
    factors: Array  # (k, d)
    own: Array  # (m, k, 1)

    def latent(self, z: Array) -> Array:
        """W at scores of shape (..., d, rows)."""
        w = self.factors @ z
        w += self.mean
        return w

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
    own: Array  # (m, p) the families' own parameters, padded with zeros

    @property
    def n_components(self) -> int:
        return int(self.factors.shape[1])

    @cached_property
    def parts(self) -> tuple[Part, ...]:
        return tuple(
            Part(
                block.family, self.mean[block.variables, None], self.factors[block.variables], own[..., None]
            )
            for block, own in self._own_by_block()
        )

    def _own_by_block(self) -> Iterator[tuple[Block, Array]]:
        return ((block, self.own[: block.n_own, block.variables]) for block in self.blocks)

    def rotated(self, rotation: Array) -> Parameters:
        return replace(self, factors=self.factors @ rotation)

    def noise_variance(self) -> Array:
        """τ² in the columns' own units, NaN where a family has none."""
        noise = np.empty_like(self.mean)
        for block, own in self._own_by_block():
            noise[block.variables] = block.family.noise_variance(own)
        return noise

    def total_variance(self) -> Array:
        """Each W's variance, with its family's noise on the same scale."""
        total = shared_variance(self.factors)
        for block, own in self._own_by_block():
            at = block.variables
            total[at] += block.family.latent_noise(self.mean[at], total[at], own)
        return total


def empty_own(blocks: tuple[Block, ...], n_variables: int) -> Array:
    return np.zeros((max(1, *(block.n_own for block in blocks)), n_variables))
