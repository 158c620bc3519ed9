"""A weighted sample of a table's rows that does not depend on their order, or on how they are split.

Each distinct row draws its lot, a number from 0 to 1, from a hash of its cells. It is in the sample if the
lot is under its chance, which is its share of the table times the sample's size.
"""

from __future__ import annotations

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mtpca.data.table.sources import ArrayTable, FrameTable, Table
from mtpca.data.table.values import Level, as_codes, as_numbers, distinct, is_numeric, loosely
from mtpca.model.cells import CHUNK_CELLS, spans
from mtpca.support.numerics.arrays import Array, Indices, Mask
from mtpca.support.threads import ordered_map

Hashes = NDArray[np.uint64]

# Between pieces, the weights of so many rows are kept for each row of the sample. A row that is dropped
# and comes again has lost a weight too small to matter.
TALLIED = 32
SPAN_ROWS = 250_000


class Rarity(NamedTuple):
    """How much more often a column's rare values are drawn. Without levels, the rare ones are not zero."""

    levels: tuple[Level, ...]
    boosts: Array

    def of_cells(self, cells: Any) -> Array:
        codes = as_codes(cells, self.levels) if self.levels else np.sign(np.abs(as_numbers(cells)))
        return np.append(self.boosts, 1.0)[np.where(np.isfinite(codes), codes, -1).astype(int)]


