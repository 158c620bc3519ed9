"""Whether a covariate or a supplementary column holds numbers or labels."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from mtpca.data.profiles.profile import Profile
from mtpca.data.table import vocabulary
from mtpca.data.table.schema import COVARIATE, EXPOSURE, SUPPLEMENTARY, Column
from mtpca.model.families import FAMILIES
from mtpca.support import limits
from mtpca.support.errors import InputError


def column_in_role(name: str, role: str, declared: str | None, profile: Profile, what: str = "") -> Column:
    """`declared` is the family that the user gave it: one with levels makes a covariate a label."""
    column = Column(
        name,
        None,
        role,
        profile.dtype,
        declared=role != COVARIATE or declared is not None,
        whole=profile.whole,
        role=role,
    )
    if role not in (COVARIATE, EXPOSURE, SUPPLEMENTARY):
        return column
    what = what or (f"{role} column" if role == SUPPLEMENTARY else role)
    if profile.timed:
        raise InputError(
            f"The {what} {name!r} holds {profile.kind}s. Turn them into numbers, such as days, or labels."
        )
    if role == EXPOSURE:
        return _with(column, "its logarithm is added to the W of every count")
    if not is_label(declared, profile):
        return _with(column, "numbers")
    if profile.n_values > limits.MAX_LEVELS:
        raise InputError(
            f"The {what} {name!r} has too many distinct values to be a label: the limit is "
            f"{limits.MAX_LEVELS} levels. Group its values, or turn them into numbers."
        )
    levels = profile.levels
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


def is_label(declared: str | None, profile: Profile) -> bool:
    if not profile.rows:
        return False
    if declared in FAMILIES:
        return FAMILIES[declared].has_levels
    # Text that is nearly all numbers is numbers, and the encoder then reports the stray word with its row.
    worded = profile.kind == "text" and (profile.numeric_share < 0.9 or profile.padded_codes)
    return worded or profile.kind == "category"
