"""Rows that were not drawn one by one: neighbours, or rows of one label, with scores that are alike."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import special

from mtpca.results.concerns.scored import ScoredRows, residuals, standard, variance_of_sum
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
    tied = np.ones(n - 1, bool)
    while tied.sum() >= FEWEST_TIES:
        rising, falling = (steps[:, tied] > 0).any(1), (steps[:, tied] < 0).any(1)
        if not len(found := np.flatnonzero(rising != falling)):
            break
        keys.extend(found)
        tied &= (steps[found] == 0).all(0)
    # A sort by something that is derived from a column leaves that column in a few long runs.
    filled = np.nan_to_num(pd.DataFrame(columns.T).ffill().bfill().to_numpy().T)
    filled, far = standard(filled, np.full(n, 1 / n)), n // 20 + 1
    near_gap, far_gap = (((filled[:, lag:] - filled[:, :-lag]) ** 2).mean(1) / 2 for lag in (1, far))
    if (in_runs := (near_gap < 0.1) & (far_gap < 0.5)).mean() < 0.5:
        keys.extend(np.flatnonzero(in_runs))
    return np.vstack([filled[keys], filled[keys] ** 2])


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


def dependent_rows(rows: ScoredRows) -> Iterator[Finding]:
    table, n = rows.table, len(rows.chunk)
    scores, found = table.z[: rows.parameters.n_components], []
    if rows.strata is not None:
        weights = np.maximum(np.bincount(rows.strata, table.shares), 1e-100)
        means = np.array([np.bincount(rows.strata, line * table.shares) for line in scores]) / weights
        scores = scores - means[:, rows.strata]
    groupings = list(_groupings(rows))
    tests = len(scores) * sum(len(ways) for _, ways, _ in groupings)
    for name, ways, plain in groupings:
        terms = residuals(scores, plain, table.shares) * table.shares
        assumed, assumed_degrees = variance_of_sum(
            terms, np.arange(n) if rows.clusters is None else rows.clusters
        )
        # A weak component's scores vary little, and those of sorted rows even less about their trend.
        left = (terms**2).sum(1) / ((scores * table.shares) ** 2).sum(1).clip(1e-100)
        for groups in ways:
            variance, degrees = variance_of_sum(terms, groups)
            effect = variance / np.maximum(assumed, 1e-100)
            likeness = left * (effect - 1) / max(n / (degrees + 1) - 1, 1e-9)
            beyond = special.fdtrc(max(degrees, 1e-9), assumed_degrees, effect) < CHANCE / tests
            for k in np.flatnonzero(beyond & (effect > WIDTH_FACTOR**2) & (likeness > LEAST_LIKENESS)):
                found.append((name is not None, float(effect[k]), name or "", int(k)))
    if not found:
        return
    _, largest, name, component = max(found)
    alike = f"have like scores on {rows.model.component_names[component]}"
    harm = f"the rows are not independent, and intervals may need to be {largest**0.5:.1f} times as wide."
    if name:
        yield Finding(
            "dependent_rows",
            (name,),
            f"Rows of one {name!r} {alike}. If those groups are a sample, {harm}",
            "Validate with {}. If every group of interest is in the table, use {} instead.",
            (Remedy("clusters", name), Remedy("strata", name)),
        )
    else:
        yield Finding(
            "dependent_rows",
            (),
            f"Neighbouring rows {alike}. Unless the table was sorted by its values, {harm}",
            f"If neighbours share a site, a person or a batch, validate with that as {Remedy('clusters')}.",
        )
