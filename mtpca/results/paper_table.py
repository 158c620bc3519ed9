"""What the table of a paper holds: standardised loadings in order, communalities and shares explained."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import compress
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mtpca.data.choosing.level_orders import FOUND
from mtpca.data.table.schema import Column
from mtpca.data.table.values import Level
from mtpca.fitting.structure import pair_factors
from mtpca.results.model import Model
from mtpca.results.naming import variable_labels
from mtpca.results.typesetting import SHARE, Entry, Line, Sheet
from mtpca.support.errors import InputError, listing
from mtpca.support.numerics.arrays import Array, Indices

if TYPE_CHECKING:
    import xarray as xr

FAINT_BELOW = 0.3


class Placed(NamedTuple):
    column: Column
    variables: Indices  # a label's levels, from the highest loading to the lowest
    component: int  # the one that it loads on most
    strength: float


def in_reading_order(model: Model) -> list[Placed]:
    """Columns by the component that they load on most, and then by that loading. Levels stay together.

    Stated factors keep their own order, and a column stands with the smallest factor that names it.
    """
    pattern, placed = model.solution.standardized_loadings, []
    stated = list((model.settings.factors or {}).values())
    by_size = (
        np.lexsort(np.array([[len(members) for members in stated], pair_factors(model.settings)]))
        if stated
        else ()
    )
    for column in model.schema.used:
        span = model.schema.variables[column.name]
        sizes = np.sqrt((pattern[:, span] ** 2).mean(1))
        first = column.variable_names[0]
        k = next((int(k) for k in by_size if first in stated[k]), int(sizes.argmax()))
        placed.append(Placed(column, span.start + np.argsort(-pattern[k, span], kind="stable"), k, sizes[k]))
    if stated:
        return sorted(
            placed,
            key=lambda each: (each.component, stated[each.component].index(each.column.variable_names[0])),
        )
    # Rounding keeps the table's own order among columns that tie.
    return sorted(
        placed, key=lambda each: (each.component if each.strength else np.inf, -round(each.strength, 9))
    )


def residual_pairs(model: Model) -> dict[str, tuple[int, int, float]]:
    """Each stated pair's variables, and the correlation of what the other factors leave of them."""
    loadings, paired = model.solution.standardized_loadings, pair_factors(model.settings)
    left, found = 1 - model.solution.communalities + (loadings[paired] ** 2).sum(0), {}
    for name, own in zip(compress(model.component_names, paired), loadings[paired], strict=True):
        j, k = np.sort(np.argsort(-np.abs(own))[:2])
        found[name] = int(j), int(k), float(own[j] * own[k] / np.sqrt(left[j] * left[k]))
    return found


def paper_table(
    model: Model,
    intervals: xr.Dataset | None = None,
    faint_below: float = FAINT_BELOW,
    most: int | None = None,
) -> Sheet:
    """`most` keeps only that many variables, the best explained."""
    solution, components = model.solution, model.component_names
    pattern, communalities = solution.standardized_loadings.T, solution.communalities
    if intervals is not None:
        _check_intervals(model, intervals)
    loadings = _with_bounds(pattern, intervals, "standardized_loadings")
    if model.settings.factors:
        loadings[pattern == 0, 1:] = np.nan
    shared = _with_bounds(communalities, intervals, "communalities")
    labels, shown = variable_labels(model), np.zeros(len(pattern), bool)
    shown[np.argsort(-communalities, kind="stable")[:most]] = True

    def entries(j: int) -> list[Entry | None]:
        # Judged as printed, so that no 0.30 is faint beside another that is not.
        row = [Entry(x, low, high, bool(abs(round(x, 2)) >= faint_below)) for x, low, high in loadings[j]]
        return [*row, Entry(*shared[j])]

    body = []
    for column, variables, _, _ in in_reading_order(model):
        if not len(variables := variables[shown[variables]]):
            continue
        if not column.distribution.joint:
            body.append(Line(labels[variables[0]], None, entries(variables[0])))
            continue
        span = model.schema.variables[column.name]
        whole = Entry(float(communalities[span].mean()))
        body.append(Line(column.name, None, [*[None] * len(components), whole]))
        body += [Line(column.name, str(column.levels[j - span.start]), entries(j)) for j in variables]
    notes = _notes(model, intervals)
    if not shown.all():
        notes.append(f"Shown are the {shown.sum()} best explained of {len(shown):,} variables.")
    foot = list(_foot(model, intervals))
    return Sheet("Standardised loadings", [*components, "communality"], body, foot, notes, faint_below)


