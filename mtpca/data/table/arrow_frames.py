"""Arrow's and Polars' columns as pandas ones, and back in their own types.

narwhals would hide the two libraries, but its types do not keep an Arrow column's exact type, which
`impute` promises to return.
"""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from decimal import Context, Decimal
from typing import Any

import pandas as pd
import pyarrow as pa

_WIDER_DECIMALS = (pa.decimal128, 38), (pa.decimal256, 76)


def to_pandas(table: Any) -> Any:
    """Integers stay integers, with gaps or without."""

    def nullable(kind: Any) -> Any:
        if not pa.types.is_integer(kind):
            return None
        return pd.api.types.pandas_dtype(f"{'U' * pa.types.is_unsigned_integer(kind)}Int{kind.bit_width}")

    # Polars gives its categories unsigned codes and views of text, which Arrow cannot hand to pandas.
    for j, field in enumerate(table.schema):
        if pa.types.is_dictionary(field.type):
            table = table.set_column(j, field.name, _recoded(table[j]))
    return table.to_pandas(ignore_metadata=True, types_mapper=nullable)


def _recoded(cells: Any) -> Any:
    kind = cells.type
    values = pa.large_string() if pa.types.is_string_view(kind.value_type) else kind.value_type
    return cells.cast(pa.dictionary(pa.int32(), values, kind.ordered))


def from_polars(original: Any) -> pd.DataFrame:
    import polars as pl

    # Arrow has no type for these, so they come through Python's own values.
    foreign = [name for name, kind in original.schema.items() if "Int128" in str(kind) or kind == pl.Object]
    plain = original.with_columns(pl.col(pl.Categorical, pl.Enum).cast(pl.String))
    frame = to_pandas(plain.with_columns(pl.lit(None).alias(name) for name in foreign).to_arrow())
    for name, kind in original.schema.items():
        if name in foreign:
            frame[name] = pd.Series(original[name].to_list(), dtype=object)
            if kind.is_integer():
                with suppress(OverflowError, TypeError):
                    frame[name] = frame[name].astype("Int64")
        elif kind == pl.Enum:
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
        step, context = Decimal(1).scaleb(-kind.scale), Context(prec=400)
        cells = [
            x if isinstance(x, Decimal) else None if pd.isna(x) else context.quantize(Decimal(str(x)), step)
            for x in column
        ]
        for wider in (kind, *(decimal(digits, kind.scale) for decimal, digits in _WIDER_DECIMALS)):
            with suppress(pa.ArrowInvalid):
                return pa.array(cells, wider)
        return pa.array(column.astype(float))
    if pa.types.is_dictionary(kind):
        coded = pa.array(column.astype("category"))
        codes = coded.indices
        with suppress(pa.ArrowInvalid):  # unless a new level needs wider codes
            codes = codes.cast(kind.index_type)
        return pa.DictionaryArray.from_arrays(
            codes, coded.dictionary.cast(kind.value_type), ordered=kind.ordered
        )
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
            cells = as_type(column, field.type) if kept else pa.array(column)
            table = table.set_column(j, field.with_type(cells.type), cells)
            continue
        import polars as pl

        name, kind = table.columns[j], table.dtypes[j]
        if kind == pl.Decimal:
            series = pl.Series(name, as_type(column, table[name].to_arrow().type))
        elif "Int128" in str(kind):
            series = pl.Series(name, [None if pd.isna(x) else int(x) for x in column], kind)
        else:
            series = pl.Series(
                name, pa.array(column.astype(object) if column.dtype == "category" else column)
            )
            series = (
                series if untyped or (kind.is_integer() and series.dtype.is_integer()) else series.cast(kind)
            )
        table = table.with_columns(series)
    return table
