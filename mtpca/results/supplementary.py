"""Columns that did not shape the components, placed among them by the rows' scores."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mtpca.data.known_sums import Scatter
from mtpca.data.table.encoding import with_gaps
from mtpca.data.table.schema import SUPPLEMENTARY, Column
from mtpca.data.table.sources import Table
from mtpca.data.table.values import as_codes, as_numbers, plain
from mtpca.data.table.weights import given_weights
from mtpca.results.model import Model
from mtpca.results.placement import Place, fingerprint
from mtpca.support.errors import InputError, UnavailableError, listing, noting, warn
from mtpca.support.numerics.arrays import Array

CORRELATION, MEAN_SCORE = "correlation", "mean score"


class Tally(NamedTuple):
    """What some rows say of one column: a set for each level, or one set for numbers."""

    rows: Array  # (sets,) however they are weighted
    scatter: Scatter  # of the scores, and then of a column of numbers itself


def tally(model: Model, sample_weight: Any, table: Table) -> list[Tally]:
    columns = model.schema.with_role(SUPPLEMENTARY)
    position, gapped = model.schema.locate(table, columns), with_gaps(table, model.schema)
    with noting(silent=True):  # of cells that the fit has already spoken of
        scores = model.scores(table)
        # A row with no answer scores zero, which would weaken every correlation.
        scored = model.each_row(table, lambda chunk, _: 1.0 * chunk.answered) == 1
    weights = np.ones(table.n_rows) if sample_weight is None else given_weights(sample_weight, table)
    return [_tally(column, gapped, position[column.name], scores, weights * scored) for column in columns]


def _tally(column: Column, table: Table, position: int, scores: Array, weights: Array) -> Tally:
    cells = table.cells(position, slice(None))
    values = as_codes(cells, column.levels) if column.levels else np.asarray(as_numbers(cells), dtype=float)
    if len(bad := np.flatnonzero(np.isinf(values) & (weights > 0))):
        fault = f"not among its levels {listing(column.levels)}" if column.levels else "not a finite number"
        raise InputError(
            f"The supplementary column {column.name!r} holds {plain(cells[bad[0]])!r} in row "
            f"{table.index[bad[0]]}, which is {fault}. Correct the cell, or declare it missing."
        )
    seen = np.isfinite(values) & (weights > 0)
    sets = [seen & (values == code) for code in range(len(column.levels))] or [seen]
    points = scores if column.levels else np.column_stack([scores, values])
    parts = []
    for rows in sets:
        weight = weights[rows]
        mean = weight @ points[rows] / (weight.sum() or 1)
        centred = points[rows] - mean
        parts.append((len(weight), weight.sum(), mean, centred.T * weight @ centred))
    n_rows, *scatter = map(np.array, zip(*parts, strict=True))
    return Tally(n_rows, Scatter(*scatter))


def merged(first: list[Tally], second: list[Tally]) -> list[Tally]:
    return [Tally(a.rows + b.rows, a.scatter + b.scatter) for a, b in zip(first, second, strict=True)]


def places(model: Model, tallies: list[Tally] | None) -> tuple[Place, ...]:
    if tallies is None:
        raise InputError("The table has no rows.")
    found, flat, basis = [], [], fingerprint(model.solution)
    for column, (rows, scatter) in zip(model.schema.with_role(SUPPLEMENTARY), tallies, strict=True):
        for level, n, mean in zip(column.levels, rows.tolist(), scatter.mean, strict=False):
            found += [Place(column.name, str(level), n, tuple(mean.tolist()), basis)] * (n > 0)
        if not column.levels:
            covariance = scatter.covariance[0]
            *of_scores, own = np.sqrt(covariance.diagonal())
            flat += [column.name] * (not own)
            correlations = covariance[-1, :-1] / np.maximum(of_scores, 1e-300) / (own or np.nan)
            found.append(Place(column.name, None, int(rows[0]), tuple(correlations.tolist()), basis))
    if flat:
        warn(f"The supplementary column(s) {listing(flat)} do not vary, so their correlations are NaN.")
    return tuple(found)


def current_places(model: Model) -> tuple[Place, ...]:
    """None at all if the columns were never placed, or the model has been edited since."""
    basis = fingerprint(model.solution)
    return tuple(place for place in model.supplementary if place.basis == basis)


def to_frame(model: Model) -> pd.DataFrame:
    found = current_places(model)
    if not found and model.schema.with_role(SUPPLEMENTARY):
        why = (
            "the components have changed since the fit"
            if model.supplementary
            else "partial_fit keeps no rows"
        )
        raise UnavailableError(f"There is no supplementary_: {why}. Use fit.place_supplementary(X).")
    values = np.reshape([place.values for place in found], (len(found), len(model.component_names)))
    index = pd.Index([place.name for place in found], name="variable")
    return pd.DataFrame(values, index, model.component_names).assign(
        statistic=[CORRELATION if place.level is None else MEAN_SCORE for place in found],
        rows=[place.rows for place in found],
    )


def as_text(model: Model, most: int | None = None) -> list[str | pd.DataFrame]:
    """A sentence and a frame of strings, or nothing."""
    if not current_places(model):
        return []
    frame = to_frame(model)
    text = frame[model.component_names].map("{:z.2f}".format)
    text = text.assign(statistic=frame["statistic"], rows=frame["rows"].map("{:,}".format))[:most]
    some = f" (the first {len(text)} of {len(frame):,} lines)" * (len(text) < len(frame))
    parts = [f"Supplementary columns, which did not shape the components{some}:", text]
    if (frame["statistic"] == MEAN_SCORE).any():
        deviations = ", ".join(f"{variance**0.5:.2f}" for variance in model.solution.axes.variances)
        parts += [f"Scores are not standardised. The components' standard deviations are {deviations}.", ""]
    return parts
