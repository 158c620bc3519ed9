"""The infinitesimal jackknife of a one-pass fit: solve again with a group of rows weighing a little more."""

from __future__ import annotations

import zlib
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from mtpca.analysis.uncertainty.design import Design
from mtpca.analysis.uncertainty.estimates import Estimates, check_own_table, estimates_of
from mtpca.data.encoded import EncodedTable
from mtpca.data.sums import Sums, sum_rows
from mtpca.data.table.encoding import TableRows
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
    """A corrected fit moves with the moments of all rows. Its sample's error is added afterwards."""
    settings = (
        replace(model.settings, method="moments")
        if model.settings.estimator.by_likelihood
        else model.settings
    )
    with noting(silent=True):
        solution = solve(model.schema.blocks, sums, settings, model.schema.variable_names)
    return estimates_of(solution, model.solution.axes)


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
    model: Model, encoded: EncodedTable, n_groups: int, seed: int
) -> tuple[Sums, list[Nudged]]:
    """The whole sums, and the nudged ones, from one pass."""
    if model.weighted and not model.settings.sampling:
        raise InputError("With frequency weights, intervals need the table in memory, not in partitions.")
    n_rows, groups = encoded.total(partial(_group_sums, encoded.stabilized, n_groups, seed), _merged)
    check_own_table(model, n_rows, encoded.weighing.source is not None)
    whole = sum(groups[1:], groups[0])
    step = NUDGE / (1 + NUDGE / n_groups) * np.sqrt(1 - 1 / n_groups)
    return whole, [(whole + group.times(NUDGE), step) for group in groups]


def _group_sums(stabilized: bool, n_groups: int, seed: int, piece: TableRows) -> list[Sums]:
    rows = piece.load()
    # Seeded by the cells too, so that partitions of one length do not share their groups.
    cells = np.concatenate([cells.values[:, :100].ravel() for cells in rows.chunk.cells])
    rng = np.random.default_rng([seed, zlib.crc32(cells.tobytes())])
    group = (rng.permutation(rows.n_rows) + rng.integers(n_groups)) % n_groups
    return [_extra(rows, (group == g).astype(float), stabilized) for g in range(n_groups)]


def _merged(a: list[Sums], b: list[Sums]) -> list[Sums]:
    return list(map(Sums.__add__, a, b))
