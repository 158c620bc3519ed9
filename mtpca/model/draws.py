"""Many sets of one model's parameters, handled as arrays."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mtpca.model.parameters import Parameters
from mtpca.model.standardized import standardizer
from mtpca.support.numerics.arrays import Array, Indices


@dataclass(frozen=True)
class Draws:
    like: Parameters  # any parameters of the model
    tables: Array  # (draws, p, entries) each draw's `Parameters.table`

    @classmethod
    def of(cls, *each: Parameters) -> Draws:
        return cls(each[0], np.array([parameters.table for parameters in each]))

    def __len__(self) -> int:
        return len(self.tables)

    def __getitem__(self, k: int) -> Parameters:
        return self.like.with_table(self.tables[k])

    def __iter__(self) -> Iterator[Parameters]:
        return map(self.like.with_table, self.tables)

    def take(self, places: Indices | slice) -> Draws:
        return Draws(self.like, self.tables[places])

    @property
    def mean(self) -> Array:
        """(draws, p) W's mean at the covariates' centre."""
        return self.tables[..., 0]

    @property
    def intercept(self) -> Array:
        """(draws, p) μ: W's mean where the covariates are zero and the exposure is one."""
        return self.mean - self.coefficients @ (self.like.known.centre if self.like.known else [])

    @property
    def coefficients(self) -> Array:
        """(draws, p, known), with any exposure's last."""
        return self.tables[..., self.like.slots.coefficients]

    @property
    def factors(self) -> Array:
        """(draws, p, d) L, without a row effect."""
        return self.tables[..., self.like.slots.factors][..., : self.like.n_components]

    @property
    def size_deviation(self) -> Array:
        return np.abs(self.tables[..., self.like.slots.factors.stop - 1]).max(1) * self.like.sized

    @property
    def aux(self) -> Array:
        """(draws, p, m)"""
        return self.tables[..., self.like.slots.aux]

    @cached_property
    def side_by_side(self) -> Parameters:
        """As one model of draws × p variables, so that a family works on all draws in one call."""
        count, p, _ = self.tables.shape
        starts = p * np.arange(count)[:, None]
        blocks = tuple(
            block._replace(variables=(starts + block.variables).ravel()) for block in self.like.blocks
        )
        return Parameters(blocks, self.mean.ravel(), np.concatenate(self.factors), np.concatenate(self.aux).T)

    @cached_property
    def standardizer(self) -> Array:
        """(draws, p) What takes a row of L to the correlation scale, signed as the observed values go."""
        return standardizer(self.side_by_side).reshape(len(self), -1)

    @property
    def standardized(self) -> Array:
        return self.factors * self.standardizer[..., None]

    def rotated(self, rotation: Array) -> Draws:
        turned = Draws(self.like, self.tables.copy())
        turned.factors[:] = self.factors @ rotation
        return turned

    def centred(self, shares: Array, factors: bool = True) -> Draws:
        """Without what a label's levels share, which a softmax ignores. `shares` is (p,) or (draws, p).

        The levels then sum to zero under their shares. A sparse fit keeps its `factors`, for their zeros.
        """
        tables, slots = self.tables.copy(), self.like.slots
        linear = slice(slots.factors.stop if factors else slots.factors.start)
        for block in self.like.blocks:
            if block.family.joint:
                at = block.variables
                tables[:, at, linear] -= shares[..., None, at] @ tables[:, at, linear]
        return Draws(self.like, tables)
