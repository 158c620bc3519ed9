"""The list of checks, and the rows that they read. `docs/validation.md` describes each kind."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from mtpca.data.prepare import Prepared
from mtpca.data.table.encoding import TableRows
from mtpca.data.table.sources import FrameTable, Table
from mtpca.fitting.observed_pairs import ObservedPairs
from mtpca.results.concerns import components, dependence, gaps, margins, omissions, shapes
from mtpca.results.concerns.scored import MOST_CELLS, ScoredRows
from mtpca.results.findings.finding import Finding
from mtpca.results.model import Model
from mtpca.support.errors import noting
from mtpca.support.numerics.arrays import Array, Indices

# Gravest first, and causes before their symptoms. Any other kind is a fault of the table, and leads.
KINDS = (
    "influential_rows",
    "dependent_rows",
    "curved_covariate",
    "wrong_family",
    "curved_scores",
    "poor_prediction",
    "separate_groups",
    "informative_gaps",
    "missing_component",
    "omitted_parameter",
    "narrow_intervals",
    "undetermined_component",
    "tied_components",
    "wide_intervals",
    "rests_on_prior",
)
CAUSES = {
    "missing_component": ("wrong_family", "curved_covariate", "informative_gaps"),
    "omitted_parameter": ("influential_rows", "wrong_family", "curved_covariate", "informative_gaps"),
    "poor_prediction": ("influential_rows",),
}
FEWEST_ROWS, MOST_LABELS = 10, 50
FEWEST_RUNS, RUNS, RUN_ROWS = 10, 50, 80


def gravest_first(concerns: Iterable[Finding]) -> tuple[Finding, ...]:
    """Without a symptom whose columns mostly have a cause among the others."""
    found = sorted(concerns, key=lambda each: KINDS.index(each.kind) if each.kind in KINDS else -1)

    def explained(symptom: Finding) -> bool:
        named = {name for each in found if each.kind in CAUSES.get(symptom.kind, ()) for name in each.columns}
        return len(named.intersection(symptom.columns)) > len(symptom.columns) / 2

    return tuple(each for each in found if not explained(each))


def examine(rows: ScoredRows, pairs: ObservedPairs | None) -> tuple[Finding, ...]:
    if len(rows.chunk) < FEWEST_ROWS:
        return ()
    with noting(silent=True), np.errstate(all="ignore"):
        shape = [*shapes.curved_covariates(rows), *shapes.groups_or_curve(rows)]
        margin = margins.badly_predicted_columns(rows, one_cloud=not shape)
        others = shapes.far_rows, dependence.dependent_rows, gaps.informative_gaps
        omitted = () if pairs is None else omissions.omitted_parameters(rows, pairs)
        return gravest_first([*shape, *margin, *omitted, *(each for check in others for each in check(rows))])


def rows_to_examine(
    model: Model,
    table: Table,
    weights: Array | None,
    clusters: Indices | None = None,
    strata: Indices | None = None,
) -> ScoredRows:
    """All rows that count. Of a long table, runs of neighbours that are spread evenly over it."""
    schema = model.schema
    at = np.arange(table.n_rows) if weights is None else np.flatnonzero(weights)
    runs = int(np.clip(MOST_CELLS // (RUN_ROWS * len(schema.variable_names)), FEWEST_RUNS, RUNS))
    if len(at) > runs * RUN_ROWS:
        starts = (np.arange(runs) + 0.5) * len(at) / runs - RUN_ROWS / 2
        at = at[np.add.outer(starts.astype(int), np.arange(RUN_ROWS)).ravel()]
    names = schema.row_labels(table)[at]
    if len(at) < table.n_rows:
        cells = {name: table.cells(j, slice(None))[at] for j, name in enumerate(table.names)}
        table = FrameTable(pd.DataFrame(cells))
    position = schema.locate(table)
    unused = [c.name for c in schema.columns if (c.left_out or c.names_rows) and c.name in position]
    labels = {name: pd.Series(table.cells(position[name], slice(None))) for name in unused[:MOST_LABELS]}
    chunk = TableRows(table, schema, None if weights is None else weights[at], new_rows=True).load().chunk
    clusters, strata = (
        None if codes is None else np.unique(codes[at], return_inverse=True)[1]
        for codes in (clusters, strata)
    )
    return ScoredRows(model, chunk, names, labels, clusters, strata)


def with_concerns(model: Model, prepared: Prepared) -> Model:
    """If the fit reads its rows again in any case. A sparse fit's zeros would pass for misfit."""
    if not model.settings.estimator.by_likelihood or model.settings.sparse:
        return model
    if prepared.in_memory:
        rows = rows_to_examine(model, prepared.table, prepared.weighing.weights(prepared.table))
    elif prepared.sample is not None:
        rows = ScoredRows(model, prepared.sample.chunk)
    else:
        return model
    return replace(model, concerns=examine(rows, model.solution.pairs))


def concerns_of(model: Model) -> tuple[Finding, ...]:
    """Those that were found with the fit, and those that its residual correlations show."""
    pairs, found = model.solution.pairs, model.concerns
    # The residuals of the other fits show their zeros, or the paper's one noise.
    if pairs is not None and model.settings.estimator.stabilized and not model.settings.sparse:
        found += tuple(components.missing_components(model, pairs))
    return gravest_first(found)
