"""Encoded cells, (p, rows), back to the user's own labels and types."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from mtpca.data.table.known import known_values
from mtpca.data.table.schema import Column, Schema
from mtpca.model.families import FAMILIES
from mtpca.support.numerics.arrays import Array


def column_values(column: Column, cells: Array) -> np.ndarray:
    """From the cells of one column's variables."""
    family = column.distribution
    if family.has_levels:
        return np.array(column.levels, dtype=object)[
            cells.argmax(0) if family.joint else cells[0].astype(int)
        ]
    if not column.whole:
        return cells[0]
    rounded = cells[0].round() + 0.0
    return np.where(family.holds(rounded), rounded, 1.0)


def _typed(column: Column, values: np.ndarray) -> pd.Series:
    if column.dtype == "category":
        ordered = column.family is not None and FAMILIES[column.family].ordered
        return pd.Series(pd.Categorical(values, categories=column.levels or None, ordered=ordered))
    if column.dtype == "string[pyarrow]":  # pandas reads this name back as another type
        import pyarrow as pa

        return pd.Series(values, dtype=pd.ArrowDtype(pa.string()))
    try:
        dtype = pd.api.types.pandas_dtype(column.dtype)
    except (TypeError, NotImplementedError):
        return pd.Series(values).infer_objects()
    if dtype.kind in "iu":
        if (values % 1).any():
            return pd.Series(values, dtype=float)
        # A narrow integer type may not hold a simulated value.
        limits = np.iinfo(getattr(dtype, "numpy_dtype", dtype))
        if values.min(initial=0) < limits.min or values.max(initial=0) > limits.max:
            dtype = np.dtype("int64" if np.abs(values).max() < 2**63 else "float64")
    return pd.Series(values).astype(dtype)


def decode(schema: Schema, cells: Array, known: Array | None = None) -> Any:
    """A table of the kind that was fitted. A frame omits columns left out; an array keeps their places."""
    values = {
        column.name: column_values(column, cells[schema.variables[column.name]]) for column in schema.used
    }
    values |= {} if known is None else known_values(schema, known)
    columns = {
        column.name: _typed(column, values[column.name]) for column in schema.columns if column.name in values
    }
    frame = pd.DataFrame(columns)
    if schema.container == "polars":
        import polars as pl

        scales = {
            column.name: pl.Enum([str(level) for level in column.levels])
            for column in schema.used
            if column.dtype == "category" and column.distribution.ordered
        }
        return pl.from_pandas(frame.astype(dict.fromkeys(scales, str)), schema_overrides=scales)
    if schema.container == "arrow":
        import pyarrow as pa

        return pa.Table.from_pandas(frame, preserve_index=False)
    if schema.container == "array":
        unused = {
            column.name: (*column.levels, np.nan)[0] for column in schema.columns if column.name not in values
        }
        return frame.assign(**unused)[[column.name for column in schema.columns]].to_numpy()
    if schema.labels is not None:
        frame.columns = schema.labels.to_index()[[column.name in values for column in schema.columns]]
    return frame
