"""The infinitesimal jackknife of a one-pass fit: solve again with a group of rows weighing a little more."""

from __future__ import annotations

import zlib
from collections.abc import Iterator
from functools import partial

import numpy as np

from mtpca.analysis.uncertainty.design import Design
from mtpca.analysis.uncertainty.estimates import Estimates, check_own_table, estimates_of
from mtpca.data.passes.partitioned import Partitions, Weighing
from mtpca.data.sums import Sums, sum_rows
from mtpca.data.table.encoding import TableRows
from mtpca.data.table.sources import Table
from mtpca.data.table.weights import WeightTotals
from mtpca.fitting.solve import solve
from mtpca.model.cells import LoadedRows
from mtpca.results.model import Model
from mtpca.support.errors import InputError, noting
from mtpca.support.numerics.arrays import Array

# Small enough for the response to be linear, and large enough to stand clear of the solvers' rounding.
NUDGE = 0.2
# A long table takes fewer groups, so that its intervals stay quick.
FEWEST_GROUPS, MOST_GROUPS, ROWS_TIMES_GROUPS = 20, 100, 2_000_000

# Sums with some weights raised, and the multiple of a contrast by which they were.
Nudged = tuple[Sums, float]


def default_groups(n_rows: int) -> int:
    return int(np.clip(ROWS_TIMES_GROUPS // n_rows, FEWEST_GROUPS, MOST_GROUPS))


def solved(model: Model, sums: Sums) -> Estimates:
    with noting(silent=True):
        solution = solve(model.schema.blocks, sums, model.settings, model.schema.variable_names)
    return estimates_of(solution, model.solution.axes.components)


def deviation(model: Model, whole: Sums, centre: Estimates, nudged: Nudged) -> Estimates:
    sums, step = nudged
    moved = solved(model, sums.times(whole.weight / sums.weight))
    return {name: (moved[name] - centre[name]) / step for name in centre}


def _extra(rows: LoadedRows, share: Array, stabilized: bool) -> Sums:
    """The sums of a share of each row. Most shares may be zero."""
    weights = share if rows.weights is None else share * rows.weights
    present = np.flatnonzero(weights) if weights.any() else np.zeros(1, int)
    return sum_rows(rows.take(present).weighted(weights[present]), stabilized)


def nudged_rows(
    rows: LoadedRows, whole: Sums, stabilized: bool, design: Design, n_groups: int, rng: np.random.Generator
) -> Iterator[Nudged]:
    for contrast in design.contrasts(n_groups, rng):
        if contrast.any():
            # Raising all weights alike changes nothing, so only raises are needed.
            step, least = NUDGE / np.abs(contrast).max(), contrast.min()
            yield whole + _extra(rows, step * (contrast - least), stabilized), step / (1 - step * least)


def nudged_partitions(
    model: Model, partitions: Partitions, sample_weight: object, n_groups: int, seed: int
) -> tuple[Sums, list[Nudged]]:
    """The whole sums, and the nudged ones, from one pass."""
    if model.weighted and sample_weight is None:
        raise InputError("This fit was weighted. Pass the same sample_weight here.")
    if model.weighted and not model.settings.sampling:
        raise InputError("With frequency weights, intervals need the table in memory, not in partitions.")
    weighing = Weighing.of(partitions, sample_weight, model.settings.sampling)
    found = partitions.reduce(partial(_group_sums, model, weighing, n_groups, seed), _merged)
    check_own_table(model, found[0] if found else 0, sample_weight is not None)
    assert found is not None
    whole = sum(found[1][1:], found[1][0])
    step = NUDGE / (1 + NUDGE / n_groups) * np.sqrt(1 - 1 / n_groups)
    return whole, [(whole + group.times(NUDGE), step) for group in found[1]]


def _group_sums(
    model: Model, weighing: Weighing, n_groups: int, seed: int, table: Table
) -> tuple[int, list[Sums]]:
    rows = TableRows(table, model.schema, weighing.weights(table), new_rows=True).load()
    # Seeded by the cells too, so that partitions of one length do not share their groups.
    cells = np.concatenate([cells.values[:, :100].ravel() for cells in rows.chunk.cells])
    rng = np.random.default_rng([seed, zlib.crc32(cells.tobytes())])
    group = (rng.permutation(rows.n_rows) + rng.integers(n_groups)) % n_groups
    stabilized = model.settings.estimator.stabilized
    sums = [_extra(rows, (group == g).astype(float), stabilized) for g in range(n_groups)]
    return WeightTotals.of(rows.weights, rows.n_rows).rows, sums


def _merged(a: tuple[int, list[Sums]], b: tuple[int, list[Sums]]) -> tuple[int, list[Sums]]:
    return a[0] + b[0], list(map(Sums.__add__, a[1], b[1]))
