"""Tables too large for memory: one pass to infer families and levels on every partition, one to sum."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial, reduce
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from mtpca.data.passes.ordering import opened, settled
from mtpca.data.passes.summed import Summed, by_name
from mtpca.data.sums import Sums, sum_rows
from mtpca.data.table.declaration import Declaration, announce
from mtpca.data.table.encoding import TableRows
from mtpca.data.table.profile import Profile, merge_profiles
from mtpca.data.table.schema import Schema
from mtpca.data.table.sources import FrameTable, Table
from mtpca.data.table.weights import Carried, WeightTotals, given_weights
from mtpca.support.errors import InputError
from mtpca.support.numerics.arrays import Array

Result = TypeVar("Result")


class Partitions(ABC):
    """A table in pieces that can be read more than once."""

    @abstractmethod
    def header(self) -> Table:
        """A table with the same columns. Its rows do not matter."""

    @abstractmethod
    def reduce(
        self, function: Callable[[Table], Result], merge: Callable[[Result, Result], Result]
    ) -> Result | None:
        """Merge `function` of each piece that has rows. None if none has."""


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

    source: str | Carried | None = None
    factor: float = 1.0
    totals: WeightTotals | None = None

    @classmethod
    def of(cls, partitions: Partitions, sample_weight: Any, sampling: bool) -> Weighing:
        """With weights, this takes a pass of its own."""
        if sample_weight is None:
            return cls()
        if not isinstance(sample_weight, str | Carried):
            raise InputError(
                "A table in partitions takes no sample_weight but the name of one of its columns, "
                "or a Dask series or array. Put the weights in the table, or give its pieces to partial_fit."
            )
        totals = partitions.reduce(partial(_weight_totals, sample_weight), WeightTotals.merged)
        return cls() if totals is None else cls(sample_weight, totals.factor(sampling), totals)

    def weights(self, table: Table) -> Array | None:
        return None if self.source is None else given_weights(self.source, table) * self.factor


UNWEIGHTED = Weighing()


def _weight_totals(source: str | Carried, table: Table) -> WeightTotals:
    return WeightTotals.of(given_weights(source, table), table.n_rows)


def _profile(declaration: Declaration, weighing: Weighing, table: Table) -> tuple[int, list[Profile]]:
    weights = weighing.weights(table)
    return WeightTotals.of(weights, table.n_rows).rows, declaration.profiles(table, weights)


def _merge_profiles(a: tuple[int, list[Profile]], b: tuple[int, list[Profile]]) -> tuple[int, list[Profile]]:
    return a[0] + b[0], merge_profiles(a[1], b[1])


def _sum(schema: Schema, stabilized: bool, weighing: Weighing, table: Table) -> Sums:
    return sum_rows(TableRows(table, schema, weighing.weights(table)), stabilized)


def profile_partitions(
    partitions: Partitions, declaration: Declaration, weighing: Weighing = UNWEIGHTED
) -> tuple[int, list[Profile]]:
    profiled = partitions.reduce(partial(_profile, declaration, weighing), _merge_profiles)
    if profiled is None:
        raise InputError("The table has no rows.")
    return profiled


def sum_partitions(
    partitions: Partitions, declaration: Declaration, stabilized: bool, weighing: Weighing = UNWEIGHTED
) -> Summed:
    profiled = profile_partitions(partitions, declaration, weighing)
    return sum_profiled(partitions, declaration, stabilized, *profiled, weighing)


def sum_profiled(
    partitions: Partitions,
    declaration: Declaration,
    stabilized: bool,
    n_rows: int,
    profiles: list[Profile],
    weighing: Weighing = UNWEIGHTED,
) -> Summed:
    schema = declaration.schema(profiles)
    announce(schema, n_rows, profiles)
    wider = opened(schema, stabilized)
    sums = partitions.reduce(partial(_sum, wider, stabilized, weighing), Sums.__add__)
    totals = (weighing.totals or WeightTotals.of(None, n_rows)).times(weighing.factor)
    if sums is None or not np.isclose(sums.weight, totals.total, rtol=1e-10, atol=0):
        raise InputError("The table changed between the two passes over it. Fit a copy that stays as it is.")
    return settled(
        Summed(
            wider,
            sums,
            n_rows,
            weighing.source is not None,
            by_name(schema, profiles),
            weights=totals,
        ),
        schema,
        stabilized,
    )
