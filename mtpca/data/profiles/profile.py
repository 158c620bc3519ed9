"""What is known of a column before it has a family. Profiles merge, and ignore the order of rows."""

from __future__ import annotations

import heapq
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import copysign, log
from typing import Any

import numpy as np
import pandas as pd

from mtpca.data.profiles.distinct_numbers import FEW_VALUES, Middle, distinct_numbers
from mtpca.data.profiles.shape import Shape
from mtpca.data.table import vocabulary
from mtpca.data.table.sources import Table
from mtpca.data.table.stray_words import first_rows, is_word
from mtpca.data.table.values import (
    Level,
    as_limits,
    as_numbers,
    distinct,
    is_numeric,
    loosely,
    number_in,
    plain,
)
from mtpca.model.cells import spans
from mtpca.support.errors import CellTypeError
from mtpca.support.numerics.arrays import Array, Indices, Mask
from mtpca.support.remedies import Remedy
from mtpca.support.threads import ordered_map

# Distinct values kept a column. Past this, those with the smallest hashes stand as a fair sample.
KEPT_VALUES = 512
# Of each end of a column, of its fractions and of its words, so many values are tallied apart.
EXTREME_ENDS, EXTREME_FRACTIONS, EXTREME_WORDS = 8, 2, 6
MAX_RATING_LEVELS, MAX_UNEVEN_LEVELS = 11, 7
# Levels must repeat to be told from a few measurements.
ROWS_A_LEVEL = 4
SPAN_ROWS, TILE_COLUMNS = 250_000, 10
# Shorter columns are sorted too fast for threads to pay.
THREADED_ROWS = 20_000


Tallies = dict[Level, tuple[float, int]]  # value → (weight, rows)


def _added(first: Tallies, second: Tallies) -> Tallies:
    tallies = dict(first)
    for value, (weight, rows) in second.items():
        before = tallies.get(value, (0.0, 0))
        tallies[value] = before[0] + weight, before[1] + rows
    return tallies


def _shape_of(points: list[tuple[float, float]]) -> Shape:
    """`Shape.of` a few (number, weight) pairs, for which numpy's overhead would be most of the cost."""
    total = sum(weight for _, weight in points)
    if not total:
        return Shape()
    mean, squares, cubes = sum(value * weight for value, weight in points) / total, 0.0, 0.0
    for value, weight in points:
        deviation = value - mean if -1e90 < value - mean < 1e90 else copysign(1e90, value - mean)
        squares += weight * deviation * deviation
        cubes += weight * deviation * deviation * deviation
    return Shape(total, mean, squares, cubes)


@dataclass(frozen=True)
class Extremes:
    """The values that could be odd, kept apart so that one can be taken out with no loss of precision."""

    tallies: Tallies = field(default_factory=dict)
    inner: Shape = field(default_factory=Shape)  # of all other numbers
    inner_log: Shape = field(default_factory=Shape)

    @cached_property
    def numbers(self) -> list[float]:
        return sorted(value for value in self.tallies if not isinstance(value, str))

    @property
    def words(self) -> list[str]:
        return sorted(value for value in self.tallies if isinstance(value, str))

    def shapes(self, numbers: Iterable[float]) -> tuple[Shape, Shape]:
        """Of the inner numbers with these, and of their logarithms."""
        points = [(value, self.tallies[value][0]) for value in numbers]
        logs = [(log(value), weight) for value, weight in points if value > 0]
        return self.inner.merged(_shape_of(points)), self.inner_log.merged(_shape_of(logs))

    def __add__(self, other: Extremes) -> Extremes:
        inner, inner_log = self.inner.merged(other.inner), self.inner_log.merged(other.inner_log)
        both = Extremes(_added(self.tallies, other.tallies), inner, inner_log)
        fractions = [value for value in both.numbers if value != int(value)][:EXTREME_FRACTIONS]
        kept = {
            *both.numbers[:EXTREME_ENDS],
            *both.numbers[-EXTREME_ENDS:],
            *fractions,
            *both.words[:EXTREME_WORDS],
        }
        return Extremes(
            {value: tally for value, tally in both.tallies.items() if value in kept},
            *both.shapes(value for value in both.numbers if value not in kept),
        )


