"""Gaps that follow the design of a study, that stand for zero, or that were filled."""

from __future__ import annotations

import heapq
from collections.abc import Iterator

import numpy as np
from scipy.sparse.csgraph import connected_components

from mtpca.data.profiles.profile import Profile
from mtpca.results.findings.facts import TableFacts
from mtpca.results.findings.finding import Finding
from mtpca.support.errors import listing
from mtpca.support.numerics.arrays import Array
from mtpca.support.remedies import Remedy, either

# Over all pairs, gaps at random give a false alarm about this often.
CHANCE = 1e-4
# Some people answer a question that was not meant for them.
STRAY_SHARE = 0.03
# Blanks for zeros are sought where so many columns each lack this share. A z score must pass the last.
FEWEST_BLANKED, BLANK_SHARE, BEYOND_CHANCE = 3, 0.05, 4
# A value is compared with so many of those around it.
NEIGHBOURS = 20


def follow_up_questions(facts: TableFacts) -> Iterator[Finding]:
    """Columns that are filled only where another column has one of its levels."""
    if facts.complete:
        return
    rows, p = facts.shared_rows, len(facts.owners)
    surprising = np.log(p * p / CHANCE)
    for column in facts.schema.used:
        at = facts.schema.variables[column.name]
        if not column.levels:
            continue
        # Each level's share of all rows, and of the rows where each other variable is filled.
        overall, within, levels = facts.means[at], facts.sums.pair_mean[at, :p], column.levels
        if len(overall) == 1:
            # Of ordered levels, a mean can show only that all rows are at one end.
            top, levels = len(levels) - 1, (levels[0], levels[-1])
            overall, within = np.r_[top - overall, overall] / top, np.vstack([top - within, within]) / top
        for level, share, shares in zip(levels, overall.clip(1e-12, 1), within, strict=True):
            if share > 0.9:
                continue
            pure = shares >= 1 - STRAY_SHARE * (1 - share) / (len(column.levels) - 1)
            asked = np.flatnonzero(pure & (-np.log(share) * rows[at.start] > surprising))
            if len(asked):
                names = facts.names(asked)
                almost = "almost " * bool(shares[asked].min() < 1 - 1e-9)
                yield Finding(
                    "follow_up_questions",
                    (column.name, *names),
                    f"{listing(names)} {'are' if names[1:] else 'is'} filled {almost}only where "
                    f"{column.name!r} is {level!r}, so the rows with values are not typical of the table.",
                    *_follow_up_advice(facts, names),
                    mends=not facts.settings.estimator.by_likelihood,
                )


def _follow_up_advice(facts: TableFacts, names: tuple[str, ...]) -> tuple[str, tuple[Remedy, ...]]:
    rest = (
        "If the question has no meaning for the other rows, fit those who were asked on their own, or use {}."
    )
    if facts.settings.estimator.by_likelihood:
        said = "The fit supposes that the other rows have values too, which nobody recorded. "
        return said + rest, (Remedy.ignore(*names),)
    said = "One pass misjudges such loadings: {} allows for these gaps. "
    return said + rest, (Remedy("method", "likelihood"), Remedy.ignore(*names))


def separate_blocks(facts: TableFacts) -> Iterator[Finding]:
    """Sets of columns that no chain of shared rows links."""
    if facts.complete or (linked := facts.shared_rows > 0).all():
        return
    count, block = connected_components(linked, directed=False)
    if count > 1:
        blocks = [facts.names(np.flatnonzero(block == b)) for b in range(count)]
        shown = "; ".join(listing(names, 4) for names in blocks[:5])
        yield Finding(
            "separate_blocks",
            tuple(name for names in blocks for name in names),
            f"The columns fall into {count} blocks that share no row: {shown}. Nothing in the table says "
            "how the blocks go together, so their signs on a common component are arbitrary.",
            "Fit each block on its own, or add rows or columns that link them.",
        )


def blanks_for_zeros(facts: TableFacts) -> Iterator[Finding]:
    """Counts or amounts that are often blank and never zero, as when records of what was seen are pivoted."""
    if facts.complete:
        return
    filled, never_zero = facts.sums.observed / facts.sums.weight, {}
    for j, column in enumerate(facts.owners):
        profile = facts.profiles.get(column.name)
        if profile and profile.kind == "number" and filled[j] < 1 - BLANK_SHARE and profile.minimum > 0:
            never_zero[j] = profile
    counts = [j for j, profile in never_zero.items() if profile.whole and profile.minimum == 1]
    amounts = [j for j, profile in never_zero.items() if profile.shape.mean < 2 * profile.shape.variance**0.5]
    if not (_fall_away_from_one([never_zero[j] for j in counts]) or _blank_where_low(facts, amounts)):
        return
    names = facts.names(sorted({*counts, *amounts}))
    yield Finding(
        "blanks_for_zeros",
        names,
        f"{listing(names, 4)} are often blank and never zero, so a blank may mean zero. The fit takes it "
        "as unknown.",
        f"If it means zero, write 0 in those cells{either(', as with fillna(0)', '')}.",
    )


