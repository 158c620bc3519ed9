"""Dask frames and arrays: work on each partition, merged in a tree. Dask is imported only if one is given."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from mtpca.numerics.arrays import Array
from mtpca.passes.partitioned import Partitions
from mtpca.runtime.errors import InputError
from mtpca.table.sources import ArrayTable, FrameTable, Table, as_table

Result = TypeVar("Result")

FAN_IN = 8


def is_dask(X: Any) -> bool:
    """xarray has Dask's collection protocol too, even in memory, but neither of these methods."""
    is_table = hasattr(type(X), "map_partitions") or hasattr(type(X), "rechunk")
    return is_table and hasattr(type(X), "__dask_graph__")


class DaskTable(Partitions):
    def __init__(self, collection: Any) -> None:
        if collection.ndim != 2:
            raise InputError("Expected a Dask frame, or a Dask array of rows and columns.")
        self.is_frame = hasattr(collection, "map_partitions")
        self.collection = collection if self.is_frame else collection.rechunk({1: -1})

    def header(self) -> Table:
        if self.is_frame:
            return FrameTable(pd.DataFrame(columns=self.collection.columns))
        return ArrayTable(np.empty((0, self.collection.shape[1])))

    def reduce(
        self, function: Callable[[Table], Result], merge: Callable[[Result, Result], Result]
    ) -> Result | None:
        from dask import delayed

        pieces = self.collection.to_delayed() if self.is_frame else self.collection.to_delayed().ravel()
        tasks = [delayed(partial(_apply, function))(piece) for piece in pieces]
        while len(tasks) > 1:
            tasks = [
                delayed(partial(_merge, merge))(*tasks[i : i + FAN_IN]) for i in range(0, len(tasks), FAN_IN)
            ]
        return tasks[0].compute()

    def map_rows(self, function: Callable[[Table], Array], columns: Sequence[str]) -> Any:
        """A lazy collection of the same kind, with the same partitions and index."""
        if self.is_frame:
            meta = pd.DataFrame(columns=columns, dtype=float, index=self.collection._meta.index)
            return self.collection.map_partitions(partial(_frame_of, function, columns), meta=meta)
        chunks = (self.collection.chunks[0], (len(columns),))
        return self.collection.map_blocks(
            partial(_rows_of, function, len(columns)), chunks=chunks, meta=np.empty((0, 0))
        )


def _apply(function: Callable[[Table], Result], piece: Any) -> Result | None:
    return function(as_table(piece)) if piece.shape[0] else None


def _merge(merge: Callable[[Result, Result], Result], *results: Result | None) -> Result | None:
    present = [result for result in results if result is not None]
    return reduce(merge, present) if present else None


def _rows_of(function: Callable[[Table], Array], width: int, piece: Any) -> Array:
    return function(as_table(piece)).reshape(-1, width) if piece.shape[0] else np.empty((0, width))


def _frame_of(
    function: Callable[[Table], Array], columns: Sequence[str], piece: pd.DataFrame
) -> pd.DataFrame:
    return pd.DataFrame(_rows_of(function, len(columns), piece), index=piece.index, columns=columns)
