"""Levels that the fit takes in an order which their words, their names or the data contradict."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence

from mtpca.data.choosing.reading import MAX_INFERRED_LEVELS, lacks_tails
from mtpca.data.profiles.profile import ROWS_A_LEVEL
from mtpca.data.table import vocabulary
from mtpca.data.table.schema import CLEAR_LEAD, Column
from mtpca.data.table.values import Level
from mtpca.results.findings.facts import TableFacts
from mtpca.results.findings.finding import Finding
from mtpca.support.errors import listing
from mtpca.support.remedies import Remedy


def _chain(levels: Sequence[Level]) -> str:
    return " < ".join(map(repr, levels))


def _order_is_doubted(column: Column) -> bool:
    return column.runner_up == "categorical" and (column.lead or 0) < -CLEAR_LEAD


def codes_without_order(facts: TableFacts) -> Iterator[Finding]:
    for column in facts.schema.used:
        if _order_is_doubted(column):
            yield Finding(
                "unordered_codes",
                (column.name,),
                f"The levels of {column.name!r} are taken as a scale, but the other columns follow them "
                "only partly in that order.",
                "If they are labels, use {}.",
                (Remedy.declare([column.name], "categorical"),),
                mends=True,
            )


def named_like_codes(facts: TableFacts) -> Iterator[Finding]:
    """Whole numbers that could be codes, and whose names say so. Only the user knows, so no name decides."""
    labels, identifiers = list[str](), list[str]()
    for column in facts.schema.used:
        profile = facts.profiles.get(column.name)
        if column.declared or not profile or profile.kind != "number" or not profile.whole:
            continue
        if profile.n_values < 3 or column.distribution.joint or _order_is_doubted(column):
            continue
        few = profile.n_values <= min(MAX_INFERRED_LEVELS, profile.weight / ROWS_A_LEVEL)
        even = column.distribution.ordered or lacks_tails(profile)
        if vocabulary.sounds_like_identifier(column.name):
            (labels if few else identifiers).append(column.name)
        elif few and even and profile.minimum >= 0 and vocabulary.sounds_like_label(column.name):
            labels.append(column.name)
    for names, kind, family in ((labels, "labels", "categorical"), (identifiers, "identifiers", "ignore")):
        if names:
            yield Finding(
                "named_like_codes",
                tuple(names),
                f"The numbers in {listing(names)} are fitted as quantities, but are named like {kind}.",
                f"If they are {kind}, use {{}}. If not, declare their present family.",
                (Remedy.declare(names, family),),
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