@dataclass(frozen=True)
class RowSampler:
    size: int
    seeds: Mapping[int, int]  # of the hash, for the position of each column that tells rows apart
    rarities: Mapping[int, Rarity] = field(default_factory=dict)

    def draw(self, table: Table, weights: Array | None) -> Sample:
        """From one piece of the table."""
        parts = (self._draw(table, weights, span) for span in spans(table.n_rows, SPAN_ROWS))
        return reduce(Sample.plus, parts)

    def _draw(self, table: Table, weights: Array | None, span: slice) -> Sample:
        counted = np.arange(span.stop - span.start) if weights is None else np.flatnonzero(weights[span])
        codes, hashes = pd.factorize(self._hashes(table, span)[counted])
        rows, boosts = np.empty(len(hashes), np.intp), np.ones(len(hashes))
        rows[codes] = counted
        totals = np.bincount(codes, None if weights is None else weights[span][counted]).astype(float)
        for j, rarity in self.rarities.items():
            boosts = np.maximum(boosts, rarity.of_cells(table.cells(j, span))[rows])
        tally = RowTally(self.size, hashes, totals, boosts, float(totals.sum()), float(totals @ boosts))
        drawn = np.flatnonzero(tally.drawn)
        cells = {j: _plain_array(table.cells(j, span)[rows[drawn]]) for j in self.seeds}
        return Sample(tally.pruned(), hashes[drawn], cells)

    def _hashes(self, table: Table, span: slice) -> Hashes:
        """A sum over the columns, so their order does not matter."""
        salts = np.zeros(len(table.names), np.uint64)
        salts[list(self.seeds)] = _mixed(np.array(list(self.seeds.values()), np.uint64)) | np.uint64(1)
        if isinstance(table, ArrayTable) and isinstance(table.array, np.ndarray):
            rows = table.array[span]
            runs = spans(len(rows), max(1, CHUNK_CELLS // len(salts)))
            sums = ordered_map(lambda run: np.einsum("ij,j->i", _bits(rows[run]), salts), runs)
            return _mixed(np.concatenate([*sums]))
        total = np.zeros(span.stop - span.start, np.uint64)
        for j in self.seeds:
            if is_numeric((cells := table.cells(j, span)).dtype):
                total += salts[j] * _bits(as_numbers(cells))
            elif cells.dtype.kind not in "mM":  # times are never modelled
                codes, values = distinct(cells)
                total += (salts[j] * _bits(np.array([*map(_as_number, values), np.nan])))[codes]
        return _mixed(total)


def _as_number(value: Level) -> float:
    """The same for a number and its numeral, as one piece of a file may hold text where another does not."""
    loose = loosely(value)
    return -0.123 - zlib.crc32(str(value).encode(errors="replace")) if isinstance(loose, str) else loose


def _bits(numbers: Array) -> Hashes:
    """Read backwards, since small whole numbers differ only in the high bits, which a product loses."""
    return np.asarray(numbers, dtype=float).view(np.dtype(np.uint64).newbyteorder())


def _mixed(keys: Hashes) -> Hashes:
    return pd.util.hash_array(keys + np.uint64(1))


def _plain_array(cells: Any) -> np.ndarray:
    return np.asarray(as_numbers(cells)) if is_numeric(cells.dtype) else np.asarray(cells, dtype=object)


class RowTally(NamedTuple):
    """Distinct rows, without their cells."""

    size: int
    hashes: Hashes
    weights: Array
    boosts: Array
    weight: float  # of all rows, pruned ones too
    boosted_weight: float

    @property
    def lots(self) -> Array:
        return (self.hashes + 0.5) / 2.0**64

    @property
    def chances(self) -> Array:
        if len(self.hashes) <= self.size:
            return np.ones(len(self.hashes))
        return np.minimum(self.size / self.boosted_weight * self.weights * self.boosts, 1)

    @property
    def drawn(self) -> Mask:
        return self.lots <= self.chances

    def at(self, rows: Indices | Mask) -> RowTally:
        return self._replace(hashes=self.hashes[rows], weights=self.weights[rows], boosts=self.boosts[rows])

    def pruned(self) -> RowTally:
        most = TALLIED * self.size
        if len(self.hashes) <= most:
            return self
        return self.at(np.argpartition(self.lots / (self.weights * self.boosts), most)[:most])

    def merged(self, other: RowTally) -> RowTally:
        codes, hashes = pd.factorize(np.concatenate([self.hashes, other.hashes]))
        boosts = np.empty(len(hashes))
        boosts[codes] = np.concatenate([self.boosts, other.boosts])
        weights = np.bincount(codes, np.concatenate([self.weights, other.weights])).astype(float)
        totals = self.weight + other.weight, self.boosted_weight + other.boosted_weight
        return RowTally(self.size, hashes, weights, boosts, *totals)


@dataclass(frozen=True)
class Sample:
    """Samples merge exactly: a row's share of two pieces is never above its share of each."""

    tally: RowTally
    hashes: Hashes  # of the rows that are drawn
    cells: Mapping[int, np.ndarray]  # of those rows, by the position of their column

    def plus(self, other: Sample) -> Sample:
        tally = self.tally.merged(other.tally)
        hashes, rows = np.unique(np.concatenate([self.hashes, other.hashes]), return_index=True)
        kept = np.isin(hashes, tally.hashes[tally.drawn])
        cells = {j: np.concatenate([own, other.cells[j]])[rows[kept]] for j, own in self.cells.items()}
        return replace(self, tally=tally.pruned(), hashes=hashes[kept], cells=cells)

    @property
    def is_whole(self) -> bool:
        return len(self.hashes) == len(self.tally.hashes)

    def weighted_cells(self) -> tuple[dict[int, np.ndarray], Array]:
        """In the order of their lots, with weights that add up to the whole table's."""
        order = np.argsort(self.hashes)
        places = pd.Index(self.tally.hashes).get_indexer(self.hashes[order])
        weights = (self.tally.weights / self.tally.chances)[places]
        return {j: own[order] for j, own in self.cells.items()}, weights * (self.tally.weight / weights.sum())

    def weighted_table(self, names: Sequence[str]) -> tuple[Table, Array]:
        """With all the table's columns in their places. Those that were not read are empty."""
        cells, weights = self.weighted_cells()
        return FrameTable(pd.DataFrame({name: cells.get(j, np.nan) for j, name in enumerate(names)})), weights


def merged(first: Sample | None, second: Sample | None) -> Sample | None:
    return first and second and first.plus(second)
