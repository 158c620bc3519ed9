"""Levels that the fit takes in an order which their words, or the data, contradict."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from mtpca.data.choosing.lineup import Lineup
from mtpca.data.table import vocabulary
from mtpca.data.table.values import Level
from mtpca.results.findings.facts import TableFacts
from mtpca.results.findings.finding import Finding
from mtpca.support.errors import listing
from mtpca.support.remedies import Remedy

# What the best scores in the given order must leave unexplained: a share, a variance, and standard errors.
LEAST_SHARE, LEAST_SIZE, LEAST_ERRORS = 0.3, 0.05, 3.0


def _chain(levels: Sequence[Level]) -> str:
    return " < ".join(map(repr, levels))


def _out_of_order(lineup: Lineup) -> float:
    """The share of the levels' differences that their order cannot explain, or zero if that is small."""
    misfit = lineup.misfit(lineup.rising_scores(np.arange(len(lineup.levels))))
    clear = misfit.share > max(LEAST_SHARE, LEAST_ERRORS * misfit.error) and misfit.size > LEAST_SIZE
    return min(misfit.share, 1) * clear


def codes_without_order(facts: TableFacts) -> Iterator[Finding]:
    for lineup in facts.lineups:
        if not isinstance(lineup.levels[0], str) and (share := _out_of_order(lineup)):
            yield Finding(
                "unordered_codes",
                lineup.names,
                f"The codes of {listing(lineup.names)} are taken as a scale, but the other columns do not "
                f"follow them in order: that leaves {share:.0%} of the differences between them unexplained.",
                "If they are labels, use {}.",
                (Remedy.declare(lineup.names, "categorical"),),
                mends=True,
            )


def alphabetical_scales(facts: TableFacts) -> Iterator[Finding]:
    wrong: dict[tuple[tuple[Level, ...], str], list[str]] = defaultdict(list)
    for column in facts.schema.used:
        if column.family == "ordinal" and vocabulary.is_alphabetical(column.levels):
            order = vocabulary.in_order(column.levels)
            if order and tuple(order) not in (column.levels, column.levels[::-1]):
                wrong[column.levels, f"The words mean {_chain(order)}"].append(column.name)
    for lineup in facts.lineups:
        if isinstance(lineup.levels[0], str) and _out_of_order(lineup):
            order = [lineup.levels[place] for place in lineup.found]
            wrong[lineup.levels, f"The data put them nearer to {_chain(order)}"] += lineup.names
    for (levels, rather), names in wrong.items():
        yield Finding(
            "alphabetical_scale",
            tuple(names),
            f"The levels of {listing(names)} are ordered alphabetically: {_chain(levels)}. {rather}.",
            "Give the ordered type its categories from low to high, or pass the columns as plain text.",
        )
