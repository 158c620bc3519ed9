"""The one pass over the rows: sums that merge across chunks, processes and machines."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from mtpca.data.known_sums import KnownSums
from mtpca.model.cells import Block, Chunk, Rows, n_variables
from mtpca.model.families.base import Moments
from mtpca.support.numerics import censored_normal
from mtpca.support.numerics.arrays import Array


@dataclass(frozen=True)
class Sums:
    """Weighted sums of f − shift. Entry (j, k) runs over the rows where both j and k are observed.

    The shift is near f's mean, so a mean that dwarfs the spread costs no precision. While there is no
    gap, `count` and `first` keep length one along the axes on which they are constant.
    """

    shift: Array  # (p,)
    count: Array  # (p, p) or (1, 1)
    first: Array  # (p, p) or (p, 1): of variable j
    second: Array  # (p, p): of the product
    tallies: Array  # (t, p) plain sums of `Family.tallies`, padded with zeros
    weight: float  # of all rows
    known: KnownSums | None = None  # of the covariates and the log exposure
    limits: Array | None = None  # (2, 3, p) `Cells.limit_sums`, if any cell is censored
    unanswered: int = 0  # rows that have a weight, and no value at all

    def __add__(self, other: Sums) -> Sums:
        shift = np.where(self.observed > 0, self.shift, other.shift)
        move = ((other.shift - shift) * (other.observed > 0))[:, None]
        moved = other.first + other.count * move
        second = self.second + other.second
        second += moved * move.T
        if other.first.any():
            second += move * other.first.T
        return Sums(
            shift,
            self.count + other.count,
            self.first + moved,
            second,
            self.tallies + other.tallies,
            self.weight + other.weight,
            None if self.known is None or other.known is None else self.known + other.known,
            other.limits
            if self.limits is None
            else self.limits + (0 if other.limits is None else other.limits),
            self.unanswered + other.unanswered,
        )

    def times(self, factor: float) -> Sums:
        """As if every row's weight were multiplied by `factor`."""
        count, first, second, tallies = (
            factor * total for total in (self.count, self.first, self.second, self.tallies)
        )
        known = self.known and self.known.times(factor)
        limits = None if self.limits is None else factor * self.limits
        return Sums(
            self.shift, count, first, second, tallies, factor * self.weight, known, limits, self.unanswered
        )

    @property
    def observed(self) -> Array:
        return np.broadcast_to(self.count, self.second.shape).diagonal()

    @cached_property
    def pair_count(self) -> Array:
        return np.broadcast_to(self.count, self.second.shape)

    @cached_property
    def _offset(self) -> Array:
        return self.first / np.maximum(self.count, 1e-100)

    @cached_property
    def pair_mean(self) -> Array:
        """The mean of variable j over the rows that it shares with k."""
        return np.broadcast_to(self.shift[:, None] + self._offset, self.second.shape)

    @cached_property
    def covariance(self) -> Array:
        """Over shared rows, dividing by their number. Zero for a pair that shares none."""
        return self.second / np.maximum(self.count, 1e-100) - self._offset * self._offset.T

    @cached_property
    def variance(self) -> Array:
        """A column can be constant in a resample. It then counts as if a quarter of a row differed by one."""
        variance = self.covariance.diagonal()
        constant = variance <= (1e-15 * self.pair_mean.diagonal()) ** 2
        return np.where(constant, 0.25 / np.maximum(self.observed, 1), variance)

    def moments(self, block: Block) -> Moments:
        at = block.variables
        count = np.maximum(self.observed[at], 1e-3)
        mean, variance = self.pair_mean.diagonal()[at], self.variance[at]
        moments = Moments(count, mean, variance, self.tallies[: block.n_tallies, at] / count)
        if self.limits is None or not (self.limits[:, 0, at] > 0).any():
            return moments
        number, first, second = self.limits[..., at].swapaxes(0, 1)
        centre = np.where(number > 0, first / np.maximum(number, 1e-100), mean)
        scatter = np.where(number > 0, second / np.maximum(number, 1e-100) - centre**2, 0)
        limits = np.stack([number.clip(0), centre, scatter.clip(0)], axis=1)
        whole = censored_normal.fit(count, mean, variance, limits)
        return replace(moments, mean=whole.mean, variance=whole.variance, coefficients=whole.coefficients)


def sum_rows(rows: Rows, stabilized: bool, task: str = "") -> Sums:
    """Sums of each family's stabilised values, or of the values themselves."""
    # On a wide table a merge costs as much as hundreds of rows.
    min_rows = min(2048, 2 * n_variables(rows.blocks))
    return reduce(
        Sums.__add__,
        rows.map(lambda chunk, _: sum_chunk(rows.blocks, chunk, stabilized), min_rows=min_rows, task=task),
    )


def sum_chunk(blocks: Sequence[Block], chunk: Chunk, stabilized: bool) -> Sums:
    width = n_variables(blocks)
    weights = np.ones(len(chunk)) if chunk.weights is None else chunk.weights
    total = float(weights.sum())
    shift, tallies = np.empty(width), np.zeros((max(block.n_tallies for block in blocks), width))
    # The cells lie block after block, which saves a copy. Their products are put in order afterwards.
    centred, end = np.empty((width, len(chunk))), 0
    observed = None if all(cells.observed is None for cells in chunk.cells) else np.ones_like(centred)
    limits = None if all(cells.side is None for cells in chunk.cells) else np.zeros((2, 3, width))
    for block, cells in zip(blocks, chunk.cells, strict=True):
        at, place = block.variables, slice(end, end := end + len(block.variables))
        f = block.family.stabilize(cells.values) if stabilized else cells.values
        count = total if cells.observed is None else cells.observed @ weights
        shift[at] = cells.masked(f) @ weights / np.maximum(count, 1e-100)
        np.subtract(f, shift[at, None], out=centred[place])
        if observed is not None and cells.observed is not None:
            observed[place] = cells.observed
            centred[place] *= cells.observed
        if limits is not None and cells.side is not None:
            limits[..., at] = cells.limit_sums(f, weights)
        for row, tally in enumerate(block.family.tallies(cells.values, block.n_levels)):
            tallies[row, at] = cells.masked(tally) @ weights
    order = np.argsort(np.concatenate([block.variables for block in blocks]))
    known = KnownSums.of(chunk, shift, centred, observed, order)
    if chunk.weights is not None:
        centred *= np.sqrt(weights)
        observed = None if observed is None else observed * np.sqrt(weights)

    def products(left: Array, right: Array) -> Array:
        return (left @ right.T).take(order, 0).take(order, 1)

    second = products(centred, centred)
    if observed is None:
        return Sums(
            shift, np.full((1, 1), total), np.zeros((width, 1)), second, tallies, total, known, limits
        )
    return Sums(
        shift,
        products(observed, observed),
        products(centred, observed),
        second,
        tallies,
        total,
        known,
        limits,
        int(np.count_nonzero(weights[~chunk.answered])),
    )
