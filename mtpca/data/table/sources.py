"""One view of the tables that users hold: arrays, sparse matrices, and pandas, Polars and Arrow frames."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from mtpca.data.table import arrow_frames
from mtpca.data.table.values import as_limits, as_numbers, is_numeric
from mtpca.support.errors import InputError, listing
from mtpca.support.numerics.arrays import Array, Indices

# For each column's position: the rows to fill, and their values.
Fillings = Mapping[int, tuple[Indices, np.ndarray]]


class Table(ABC):
    names: list[str]
    n_rows: int
    named: bool  # whether columns are known by name, not by position
    container: str  # "array", "pandas", "polars" or "arrow"
    read_cells = 0
    carried_weights: Any = None  # of a partition, if they came beside it and not in a column

    @property
    def index(self) -> pd.Index:
        return pd.RangeIndex(self.n_rows)

    @abstractmethod
    def dtype(self, column: int) -> Any: ...

    @abstractmethod
    def cells(self, column: int, span: slice) -> Any:
        """One column's cells, as a numpy or pandas array."""

    def columns(self, columns: list[int], span: slice) -> Iterable[Any]:
        """`cells` of several columns."""
        return (self.cells(column, span) for column in columns)

    @abstractmethod
    def numbers(self, groups: Sequence[Indices], span: slice) -> list[Array]:
        """A (columns, rows) array for each group of columns: NaN at gaps, infinity at what is no number."""

    @abstractmethod
    def filled(self, fillings: Fillings) -> Any:
        """A copy of the user's own object with these cells set."""


class ArrayTable(Table):
    named, container = False, "array"

    def __init__(self, array: Any) -> None:
        self.array, self.n_rows = array, array.shape[0]
        self.names = [f"x{j}" for j in range(array.shape[1])]

    def dtype(self, column: int) -> Any:
        return self.array.dtype

    def cells(self, column: int, span: slice) -> Any:
        return self.array[span, column]

    def columns(self, columns: list[int], span: slice) -> Iterable[Any]:
        if not (isinstance(self.array, np.ndarray) and self.array.flags.c_contiguous):
            return super().columns(columns, span)
        # Neighbours share their cache lines, so they are copied together, a few rows at a time.
        rows, at = self.array[span], _as_slice(np.array(columns))
        copy = np.empty((len(columns), len(rows)), rows.dtype)
        for start in range(0, len(rows), 2048):
            copy[:, start : start + 2048] = rows[start : start + 2048, at].T
        return copy

    def _dense(self, span: slice) -> np.ndarray:
        return self.array[span]

    def numbers(self, groups: Sequence[Indices], span: slice) -> list[Array]:
        # One transposed copy reads memory in order, which picking the columns first would not.
        columns = np.ascontiguousarray(self._dense(span).T, dtype=float)
        return [columns[_as_slice(group)] for group in groups]

    def filled(self, fillings: Fillings) -> Any:
        array = self.array.copy()
        for column, (rows, values) in fillings.items():
            array[rows, column] = values
        return array


def _as_slice(columns: Indices) -> slice | Indices:
    """Evenly spaced columns need no copy."""
    step = int(columns[1] - columns[0]) if len(columns) > 1 else 0
    return (
        slice(columns[0], columns[-1] + 1, step) if step > 0 and (np.diff(columns) == step).all() else columns
    )


class SparseTable(ArrayTable):
    """Made dense only a few rows at a time. Entries that are not stored are zeros, not gaps."""

    _last: tuple[slice, Any] = (slice(0), None)

    def cells(self, column: int, span: slice) -> Any:
        held, columns = self._last
        if held != span:
            columns = self.array[span].tocsc()
            self._last = span, columns
        return columns[:, [column]].toarray()[:, 0]

    def _dense(self, span: slice) -> np.ndarray:
        return self.array[span].toarray()


class FrameTable(Table):
    # Each slice of a pandas column has a fixed cost, which long slices spread thin.
    read_cells = 2_000_000

    def __init__(self, frame: pd.DataFrame, container: str = "pandas", original: Any = None) -> None:
        self.frame, self.container, self.original, self.n_rows = frame, container, original, len(frame)
        self.named = container != "array"
        self.names = [str(name) if self.named else f"x{name}" for name in frame.columns]
        if repeated := [name for name, count in Counter(self.names).items() if count > 1]:
            raise InputError(
                f"More than one column is named {listing(repeated)}. Give each a name of its own."
            )

    @property
    def index(self) -> pd.Index:
        return self.frame.index

    @cached_property
    def _columns(self) -> list[Any]:
        return [
            column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array
            for column in (arrow_frames.workable(column) for _, column in self.frame.items())
        ]

    def dtype(self, column: int) -> Any:
        return self._columns[column].dtype

    def cells(self, column: int, span: slice) -> Any:
        return self._columns[column][span]

    def numbers(self, groups: Sequence[Indices], span: slice) -> list[Array]:
        arrays = [np.empty((len(group), span.stop - span.start)) for group in groups]
        for group, array in zip(groups, arrays, strict=True):
            for row, column in enumerate(group):
                array[row] = as_numbers(self.cells(column, span))
        return arrays

    def filled(self, fillings: Fillings) -> Any:
        columns = {j: _with_values(self.frame.iloc[:, j], *filling) for j, filling in fillings.items()}
        if self.container in ("polars", "arrow"):
            # Columns without gaps never pass through pandas, so they keep their exact types.
            empty = {j for j in columns if self.frame.iloc[:, j].isna().all()}
            return arrow_frames.with_columns(self.original, columns, empty)
        frame = self.frame.copy()
        for j, column in columns.items():
            frame.isetitem(j, _uncensored(self.frame.iloc[:, j], column))
        return frame if self.named else frame.to_numpy(dtype=object)


