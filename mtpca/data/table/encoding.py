"""A user's cells to numbers, checked against their families as each chunk is read."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from mtpca.data.table import vocabulary
from mtpca.data.table.known import read_known, without_gaps
from mtpca.data.table.missing import looks_like_code, may_be_non_answer, without_codes
from mtpca.data.table.schema import Column, Schema
from mtpca.data.table.sources import Table
from mtpca.data.table.values import (
    Level,
    as_codes,
    as_limits,
    distinct,
    is_numeric,
    limit_in,
    number_in,
    plain,
)
from mtpca.model.cells import FILLER, Block, Cells, Chunk, Rows
from mtpca.model.families import FAMILIES
from mtpca.support.errors import InputError, listing, warn
from mtpca.support.numerics.arrays import Array, Mask
from mtpca.support.remedies import either


class UnforeseenCellError(InputError):
    """A cell that the schema cannot hold."""

    column: Column
    cell: Any


def with_gaps(table: Table, schema: Schema, set_aside: bool = False) -> Table:
    """The table with NaN for each value that the schema counts as missing."""
    position = schema.locate(table)
    return without_codes(
        table,
        {
            position[column.name]: column.missing + column.non_answers + column.set_aside * set_aside
            for column in schema.columns
            if column.name in position
        },
    )


class TableRows(Rows):
    """With `new_rows`, an unseen level or a value outside an inferred family is a gap, not an error."""

    def __init__(
        self, table: Table, schema: Schema, weights: Array | None = None, new_rows: bool = False
    ) -> None:
        table = with_gaps(table, schema, set_aside=not new_rows)
        self.table, self.schema, self.weights, self.new_rows = table, schema, weights, new_rows
        if dropping := [column for column in schema.known if column.drops_gaps]:
            at = schema.locate(table, dropping)
            self.weights = without_gaps(table, (at[column.name] for column in dropping), weights)
        self.blocks, self.n_rows, self.read_cells = schema.blocks, table.n_rows, table.read_cells
        position = schema.locate(table)
        self._positions = [np.array([position[column.name] for column in group]) for group in schema.groups]
        # A column of zeros and ones is its own codes.
        self._recoded = [
            block.family.has_levels
            and not all(
                column.levels == (0, 1)
                and block.family.max_levels == 2
                and is_numeric(table.dtype(position[column.name]))
                for column in group
            )
            for block, group in zip(self.blocks, schema.groups, strict=True)
        ]
        self._zero_values = [np.array([[column.zero_value] for column in group]) for group in schema.groups]
        self._outside: list[tuple[str, int, int]] = []
        self._beyond: set[str] = set()

    def read(self, span: slice) -> Chunk:
        plain_groups = [
            group for group, recoded in zip(self._positions, self._recoded, strict=True) if not recoded
        ]
        numbers, cells = iter(self.table.numbers(plain_groups, span)), []
        for b, (block, columns) in enumerate(zip(self.blocks, self.schema.groups, strict=True)):
            if self._recoded[b]:
                pairs = zip(self._positions[b], columns, strict=True)
                values = np.array([as_codes(self.table.cells(j, span), column.levels) for j, column in pairs])
                for k in np.flatnonzero(np.isinf(values).any(1)) if self.new_rows else ():
                    if _has_open_ends(block, columns[k]):
                        given = self.table.cells(self._positions[b][k], span)
                        self._to_the_ends(columns[k], given, values[k])
            else:
                values = next(numbers)
            if block.family.zeros_are_rounded and not values.all():
                values = self._without_zeros(values, self._zero_values[b], span)
            observed = block.family.holds(values)
            if observed.all():
                cells.append(_spread(block, values, None))
                continue
            side = None
            if block.family.censorable and np.isinf(values).any():
                values, side = self._with_limits(b, values, span)
                observed = block.family.holds(values)
                side *= observed
            self._judge(b, ~observed & ~np.isnan(values), span)
            spread = _spread(block, np.where(observed, values, FILLER), None if observed.all() else observed)
            cells.append(spread._replace(side=side if np.any(side) else None))
        weights = None if self.weights is None else self.weights[span]
        known = read_known(self.table, self.schema, span, self.weights)
        return Chunk(tuple(cells), weights, known, self.schema.exposed)

    def _to_the_ends(self, column: Column, cells: Any, codes: Array) -> None:
        """The outer levels of a scale are open, so they hold the unseen levels beyond them."""
        unseen = np.flatnonzero(np.isinf(codes))
        places, values = distinct(cells[unseen])
        for place, value in enumerate(values):
            if (end := _end_that_holds(value, column.levels, cells.dtype)) is not None:
                codes[unseen[places == place]] = end
                self._beyond.add(f"{value!r} as {column.levels[end]!r} in {column.name!r}")

    def _with_limits(self, b: int, values: Array, span: slice) -> tuple[Array, Array]:
        """The values with each censored cell's limit, and their sides."""
        values, sides = values.copy(), np.zeros(values.shape)
        for k in np.flatnonzero(np.isinf(values).any(1)):
            sides[k], limit = as_limits(self.table.cells(self._positions[b][k], span))
            values[k] = np.where(sides[k] != 0, limit, values[k])
        return values, sides

    def _without_zeros(self, values: Array, zero_values: Array, span: slice) -> Array:
        # A zero that the schema has not seen is out of the family until the schema is inferred again.
        # Only a new row that counts keeps it.
        kept = self.new_rows and (self.weights is None or self.weights[span] > 0)
        zero_values = np.where((zero_values > 0) | kept, zero_values, -1)
        return np.where(values == 0, zero_values, values)

    def _judge(self, b: int, outside: Mask, span: slice) -> None:
        if self.weights is not None:
            outside &= self.weights[span] > 0
        for k in np.flatnonzero(outside.any(1)):
            column, row = self.schema.groups[b][k], span.start + int(outside[k].argmax())
            if not self.new_rows or (column.declared and not column.levels):
                error = UnforeseenCellError(self._complaint(self.blocks[b], column, row))
                error.column, error.cell = column, self._cell(column.name, row)
                raise error
            self._outside.append((column.name, row, int(outside[k].sum())))

    def _cell(self, name: str, row: int) -> Any:
        return plain(self.table.cells(self.schema.locate(self.table)[name], slice(row, row + 1))[0])

    def _complaint(self, block: Block, column: Column, row: int) -> str:
        value, family = self._cell(column.name, row), block.family
        start = f"Column {column.name!r} holds {value!r} in row {self.table.index[row]}"
        if column.levels:
            why = f"but its levels as a {family.name} column are {listing(column.levels)}"
        elif limit_in(value)[0] and not family.censorable:
            able = " or ".join(name for name, other in FAMILIES.items() if other.censorable)
            return f"{start}, but the {family.name} family takes no censored cells. Declare it {able}."
        elif isinstance(value, str) and np.isinf(number_in(value)) and not limit_in(value)[0]:
            why = (
                "whose leading zero marks a code, not a number"
                if value.isdigit()
                else "which is not a number"
            )
        else:
            why = f"but the {family.name} family takes only {family.support}"
        how = either("", " with --family")
        return f"{start}, {why}. Correct the cell, leave it empty, or declare another family{how}."

    @contextmanager
    def reporting(self) -> Iterator[TableRows]:
        """Afterwards, give one warning for all the cells that were taken as gaps."""
        yield self
        if self._beyond:
            warn(
                "Levels beyond those that the fit saw count as the nearest: "
                + "; ".join(sorted(self._beyond)[:20])
                + "."
            )
        found: dict[str, tuple[int, int]] = {}
        for name, row, count in sorted(set(self._outside)):
            first, before = found.get(name, (row, 0))
            found[name] = first, before + count
        if found:
            examples = [
                f"{count:,} in {name!r}, such as {self._cell(name, row)!r} in row {self.table.index[row]}"
                for name, (row, count) in found.items()
            ]
            shown = "; ".join(examples[:20])
            warn(f"Unseen levels and values outside a column's family count as missing: {shown}.")