@dataclass(frozen=True)
class Limits:
    """What a profile keeps of censored cells, such as `<0.5`, which it otherwise counts as words."""

    as_numbers: Profile  # of the whole column, with each limit as a number
    # Of the limits that values lie under, and over; and then of their logarithms.
    shapes: tuple[Shape, ...] = (Shape(),) * 4

    def __add__(self, other: Limits) -> Limits:
        return Limits(self.as_numbers + other.as_numbers, tuple(map(Shape.merged, self.shapes, other.shapes)))


@dataclass(frozen=True)
class Profile:
    dtype: str
    kind: str = "empty"  # else "number", "text", "category", "date" or "duration"
    weight: float = 0.0  # of the observed cells
    rows: int = 0
    values: Tallies = field(default_factory=dict)  # left empty for fractions too varied to be levels
    complete: bool = True  # whether `values` holds them all
    order: tuple[Level, ...] = ()  # the order of levels that the column's type gives
    # The rest describe the cells that are numbers.
    shape: Shape = field(default_factory=Shape)
    log_shape: Shape = field(default_factory=Shape)  # of the positive ones, unless many are negative
    minimum: float = np.inf
    maximum: float = -np.inf
    least_positive: float = np.inf
    whole: bool = True
    extremes: Extremes = field(default_factory=Extremes)  # empty in what the first release pickled
    orders: tuple[tuple[Level, ...], ...] = ()  # of the pieces, if theirs differ
    listed: tuple[Level, ...] = ()  # the categories of a type that does not call them ordered
    first_rows: dict[str, str] = field(default_factory=dict, compare=False)  # of the words among numbers
    limits: Limits | None = None

    def __add__(self, other: Profile) -> Profile:
        if not (self.rows and other.rows):
            return self if self.rows else other
        values = _added(self.values, other.values)
        complete = self.complete and other.complete and len(values) <= KEPT_VALUES
        if len(values) > KEPT_VALUES:
            keys = list(values)
            values = {
                keys[place]: values[keys[place]]
                for place in _fair_sample(np.array(keys, dtype=_key_type(keys)))
            }
        orders = tuple(dict.fromkeys((*(self.orders or [self.order]), *(other.orders or [other.order]))))
        return Profile(
            self.dtype if self.dtype == other.dtype or not other.dtype.startswith("float") else other.dtype,
            self.kind if self.kind == other.kind else "text",
            self.weight + other.weight,
            self.rows + other.rows,
            values,
            complete,
            tuple(dict.fromkeys(level for order in sorted(orders, key=len, reverse=True) for level in order)),
            self.shape.merged(other.shape),
            self.log_shape.merged(other.log_shape),
            min(self.minimum, other.minimum),
            max(self.maximum, other.maximum),
            min(self.least_positive, other.least_positive),
            self.whole and other.whole,
            self.extremes + other.extremes
            if self.extremes.tallies and other.extremes.tallies
            else Extremes(),
            orders=orders if len(orders) > 1 else (),
            listed=self.listed if self.listed == other.listed else (),
            first_rows=other.first_rows | self.first_rows,
            limits=(self.limits or other.limits)
            and (self.limits or Limits(self)) + (other.limits or Limits(other)),
        )

    def without(self, levels: Iterable[Level]) -> Profile:
        """As if these cells were missing: any words, and a few of the extreme numbers."""
        if not (gone := {_as_tallied(level) for level in levels}):
            return self
        values = {value: tally for value, tally in self.values.items() if _as_tallied(value) not in gone}
        lost = [self.extremes.tallies.get(value) or self.values[value] for value in gone]
        extremes = replace(
            self.extremes, tallies={v: t for v, t in self.extremes.tallies.items() if v not in gone}
        )
        rest = replace(
            self,
            weight=self.weight - sum(weight for weight, _ in lost),
            rows=self.rows - sum(rows for _, rows in lost),
            values=values,
            order=tuple(level for level in self.order if level not in gone),
            extremes=extremes,
        )
        if extremes.numbers == self.extremes.numbers:
            return rest
        shape, log_shape = extremes.shapes(extremes.numbers)
        return replace(
            rest,
            shape=shape,
            log_shape=log_shape,
            minimum=min(extremes.numbers, default=np.inf),
            maximum=max(extremes.numbers, default=-np.inf),
            least_positive=min((value for value in extremes.numbers if value > 0), default=np.inf),
            whole=all(value == int(value) for value in extremes.numbers),
        )

    @property
    def n_values(self) -> float:
        return len(self.values) if self.complete else np.inf

    @property
    def timed(self) -> bool:
        return self.kind in ("date", "duration")

    @property
    def rounding(self) -> float:
        """How far apart arithmetic alone may leave two equal numbers."""
        size = max(-self.minimum, self.maximum)
        if self.whole or self.kind != "number":
            return 0.0
        if size < 1e-12 and all((value * 2**62).is_integer() for value in self.extremes.numbers):
            return 2 * size  # the last bits of numbers that should have cancelled
        return size * (3e-7 if "float32" in self.dtype.lower() else 1e-14)

    @cached_property
    def levels(self) -> list[Level]:
        """The distinct values. Spellings of one number, or of yes and no, are folded into the commonest."""
        levels = vocabulary.in_plain_order(list(self.values))
        keys: list[Any] = [loosely(level) for level in levels]
        if rounding := self.rounding:
            keys = np.cumsum(np.diff(keys, prepend=-np.inf) > rounding).tolist()
        elif not {key for key in keys if isinstance(key, str)} <= vocabulary.YES | vocabulary.NO:
            return levels
        if len(set(keys)) == len(keys):
            return levels
        by_weight = sorted(zip(keys, levels, strict=True), key=lambda pair: self.values[pair[1]][0])
        return vocabulary.in_plain_order(list(dict(by_weight).values()))

    @property
    def n_levels(self) -> float:
        return len(self.levels) if self.n_values <= FEW_VALUES else self.n_values

    @property
    def could_be_rating(self) -> bool:
        """Of numbers: a short scale of even steps, or a shorter one of any."""
        if not MAX_UNEVEN_LEVELS < self.n_levels <= MAX_RATING_LEVELS:
            return self.n_levels <= MAX_UNEVEN_LEVELS
        steps = np.diff([number_in(level) for level in self.levels])
        steps /= steps.min()
        return bool(np.abs(steps - steps.round()).max() < 1e-4 and steps.sum() < MAX_RATING_LEVELS - 0.5)

    def weight_at(self, number: float) -> float:
        """Of a number near either end."""
        return self.extremes.tallies.get(number, (0.0, 0))[0]

    @property
    def all_distinct(self) -> bool:
        return bool(self.values) and all(rows == 1 for _, rows in self.values.values())

    @property
    def padded_codes(self) -> bool:
        """Digits filled with zeros to one width, as in postcodes. Most may look like numbers."""
        texts = {text for text in map(str, (*self.values, *self.extremes.words)) if not is_word(text)}
        width = len(first := min(texts, default=""))
        return first[:1] == "0" and width > 3 and all(len(text) == width and text.isdigit() for text in texts)

    @property
    def zero_share(self) -> float:
        """Of a column with no negative value."""
        return 1 - self.log_shape.weight / self.weight

    @property
    def numeric_share(self) -> float:
        share = self.shape.weight / self.weight
        return 1.0 if share > 1 - 1e-12 else share