def _fall_away_from_one(profiles: list[Profile]) -> bool:
    """As counts do. A rating has a top level, which several rows and the other ratings share."""
    if len(profiles) < FEWEST_BLANKED or len({profile.maximum for profile in profiles}) < FEWEST_BLANKED:
        return False
    ones, twos = (sum(each.extremes.tallies.get(n, (0, 0))[1] for each in profiles) for n in (1, 2))
    at_top = [profile.extremes.tallies.get(profile.maximum, (0, profile.rows))[1] for profile in profiles]
    return bool(ones > twos and np.median(at_top) <= 2)


def _blank_where_low(facts: TableFacts, variables: list[int]) -> bool:
    """Whether the other columns predict low values in the rows where these are blank."""
    if len(variables) < FEWEST_BLANKED:
        return False
    p, rows = len(facts.owners), facts.shared_rows
    shifts = (facts.sums.pair_mean[:p, variables].T - facts.means) / np.sqrt(facts.sums.variance[:p])
    chance = 1 / rows[variables].clip(1) - 1 / rows.diagonal().clip(1)
    slopes = facts.correlation[variables] * [[facts.family(j).direction] for j in variables] * (chance > 0)
    # The largest that the spread can be, if the other columns all move together.
    spread = (np.abs(slopes) * np.sqrt(chance.clip(0))).sum(1)
    scores = (slopes * shifts).sum(1) / spread.clip(1e-12)
    return bool(np.quantile(scores, 0.25) > 1 and scores.sum() > BEYOND_CHANCE * len(scores) ** 0.5)


def filled_gaps(facts: TableFacts) -> Iterator[Finding]:
    """Several cells that hold their column's mean, which its other values make unlikely."""
    found = {
        column.name: value
        for j, column in enumerate(facts.owners)
        if (profile := facts.profiles.get(column.name))
        and profile.kind == "number"
        and (value := _mean_as_a_value(profile, facts.cells[j, : 0 if column.levels else None])) is not None
    }
    if found:
        (first, value), *_ = found.items()
        yield Finding(
            "filled_gaps",
            tuple(found),
            f"The gaps of {listing(found, 4)} seem to have been filled with the column's mean, such as "
            f"{value:.6g} in {first!r}. That weakens the loadings.",
            "The fit needs no filling. Give it the gaps, or use {}.",
            (Remedy("missing", {name: [value] for name, value in found.items()}),),
            mends=True,
        )


def _mean_as_a_value(profile: Profile, cells: Array) -> float | None:
    mean, deviation = profile.shape.mean, profile.shape.variance**0.5
    tallied = {value: rows for value, (_, rows) in profile.values.items()}
    if not profile.complete or not tallied:
        values, counts = np.unique(cells[~np.isnan(cells)], return_counts=True)
        middle = int(np.searchsorted(values, mean))
        around = (np.abs(np.arange(len(values)) + 0.5 - middle) < NEIGHBOURS) | (counts >= 3)
        tallied = dict(zip(values[around].tolist(), counts[around].tolist(), strict=True)) | {
            value: rows for value, (_, rows) in profile.extremes.tallies.items()
        }
    rows = {float(value): n for value, n in tallied.items() if not isinstance(value, str)}
    if len(rows) < 3 or max(rows.values()) < 3:
        return None
    near = heapq.nsmallest(NEIGHBOURS, rows, key=lambda value: abs(value - mean))
    (value, *others), places = near, [len(f"{value:.9f}".rstrip("0").partition(".")[2]) for value in near]
    # Among whole numbers, one lies near the mean by chance far too often.
    rounding = 0.5 * 10.0 ** -(places[0] or max(places)) * any(places) + 1e-6 * (abs(mean) + deviation)
    finer = places[0] > max(places[1:]) and rows[value] >= 3
    # People heap their answers on round numbers, so the nearest that are as round are rivals too.
    as_round = (other for other in rows if other != value and round(other, places[0]) == other)
    others += heapq.nsmallest(2, as_round, key=lambda other: abs(other - mean))
    towers = len(near) == NEIGHBOURS and rows[value] >= 5 * max(rows[other] for other in others)
    return value if abs(value - mean) <= rounding and (finer or towers) else None