def _has_open_ends(block: Block, column: Column) -> bool:
    """Two values may be all that was seen of a scale. After 0 and 1, or 1 and 2, comes "don't know"."""
    return not block.family.joint and (block.family.ordered or column.levels not in ((0, 1), (1, 2)))


def _end_that_holds(value: Level, levels: tuple[Level, ...], dtype: Any) -> int | None:
    """The first level's place or the last's, if its number, type or words put `value` beyond that."""
    number, low, high = map(number_in, (value, levels[0], levels[-1]))
    if np.isfinite([number, low, high]).all() and low < high:
        # Far from the scale, or of another sign, it is more likely a code for "missing".
        steps = max(low - number, number - high) / (high - low) * (len(levels) - 1)
        near = 0 < steps < (1.5 if looks_like_code(number) else 2 * len(levels)) and not number < 0 <= low
        return (len(levels) - 1) * (number > high) if near else None
    typed = isinstance(dtype, pd.CategoricalDtype) and dtype.ordered
    order = [*map(plain, dtype.categories)] if typed else vocabulary.in_order([*levels, value]) or []
    order = [level for level in order if level == value or level in levels]
    ends = {(value, *levels): 0, (*levels, value): len(levels) - 1}
    return None if may_be_non_answer(value) else ends.get(tuple(order), ends.get(tuple(order[::-1])))


def _spread(block: Block, values: Array, observed: Mask | None) -> Cells:
    """A label's codes become one indicator per level."""
    if not block.family.joint:
        return Cells(values, observed)
    indicators = (values == np.arange(block.n_levels)[:, None]).astype(float)
    return Cells(indicators, None if observed is None else np.repeat(observed, block.n_levels, axis=0))