def _as_tallied(level: Level) -> Level:
    number = number_in(level)
    return number if np.isfinite(number) else level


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
    if (kind := _kind_of_time(cells) or "number") != "number":
        return Profile(dtype, kind, len(cells), len(cells))
    order: tuple[Level, ...] = ()
    middle = Middle()
    if is_numeric(cells.dtype):
        x = np.ascontiguousarray(as_numbers(cells), dtype=float)
        numbers, totals, rows, middle = distinct_numbers(x, weights, EXTREME_ENDS, EXTREME_FRACTIONS)
        values: np.ndarray = numbers.astype(bool) if cells.dtype.kind == "b" else numbers
        if len(numbers) < 2 and np.isinf(x).any():
            return Profile(dtype, kind, 1.0, 1, complete=False, shape=Shape(1.0), whole=False)
    else:
        codes, found = distinct(cells)
        seen = codes >= 0
        rows = np.bincount(codes[seen], minlength=len(found))
        totals = np.bincount(codes[seen], None if weights is None else weights[seen], len(found)) + 0.0
        totals = totals[rows > 0]
        values, rows = np.array(found, dtype=object)[rows > 0], rows[rows > 0]
        numbers, kind = np.array([number_in(value) for value in values]), "text"
        if isinstance(cells.dtype, pd.CategoricalDtype):
            kind, order = "category", tuple(map(plain, cells.categories)) * bool(cells.ordered)
    if not len(values):
        return Profile(dtype)
    weighing, counts = totals, rows
    words: Tallies = {}
    if kind != "number":
        finite = np.isfinite(numbers)
        worded = np.flatnonzero(~finite)
        for place in heapq.nsmallest(EXTREME_WORDS, worded.tolist(), key=lambda place: str(values[place])):
            words[str(values[place])] = float(totals[place]), int(rows[place])
        numbers, places = np.unique(numbers[finite], return_inverse=True)
        weighing = np.bincount(places, totals[finite]).astype(float)
        counts = np.bincount(places, rows[finite]).astype(int)
    fractional = np.floor(numbers) != numbers
    n_fractions, positive = np.count_nonzero(fractional), int(np.searchsorted(numbers, 0, "right"))
    extremes = _extremes(numbers, weighing, counts, fractional, positive, words)
    extremes = Extremes(
        extremes.tallies, extremes.inner.merged(middle.shape), extremes.inner_log.merged(middle.log_shape)
    )
    varied = middle.rows or (
        kind == "number" and n_fractions >= EXTREME_FRACTIONS and len(values) > FEW_VALUES
    )
    kept = np.arange(0) if varied else _fair_sample(values)
    tallies = zip(values[kept].tolist(), totals[kept].tolist(), rows[kept].tolist(), strict=True)
    return Profile(
        dtype,
        kind,
        float(totals.sum()) + middle.shape.weight,
        int(rows.sum()) + middle.rows,
        {plain(value): (total, count) for value, total, count in tallies},
        len(kept) == len(values),
        order,
        *extremes.shapes(extremes.numbers),
        min(extremes.numbers, default=np.inf),
        max(extremes.numbers, default=-np.inf),
        float(numbers[positive:].min(initial=middle.least_positive)),
        not n_fractions,
        extremes,
    )


