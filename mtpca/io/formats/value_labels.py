"""Codes with value labels, as SPSS, Stata and R's haven store them: read as levels, or kept as numbers."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mtpca.data.table import vocabulary
from mtpca.data.table.values import plain
from mtpca.io import words
from mtpca.io.source import Options
from mtpca.support.errors import listing, warn
from mtpca.support.remedies import Remedy

# So many columns with the same labels are the items of one scale.
_LEAST_ITEMS = 3
# "Don't know" and "Refused" may follow the words of a scale.
_MOST_EXTRA_LEVELS = 2


@dataclass(frozen=True)
class Labelled:
    """What the file says about one column."""

    name: str
    labels: Mapping[Any, str]
    observed: set[Any]  # without the values that the file declares missing
    measure: str = "unknown"  # SPSS's "nominal", "ordinal" or "scale"


@dataclass(frozen=True)
class Coding:
    cells: dict[Any, Any]  # what each code is read as. Any other code is a gap, unless `dtype` is None
    dtype: pd.CategoricalDtype | None  # None for numbers, of which `cells` lists only the gaps

    def decoded(self, codes: pa.Array) -> pa.Array:
        if not self.cells or pa.types.is_null(codes.type):
            return codes if self.dtype is None else pa.nulls(len(codes), pa.string())
        places = pc.index_in(codes, pa.array(list(self.cells)).cast(codes.type))
        if self.dtype is None:
            return pc.if_else(places.is_valid(), None, codes)
        return pa.array(self.cells.values(), pa.string()).take(places)


def codings(columns: Mapping[int, Labelled], options: Options) -> dict[int, Coding]:
    """How to read each labelled column. `missing=` may name a code or its label."""
    shared = Counter(tuple(column.labels.items()) for column in columns.values())
    found, assumed = {}, []
    for position, column in columns.items():
        missing = options.missing_in(column.name)
        gaps = {
            code
            for code in column.observed
            if {str(code).lower(), str(plain(code)).lower(), _label(column, code).lower()} & missing
        }
        codes = sorted(column.observed - gaps)
        unlabelled = [code for code in codes if code not in column.labels]
        if not codes or 3 * len(unlabelled) >= len(codes):
            _tell_of_codes(column, codes, unlabelled)
            found[position] = Coding(dict.fromkeys(gaps), None)
            continue
        # Two codes with one label are two answers all the same.
        counts = Counter(_label(column, code) for code in codes)
        cells = {
            code: f"{label} ({plain(code)})" if counts[label := _label(column, code)] > 1 else label
            for code in codes
        }
        levels = list(cells.values())
        can_be_ordered = len(levels) > 2 and not isinstance(codes[0], str)
        ordered = can_be_ordered and (column.measure == "ordinal" or _is_scale(levels))
        is_item = shared[tuple(column.labels.items())] >= _LEAST_ITEMS and column.measure != "nominal"
        if can_be_ordered and is_item and not ordered:
            assumed.append(column.name)
            ordered = True
        found[position] = Coding(cells, pd.CategoricalDtype(levels, ordered))
    if assumed:
        warn(
            f"Columns that share their value labels are read as ratings, in the order of their codes: "
            f"{listing(assumed)}. If the labels have no order, declare those columns categorical."
        )
    return found


def _label(column: Labelled, code: Any) -> str:
    return words.tidy(column.labels.get(code) or "") or str(plain(code))


def _is_scale(levels: list[str]) -> bool:
    """Whether the codes run up or down a known scale."""
    for count in range(len(levels), max(len(levels) - _MOST_EXTRA_LEVELS, 3) - 1, -1):
        ranks = levels[:count]
        if (vocabulary.by_scale(ranks) or vocabulary.by_bands(ranks)) in (ranks, ranks[::-1]):
            return True
    return False


def _tell_of_codes(column: Labelled, codes: list[Any], unlabelled: list[Any]) -> None:
    """A labelled value beyond the others, as 999 "Refused" among ages, may be no measurement."""
    if not unlabelled or not isinstance(codes[0], int | float):
        return
    low, high = unlabelled[0], unlabelled[-1]
    if apart := [code for code in codes if code > high + 1 or code < low - 1 or code < 0 <= low]:
        named = ", ".join(f"{plain(code)} ({_label(column, code)!r})" for code in apart[:8])
        warn(
            f"Column {column.name!r} is read as numbers, its labelled values among them: {named}. If such a "
            f"value is no measurement, give {Remedy('missing', [_label(column, apart[-1])])}."
        )
