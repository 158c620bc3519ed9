"""Tables whose rows are not what the model takes them for."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from mtpca.model.families.counts import Count
from mtpca.results.findings.facts import TableFacts
from mtpca.results.findings.finding import Finding
from mtpca.support.errors import listing
from mtpca.support.remedies import Remedy

FEWEST_COUNTS, MOSTLY = 8, 0.7
# The share of counts that must rise with the total, and the least mean correlation of two counts.
RISING_SHARE, LEAST_CORRELATION = 0.9, 0.15


def correlation_matrix(facts: TableFacts) -> Iterator[Finding]:
    """As many rows as columns, each with a single 1 and otherwise fractions."""
    used = (facts.profiles.get(column.name) for column in facts.schema.used)
    profiles = [profile for profile in used if profile and profile.kind == "number"]
    if len(profiles) != facts.n_rows or len(profiles) < 3 or all(profile.whole for profile in profiles):
        return
    if all(abs(profile.maximum - 1) < 1e-6 and profile.minimum >= -1 for profile in profiles):
        yield Finding(
            "correlation_matrix",
            tuple(column.name for column in facts.schema.used),
            f"The table looks like a correlation matrix: it is {facts.n_rows} by {facts.n_rows}, and "
            "every column peaks at 1. The fit takes each of its rows for one observation.",
            "Fit the rows that it was computed from, or give the matrix to mtpca.sparse_pca.",
        )


def unadjusted_counts(facts: TableFacts) -> Iterator[Finding]:
    """A rare species looks like a yes/no column or a rating, which effort does not enter."""
    schema = facts.schema
    if not (facts.settings.size_factor or schema.exposed):
        return
    names = tuple(
        column.name
        for column in schema.used
        if column.family in ("bernoulli", "ordinal")
        and not column.declared
        and column.levels[0] == 0
        and all(not isinstance(level, str | bool) and float(level).is_integer() for level in column.levels)
        and facts.means[schema.variables[column.name].start] < (len(column.levels) - 1) / 3
    )
    n_counts = sum(isinstance(column.distribution, Count) for column in schema.used)
    if names and n_counts + len(names) >= MOSTLY * len(schema.used):
        yield Finding(
            "unadjusted_counts",
            names,
            "These columns look like rare counts, but were read as yes/no or as ratings, and so are not "
            f"adjusted for effort: {listing(names)}.",
            "If they are counts, use {}. If not, declare their present family.",
            (Remedy.declare(names, "poisson"),),
            mends=True,
        )


def uneven_totals(facts: TableFacts) -> Iterator[Finding]:
    """Counts that nearly all rise together, as they do when rows differ in effort or depth."""
    if facts.settings.size_factor or facts.schema.exposed:
        return
    counts = np.array([j for j in range(len(facts.owners)) if isinstance(facts.family(j), Count)])
    if len(counts) < max(FEWEST_COUNTS, len(facts.schema.used) / 2):
        return
    correlation = facts.correlation[np.ix_(counts, counts)]
    with_others = (correlation.sum(0) - correlation.diagonal()) / (len(counts) - 1)
    mean, rising = with_others.mean(), int((with_others > with_others.mean() / 4).sum())
    chance = 5 / len(counts) / np.sqrt(facts.n_rows)
    if mean < LEAST_CORRELATION + chance or rising < RISING_SHARE * len(counts):
        return
    # Separate groups of counts raise the mean too, but leave most pairs unrelated.
    if np.quantile(correlation[np.triu_indices(len(counts), 1)], 1 / 3) > mean / 3:
        names = facts.names(counts)
        yield Finding(
            "uneven_totals",
            names,
            f"The rows' totals are uneven: {rising} of {len(counts)} counts ({listing(names, 3)}) rise and "
            f"fall together, with a mean correlation of {mean:.2f}. A component may measure only size.",
            "If size is effort or sequencing depth, use {}, or give a column that holds it as the exposure.",
            (Remedy("size_factor", True),),
            mends=True,
        )
