"""Gaps that depend on the answers."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import special

from mtpca.results.concerns.scored import ScoredRows, centred_cells, residuals, standard
from mtpca.results.concerns.tolerances import BEYOND_CHANCE, READ_LOADING, SHIFT
from mtpca.results.findings.finding import Finding
from mtpca.support.errors import listing
from mtpca.support.numerics import normal
from mtpca.support.numerics.arrays import Array

FEWEST_GAPS = 10


def _expected(rows: ScoredRows) -> Array:
    """(p, rows) What the scores predict of each variable, in its latent deviations, as its values go."""
    return rows.correlations @ rows.table.z[: rows.parameters.n_components]


def lean_of_gaps(rows: ScoredRows) -> Array:
    """(p,) How far the rows that have a variable lie from all rows in it, if that is beyond chance."""
    table = rows.table
    seen, expected = ~np.isnan(table.cells), _expected(rows)
    correlation = (standard(1.0 * seen, table.shares) * standard(expected, table.shares)) @ table.shares
    lean = (seen * expected) @ table.shares / np.maximum(seen @ table.shares, 1e-9) - expected @ table.shares
    return lean * ~seen.all(1) * (np.abs(correlation) * rows.n_independent**0.5 > BEYOND_CHANCE / 2)


def informative_gaps(rows: ScoredRows) -> Iterator[Finding]:
    """The likelihood allows for gaps that follow other columns, but not for those that follow their own.

    No table can prove the second. But it is the plain reading of gaps that follow what the scores predict of
    their column, and that no single column or covariate accounts for.
    """
    table, found = rows.table, []
    gaps, shares = np.isnan(table.cells), table.shares
    suspect = (lean_of_gaps(rows) != 0) & (np.minimum(gaps.sum(1), (~gaps).sum(1)) >= FEWEST_GAPS)
    if not suspect.any():
        return
    expected, counts = _expected(rows), np.maximum(~gaps @ shares, 1e-9)
    others = standard(centred_cells(table.stabilized, shares), shares)
    schema, communalities = rows.model.schema, rows.model.solution.communalities
    for column in schema.used:
        j = schema.variables[column.name].start
        if column.distribution.joint or not suspect[j]:
            continue
        likeness = np.abs(others @ (shares * standard(1.0 * gaps[j], shares)))
        likeness[j] = 0
        nearest = schema.variables[rows.columns_of([int(likeness.argmax())])[0]]
        given = np.vstack([others[nearest], others[nearest] ** 2, table.known])
        gap, predicted = standard(residuals(np.array([gaps[j], expected[j]]), given, shares), shares)
        if abs(gap * predicted @ shares) * rows.n_independent**0.5 < BEYOND_CHANCE - 0.5:
            continue
        # If the gaps follow the value itself, the scores show only the part of that which they predict.
        share, predicted = 1 - counts[j], expected[j] - expected[j] @ shares
        shown = predicted * gaps[j] @ shares / (share * (1 - share))
        widest = normal.density(special.ndtri(share)) / (share * (1 - share))
        whole = abs(shown) / max(min(predicted**2 @ shares, communalities[j]), 1e-9)
        bias = share * (min(whole, widest) - abs(shown))
        # Gaps that lean much further than a lack of all its highest values could have another cause.
        if bias > SHIFT / 2 and whole < 1.5 * widest and communalities[j] > READ_LOADING**2:
            found.append((bias, column.name, shown > 0))
    if found:
        (bias, first, high), names = max(found), tuple(name for _, name, _ in sorted(found, reverse=True))
        yield Finding(
            "informative_gaps",
            names,
            f"The gaps in {listing(names, 3)} seem to depend on the missing values. If so, {first!r} lacks "
            f"its {'high' if high else 'low'} ones, and its mean is biased by about {bias:.1f} standard "
            "deviations.",
            "Add columns that explain the gaps, or report that these means and loadings may be biased.",
        )
