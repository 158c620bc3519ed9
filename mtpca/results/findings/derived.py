"""Columns that were made from other columns. The model reads their tight tie as a component."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import chain
from math import e, log

import numpy as np
from scipy import special

from mtpca.data.profiles.profile import Profile
from mtpca.data.table.values import number_in
from mtpca.results.findings.dependence import sums_of_neighbours, tight_regressions
from mtpca.results.findings.facts import TableFacts
from mtpca.results.findings.finding import Finding
from mtpca.support.errors import listing
from mtpca.support.numerics import normal
from mtpca.support.numerics.arrays import Array
from mtpca.support.remedies import Remedy

FEWEST_ROWS = 20
# Correlations: that of a near copy, and the least at which a pair is looked at more closely.
COPY, SUSPECT = 0.99, 0.45
# A cut of a measurement reaches the highest correlation that their two distributions allow.
NEARLY_HIGHEST = 0.965
# By chance, dummies would have shared this many rows.
EXPECTED_OVERLAP = 20
# The share of rows that rounding may put on the wrong side of a cut.
MISPLACED = 0.01
SETTLED = 0.85
LOGARITHMS = {"logarithm": e, "logarithm to base 10": 10, "logarithm to base 2": 2}
MOST_PAIRS = 2000


def _finding(made: str, sources: tuple[str, ...], evidence: str) -> Finding:
    return Finding(
        "derived_column",
        (made, *sources),
        evidence,
        "Such a close relation can make a component of its own. Leave one side out, for example with {}.",
        (Remedy.ignore(made),),
        mends=True,
    )


def derived_columns(facts: TableFacts) -> Iterator[Finding]:
    """Each column is named as made at most once, and is then left out of the further search."""
    if facts.n_rows < FEWEST_ROWS:
        return
    made: set[int] = set()
    for run in _exclusive_runs(facts):
        made.add(run[-1])
        yield _dummies(facts.names(run))
    yield from _implied_by_labels(facts, made)
    for j, k in _close_pairs(facts):
        if not made & {j, k} and (found := _one_from_other(facts, j, k)):
            made.add(found[0])
            name, source = facts.names([found[0], j + k - found[0]])
            yield _finding(name, (source,), f"{name!r} {found[1].format(repr(source))}.")
    for j, parts, how in chain(sums_of_neighbours(facts, made), tight_regressions(facts, made)):
        made.add(j)
        name, sources = facts.owners[j].name, facts.names(parts)
        if all(facts.family(k).max_levels == 2 for k in (j, *parts)) and np.isclose(
            facts.means[[j, *parts]].sum(), 1
        ):
            yield _dummies(facts.names(sorted([j, *parts])))
        else:
            yield _finding(name, sources, f"{name!r} {how.format(listing(sources))}.")


def _dummies(names: tuple[str, ...]) -> Finding:
    return Finding(
        "dummy_columns",
        names,
        f"{listing(names)} look like the dummies of one label: no row has two of them. That they exclude "
        "one another can make a component of its own.",
        "Replace them with one column of labels, which the categorical family allows for.",
    )


def _exclusive_runs(facts: TableFacts) -> Iterator[list[int]]:
    """Neighbouring yes/no columns of which no row has two."""
    binary = [j for j, column in enumerate(facts.owners) if column.family == "bernoulli"]
    shares, rows, means = facts.means, facts.shared_rows, facts.sums.pair_mean

    def exclusive(j: int, k: int) -> bool:
        both = facts.sums.covariance[j, k] + means[j, k] * means[k, j]
        return bool(both * facts.n_rows < 1e-3 and rows[j, k] >= 0.5 * rows[j, j])

    start = 0
    while start < len(binary):
        run = binary[start : start + 1]
        for k in binary[start + 1 :]:
            if not all(exclusive(j, k) for j in run):
                break
            run.append(k)
        overlap = (shares[run].sum() ** 2 - shares[run] @ shares[run]) / 2 * rows[run[0], run[-1]]
        names = facts.names(run)
        stem = re.match(r"[^_.=]+[_.=](?!\d+$)", names[0])
        named_alike = stem is not None and all(name.startswith(stem[0]) for name in names)
        whole = len(run) > 1 and abs(shares[run].sum() - 1) < 1e-9
        # Two answers may merely be opposed, and so may two beside a rare third.
        third = np.sort(shares[run])[-3:][0] * rows[run[0], run[0]] if len(run) > 2 else 0
        found = whole or (overlap >= EXPECTED_OVERLAP and (named_alike or third * shares[run].sum() >= 10))
        if found:
            yield run
        start += len(run) if found else 1


def _implied_by_labels(facts: TableFacts, made: set[int]) -> Iterator[Finding]:
    """A yes/no column or a level that a label all but settles, as a job settles a department."""
    schema, sums, p = facts.schema, facts.sums, len(facts.owners)
    labels = [column for column in schema.used if len(column.variable_names) > 1]
    indicator = np.array([facts.family(j).indicator for j in range(p)] if labels else [])
    named: set[frozenset[str]] = set()
    for label in sorted(labels, key=lambda column: (-len(column.levels), column.name)):
        at = schema.variables[label.name]
        rows, shares = facts.shared_rows[at.start], sums.pair_mean[:p, at.start]
        between = (sums.covariance[at, :p] ** 2 / sums.pair_mean[at, :p].clip(1e-12)).sum(0)
        explained = between / (shares * (1 - shares)).clip(1e-12)
        common = (rows * np.minimum(shares, 1 - shares) >= FEWEST_ROWS) & (rows >= 8 * len(label.levels))
        explained = explained * indicator * common
        explained[at] = 0
        for j in np.argsort(-explained.round(9), kind="stable")[
            : np.count_nonzero(explained > SETTLED)
        ].tolist():
            name = facts.owners[j].name
            if j not in made and (pair := frozenset([name, label.name])) not in named:
                named.add(pair)
                made.add(j)
                how = "follows" if explained[j] > 1 - 1e-9 else "all but follows"
                yield _finding(
                    name,
                    (label.name,),
                    f"{schema.variable_names[j]!r} {how} from {label.name!r}, whose levels explain "
                    f"{explained[j]:.0%} of its variance.",
                )


def _close_pairs(facts: TableFacts) -> list[tuple[int, int]]:
    correlation = facts.correlation
    first, second = np.nonzero((correlation > SUSPECT) | (correlation < -SUSPECT))
    kept = (first < second) & (facts.shared_rows[first, second] >= FEWEST_ROWS)
    first, second = first[kept], second[kept]
    order = np.argsort(-np.abs(correlation[first, second]).round(9), kind="stable")[:MOST_PAIRS]
    pairs = zip(first[order].tolist(), second[order].tolist(), strict=True)
    return [(j, k) for j, k in pairs if not (facts.family(j).joint or facts.family(k).joint)]


def _one_from_other(facts: TableFacts, j: int, k: int) -> tuple[int, str] | None:
    """Which of two variables was made from the other, and how, with {} for that other."""
    correlation = facts.shared_correlation(j, k)
    profiles = {v: facts.profiles.get(facts.owners[v].name) for v in (j, k)}
    for made, source in ((k, j), (j, k)):
        if (a := profiles[made]) and (b := profiles[source]) and (name := _function(a, b)):
            return made, f"is the {name} of {{}}"
    if abs(correlation) >= COPY and (facts.shared_rows[j, k] >= 50 or abs(correlation) > 0.999):
        return k, f"all but repeats {{}}: their correlation is {np.clip(correlation, -1, 1):.3f}"
    for made, source in ((k, j), (j, k)):
        if how := _cut(facts, made, source, correlation):
            return made, how
    return None


def _function(made: Profile, source: Profile) -> str | None:
    """A logarithm or a square shows in both ends and in the mean."""
    low, high, shape = source.minimum, source.maximum, source.shape
    if min(made.n_values, source.n_values) < 4 or made.rows != source.rows or not 0 <= low < high < 1e100:
        return None
    # Squares of shares keep the ends at 0 and 1, which would leave only the mean to tell.
    candidates = {} if 0.9 < high <= 1 else {"square": [low**2, high**2, shape.variance + shape.mean**2]}
    for name, base in LOGARITHMS.items() if low > 0 else ():
        candidates[name] = [log(low, base), log(high, base), source.log_shape.mean / log(base)]
    found, tolerance = (made.minimum, made.maximum, made.shape.mean), 1e-3 * (made.maximum - made.minimum)
    for name, expected in candidates.items():
        if all(abs(a - b) < tolerance for a, b in zip(found, expected, strict=True)):
            return name
    return None


def _cut(facts: TableFacts, made: int, source: int, correlation: float) -> str | None:
    coarse, fine = facts.owners[made], facts.owners[source]
    if not coarse.levels or 0 < len(fine.levels) <= len(coarse.levels):
        return None
    rows, mean = facts.shared_rows[made, source], facts.means[made]
    above = (
        facts.sums.tallies[: len(coarse.levels) - 1, made] / facts.sums.observed[made]
        if len(coarse.levels) > 2
        else np.array([mean])
    )
    if min(above[0], 1 - above[-1]) * rows < 8:
        return None
    # The shares of rows beyond each cut, counted from the source's high end.
    beyond = above if correlation > 0 else 1 - above
    profile = facts.profiles.get(fine.name)
    same_rows = rows >= (1 - 1e-9) * max(facts.shared_rows[made, made], facts.shared_rows[source, source])
    if same_rows and (points := _points(facts, source, profile)):
        highest, exact = _highest(*points, beyond), True
    elif fine.levels:
        return None
    else:
        cuts = -special.ndtri(beyond)
        skewness = profile.shape.skewness if profile and fine.family == "gaussian" else 0.0
        if abs(skewness) > 1:
            return None
        highest, exact = float(normal.density(cuts) @ (1 + skewness * cuts / 6)), False
    reached = abs(correlation) * np.sqrt(facts.sums.variance[made]) / highest
    if exact:
        return "is a cut of {}: it follows from that column alone" if reached > 0.995 else None
    if reached > NEARLY_HIGHEST and rows >= 100 and _misplaced(facts, made, source, correlation) <= MISPLACED:
        return f"may be a cut of {{}}: a cut would give about their correlation, {correlation:.2f}"
    return None


def _misplaced(facts: TableFacts, made: int, source: int, correlation: float) -> float:
    """The share of the rows at hand whose level is not the one that their rank in the source gives."""
    pair = facts.cells[[made, source]]
    levels, values = pair[:, ~np.isnan(pair).any(0)]
    ranked = levels[np.lexsort([levels, values * correlation * facts.family(source).direction])]
    return np.count_nonzero(ranked != np.sort(levels)) / max(len(levels), 1)


def _points(facts: TableFacts, variable: int, profile: Profile | None) -> tuple[Array, Array] | None:
    """A variable's stabilised values from high to low and their shares, if all are known."""
    column, sums = facts.owners[variable], facts.sums
    if column.levels:
        above = sums.tallies[: len(column.levels) - 1, variable] / sums.observed[variable]
        return np.arange(len(column.levels))[::-1] * 1.0, np.diff([0, *above[::-1], 1])
    if profile is None or not (profile.complete and profile.whole) or column.set_aside or column.zero_value:
        return None
    numbers, weights = np.array([(number_in(v), weight) for v, (weight, _) in profile.values.items()]).T
    order = [place for place in np.argsort(-numbers) if np.isfinite(numbers[place])]
    values = facts.family(variable).stabilize(numbers[None, order])[0]
    return values * facts.family(variable).direction, weights[order] / weights[order].sum()


def _highest(values: Array, shares: Array, beyond: Array) -> float:
    """The covariance of the standardised values with a count of the cuts that have these shares beyond."""
    centred = values - shares @ values
    totals = np.cumsum(shares * centred) / np.sqrt(shares @ centred**2)
    # A cut falls between two values. One that would split a value's rows is no cut of this column.
    if np.abs(beyond[:, None] - shares.cumsum()).min(1).max() > 0.002:
        return np.inf
    return float(np.interp(beyond, np.r_[0, shares.cumsum()], np.r_[0, totals]).sum())
