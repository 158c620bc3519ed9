"""Single cells: what counts as a number, a gap, or the same level."""

from __future__ import annotations

import re
from collections.abc import Sequence
from numbers import Integral, Number
from typing import Any

import numpy as np
import pandas as pd

from mtpca.support.numerics.arrays import Array, Indices

Level = str | bool | int | float

# A number as text. Leading zeros mark a code, such as a postcode.
NUMERAL = re.compile(r"\s*[+-]?((0|[1-9]\d*)(\.\d*)?|\.\d+)([eE][+-]?\d+)?\s*", re.ASCII)
# Of the step between two levels: a number nearer than this to a level was rounded differently.
ROUNDING = 1e-3
CENSORING = re.compile(r"\s*([<>≤≥])=?")


def is_numeric(dtype: Any) -> bool:
    return dtype.kind in "biuf"


def plain(value: Any) -> Level:
    """A cell as a value that JSON can hold."""
    if isinstance(value, str):
        return str(value)
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, Number) and not isinstance(value, complex):
        number: Any = value
        whole = isinstance(value, Integral) or (abs(float(number)) < 1e30 and number == int(number))
        return int(number) if whole else float(number)
    return str(value)


def number_in(value: Level) -> float:
    """Infinity for what is no number, which no family holds."""
    if isinstance(value, str):
        return float(value) if NUMERAL.fullmatch(value) else np.inf
    return float(value)


def limit_in(value: Level) -> tuple[int, float]:
    """The side and limit of a censored cell, such as −1 and 0.5 for `<0.5`. Any other has side 0."""
    if isinstance(value, str) and (sign := CENSORING.match(value)):
        limit = number_in(value[sign.end() :])
        if np.isfinite(limit):
            return -1 if sign[1] in "<≤" else 1, limit
    return 0, np.nan


def as_limits(cells: Any) -> Array:
    """(2, cells) `limit_in` of each."""
    codes, values = distinct(cells)
    return np.array([*map(limit_in, values), (0, np.nan)])[codes].T


def loosely(value: Level) -> Level:
    """What stays the same when a level is typed or stored another way."""
    if not isinstance(value, str):
        return value
    text = value.strip().casefold()
    return float(text) if NUMERAL.fullmatch(text) else {"true": True, "false": False}.get(text, text)


def distinct(cells: Any) -> tuple[Indices, list[Level]]:
    """Each cell's place in a list of the distinct values, with −1 at gaps and blank text."""
    codes, uniques = pd.factorize(cells)
    values = [plain(value) for value in uniques.tolist()]
    blank = [place for place, value in enumerate(values) if isinstance(value, str) and not value.strip()]
    return (np.where(np.isin(codes, blank), -1, codes) if blank else codes), values


def as_numbers(cells: Any) -> Array:
    """NaN at gaps, infinity at what is no number."""
    if is_numeric(cells.dtype):
        return cells if isinstance(cells, np.ndarray) else cells.to_numpy(dtype=float, na_value=np.nan)
    codes, values = distinct(cells)
    return np.array([*map(number_in, values), np.nan])[codes]


def as_codes(cells: Any, levels: Sequence[Level]) -> Array:
    """Each cell's place among the levels: NaN at gaps, infinity at any other value."""
    codes, values = distinct(cells)
    exact = {level: place for place, level in enumerate(levels)}
    loose = {loosely(level): place for level, place in exact.items()}
    places = [exact.get(value, loose.get(loosely(value), np.inf)) for value in values]
    if np.inf in places:
        places = [
            _rounded_to(value, levels) if place == np.inf else place
            for value, place in zip(values, places, strict=True)
        ]
    return np.array([*places, np.nan])[codes]


def _rounded_to(value: Level, levels: Sequence[Level]) -> float:
    """The place of the level that a number equals but for its last digits, or infinity."""
    number = number_in(value)
    if not np.isfinite(number) or len(levels) < 2:
        return np.inf
    numbers = np.array([number_in(level) for level in levels])
    steps = np.diff(np.unique(numbers[np.isfinite(numbers)]))
    nearest = int(np.abs(numbers - number).argmin())
    inexact = number % 1 or numbers[nearest] % 1 if len(steps) else False
    return nearest if inexact and abs(numbers[nearest] - number) < ROUNDING * steps.min() else np.inf
