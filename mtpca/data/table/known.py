"""The covariates and the exposure of some rows, as numbers. A row that counts needs them all."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from mtpca.data.table.schema import EXPOSURE, Column, Schema
from mtpca.data.table.sources import Table
from mtpca.data.table.values import as_codes, as_numbers, plain
from mtpca.support.errors import InputError, listing
from mtpca.support.numerics.arrays import Array, Mask
from mtpca.support.remedies import Remedy

# Cubes of anything larger overflow when summed.
LARGEST = 1e90
DROP = Remedy("missing_covariates", "drop")


def without_gaps(table: Table, positions: Iterable[int], weights: Array | None) -> Array | None:
    """The weights, with zero for each row that lacks a value in one of these columns."""
    for j in positions:
        if (gaps := np.isnan(as_numbers(table.cells(j, slice(None))))).any():
            weights = np.where(gaps, 0.0, 1.0 if weights is None else weights)
    return weights


def read_known(table: Table, schema: Schema, span: slice, weights: Array | None = None) -> Array | None:
    """(k, rows) in the order of `Schema.known`. A row without weight may hold anything."""
    if not schema.known:
        return None
    position = schema.locate(table, schema.known)
    counted = None if weights is None else weights[span] > 0
    return np.vstack([_read(table, column, position[column.name], span, counted) for column in schema.known])


def _read(table: Table, column: Column, position: int, span: slice, counted: Mask | None) -> Array:
    cells = table.cells(position, span)
    values = as_codes(cells, column.levels) if column.levels else np.asarray(as_numbers(cells), dtype=float)
    least = 0.0 if column.role == EXPOSURE else -LARGEST
    if not least < values.min() <= values.max() < LARGEST:
        usable = (values > least) & (values < LARGEST)
        if len(bad := np.flatnonzero(~usable if counted is None else ~usable & counted)):
            row = table.index[span.start + bad[0]]
            raise InputError(_complaint(column, values[bad[0]], cells[bad[0]], row))
        # An ordinary value keeps such a row's own sums finite, and its search for scores short.
        values = np.where(usable, values, values[usable.argmax()] if usable.any() else 1.0)
    if column.levels:
        return (values == np.arange(1, len(column.levels))[:, None]).astype(float)
    return np.log(values) if column.role == EXPOSURE else values


def _complaint(column: Column, number: float, cell: object, row: object) -> str:
    start = f"The {column.role} {column.name!r}"
    if np.isnan(number):
        remedy = "give the gaps a level of their own" if column.levels else "fill the gaps"
        drop = "Drop such rows" if column.drops_gaps else f"Fit with {DROP} to leave such rows out"
        return f"{start} is missing in row {row}, and every row needs it. {drop}, or {remedy}."
    start += f" holds {plain(cell)!r} in row {row}"
    if column.levels:
        return (
            f"{start}, and the fit has no coefficient for that level: it saw {listing(column.levels)}. "
            "Recode the level, drop its rows, or fit again with them."
        )
    if np.isfinite(number) and number <= 0 and column.role == EXPOSURE:
        return (
            f"{start}, but an exposure must be above zero. Correct the cell, or drop rows with no exposure."
        )
    remedy = "" if column.role == EXPOSURE else ", or declare the column categorical"
    return f"{start}, which is not a finite number. Correct the cell{remedy}."


def known_values(schema: Schema, known: Array) -> dict[str, np.ndarray]:
    """The reverse of `read_known`: each column's cells."""
    values = {}
    for column, at in schema.known_scores:
        scores = known[at]
        if column.levels:
            codes = np.arange(1, len(column.levels)) @ scores
            values[column.name] = np.array(column.levels, dtype=object)[codes.astype(int)]
        elif column.role == EXPOSURE:
            # The logarithm costs the last digits, which would turn 3 into 2.9999999999999996.
            exposure = np.exp(scores[0])
            values[column.name] = np.where(
                np.isclose(exposure, exposure.round(), 1e-13, 0), exposure.round(), exposure
            )
        else:
            values[column.name] = scores[0]
    return values