def _extremes(
    numbers: Array, weights: Array, rows: Indices, fractional: Mask, positive: int, words: Tallies
) -> Extremes:
    """`numbers` rise, and are above zero from place `positive`."""
    everywhere = range(len(numbers))
    fractions = np.flatnonzero(fractional[:EXTREME_ENDS])
    fractions = fractions if len(fractions) >= EXTREME_FRACTIONS else np.flatnonzero(fractional)
    at = list(
        {*everywhere[:EXTREME_ENDS], *everywhere[-EXTREME_ENDS:], *fractions[:EXTREME_FRACTIONS].tolist()}
    )
    tallies = dict(
        zip(numbers[at].tolist(), zip(weights[at].tolist(), rows[at].tolist(), strict=True), strict=True)
    )
    if len(at) == len(numbers):
        return Extremes(tallies | words)
    weights = weights.copy()
    weights[at] = 0
    logs = Shape.of(np.log(numbers[positive:]), weights[positive:])
    return Extremes(tallies | words, Shape.of(numbers, weights), logs)


def _with_limits(profile: Profile, cells: Any, weights: Array | None) -> Profile:
    if profile.kind not in ("text", "category") or profile.numeric_share == 1:
        return profile
    side, limit = as_limits(cells)
    weighing = np.ones(len(side)) if weights is None else weights
    if not (side * weighing).any():
        return profile
    sides = [side == -1, side == 1]
    shapes = [Shape.of(limit[at], weighing[at]) for at in sides]
    shapes += [Shape.of(np.log(limit[at & (limit > 0)]), weighing[at & (limit > 0)]) for at in sides]
    numbers = profile_cells(np.where(side != 0, limit, np.asarray(cells, dtype=object)), weights)
    return replace(profile, limits=Limits(numbers, tuple(shapes)))


