"""The one path from any table to its schema, its cells and their sums.

A first pass profiles the columns, from which their families are chosen. A second encodes and sums the rows.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mtpca.data.choosing.announcements import announce
from mtpca.data.choosing.declaration import Declaration
from mtpca.data.encoded import CHANGED, EncodedTable, PartitionRows
from mtpca.data.profiles.profile import Profile, merge_profiles, ranks
from mtpca.data.profiles.watching import WatchedRows
from mtpca.data.sample import Rarity, RowSampler, Sample, merged
from mtpca.data.summed import Summed, by_name
from mtpca.data.sums import Sums, sum_rows
from mtpca.data.table.dask import as_partitions
from mtpca.data.table.encoding import TableRows, UnforeseenCellError
from mtpca.data.table.partitions import InMemory, Partitions, Weighing
from mtpca.data.table.schema import COVARIATE, EXPOSURE, Column, Schema
from mtpca.data.table.sources import Table
from mtpca.data.table.values import as_codes
from mtpca.data.table.weights import WEIGHTS, WeightTotals
from mtpca.model.cells import LoadedRows, Rereadable
from mtpca.support.errors import InputError
from mtpca.support.numerics.arrays import Array

HEAD_ROWS = 1000
# The sample aims at so many rows of each rare level.
ROWS_OF_A_RARE_LEVEL = 50

# The rows to keep, from the table's numbers of rows and of latent variables. Zero for none.
SampleSize = Callable[[int, int], int]


@dataclass(frozen=True)
class Prepared(EncodedTable):
    """A table under its own schema."""

    declaration: Declaration
    summed: Summed
    sample: LoadedRows | None = None  # distinct rows, whose weights add up to the table's
    sample_is_whole: bool = False  # whether it holds every distinct row

    @property
    def sums(self) -> Sums:
        return self.summed.sums

    @property
    def rows(self) -> Rereadable:
        """Encoded as they are read, so that no copy of the whole is held."""
        if self.in_memory:
            return TableRows(self.table, self.schema, self.weighing.weights(self.table))
        return PartitionRows(self, self.summed.n_rows)


def prepare(
    X: Any,
    sample_weight: Any = None,
    *,
    paper: bool = False,
    sampling: bool = False,
    sample_size: SampleSize | None = None,
    **columns: Any,
) -> Prepared:
    """Of a table in memory, a `Stream` or a Dask collection. `columns` are `Declaration.of`'s arguments.

    `paper` keeps to the paper's families, and sums the values themselves. `sampling` is for survey weights.
    With a `sample_size`, about so many rows are kept as well: all, if no more than that are distinct.
    """
    passes = Passes.over(X, sample_weight, paper, sampling, **columns)
    # A cell that the first rows did not foresee may be an error, which the full profile words better.
    with suppress(UnforeseenCellError):
        if not sample_size and (profiled := passes.profile_briefly()):
            return passes.sum(profiled)
    return passes.sum(passes.profile(), sample_size)


class Profiled(NamedTuple):
    """What the first pass finds."""

    totals: WeightTotals
    profiles: list[Profile]
    sample: Sample | None  # by which to choose families
    brief: frozenset[int] = frozenset()  # the columns of which only the first rows were read

    def merged(self, other: Profiled) -> Profiled:
        profiles = merge_profiles(self.profiles, other.profiles)
        return Profiled(self.totals.merged(other.totals), profiles, merged(self.sample, other.sample))


class _Summing(NamedTuple):
    sums: Sums
    sample: Sample | None
    doubtful: frozenset[str] = frozenset()  # the columns whose extremes call for a profile

    def merged(self, other: _Summing) -> _Summing:
        return _Summing(self.sums + other.sums, merged(self.sample, other.sample))


@dataclass(frozen=True)
class Passes:
    partitions: Partitions
    weighing: Weighing
    declaration: Declaration

    @classmethod
    def over(cls, X: Any, sample_weight: Any, paper: bool, sampling: bool, **columns: Any) -> Passes:
        partitions, sample_weight = as_partitions(X, sample_weight)
        declaration = Declaration.of(partitions.header(), paper=paper, sample_weight=sample_weight, **columns)
        return cls(partitions, Weighing.of(partitions, sample_weight, sampling), declaration)

    def profile(self) -> Profiled:
        return self.partitions.total(partial(_profile, self.declaration, self.weighing), Profiled.merged)

    def profile_briefly(self) -> Profiled | None:
        """In memory, declared families may let the first rows fix the schema."""
        declaration, table = self.declaration, self.partitions.header()
        declared = all(family or declaration.role(j) for j, family in enumerate(declaration.families))
        if not (declared and isinstance(self.partitions, InMemory) and table.n_rows > HEAD_ROWS):
            return None
        weights = self.weighing.weights(table)
        head = declaration.profiles(table, weights, n_rows=HEAD_ROWS)
        brief = frozenset(j for j, each in enumerate(declaration.columns(head)) if _needs_no_more(each))
        rest = declaration.profiles(table, weights, brief)
        profiles = [(head if j in brief else rest)[j] for j in range(len(head))]
        return Profiled(declaration.totals(table, weights), profiles, None, brief)

    def sum(self, profiled: Profiled, sample_size: SampleSize | None = None) -> Prepared:
        declaration, (totals, profiles, chosen_by, brief) = self.declaration, profiled
        schema, stabilized = declaration.schema(profiles, chosen_by), not declaration.paper_only
        announce(schema, totals.rows, profiles)
        size = sample_size(totals.rows, len(schema.variable_names)) if sample_size else 0
        sampler = _sampler(size, schema, profiles) if size else None
        work = partial(_sum, schema, stabilized, self.weighing, sampler, bool(brief))
        sums, sample, doubtful = self.partitions.total(work, _Summing.merged)
        if not np.isclose(sums.weight, totals.total, rtol=1e-10, atol=0):
            raise InputError(CHANGED)
        if brief:
            table = self.partitions.header()
            skipped = {
                j for j, name in enumerate(declaration.names) if j not in brief or name not in doubtful
            }
            again = declaration.profiles(table, self.weighing.weights(table), frozenset(skipped))
            profiles = [(again if j in brief else profiles)[j] for j in range(len(profiles))]
        weighted = self.weighing.source is not None
        summed = Summed(schema, sums, totals.rows, weighted, by_name(schema, profiles), weights=totals)
        rows, whole = _encoded_sample(sample, schema) if sample else None, bool(sample and sample.is_whole)
        return Prepared(self.partitions, self.weighing, schema, stabilized, declaration, summed, rows, whole)


def _profile(declaration: Declaration, weighing: Weighing, table: Table) -> Profiled:
    weights = weighing.weights(table)
    totals = declaration.totals(table, weights)
    return Profiled(totals, declaration.profiles(table, weights), declaration.sample(table, weights))


def _sum(
    schema: Schema,
    stabilized: bool,
    weighing: Weighing,
    sampler: RowSampler | None,
    watch: bool,
    table: Table,
) -> _Summing:
    rows = (WatchedRows if watch else TableRows)(table, schema, weighing.weights(table))
    sums = sum_rows(rows, stabilized, "Summing rows")
    doubtful = rows.doubtful_columns() if isinstance(rows, WatchedRows) else ()
    return _Summing(sums, sampler.draw(rows.table, rows.weights) if sampler else None, frozenset(doubtful))


def _needs_no_more(column: Column) -> bool:
    """Whether later rows could change this column only by a cell that the encoder would refuse."""
    if column.role is not None:
        numbers = column.dtype.startswith("int") or (column.dtype.startswith("float") and not column.whole)
        return column.role in (COVARIATE, EXPOSURE, WEIGHTS) and numbers and not column.levels
    if column.family is None:
        return column.declared
    family = column.distribution
    if family.has_levels:
        return len(column.levels) == family.max_levels
    return not column.zero_value and not (column.whole and not family.discrete)


def _sampler(size: int, schema: Schema, profiles: Sequence[Profile]) -> RowSampler:
    read = [j for j, column in enumerate(schema.columns) if column.family or column in schema.known]
    expected = {j: size * _level_shares(schema.columns[j], profiles[j]) for j in read}
    n_rare = sum(np.count_nonzero(rows < ROWS_OF_A_RARE_LEVEL) for rows in expected.values())
    wanted = min(ROWS_OF_A_RARE_LEVEL, size / 2 / max(n_rare, 1))
    rarities = {
        j: Rarity(schema.columns[j].levels, np.maximum(wanted / rows, 1))
        for j, rows in expected.items()
        if (rows < wanted).any()
    }
    return RowSampler(size, ranks(read, profiles, [column.name for column in schema.columns]), rarities)


def _level_shares(column: Column, profile: Profile) -> Array:
    """Of a column's levels; or, if it is nearly always zero, of its zeros and its other values."""
    if not column.levels:
        rare = profile.minimum == 0 < profile.maximum and profile.zero_share > 0.5
        return np.array([profile.zero_share, 1 - profile.zero_share]) if rare else np.empty(0)
    codes = as_codes(np.array(list(profile.values), dtype=object), column.levels)
    weights, seen = np.array([weight for weight, _ in profile.values.values()]), np.isfinite(codes)
    return np.bincount(codes[seen].astype(int), weights[seen], len(column.levels)) / profile.weight


def _encoded_sample(sample: Sample, schema: Schema) -> LoadedRows:
    table, weights = sample.weighted_table([column.name for column in schema.columns])
    return TableRows(table, replace(schema, named=True), weights).load()
