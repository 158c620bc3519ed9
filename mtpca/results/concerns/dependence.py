"""Rows that were not drawn one by one: neighbours, or rows of one label, that are alike."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
from scipy import special

from mtpca.results.concerns.scored import (
    MOST_CELLS,
    ScoredRows,
    centred_cells,
    residuals,
    standard,
    variance_of_sum,
)
from mtpca.results.concerns.tolerances import WIDTH_FACTOR
from mtpca.results.findings.finding import Finding
from mtpca.support.numerics.arrays import Array, Indices
from mtpca.support.remedies import Remedy

# Fewer groups than this are taken as the groups of interest, and not as a sample of groups.
FEWEST_CLUSTERS = 5
# The groups' share of a score's variance. A slight drift along a long table is under it.
LEAST_LIKENESS = 0.05
CHANCE = 0.005
FEWEST_TIES = 10


def _sort_keys(columns: Array) -> Array:
    """The columns by which the rows are sorted, first to last. Sorting makes no row depend on another."""
    n, steps, keys = columns.shape[1], np.nan_to_num(np.diff(columns)), list[int]()
    tied, gaps = np.ones(n - 1, bool), np.isnan(columns)
    while tied.sum() >= FEWEST_TIES:
        rising, falling = (steps[:, tied] > 0).any(1), (steps[:, tied] < 0).any(1)
        if not len(found := np.flatnonzero(rising != falling)):
            break
        keys.extend(found)
        tied &= ((steps[found] == 0) & ~np.diff(gaps[found])).all(0)
    # A sort by something that is derived from a column leaves that column in a few long runs.
    filled = np.nan_to_num(pd.DataFrame(columns.T).ffill().bfill().to_numpy().T)
    filled, far = standard(filled, np.full(n, 1 / n)), n // 20 + 1
    near_gap, far_gap = (((filled[:, lag:] - filled[:, :-lag]) ** 2).mean(1) / 2 for lag in (1, far))
    if (in_runs := (near_gap < 0.1) & (far_gap < 0.5)).mean() < 0.5:
        keys.extend(np.flatnonzero(in_runs))
    # A sort puts a column's gaps together, wherever their values would lie.
    values = filled[keys] * ~gaps[keys]
    return np.vstack([values, values**2, gaps[keys]])


def _groupings(rows: ScoredRows) -> Iterator[tuple[str | None, list[Indices], Array]]:
    """A label's name, or None for neighbours; ways to group the rows; and plain causes of likeness."""
    n, few = len(rows.chunk), []
    for name, cells in rows.labels.items():
        codes, levels = pd.factorize(cells, use_na_sentinel=False)
        if len(levels) < FEWEST_CLUSTERS:
            few.extend(codes == np.arange(len(levels))[:, None])
        elif len(levels) < 0.75 * n:
            # Scores may rise with a number, such as an age. A cluster's number has no such meaning.
            numbers = pd.to_numeric(pd.Series(levels, dtype=object), errors="coerce").rank().fillna(0)
            yield name, [codes], numbers.to_numpy()[None, codes]
    repeated = rows.model.weighted and not rows.model.settings.sampling
    if rows.names is not None and not repeated and n >= 2 * FEWEST_CLUSTERS:
        keys = _sort_keys(np.vstack([rows.table.stabilized, rows.table.known, *few]))
        # The table may also be sorted by something that it does not hold, such as a total.
        trend = special.ndtri((np.arange(n) + 0.5) / n)
        lengths = 2 ** np.arange(1, np.log2(n / FEWEST_CLUSTERS) + 1e-9).astype(int)
        yield None, [np.arange(n) // length for length in lengths], np.vstack([keys, trend])


def _score_terms(rows: ScoredRows, plain: Array) -> tuple[Array, Array]:
    """Each row's part in the mean scores: as it is, and past the plain causes of likeness."""
    scores = _within_strata(rows, rows.table.z[: rows.parameters.n_components])
    return scores, residuals(scores, plain, rows.table.shares)


def _coefficient_terms(rows: ScoredRows, plain: Array) -> tuple[Array, Array]:
    """Likewise in each covariate's coefficients. A plot can raise one column and leave the scores alone."""
    table, count = rows.table, len(rows.model.schema.covariate_names)
    seen, known, shares = ~np.isnan(table.stabilized), table.known, table.shares
    values = centred_cells(table.stabilized, shares)
    own = np.array([residuals(known[k], np.delete(known, k, 0), shares) for k in range(count)])
    whole, rest = (
        (own[:, None] * residuals(values, given, shares) * seen).reshape(-1, len(shares))
        for given in (known, np.vstack([known, plain]))
    )
    return whole, rest


def _within_strata(rows: ScoredRows, values: Array) -> Array:
    shares, strata = rows.table.shares, rows.strata
    if strata is None:
        return values - (values @ shares)[:, None]
    weights = np.maximum(np.bincount(strata, shares), 1e-100)
    return values - (np.array([np.bincount(strata, line * shares) for line in values]) / weights)[:, strata]


def _design_effects(
    rows: ScoredRows, terms_of: Callable[[ScoredRows, Array], tuple[Array, Array]]
) -> Iterator[tuple[bool, float, str, int]]:
    """Those that matter: whether of a label, the effect, the label's name, and the line of the terms."""
    n, groupings = len(rows.chunk), list(_groupings(rows))
    for name, ways, plain in groupings:
        whole, terms = (_within_strata(rows, each) * rows.table.shares for each in terms_of(rows, plain))
        tests = len(terms) * sum(len(ways) for _, ways, _ in groupings)
        assumed, assumed_degrees = variance_of_sum(
            terms, np.arange(n) if rows.clusters is None else rows.clusters
        )
        # A weak component's scores vary little, and those of sorted rows even less about their trend.
        left = (terms**2).sum(1) / (whole**2).sum(1).clip(1e-100)
        for groups in ways:
            variance, degrees = variance_of_sum(terms, groups)
            effect = variance / np.maximum(assumed, 1e-100)
            likeness = left * (effect - 1) / max(n / (degrees + 1) - 1, 1e-9)
            beyond = special.fdtrc(max(degrees, 1e-9), assumed_degrees, effect) < CHANCE / tests
            for k in np.flatnonzero(beyond & (effect > WIDTH_FACTOR**2) & (likeness > LEAST_LIKENESS)):
                yield name is not None, float(effect[k]), name or "", int(k)


def dependent_rows(rows: ScoredRows) -> Iterator[Finding]:
    schema = rows.model.schema
    p, count = len(schema.variable_names), len(schema.covariate_names)
    if found := max(_design_effects(rows, _score_terms), default=None):
        alike, intervals = f"have like scores on {rows.model.component_names[found[3]]}", "intervals"
    elif 0 < p * count * len(rows.chunk) <= MOST_CELLS and (
        found := max(_design_effects(rows, _coefficient_terms), default=None)
    ):
        alike = f"are alike in {schema.variable_names[found[3] % p]!r}"
        intervals = f"the intervals of {schema.covariate_names[found[3] // p]!r}"
    else:
        return
    _, largest, name, _ = found
    harm = f"the rows are not independent, and {intervals} may need to be {largest**0.5:.1f} times as wide."
    if name:
        yield Finding(
            "dependent_rows",
            (name,),
            f"Rows of one {name!r} {alike}. If those groups are a sample, {harm}",
            "Intervals and validation need {}. If every group of interest is in the table, use {} instead.",
            (Remedy("clusters", name), Remedy("strata", name)),
        )
    else:
        yield Finding(
            "dependent_rows",
            (),
            f"Neighbouring rows {alike}. Unless the table was sorted by its values, {harm}",
            f"If neighbours share a site, a person or a batch, intervals need that as {Remedy('clusters')}.",
        )
