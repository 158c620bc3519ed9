"""The warnings that say what was chosen unasked."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from mtpca.data.choosing import level_orders
from mtpca.data.profiles.profile import Profile
from mtpca.data.table.schema import Column, Schema
from mtpca.support.errors import InputError, listing, warn
from mtpca.support.remedies import Remedy, either


def announce(schema: Schema, n_rows: int, profiles: Sequence[Profile]) -> None:
    """Say which columns and words were left out unasked, or refuse a table with none left."""
    dropped = [
        f"{column.name!r} ({column.reason})"
        for column in schema.columns
        if column.left_out and not column.declared
    ]
    named = ", ".join(dropped[:50]) + (f" and {len(dropped) - 50:,} more" if len(dropped) > 50 else "")
    if n_rows == 1:
        raise InputError(
            f"The table has 1 {either('sample', 'row')}, and a fit needs rows that differ. "
            "Give at least two rows."
        )
    if not schema.used:
        labels = [f"{column.name!r} ({column.reason})" for column in schema.columns if column.names_rows]
        why = ", ".join(filter(None, [*labels, named])) or "all are ignored"
        raise InputError(f"No column can be modelled: {why}. Give columns that vary.")
    pairs = zip(schema.columns, profiles, strict=True)
    _announce_orders(schema.used)
    _announce_non_answers(schema.used, {column.name: profile.first_rows for column, profile in pairs})
    if dropped:
        warn(
            f"Left out of the fit: {named}. "
            + either(
                "Declare a column's family to keep it, or ignore it to silence this.",
                "Keep a column with --family COLUMN=NAME, or silence this with --ignore or --labels.",
            )
        )


def _announce_orders(columns: list[Column]) -> None:
    found = sorted(
        (column for column in columns if column.reason == level_orders.FOUND),
        key=lambda column: -len(column.levels),
    )
    while found:
        order = found[0].levels
        names = [column.name for column in found if set(column.levels) <= set(order)]
        found = [column for column in found if column.name not in names]
        warn(
            f"Read as ordinal: {listing(names)}. Against the other columns the levels line up as "
            f"{' < '.join(map(repr, order))}. The data cannot tell which end is high, so read the signs of "
            "the loadings by this order. "
            f"If the levels have no order, use {Remedy.declare(names, 'categorical')}."
        )


def _announce_non_answers(columns: list[Column], first_rows: Mapping[str, dict[str, str]]) -> None:
    """`first_rows` says where each column's words first stand, if that is known."""
    if worded := [column for column in columns if column.non_answers]:
        words = list(dict.fromkeys(word for column in worded for word in column.non_answers))
        places = []
        for column in worded[:8]:
            row = first_rows.get(column.name, {}).get(str(column.non_answers[0]))
            places.append(repr(column.name) if row is None else f"{column.name!r} (first in row {row})")
        more = f" and {len(worded) - 8:,} more" * (len(worded) > 8)
        warn(
            f"Read as missing: {listing(words)}, in {', '.join(places)}{more}. Confirm "
            f"that with {Remedy('missing', words[:8])}, or declare a column categorical with "
            f"{Remedy('families')} to keep such a level."
        )
