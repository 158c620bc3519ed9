"""Levels that the fit takes in an order which their words, or the data, contradict."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence

from mtpca.data.table import vocabulary
from mtpca.data.table.schema import CLEAR_LEAD
from mtpca.data.table.values import Level
from mtpca.results.findings.facts import TableFacts
from mtpca.results.findings.finding import Finding
from mtpca.support.errors import listing
from mtpca.support.remedies import Remedy


def _chain(levels: Sequence[Level]) -> str:
    return " < ".join(map(repr, levels))


def codes_without_order(facts: TableFacts) -> Iterator[Finding]:
    for column in facts.schema.used:
        if column.runner_up == "categorical" and (column.lead or 0) < -CLEAR_LEAD:
            yield Finding(
                "unordered_codes",
                (column.name,),
                f"The levels of {column.name!r} are taken as a scale, but the other columns follow them "
                "only partly in that order.",
                "If they are labels, use {}.",
                (Remedy.declare([column.name], "categorical"),),
                mends=True,
            )


def alphabetical_scales(facts: TableFacts) -> Iterator[Finding]:
    wrong: dict[tuple[tuple[Level, ...], str], list[str]] = defaultdict(list)
    for column in facts.schema.used:
        if column.family == "ordinal" and vocabulary.is_alphabetical(column.levels):
            order = vocabulary.in_order(column.levels)
            if order and tuple(order) not in (column.levels, column.levels[::-1]):
                wrong[column.levels, f"The words mean {_chain(order)}"].append(column.name)
            elif not order and (column.lead or 0) < -CLEAR_LEAD:
                wrong[column.levels, f"The data put them nearer to {column.runner_up}"].append(column.name)
    for (levels, rather), names in wrong.items():
        yield Finding(
            "alphabetical_scale",
            tuple(names),
            f"The levels of {listing(names)} are ordered alphabetically: {_chain(levels)}. {rather}.",
            "Give the ordered type its categories from low to high, or pass the columns as plain text.",
        )
