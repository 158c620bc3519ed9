"""A table under a schema: its rows as numbers, and their sums. Each is made once."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from typing import Any, TypeVar

import numpy as np

from mtpca.data.sums import Sums, sum_rows
from mtpca.data.table.dask import as_partitions
from mtpca.data.table.encoding import TableRows
from mtpca.data.table.partitions import InMemory, Partitions, Stream, Weighing
from mtpca.data.table.schema import Schema
from mtpca.data.table.sources import Table
from mtpca.data.table.weights import WeightTotals
from mtpca.model.cells import Chunk, LoadedRows, Rereadable
from mtpca.support.errors import InputError

Result = TypeVar("Result")
Merge = Callable[[Result, Result], Result]

CHANGED = "The table changed between two passes over it. Fit a copy that stays as it is."


@dataclass(frozen=True)
class EncodedTable:
    partitions: Partitions
    weighing: Weighing
    schema: Schema
    stabilized: bool  # whether the sums are of stabilised values

    @classmethod
    def of(cls, X: Any, sample_weight: Any, schema: Schema, stabilized: bool, sampling: bool) -> EncodedTable:
        """Under a schema that is already chosen. A cell that it cannot hold is a gap."""
        partitions, sample_weight = as_partitions(X, sample_weight)
        return cls(partitions, Weighing.of(partitions, sample_weight, sampling), schema, stabilized)

    @property
    def in_memory(self) -> bool:
        return isinstance(self.partitions, InMemory)

    @property
    def table(self) -> Table:
        """With all the user's columns, such as clusters that the schema does not model."""
        if not isinstance(self.partitions, InMemory):
            raise InputError(
                "This needs the rows in memory. Call .compute() on the Dask collection, or on a sample of it."
            )
        return self.partitions.table

    @cached_property
    def loaded(self) -> LoadedRows:
        """All the encoded rows at once, of a table in memory."""
        with _encoded(self.schema, self.weighing, self.table).reporting() as rows:
            loaded = rows.load()
        for block, columns, cells in zip(loaded.blocks, self.schema.groups, loaded.chunk.cells, strict=True):
            # Such a zero has a density, so it can be scored. It has no logarithm, so it cannot be refitted.
            if block.family.zeros_are_rounded and not cells.values.all():
                k, row = np.argwhere(cells.values == 0)[0]
                raise InputError(
                    f"Column {columns[k].name!r} holds 0 in row {self.table.index[row]}, and the fit saw no "
                    "zero there. Pass the fit's own table, or fit this one."
                )
        return loaded

    @cached_property
    def sums(self) -> Sums:
        if self.in_memory:
            return sum_rows(self.loaded, self.stabilized)
        return self.total(partial(sum_rows, stabilized=self.stabilized), Sums.__add__)[1]

    def total(self, function: Callable[[TableRows], Result], merge: Merge[Result]) -> tuple[int, Result]:
        """One pass: the number of rows with any weight, and `function` of each piece's rows, merged."""
        work = partial(_counted, self.schema, self.weighing, function)
        return self.partitions.total(work, partial(_merged, merge))


def _encoded(schema: Schema, weighing: Weighing, table: Table) -> TableRows:
    return TableRows(table, schema, weighing.weights(table), new_rows=True)


def _counted(
    schema: Schema, weighing: Weighing, function: Callable[[TableRows], Result], table: Table
) -> tuple[int, Result]:
    rows = _encoded(schema, weighing, table)
    return WeightTotals.of(rows.weights, rows.n_rows).rows, function(rows)


def _merged(merge: Merge[Result], a: tuple[int, Result], b: tuple[int, Result]) -> tuple[int, Result]:
    return a[0] + b[0], merge(a[1], b[1])


@dataclass(frozen=True)
class PartitionRows(Rereadable):
    """A table in partitions, encoded afresh at each of the likelihood's passes."""

    encoded: EncodedTable
    n_rows: int  # with any weight

    def total(
        self, function: Callable[[Chunk, slice | None], Result], merge: Merge[Result], cells: int
    ) -> Result:
        # Only a stream's pieces come in order, in this process, so only their rows can be numbered.
        work = _PieceTotal(0 if isinstance(self.encoded.partitions, Stream) else None, cells)
        n_rows, found = self.encoded.total(partial(work, function, merge), merge)
        if n_rows != self.n_rows:
            raise InputError(CHANGED)
        return found


@dataclass
class _PieceTotal:
    rows_before: int | None
    cells: int

    def __call__(
        self, function: Callable[[Chunk, slice | None], Result], merge: Merge[Result], rows: TableRows
    ) -> Result:
        before = self.rows_before
        if before is not None:
            self.rows_before = before + rows.n_rows

        def placed(chunk: Chunk, span: slice) -> Result:
            return function(chunk, None if before is None else slice(before + span.start, before + span.stop))

        return reduce(merge, rows.map(placed, self.cells))
