"""Columns that have a role instead of a family: they are read, and not modelled."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from mtpca.data.table.schema import EXPOSURE
from mtpca.data.table.sources import Table
from mtpca.support.errors import InputError, listing, unknown, warn


def _name(key: Any) -> str:
    # pandas 2 gives one label of a MultiIndex with numpy's numbers, which print differently.
    if isinstance(key, tuple):
        key = tuple(part.item() if isinstance(part, np.number) else part for part in key)
    return str(key)


def position_of(table: Table, key: Any) -> int:
    """A column's place, from its name, or else from its position."""
    return _position(table.names, key)


def _position(names: Sequence[str], key: Any) -> int:
    if _name(key) in names:
        return names.index(_name(key))
    if isinstance(key, Integral) and not isinstance(key, bool) and 0 <= int(key) < len(names):
        return int(key)
    raise unknown("column", key, names)


def stated_factors(names: Sequence[str], factors: Mapping[str, Any]) -> dict[str, list[str]]:
    """Each factor's columns by name. A column that is listed twice counts once."""
    return {
        factor: list(dict.fromkeys(names[_position(names, key)] for key in keys))
        for factor, keys in factors.items()
    }


def unstated(
    table: Table, factors: Mapping[str, Any] | None, roles: Sequence[str | None], ignored: Sequence[bool]
) -> list[int]:
    """The columns that no factor names, and that would otherwise be modelled. They are announced."""
    if factors is None:
        return []
    members = {name for columns in stated_factors(table.names, factors).values() for name in columns}
    for name, role in zip(table.names, roles, strict=True):
        if role and name in members:
            raise InputError(f"Column {name!r} cannot be both {role} and in a factor. Choose one.")
    left = [j for j, name in enumerate(table.names) if not (name in members or roles[j] or ignored[j])]
    if left:
        warn(f"In no factor, and so left out: {listing((table.names[j] for j in left), 50)}.")
    return left


def assigned(table: Table, columns_by_role: Mapping[str, Any]) -> tuple[str | None, ...]:
    """Each column's role. A role's columns are None, one name or position, or several."""
    roles: list[str | None] = [None] * len(table.names)
    for role, given in columns_by_role.items():
        keys = _keys(table, role, given)
        if role == EXPOSURE and len(keys) > 1:
            raise InputError("exposure names one column of X. To use several, put their product in one.")
        for j in (position_of(table, key) for key in keys):
            if roles[j] not in (None, role):
                raise InputError(
                    f"Column {table.names[j]!r} cannot be both {roles[j]} and {role}. Choose one."
                )
            roles[j] = role
    return tuple(roles)


def _keys(table: Table, role: str, given: Any) -> list[Any]:
    if given is None:
        return []
    if isinstance(given, str) or not isinstance(given, Iterable):
        return [given]
    if isinstance(given, tuple) and _name(given) in table.names:  # a label of several levels
        return [given]
    if getattr(given, "ndim", 1) != 1 or len(keys := list(given)) > len(table.names):
        raise InputError(f"Give the name of each {role} column, not its values. Put the values in X.")
    return keys
