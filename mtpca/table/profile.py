"""What is known of a column before it has a family. Profiles merge, and ignore the order of rows."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mtpca.latent.cells import spans
from mtpca.numerics.arrays import Array
from mtpca.runtime.errors import CellTypeError
from mtpca.runtime.threads import ordered_map
from mtpca.table.sources import Table
from mtpca.table.values import Level, as_numbers, distinct, is_numeric, number_in, plain

# Distinct values kept a column. Past this, those with the smallest hashes stand as a fair sample.
KEPT_VALUES = 512
SPAN_ROWS = 250_000
# Shorter columns are sorted too fast for threads to pay.
THREADED_ROWS = 20_000


class Shape(NamedTuple):
    """Weight, mean, and the sums of squared and cubed deviations."""

    weight: float = 0.0
    mean: float = 0.0
    squares: float = 0.0
    cubes: float = 0.0

    @classmethod
    def of(cls, x: Array, weights: Array) -> Shape:
        weight = float(weights.sum())
        if not weight:
            return cls()
        mean = float(x @ weights) / weight
        deviation = np.clip(x - mean, -1e90, 1e90)
        weighted = deviation * deviation * weights
        return cls(weight, mean, float(weighted.sum()), float(weighted @ deviation))

    def merged(self, other: Shape) -> Shape:
        if not (self.weight and other.weight):
            return self if self.weight else other
        weight, gap = self.weight + other.weight, float(np.clip(other.mean - self.mean, -1e90, 1e90))
        a, b = self.weight / weight, other.weight / weight
        cubes = weight * a * b * (a - b) * gap**3 + 3 * gap * (a * other.squares - b * self.squares)
        return Shape(
            weight,
            self.mean + b * gap,
            self.squares + other.squares + weight * a * b * gap**2,
            self.cubes + other.cubes + cubes,
        )

    @property
    def variance(self) -> float:
        return self.squares / self.weight if self.weight else 0.0

    @property
    def skewness(self) -> float:
        return self.cubes / self.weight / self.variance**1.5 if self.variance > 1e-200 else 0.0


@dataclass(frozen=True)
class Profile:
    dtype: str
    kind: str = "empty"  # else "number", "text", "category" or "date"
    weight: float = 0.0  # of the observed cells
    rows: int = 0
    # Value → (weight, rows). Left empty for fractions too varied to be levels.
    values: dict[Level, tuple[float, int]] = field(default_factory=dict)
    complete: bool = True  # whether `values` holds them all
    order: tuple[Level, ...] = ()  # the order of levels that the column's type gives
    # The rest describe the cells that are numbers.
    shape: Shape = field(default_factory=Shape)
    log_shape: Shape = field(default_factory=Shape)  # of the positive ones
    minimum: float = np.inf
    maximum: float = -np.inf
    least_positive: float = np.inf
    whole: bool = True

    def __add__(self, other: Profile) -> Profile:
        if not (self.rows and other.rows):
            return self if self.rows else other
        values = dict(self.values)
        for value, (weight, rows) in other.values.items():
            before = values.get(value, (0.0, 0))
            values[value] = before[0] + weight, before[1] + rows
        complete = self.complete and other.complete and len(values) <= KEPT_VALUES
        if len(values) > KEPT_VALUES:
            keys = list(values)
            values = {
                keys[place]: values[keys[place]]
                for place in _fair_sample(np.array(keys, dtype=_key_type(keys)))
            }
        return Profile(
            self.dtype if self.dtype == other.dtype or not other.dtype.startswith("float") else other.dtype,
            self.kind if self.kind == other.kind else "text",
            self.weight + other.weight,
            self.rows + other.rows,
            values,
            complete,
            max(self.order, other.order, key=len),
            self.shape.merged(other.shape),
            self.log_shape.merged(other.log_shape),
            min(self.minimum, other.minimum),
            max(self.maximum, other.maximum),
            min(self.least_positive, other.least_positive),
            self.whole and other.whole,
        )

    @property
    def n_values(self) -> float:
        return len(self.values) if self.complete else np.inf

    @property
    def all_distinct(self) -> bool:
        return bool(self.values) and all(rows == 1 for _, rows in self.values.values())

    @property
    def zero_share(self) -> float:
        """Of a column with no negative value."""
        return 1 - self.log_shape.weight / self.weight

    @property
    def numeric_share(self) -> float:
        return self.shape.weight / self.weight


def _key_type(keys: list[Level]) -> type:
    return object if any(isinstance(key, str) for key in keys) else float


def _fair_sample(values: np.ndarray) -> np.ndarray:
    if len(values) <= KEPT_VALUES:
        return np.arange(len(values))
    return np.argpartition(pd.util.hash_array(values, categorize=False), KEPT_VALUES)[:KEPT_VALUES]


def profile_cells(cells: Any, weights: Array | None) -> Profile:
    dtype = str(cells.dtype)
    if weights is not None:
        cells, weights = cells[weights > 0], weights[weights > 0]
    if cells.dtype.kind in "mM" or isinstance(cells.dtype, pd.PeriodDtype) or _holds_dates(cells):
        return Profile(dtype, "date", len(cells), len(cells))
    kind = "number"
    order: tuple[Level, ...] = ()
    if is_numeric(cells.dtype):
        x = np.ascontiguousarray(as_numbers(cells), dtype=float)
        # Infinity is left for the encoder to report, with its row.
        seen = np.isfinite(x)
        if weights is None:
            numbers, rows = np.unique(x[seen], return_counts=True)
            totals = rows.astype(float)
        else:
            numbers, places, rows = np.unique(x[seen], return_inverse=True, return_counts=True)
            totals = np.bincount(places, weights[seen])
        values: np.ndarray = numbers.astype(bool) if cells.dtype.kind == "b" else numbers
        if len(numbers) < 2 and np.isinf(x).any():
            return Profile(dtype, kind, 1.0, 1, complete=False, shape=Shape(1.0), whole=False)
    else:
        codes, found = distinct(cells)
        seen = codes >= 0
        rows = np.bincount(codes[seen], minlength=len(found))
        totals = np.bincount(codes[seen], None if weights is None else weights[seen], len(found))[rows > 0]
        values, rows = np.array(found, dtype=object)[rows > 0], rows[rows > 0]
        numbers, kind = np.array([number_in(value) for value in values]), "text"
        if isinstance(cells.dtype, pd.CategoricalDtype):
            kind, order = "category", tuple(map(plain, cells.categories)) * bool(cells.ordered)
    if not len(values):
        return Profile(dtype)
    finite = np.isfinite(numbers)
    numbers, weighing = numbers[finite], totals[finite]
    whole, positive = bool((np.floor(numbers) == numbers).all()), numbers > 0
    kept = _fair_sample(values) if whole or kind != "number" or len(values) <= 32 else np.arange(0)
    tallies = zip(values[kept].tolist(), totals[kept].tolist(), rows[kept].tolist(), strict=True)
    return Profile(
        dtype,
        kind,
        float(totals.sum()),
        int(rows.sum()),
        {plain(value): (total, count) for value, total, count in tallies},
        len(kept) == len(values),
        order,
        Shape.of(numbers, weighing),
        Shape.of(np.log(numbers[positive]), weighing[positive]),
        float(numbers.min(initial=np.inf)),
        float(numbers.max(initial=-np.inf)),
        float(numbers[positive].min(initial=np.inf)),
        whole,
    )


def _holds_dates(cells: Any) -> bool:
    dated = ("date", "datetime", "time", "timedelta", "period")
    return cells.dtype == object and pd.api.types.infer_dtype(cells) in dated


def profile_table(
    table: Table, weights: Array | None, skipped: frozenset[int] = frozenset(), n_rows: int | None = None
) -> list[Profile]:
    """Of the first `n_rows` rows, or of all. A column in `skipped` is not read."""

    def of_column(column: int, span: slice) -> Profile:
        if column in skipped:
            return Profile(str(table.dtype(column)))
        cells = table.cells(column, span)
        try:
            if cells.dtype.kind == "c":
                raise TypeError
            return profile_cells(cells, None if weights is None else weights[span])
        except TypeError as error:
            odd = next(
                (i for i, cell in enumerate(cells) if np.ndim(cell) or isinstance(cell, dict | set)), 0
            )
            raise CellTypeError(
                f"Column {table.names[column]!r} holds a {type(cells[odd]).__name__} in row "
                f"{table.index[span][odd]}, but each argument must be a string or a real number. "
                "Convert the column, or ignore it."
            ) from error

    def of_span(span: slice) -> list[Profile]:
        each = ordered_map if span.stop - span.start >= THREADED_ROWS else map
        return list(each(lambda column: of_column(column, span), range(len(table.names))))

    runs = spans(min(table.n_rows, n_rows or table.n_rows), SPAN_ROWS)
    return reduce(merge_profiles, map(of_span, runs))


def merge_profiles(first: list[Profile], second: list[Profile]) -> list[Profile]:
    return [a + b for a, b in zip(first, second, strict=True)]
