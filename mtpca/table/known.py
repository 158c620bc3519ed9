"""The covariates and the exposure of some rows, as numbers. None of their cells may be missing."""

from __future__ import annotations

import numpy as np

from mtpca.numerics.arrays import Array, Mask
from mtpca.runtime.errors import InputError, listing
from mtpca.table.schema import EXPOSURE, Column, Schema
from mtpca.table.sources import Table
from mtpca.table.values import as_codes, as_numbers, plain

# Squares of anything larger overflow when summed.
LARGEST = 1e100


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
    usable = np.abs(values) < LARGEST
    if column.role == EXPOSURE:
        usable &= values > 0
    if not usable.all():
        if len(bad := np.flatnonzero(~usable if counted is None else ~usable & counted)):
            row = table.index[span.start + bad[0]]
            raise InputError(_complaint(column, values[bad[0]], cells[bad[0]], row))
        values = np.where(usable, values, 1.0)
    if column.levels:
        return (values == np.arange(1, len(column.levels))[:, None]).astype(float)
    return np.log(values) if column.role == EXPOSURE else values


def _complaint(column: Column, number: float, cell: object, row: object) -> str:
    start = f"The {column.role} {column.name!r}"
    if np.isnan(number):
        remedy = "give the gaps a level of their own" if column.levels else "fill the gaps"
        return f"{start} is missing in row {row}, and every row needs it. Drop such rows, or {remedy}."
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
