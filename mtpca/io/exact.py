"""Cells that must come out as they went in: long whole numbers, and columns that are only passed through."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mtpca.data.table.arrow_frames import to_pandas
from mtpca.io import words
from mtpca.io.numerals import mask

# From here on, a float no longer holds every whole number.
FLOAT_DIGITS = 2**53


def written(numbers: pa.Array) -> pa.Array:
    """The shortest text that reads back exactly. A whole number has no point and no exponent."""
    texts = numbers.cast(pa.string())
    if not pa.types.is_float64(numbers.type):
        return texts
    values = numbers.to_numpy(zero_copy_only=False)
    long = (np.abs(values) >= 1e10) & (np.abs(values) < FLOAT_DIGITS) & (values == np.floor(values))
    if not long.any():
        return texts
    return pc.if_else(long, pa.array(np.where(long, values, 0).astype(np.int64)).cast(pa.string()), texts)


def narrowed(numbers: np.ndarray, cells: pa.Array) -> Any:
    """Whole numbers without gaps as int64. Those too long for a float are taken again from their cells."""
    gaps = np.isnan(numbers)
    if not ((numbers == np.floor(numbers)) | gaps).all():
        return numbers
    if np.abs(numbers).max(initial=0, where=~gaps) < FLOAT_DIGITS:
        return numbers if gaps.any() else numbers.astype(np.int64)
    texts = pc.if_else(gaps, None, pc.utf8_trim(cells.cast(pa.string()), words.SPACES))
    if not pc.all(pc.match_substring_regex(texts, r"^[-+]?[0-9]{1,300}(\.0)?$")).as_py():
        return numbers
    texts = pc.replace_substring_regex(texts, r"^\+|\.0$", "")
    for kind in (pa.int64(), pa.uint64()):
        with suppress(pa.ArrowInvalid):
            return _pandas(texts.cast(kind))
    return np.array([np.nan if text is None else int(text) for text in texts.to_pylist()], object)


def verbatim(cells: pa.Array, guarded: bool) -> Any:
    """Text stays as it is, unless it is numbers that would be written again in just that way.

    `guarded` text may have the apostrophes that keep a spreadsheet from running it.
    """
    if pa.types.is_decimal(cells.type):
        cells = pa.array([None if x is None else f"{x:f}" for x in cells.to_pylist()], pa.string())
    elif pa.types.is_dictionary(cells.type):
        cells = cells.cast(pa.string())
    if pa.types.is_string(cells.type):
        cells = pc.if_else(pc.equal(cells, ""), None, cells)
        for kind in (pa.int64(), pa.float64()):
            with suppress(pa.ArrowInvalid):
                numbers = cells.cast(kind)
                if written(numbers).equals(cells) and not mask(pc.invert(pc.is_finite(numbers))).any():
                    return _pandas(numbers)
        if guarded:
            cells = pc.replace_substring_regex(cells, words.GUARDED_FORMULA, r"\1\2")
    return _pandas(cells)


def _pandas(cells: pa.Array) -> Any:
    """Integers and booleans take a nullable type only where they have gaps."""
    if cells.null_count and pa.types.is_integer(cells.type):
        return to_pandas(pa.table({"cells": cells}))["cells"].array
    values = cells.to_pandas(date_as_object=False)
    return (
        pd.array(values, "boolean") if cells.null_count and pa.types.is_boolean(cells.type) else values.array
    )