def _uncensored(given: pd.Series, filled: pd.Series) -> pd.Series:
    """A column that was text only for its censored cells becomes numbers."""
    if is_numeric(given.dtype) or not as_limits(arrow_frames.workable(given))[0].any():
        return filled
    numbers = as_numbers(filled)
    return filled if np.isinf(numbers).any() else pd.Series(numbers, filled.index)


def _with_values(column: pd.Series, rows: Indices, values: np.ndarray) -> pd.Series:
    if isinstance(column.dtype, pd.SparseDtype):
        filled = _with_values(column.sparse.to_dense(), rows, values)
        return filled.astype(pd.SparseDtype(filled.dtype, column.dtype.fill_value))
    if (plain := arrow_frames.workable(column)) is not column:
        cells = arrow_frames.as_type(_with_values(plain, rows, values), column.dtype.pyarrow_dtype)
        return pd.Series(pd.arrays.ArrowExtensionArray(cells), column.index)
    column = column.copy()
    if isinstance(column.dtype, pd.CategoricalDtype):
        known = {str(category): category for category in column.cat.categories}
        values = np.array([known.get(str(value), value) for value in values], dtype=object)
        column = column.cat.add_categories(
            [value for value in pd.unique(values) if value not in column.cat.categories]
        )
    elif is_numeric(column.dtype):
        if any(isinstance(value, str) for value in values) or (
            column.isna().all() and values.dtype == object
        ):
            column = column.astype(object)  # nothing but gaps, which pandas took for numbers
        else:
            numbers = values.astype(float)
            if column.dtype.kind in "iu":  # a narrow type may not hold a predicted value
                limits = np.iinfo(getattr(column.dtype, "numpy_dtype", column.dtype))
                if numbers.round().min() < limits.min or numbers.round().max() > limits.max:
                    column = column.astype("Int64")
            values = (
                pd.Series(numbers if column.dtype.kind == "f" else numbers.round()).astype(column.dtype).array
            )
    elif column.dtype != object:
        values = values.astype(str)
    column.iloc[rows] = values
    return column


def as_table(X: Any) -> Table:
    if isinstance(X, Table):
        return X
    table = _wrap(X)
    for size, unit in ((table.n_rows, "sample"), (len(table.names), "feature")):
        if not size:
            shape = (table.n_rows, len(table.names))
            raise InputError(
                f"The table is empty: it has 0 {unit}(s) (shape={shape}) while a minimum of 1 is required."
            )
    return table


def _wrap(X: Any) -> Table:
    library = type(X).__module__.partition(".")[0]
    if isinstance(X, pd.DataFrame):
        return FrameTable(X)
    if library == "dask":
        raise InputError(
            "This needs the rows in memory. Call .compute() on the Dask collection, or on a sample of it."
        )
    if library == "polars" and hasattr(X, "collect_schema"):
        X = X.collect() if hasattr(X, "collect") else X
        return FrameTable(arrow_frames.from_polars(X), "polars", X)
    if library == "pyarrow" and hasattr(X, "schema"):
        if not hasattr(X, "to_pandas"):
            raise InputError(
                "This needs the rows in memory. Call .to_table() or .read_all() on the Arrow object."
            )
        return FrameTable(arrow_frames.to_pandas(X), "arrow", X)
    if library == "xarray" and hasattr(X, "data_vars"):
        raise InputError("Expected a table, not an xarray Dataset. Call .to_dataframe() on it.")
    if isinstance(X, str | bytes) or hasattr(X, "__fspath__"):
        raise InputError(f"Expected a table, not the path {str(X)!r}. Read it first with mtpca.read_table.")
    if isinstance(X, np.ma.MaskedArray):
        X = np.ma.filled(X.astype(float), np.nan)
    array: Any = X if sparse.issparse(X) else _as_array(X)
    if array.ndim != 2:
        raise InputError(
            f"Expected a table of rows and columns, not an array of shape {array.shape}. "
            "Reshape your data with reshape(-1, 1) for one column, or reshape(1, -1) for one row."
        )
    if array.dtype.kind == "c":
        raise InputError(
            "Complex data not supported. Pass the real and imaginary parts as columns of their own."
        )
    if sparse.issparse(array):
        return SparseTable(array.tocsr())
    return (
        ArrayTable(array)
        if is_numeric(array.dtype)
        else FrameTable(pd.DataFrame(array).infer_objects(), "array")
    )


def _as_array(X: Any) -> np.ndarray:
    try:
        array = np.asarray(X)
    except ValueError as error:
        raise InputError(
            "The rows are not all of one length. Fill the short ones with None or NaN."
        ) from error
    # numpy would turn the numbers of a mixed list into text.
    return np.asarray(X, dtype=object) if array.dtype.kind in "US" else array
