"""One order of levels from the orders that the pieces of a table give."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import Any

from mtpca.data.table import vocabulary
from mtpca.support.errors import InputError, listing


def merged_order(column: str, orders: Iterable[Sequence[Any]]) -> tuple[Any, ...]:
    """The order that agrees with all of them. Where they leave it open, the levels must show it."""
    orders = list(orders)
    sorter: TopologicalSorter[Any] = TopologicalSorter({level: () for order in orders for level in order})
    for lower, higher in (pair for order in orders for pair in pairwise(order)):
        sorter.add(higher, lower)
    try:
        sorter.prepare()
    except CycleError as error:
        raise _refusal(column, f"put {listing(error.args[1][1:])} in different orders") from None
    ranks: list[tuple[Any, ...]] = []
    while ready := sorter.get_ready():
        ranks.append(ready)
        sorter.done(*ready)
    levels = [level for rank in ranks for level in rank]
    if len(ranks) == len(levels):
        return tuple(levels)
    are_numbers = all(isinstance(level, int | float) for level in levels)
    known = sorted(levels) if are_numbers else vocabulary.by_scale(levels) or vocabulary.by_bands(levels)
    if known and all(sorted(order, key=known.index) == list(order) for order in orders):
        return tuple(known)
    raise _refusal(
        column, f"do not tell the order of {listing(next(rank for rank in ranks if len(rank) > 1))}"
    )


def _refusal(column: str, fault: str) -> InputError:
    return InputError(
        f"Column {column!r} has ordered categories, but the parts of the table {fault}. "
        "Give every part the same pandas.CategoricalDtype."
    )
