"""Any table as pieces that can be read more than once: one in memory, or a file's chunks."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial, reduce
from typing import Any, NamedTuple, TypeVar

import pandas as pd

from mtpca.data.table.sources import FrameTable, Table
from mtpca.data.table.weights import Carried, WeightTotals, checked_weights, given_weights
from mtpca.support.errors import InputError
from mtpca.support.numerics.arrays import Array

Result = TypeVar("Result")


class Partitions(ABC):
    @abstractmethod
    def header(self) -> Table:
        """A table with the same columns. Its rows do not matter."""

    @abstractmethod
    def reduce(
        self, function: Callable[[Table], Result], merge: Callable[[Result, Result], Result]
    ) -> Result | None:
        """Merge `function` of each piece that has rows. None if none has."""

    def total(self, function: Callable[[Table], Result], merge: Callable[[Result, Result], Result]) -> Result:
        """`reduce`, of a table that must have rows."""
        if (found := self.reduce(function, merge)) is None:
            raise InputError("The table has no rows.")
        return found


class InMemory(Partitions):
    def __init__(self, table: Table) -> None:
        self.table = table

    def header(self) -> Table:
        return self.table

    def reduce(
        self, function: Callable[[Table], Result], merge: Callable[[Result, Result], Result]
    ) -> Result:
        return function(self.table)


class Stream(Partitions):
    """Frames that `read` yields afresh at each call, such as a file's chunks. `weigh` gives their weights."""

    def __init__(
        self,
        read: Callable[[], Iterable[pd.DataFrame]],
        columns: Any,
        attrs: Mapping[Any, Any] | None = None,
        weigh: Callable[[pd.DataFrame], Array | None] | None = None,
    ) -> None:
        self.read, self.columns, self.attrs, self.weigh = read, columns, attrs or {}, weigh

    def _tables(self) -> Iterator[Table]:
        for frame in self.read():
            if len(frame):
                table = FrameTable(frame)
                table.carried_weights = None if self.weigh is None else self.weigh(frame)
                yield table

    def header(self) -> Table:
        frame = pd.DataFrame(columns=self.columns)
        frame.attrs = dict(self.attrs)
        return FrameTable(frame)

    def reduce(
        self, function: Callable[[Table], Result], merge: Callable[[Result, Result], Result]
    ) -> Result | None:
        results = map(function, self._tables())
        first = next(results, None)
        return None if first is None else reduce(merge, results, first)


class Weighing(NamedTuple):
    """Where the weights are, if there are any, and what makes them count rows."""

    source: str | Carried | Array | None = None
    factor: float = 1.0
    given: WeightTotals | None = None  # before that factor

    @classmethod
    def of(cls, partitions: Partitions, sample_weight: Any, sampling: bool) -> Weighing:
        """With weights, this takes a pass of its own."""
        if isinstance(partitions, InMemory):
            if (weights := checked_weights(sample_weight, partitions.table)) is None:
                return cls()
            given = WeightTotals.of(weights, len(weights))
            equal = sampling and (weights == weights[0]).all()
            return cls(None if equal else weights, given.factor(sampling), given)
        if sample_weight is None:
            return cls()
        if not isinstance(sample_weight, str | Carried):
            raise InputError(
                "A table in partitions takes no sample_weight but the name of one of its columns, "
                "or a Dask series or array. Put the weights in the table, or give its pieces to partial_fit."
            )
        given = partitions.total(partial(_weight_totals, sample_weight), WeightTotals.merged)
        return cls(sample_weight, given.factor(sampling), given)

    def weights(self, table: Table) -> Array | None:
        return None if self.source is None else given_weights(self.source, table) * self.factor


def _weight_totals(source: str | Carried, table: Table) -> WeightTotals:
    return WeightTotals.of(given_weights(source, table), table.n_rows)
