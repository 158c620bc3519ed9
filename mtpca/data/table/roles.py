"""Columns that have a role instead of a family: they are read, and not modelled."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from mtpca.data.table import rules, vocabulary
from mtpca.data.table.profile import Profile
from mtpca.data.table.schema import COVARIATE, EXPOSURE, SUPPLEMENTARY, Column
from mtpca.data.table.sources import Table
from mtpca.model.families import FAMILIES
from mtpca.support import limits
from mtpca.support.errors import InputError, unknown


def _name(key: Any) -> str:
    # pandas 2 gives one label of a MultiIndex with numpy's numbers, which print differently.
    if isinstance(key, tuple):
        key = tuple(part.item() if isinstance(part, np.number) else part for part in key)
    return str(key)


def position_of(table: Table, key: Any) -> int:
    """A column's place, from its name, or else from its position."""
    if _name(key) in table.names:
        return table.names.index(_name(key))
    if isinstance(key, Integral) and not isinstance(key, bool) and 0 <= int(key) < len(table.names):
        return int(key)
    raise unknown("column", key, table.names)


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


def column_in_role(name: str, role: str, declared: str | None, profile: Profile) -> Column:
    """`declared` is the family that the user gave it: one with levels makes a covariate a label."""
    column = Column(name, None, role, profile.dtype, declared=True, whole=profile.whole, role=role)
    if role not in (COVARIATE, EXPOSURE, SUPPLEMENTARY):
        return column
    what = f"{role} column" if role == SUPPLEMENTARY else role
    if profile.kind == "date":
        raise InputError(f"The {what} {name!r} holds dates. Turn them into numbers, such as days, or labels.")
    if role == EXPOSURE:
        return _with(column, "its logarithm is added to the W of every count")
    if not _is_label(declared, profile):
        return _with(column, "numbers")
    if profile.n_values > limits.MAX_LEVELS:
        raise InputError(
            f"The {what} {name!r} has too many distinct values to be a label: the limit is "
            f"{limits.MAX_LEVELS} levels. Group its values, or turn them into numbers."
        )
    levels = rules.levels_of(profile)
    order = profile.order or profile.listed * (role == COVARIATE)
    if set(levels) <= set(order):
        levels = [level for level in order if level in levels]
    elif len(levels) == 2:
        levels = vocabulary.yes_last(levels)
    else:
        levels = vocabulary.by_scale(levels) or vocabulary.by_bands(levels) or levels
    return _with(
        column,
        f"labels, against {levels[0]!r}" if role == COVARIATE else f"{len(levels)} labels",
        tuple(levels),
    )


def _with(column: Column, reason: str, levels: tuple[Any, ...] = ()) -> Column:
    return replace(column, reason=reason, levels=levels)


def _is_label(declared: str | None, profile: Profile) -> bool:
    if not profile.rows:
        return False
    if declared in FAMILIES:
        return FAMILIES[declared].has_levels
    # Text that is nearly all numbers is numbers, and the encoder then reports the stray word with its row.
    return profile.kind == "category" or (profile.kind == "text" and profile.numeric_share < 0.9)
