"""Arrow's and Polars' columns as pandas ones, and back in their own types.

narwhals would hide the two libraries, but its types do not keep an Arrow column's exact type, which
`impute` promises to return.
"""

from __future__ import annotations

from collections.abc import Mapping
from decimal import Decimal
from typing import Any

import pandas as pd
import pyarrow as pa

_MOST_DIGITS = 38


def to_pandas(table: Any) -> Any:
    """An Arrow table or column. Integers stay integers, with gaps or without."""

    def nullable(kind: Any) -> Any:
        if not pa.types.is_integer(kind):
            return None
        return pd.api.types.pandas_dtype(f"{'U' * pa.types.is_unsigned_integer(kind)}Int{kind.bit_width}")

    return table.to_pandas(ignore_metadata=True, types_mapper=nullable)


def from_polars(original: Any) -> pd.DataFrame:
    import polars as pl

    frame = to_pandas(original.with_columns(pl.col(pl.Categorical, pl.Enum).cast(pl.String)).to_arrow())
    for name, kind in original.schema.items():
        if kind == pl.Enum:
            frame[name] = pd.Categorical(frame[name], kind.categories.to_list(), ordered=True)
        elif kind == pl.Categorical:
            frame[name] = pd.Categorical(frame[name])
    return frame


def workable(column: pd.Series) -> pd.Series:
    """pandas can hold every Arrow type, but cannot count, index or assign to these."""
    kind = getattr(column.dtype, "pyarrow_dtype", None)
    tests = (pa.types.is_dictionary, pa.types.is_decimal, pa.types.is_string_view, pa.types.is_nested)
    if kind is None or not any(test(kind) for test in tests):
        return column
    return to_pandas(pa.table({"cells": pa.array(column.array)}))["cells"].set_axis(column.index)


def as_type(column: pd.Series, kind: pa.DataType) -> Any:
    """A filled column in its Arrow type. Decimals are rounded to their scale, and numbers may widen it."""
    if pa.types.is_decimal(kind):
        step = Decimal(1).scaleb(-kind.scale)
        cells = [x if isinstance(x, Decimal) else Decimal(float(x)).quantize(step) for x in column]
        try:
            return pa.array(cells, kind)
        except pa.ArrowInvalid:
            return pa.array(cells, pa.decimal128(_MOST_DIGITS, kind.scale))
    cells = pa.array(column)
    return cells if pa.types.is_integer(kind) and pa.types.is_integer(cells.type) else cells.cast(kind)


def with_columns(table: Any, columns: Mapping[int, pd.Series], empty: set[int]) -> Any:
    """An Arrow or Polars table with some columns replaced. Those in `empty` held nothing but gaps."""
    for j, column in columns.items():
        # A column of nothing but gaps may have been given a type that cannot hold its levels.
        untyped = j in empty and column.dtype == object
        if isinstance(table, pa.Table | pa.RecordBatch):
            field = table.schema[j]
            kept = not untyped or pa.types.is_decimal(field.type)
            table = table.set_column(j, field.name, as_type(column, field.type) if kept else pa.array(column))
            continue
        import polars as pl

        name, kind = table.columns[j], table.dtypes[j]
        if kind == pl.Decimal:
            series = pl.Series(name, as_type(column, table[name].to_arrow().type))
        else:
            series = pl.Series(
                name, pa.array(column.astype(object) if column.dtype == "category" else column)
            )
            series = (
                series if untyped or (kind.is_integer() and series.dtype.is_integer()) else series.cast(kind)
            )
        table = table.with_columns(series)
    return table
