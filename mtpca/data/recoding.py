"""Sums under another reading of the columns that were summed as one indicator per value.

Any family's stabilised value is a linear function of those indicators, and so is whether a cell is missing.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.linalg import block_diag

from mtpca.data.known_sums import KnownSums, Scatter
from mtpca.data.summed import Summed
from mtpca.data.sums import Sums
from mtpca.data.table.encoding import TableRows
from mtpca.data.table.schema import Column, Schema
from mtpca.data.table.sources import FrameTable
from mtpca.data.table.values import as_codes
from mtpca.model.cells import Block, Cells
from mtpca.support.errors import InputError
from mtpca.support.numerics.arrays import Array, Indices
from mtpca.support.remedies import Remedy


def recode(old: Summed, schema: Schema, stabilized: bool) -> Sums:
    """The sums that the same rows would have given under `schema`."""
    sums, p = replace(old.sums, known=_known_with_new_levels(old, schema)), len(schema.variable_names)
    if old.schema.used == schema.used:
        return sums
    before, q = {column.name: column for column in old.schema.used}, len(sums.shift)
    # A new cell less its shift, and the mark that it is observed, are each a sum of old cells less their
    # shifts (the first q terms) and of old marks (the last q).
    values, marks, shift = np.zeros((p, 2 * q)), np.zeros((p, 2 * q)), np.zeros(p)
    tallies = np.zeros((max((block.n_tallies for block in schema.blocks), default=0), p))
    limits = np.zeros((2, 3, p))
    for column in schema.used:
        if column.name not in before:
            continue
        new, was = schema.variables[column.name], old.schema.variables[column.name]
        marks[new, q + was.start] = 1
        if not before[column.name].levels or before[column.name] == column:
            values[new, was], shift[new] = np.eye(was.stop - was.start), sums.shift[was]
            tallies[: len(sums.tallies), new] = sums.tallies[: len(tallies), was]
            limits[..., new] = 0 if sums.limits is None else sums.limits[..., was]
            continue
        block, cells = _encoded_levels(before[column.name], column)
        f = block.family.stabilize(cells.values) if stabilized else cells.values
        seen = np.ones_like(f) if cells.observed is None else cells.observed
        weights = sums.pair_mean.diagonal()[was] * sums.observed[was]
        shift[new] = f * seen @ weights / np.maximum(seen @ weights, 1e-100)
        for terms, by_level in ((values, (f - shift[new, None]) * seen), (marks, seen - 1.0)):
            terms[new, was] = by_level
            terms[new, q + was.start] += by_level @ sums.shift[was]
        limits[..., new] = cells.limit_sums(f, weights)
        for row, tally in enumerate(block.family.tallies(cells.values, block.n_levels)):
            tallies[row, new] = cells.masked(tally) @ weights
    first = np.broadcast_to(sums.first, sums.second.shape)
    products = np.block([[sums.second, first], [first.T, sums.pair_count]])
    cell, mark = sparse.csr_array(values), sparse.csr_array(marks)
    with_cells, with_marks = (cell @ products).T, (mark @ products).T
    count = mark @ with_marks
    shared = count > 1e-13 * sums.weight  # the rest is rounding
    result = Sums(
        shift, count * shared, cell @ with_marks * shared, cell @ with_cells * shared, tallies, sums.weight
    )
    result = replace(result, limits=limits if limits.any() else None, unanswered=sums.unanswered)
    return replace(result, known=sums.known and _known(sums, sums.known, result, values, marks))


def _known(old: Sums, known: KnownSums, new: Sums, values: Array, marks: Array) -> KnownSums:
    """The covariates' spread among a column's rows is kept, though some of those rows may now be missing."""
    q, k = known.cross.shape
    offset = np.broadcast_to(known.seen.mean - known.centre, (q, k)) * old.observed[:, None]
    terms = np.vstack([known.cross + (known.mean - old.shift)[:, None] * offset, offset])
    mean, totals = new.pair_mean.diagonal(), marks @ terms
    source: Indices = marks[:, q:].argmax(1)
    seen = Scatter(
        new.observed,
        known.centre + totals / np.maximum(new.observed, 1e-100)[:, None],
        np.broadcast_to(known.seen.covariance, (q, k, k))[source] * new.observed[:, None, None],
    )
    return replace(known, seen=seen, mean=mean, cross=values @ terms - (mean - new.shift)[:, None] * totals)


def _encoded_levels(indicated: Column, column: Column) -> tuple[Block, Cells]:
    """What `column` makes of each value that `indicated` has an indicator for."""
    levels = pd.DataFrame({column.name: pd.Series(indicated.levels, dtype=object)})
    rows = TableRows(FrameTable(levels), Schema((column,), True, "pandas"))
    return rows.blocks[0], rows.load().chunk.cells[0]


def _known_with_new_levels(old: Summed, schema: Schema) -> KnownSums | None:
    """The sums that the same rows would have given with the covariates' levels as they are in `schema`."""
    known = old.sums.known
    if not schema.known:
        return None
    if known is None:  # no cell has been observed yet
        k = sum(len(column.score_names) for column in schema.known)
        nothing = Scatter(np.zeros(1), np.zeros((1, k)), np.zeros((1, k, k)))
        return KnownSums(nothing, nothing, np.empty(0), np.empty((0, k)), np.zeros(k), schema.exposed)
    if [column.levels for column in old.schema.known] == [column.levels for column in schema.known]:
        return known
    matrices, offsets = zip(*map(_recoding, old.schema.known, schema.known), strict=True)
    return known.mapped(block_diag(*matrices), np.concatenate(offsets))


def _recoding(old: Column, new: Column) -> tuple[Array, Array]:
    """A column's new scores are this matrix times its old ones, plus this offset."""
    if bool(old.levels) != bool(new.levels):
        raise InputError(
            f"The covariate {new.name!r} holds numbers in some chunks and labels in others. "
            f"Give it one type, or declare it categorical with {Remedy.declare([new.name], 'categorical')}."
        )
    if not new.levels:
        return np.eye(1), np.zeros(1)
    codes = as_codes(np.array(old.levels, dtype=object), new.levels)
    scores = (codes == np.arange(1, len(new.levels))[:, None]).astype(float)
    return scores[:, 1:] - scores[:, :1], scores[:, 0]
