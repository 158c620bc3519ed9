"""Tables too large for memory: one pass to infer families and levels on every partition, one to sum."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from functools import partial, reduce
from typing import Any, TypeVar

import pandas as pd

from mtpca.fitting.sums import Sums, sum_rows
from mtpca.passes.ordering import opened, settled
from mtpca.passes.summed import Summed, by_name
from mtpca.runtime.errors import InputError
from mtpca.table.declaration import Declaration, announce
from mtpca.table.encoding import TableRows
from mtpca.table.profile import Profile, merge_profiles
from mtpca.table.schema import Schema
from mtpca.table.sources import FrameTable, Table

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
    """Frames that `read` yields afresh at each call, such as the chunks of a file."""

    def __init__(self, read: Callable[[], Iterable[pd.DataFrame]], columns: Any) -> None:
        self.read, self.columns = read, columns

    def header(self) -> Table:
        return FrameTable(pd.DataFrame(columns=self.columns))

    def reduce(
        self, function: Callable[[Table], Result], merge: Callable[[Result, Result], Result]
    ) -> Result | None:
        results = (function(FrameTable(frame)) for frame in self.read() if len(frame))
        first = next(results, None)
        return None if first is None else reduce(merge, results, first)


def _profile(declaration: Declaration, table: Table) -> tuple[int, list[Profile]]:
    return table.n_rows, declaration.profiles(table, None)


def _merge_profiles(a: tuple[int, list[Profile]], b: tuple[int, list[Profile]]) -> tuple[int, list[Profile]]:
    return a[0] + b[0], merge_profiles(a[1], b[1])


def _sum(schema: Schema, stabilized: bool, table: Table) -> Sums:
    return sum_rows(TableRows(table, schema), stabilized)


def profile_partitions(partitions: Partitions, declaration: Declaration) -> tuple[int, list[Profile]]:
    profiled = partitions.reduce(partial(_profile, declaration), _merge_profiles)
    if profiled is None:
        raise InputError("The table has no rows.")
    return profiled


def sum_partitions(partitions: Partitions, declaration: Declaration, stabilized: bool) -> Summed:
    return sum_profiled(partitions, declaration, stabilized, *profile_partitions(partitions, declaration))


def sum_profiled(
    partitions: Partitions, declaration: Declaration, stabilized: bool, n_rows: int, profiles: list[Profile]
) -> Summed:
    schema = declaration.schema(profiles)
    announce(schema, n_rows)
    wider = opened(schema, stabilized)
    sums = partitions.reduce(partial(_sum, wider, stabilized), Sums.__add__)
    if sums is None or sums.weight != n_rows:
        raise InputError("The table changed between the two passes over it. Fit a copy that stays as it is.")
    return settled(Summed(wider, sums, n_rows, profiles=by_name(schema, profiles)), schema, stabilized)
