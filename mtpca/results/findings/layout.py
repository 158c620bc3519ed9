"""Tables whose rows are not what the model takes them for."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import permutations

import numpy as np

from mtpca.data.profiles.profile import Profile
from mtpca.model.families.counts import Count
from mtpca.results.findings.facts import TableFacts
from mtpca.results.findings.finding import Finding
from mtpca.support.errors import listing
from mtpca.support.remedies import Remedy, either

MOST_LONG_COLUMNS = 30
FEWEST_COUNTS, MOSTLY = 8, 0.7
# The share of counts that must rise with the total, and the least mean correlation of two counts.
RISING_SHARE, LEAST_CORRELATION = 0.9, 0.15


def correlation_matrix(facts: TableFacts) -> Iterator[Finding]:
    """As many rows as columns, each with a single 1 and otherwise fractions."""
    # If only a triangle is filled, one column holds nothing but its 1, and is left out.
    read = (facts.profiles.get(c.name) for c in facts.schema.columns if c.family or c.levels == (1,))
    profiles = [profile for profile in read if profile and profile.kind == "number"]
    if len(profiles) != facts.n_rows or len(profiles) < 3 or all(profile.whole for profile in profiles):
        return
    if all(abs(profile.maximum - 1) < 1e-6 and profile.minimum >= -1 for profile in profiles):
        yield Finding(
            "correlation_matrix",
            tuple(column.name for column in facts.schema.used),
            f"The table looks like a correlation matrix: it is {facts.n_rows} by {facts.n_rows}, and "
            "every column peaks at 1. The fit takes each of its rows for one observation.",
            "Fit the rows that it was computed from"
            + either(", or give the matrix to mtpca.sparse_pca.", "."),
        )


def long_form(facts: TableFacts) -> Iterator[Finding]:
    """A row for each case and variable: two columns whose pairs could name the rows, and one of values."""
    read = {c.name: facts.profiles.get(c.name) for c in facts.schema.columns if c.role is None}
    # Constants and row numbers say nothing of the layout.
    profiles = {
        name: p for name, p in read.items() if p and p.n_values > 1 and not (p.all_distinct and p.whole)
    }
    keys = [name for name, profile in profiles.items() if profile.whole and profile.n_values > 2]
    for case, variable in permutations(keys, 2) if len(profiles) <= MOST_LONG_COLUMNS else ():
        if value := _value_column(profiles, case, variable):
            yield Finding(
                "long_form",
                (case, variable, value),
                f"The table looks to be in long form, with a row for each {case!r} and {variable!r}. A fit "
                f"needs a row for each {case!r}, and a column for each {variable!r}.",
                "Pivot it, or read its file with {}.",
                (Remedy("long", (case, variable, value)),),
            )
            return


def _value_column(profiles: dict[str, Profile], case: str, variable: str) -> str | None:
    def repeats(name: str) -> list[int]:
        return [rows for _, rows in (profiles[name].values or profiles[name].extremes.tallies).values()]

    n_cases, n_variables = profiles[case].n_values, profiles[variable].n_values
    others = [name for name in profiles if name not in (case, variable)]
    if set(repeats(case)) == {n_variables} and len(set(repeats(variable))) == 1:
        # What describes a case, such as its age, is repeated with each of its variables.
        others = [name for name in others if any(rows % n_variables for rows in repeats(name))]
    elif not (  # records of what was seen, which lack some pairs
        profiles[variable].numeric_share < 1
        and 2 <= np.median(repeats(case)) <= max(repeats(case)) <= n_variables
        and max(repeats(variable)) <= n_cases
    ):
        return None
    return others[0] if len(others) == 1 else None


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