def _foot(model: Model, intervals: xr.Dataset | None) -> Iterator[Line]:
    solution, components = model.solution, model.component_names
    shares = _with_bounds(solution.explained_variance_ratio, intervals, "explained_variance_ratio")
    cumulative = solution.explained_variance_ratio.cumsum()
    yield Line("Share explained", None, [*(Entry(x, low, high, form=SHARE) for x, low, high in shares), None])
    if len(components) > 1:
        yield Line("Cumulative", None, [*(Entry(float(x), form=SHARE) for x in cumulative), None])
    if solution.axes.oblique:
        correlations = _with_bounds(solution.axes.correlation, intervals, "component_correlation")
        for k, name in enumerate(components[1:], 1):
            below = [Entry(*each) if each[0] else None for each in correlations[k, :k]]
            if any(below):
                yield Line(f"Correlation with {name}", None, [*below, *[None] * (len(components) + 1 - k)])


def _notes(model: Model, intervals: xr.Dataset | None) -> list[str]:
    notes = [
        "The components correlate, so these are pattern loadings: each holds the other components fixed."
        if model.solution.axes.oblique
        else "A loading is the latent correlation of a variable with a component."
        + " The components are uncorrelated." * (model.settings.n_components > 1)
    ]
    if model.settings.factors:
        labels = variable_labels(model)
        notes.append("Each 0 was fixed by the model, as was each correlation that is not shown.")
        notes += [
            f"The residuals of {labels[j]} and {labels[k]} correlate at {value:z.2f}."
            for j, k, value in residual_pairs(model).values()
        ]
    elif (np.diff(model.solution.explained_variance_ratio) > 0).any():
        notes.append(
            "The components are in the order of their variances on the latent scale. These shares weigh all "
            "columns alike, so their order differs."
        )
    if any(block.family.joint for block in model.schema.blocks):
        notes.append("A label counts as one column, with the mean communality of its levels.")
    notes += _found_orders(model)
    if intervals is not None:
        resamples = intervals.attrs.get("n_resamples")
        source = f", from {resamples:,} resamples" if resamples else ""
        source += " of the posterior" * ("n_draws" in intervals.attrs)
        notes.append(f"Intervals cover {100 * intervals.attrs['level']:g}%{source}.")
        if design := intervals.attrs.get("design"):
            notes[-1] += f" They allow for {design}."
        if intervals.attrs.get("standard_errors"):
            notes[-1] += (
                " They come from the expected information, and so assume normal columns and this model."
            )
    return notes


def _found_orders(model: Model) -> list[str]:
    """The sign of such a loading means nothing to a reader who is not told which end is high."""
    names: dict[tuple[Level, Level], list[str]] = {}
    for column in model.schema.used:
        if column.reason == FOUND:
            names.setdefault((column.levels[0], column.levels[-1]), []).append(column.name)
    return [
        f"The levels of {listing(each)} were ordered by the data, from {low!r} (low) to {high!r} (high)."
        for (low, high), each in names.items()
    ]


def _with_bounds(estimate: Array, intervals: xr.Dataset | None, name: str) -> Array:
    """With a last axis of the estimate and its two bounds, which are NaN where there are none."""
    if intervals is None or f"{name}_lower" not in intervals:
        return np.stack([estimate, *[np.full_like(estimate, np.nan)] * 2], axis=-1)
    return np.stack([estimate, intervals[f"{name}_lower"], intervals[f"{name}_upper"]], axis=-1)


def _check_intervals(model: Model, intervals: xr.Dataset) -> None:
    remedy = (
        "Pass what mtpca.intervals(fit, X), mtpca.bootstrap(fit, X) or a validation's intervals() "
        "gives for this fit."
    )
    if "standardized_loadings_lower" not in getattr(intervals, "data_vars", ()):
        raise InputError(
            f"This {type(intervals).__name__} holds no intervals of standardised loadings. {remedy}"
        )
    theirs, ours = intervals["standardized_loadings"].to_numpy(), model.solution.standardized_loadings.T
    if theirs.shape != ours.shape or not np.allclose(theirs, ours, rtol=0, atol=1e-6):
        raise InputError(f"These intervals are of another fit: their loadings differ. {remedy}")