def _kind_of_time(cells: Any) -> str:
    found = pd.api.types.infer_dtype(cells) if cells.dtype == object else ""
    if cells.dtype.kind == "m" or found == "timedelta":
        return "duration"
    dated = found in ("date", "datetime", "time", "period") or isinstance(cells.dtype, pd.PeriodDtype)
    return "date" * (dated or cells.dtype.kind == "M")


def profile_table(
    table: Table, weights: Array | None, skipped: frozenset[int] = frozenset(), n_rows: int | None = None
) -> list[Profile]:
    """Of the first `n_rows` rows, or of all. A column in `skipped` is not read."""

    def of_column(column: int, cells: Any, span: slice) -> Profile:
        try:
            if cells.dtype.kind == "c":
                raise TypeError
            profile = profile_cells(cells, None if weights is None else weights[span])
            profile = _with_limits(profile, cells, None if weights is None else weights[span])
            # Whole numbers keep their type, though codes among them have become NaN.
            profile = replace(profile, dtype=str(table.dtype(column)))
            if isinstance(cells.dtype, pd.CategoricalDtype) and not cells.ordered:
                return replace(profile, listed=tuple(map(plain, cells.categories)))
            if profile.rows and profile.extremes.words and profile.numeric_share > 0.5:
                return replace(
                    profile, first_rows=first_rows(profile.extremes.words, cells, table.index[span])
                )
            return profile
        except TypeError as error:
            odd = next(
                (i for i, cell in enumerate(cells) if np.ndim(cell) or isinstance(cell, dict | set)), 0
            )
            raise CellTypeError(
                f"Column {table.names[column]!r} holds a {type(cells[odd]).__name__} in row "
                f"{table.index[span][odd]}, but each argument must be a string or a real number. "
                f"Convert the column, or ignore it with {Remedy.ignore(table.names[column])}."
            ) from error

    def of_tile(tile: tuple[list[int], slice]) -> dict[int, Profile]:
        columns, span = tile
        return {
            j: of_column(j, cells, span)
            for j, cells in zip(columns, table.columns(columns, span), strict=True)
        }

    profiles = [Profile(str(table.dtype(j))) for j in range(len(table.names))]
    read, length = (
        [j for j in range(len(profiles)) if j not in skipped],
        min(table.n_rows, n_rows or table.n_rows),
    )
    tiles = [(read[at], span) for span in spans(length, SPAN_ROWS) for at in spans(len(read), TILE_COLUMNS)]
    threaded = length >= THREADED_ROWS
    for found in ordered_map(of_tile, tiles, "Reading columns") if threaded else map(of_tile, tiles):
        for j, profile in found.items():
            profiles[j] += profile
    return profiles


def merge_profiles(first: list[Profile], second: list[Profile]) -> list[Profile]:
    return [a + b for a, b in zip(first, second, strict=True)]


def ranks(columns: Iterable[int], profiles: Sequence[Profile], names: Sequence[str]) -> dict[int, int]:
    """A number for each column that rests on its values, and not on its place. A name only breaks a tie."""

    def landmarks(j: int) -> tuple[Any, ...]:
        own = profiles[j]
        words = (
            [] if own.kind == "number" else sorted((str(level), n) for level, (_, n) in own.values.items())
        )
        return (
            own.maximum,
            own.minimum,
            round(own.shape.mean, 9),
            round(own.shape.variance, 9),
            words,
            names[j],
        )

    return {j: rank for rank, j in enumerate(sorted(columns, key=landmarks))}
