"""A table in partitions, encoded afresh at each of the likelihood's passes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce
from typing import TypeVar

from mtpca.data.passes.partitioned import Partitions, Stream, Weighing
from mtpca.data.table.encoding import TableRows
from mtpca.data.table.schema import Schema
from mtpca.data.table.sources import Table
from mtpca.data.table.weights import WeightTotals
from mtpca.model.cells import Chunk, Rereadable
from mtpca.support.errors import InputError

Result = TypeVar("Result")


@dataclass(frozen=True)
class PartitionRows(Rereadable):
    partitions: Partitions
    schema: Schema
    weighing: Weighing
    n_rows: int  # with any weight

    def total(
        self,
        function: Callable[[Chunk, slice | None], Result],
        merge: Callable[[Result, Result], Result],
        cells: int,
    ) -> Result:
        # Only a stream's pieces come in order, in this process, so only their rows can be numbered.
        rows_before = 0 if isinstance(self.partitions, Stream) else None
        work = _PieceTotal(self.schema, self.weighing, rows_before, cells)
        found = self.partitions.reduce(partial(work, function, merge), partial(_merged, merge))
        if found is None or found[0] != self.n_rows:
            raise InputError("The table changed between two passes over it. Fit a copy that stays as it is.")
        return found[1]


@dataclass
class _PieceTotal:
    schema: Schema
    weighing: Weighing
    rows_before: int | None
    cells: int

    def __call__(
        self,
        function: Callable[[Chunk, slice | None], Result],
        merge: Callable[[Result, Result], Result],
        table: Table,
    ) -> tuple[int, Result]:
        rows, before = TableRows(table, self.schema, self.weighing.weights(table)), self.rows_before
        if before is not None:
            self.rows_before = before + table.n_rows

        def placed(chunk: Chunk, span: slice) -> Result:
            return function(chunk, None if before is None else slice(before + span.start, before + span.stop))

        return WeightTotals.of(rows.weights, rows.n_rows).rows, reduce(merge, rows.map(placed, self.cells))


def _merged(
    merge: Callable[[Result, Result], Result], a: tuple[int, Result], b: tuple[int, Result]
) -> tuple[int, Result]:
    return a[0] + b[0], merge(a[1], b[1])
