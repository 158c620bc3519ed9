"""Dask frames and arrays: work on each partition, merged in a tree. Dask is imported only if one is given."""

from __future__ import annotations

import threading
from collections.abc import Callable, Sequence
from functools import cached_property, partial, reduce
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from mtpca.data.table.partitions import InMemory, Partitions
from mtpca.data.table.sources import ArrayTable, FrameTable, Table, as_table
from mtpca.data.table.values import as_numbers, is_numeric
from mtpca.data.table.weights import Carried
from mtpca.support.errors import InputError
from mtpca.support.numerics.arrays import Array
from mtpca.support.progress import counter

Result = TypeVar("Result")

FAN_IN = 8
ALIGN = "Give sample_weight the table's own partitions, or put the weights in a column and pass its name."


def is_dask(X: Any) -> bool:
    """xarray has Dask's collection protocol too, even in memory, but neither of these methods."""
    is_table = hasattr(type(X), "map_partitions") or hasattr(type(X), "rechunk")
    return is_table and hasattr(type(X), "__dask_graph__")


def as_partitions(X: Any, sample_weight: Any = None) -> tuple[Partitions, Any]:
    """Any table, with its `sample_weight`. Dask weights are carried by the partitions."""
    if not is_dask(X):
        return X if isinstance(X, Partitions) else InMemory(as_table(X)), sample_weight
    if is_dask(sample_weight):
        return DaskTable(X, sample_weight), Carried.WEIGHTS
    return DaskTable(X), sample_weight


class DaskTable(Partitions):
    def __init__(self, collection: Any, weights: Any = None) -> None:
        if collection.ndim != 2:
            raise InputError("Expected a Dask frame, or a Dask array of rows and columns.")
        self.is_frame = hasattr(collection, "map_partitions")
        self.collection = collection if self.is_frame else collection.rechunk({1: -1})
        self.weights = weights if weights is None else self._aligned(weights)

    def _aligned(self, weights: Any) -> Any:
        if weights.ndim != 1:
            raise InputError("sample_weight must be a Dask series, or a Dask array of one dimension.")
        if not self.is_frame and hasattr(weights, "rechunk"):
            # An unknown length is NaN, which equals nothing.
            same_length = float(weights.shape[0]) == float(self.collection.shape[0])
            return weights.rechunk(self.collection.chunks[:1]) if same_length else weights
        return weights

    @cached_property
    def _pieces(self) -> list[tuple[Any, ...]]:
        """Each partition, with any weights."""
        if self.weights is None:
            return [(piece,) for piece in _delayed(self.collection)]
        # Dask's optimiser would join the partitions of a single column that is read from files.
        pieces, weights = (_delayed(each, optimize_graph=False) for each in (self.collection, self.weights))
        if len(pieces) != len(weights):
            raise InputError(
                f"sample_weight has {len(weights):,} partition(s), and the table has {len(pieces):,}. {ALIGN}"
            )
        return list(zip(pieces, weights, strict=True))

    def header(self) -> Table:
        if self.is_frame:
            return FrameTable(pd.DataFrame(columns=self.collection.columns))
        return ArrayTable(np.empty((0, self.collection.shape[1])))

    def reduce(
        self, function: Callable[[Table], Result], merge: Callable[[Result, Result], Result]
    ) -> Result | None:
        from dask import delayed

        tasks = leaves = [delayed(partial(_apply, function))(*piece) for piece in self._pieces]
        while len(tasks) > 1:
            tasks = [
                delayed(partial(_merge, merge))(*tasks[i : i + FAN_IN]) for i in range(0, len(tasks), FAN_IN)
            ]
        return _computed(tasks[0], leaves)

    def map_rows(self, function: Callable[[Table], Array], columns: Sequence[str]) -> Any:
        """A lazy collection of the same kind, with the same partitions and index."""
        if self.is_frame:
            meta = pd.DataFrame(columns=columns, dtype=float, index=self.collection._meta.index)
            return self.collection.map_partitions(partial(_frame_of, function, columns), meta=meta)
        chunks = (self.collection.chunks[0], (len(columns),))
        return self.collection.map_blocks(
            partial(_rows_of, function, len(columns)), chunks=chunks, meta=np.empty((0, 0))
        )

    def map_values(self, function: Callable[[Table], Array], name: str) -> Any:
        """Likewise, of one number a row: a series, or an array of one dimension."""
        mapped = self.map_rows(function, [name])
        return mapped[name] if self.is_frame else mapped[:, 0]

    def map_tables(self, function: Callable[[Any], Any], numbers: Sequence[str]) -> Any:
        """Likewise, of the same columns. `numbers` become numbers if they are text, in every partition."""
        meta = self.collection._meta
        if not self.is_frame:
            return self.collection.map_blocks(partial(_table_of, function, ()), meta=meta)
        texts = [
            name for name, dtype in meta.dtypes.items() if str(name) in numbers and not is_numeric(dtype)
        ]
        return self.collection.map_partitions(
            partial(_table_of, function, texts), meta=meta.astype(dict.fromkeys(texts, float))
        )


def _delayed(collection: Any, optimize_graph: bool = True) -> list[Any]:
    pieces = collection.to_delayed(optimize_graph=optimize_graph)
    return pieces if isinstance(pieces, list) else list(pieces.ravel())


def _computed(root: Any, leaves: list[Any]) -> Any:
    """The value of `root`, with a bar that counts its `leaves`."""
    from dask import delayed
    from dask.base import get_scheduler
    from dask.callbacks import Callback

    client: Any = getattr(get_scheduler(), "__self__", None)
    with counter("Reading partitions", len(leaves)) as step:
        # A task that waits for futures could block its own worker, and tasks never run in the main thread.
        if hasattr(client, "compute") and threading.current_thread() is threading.main_thread():
            # Futures of the leaves themselves would keep all their sums in memory.
            result, *marks = client.compute([root, *(delayed(id)(leaf) for leaf in leaves)])
            for mark in marks:
                mark.add_done_callback(lambda _: step())
            return result.result()
        keys = {leaf.key for leaf in leaves}
        with Callback(posttask=lambda key, *_: key in keys and step()):
            return root.compute()


def _apply(function: Callable[[Table], Result], piece: Any, weights: Any = None) -> Result | None:
    if weights is not None and len(weights) != piece.shape[0]:
        raise InputError(f"A partition has {piece.shape[0]:,} rows, and {len(weights):,} weights. {ALIGN}")
    if not piece.shape[0]:
        return None
    labelled = isinstance(piece, pd.DataFrame) and isinstance(weights, pd.Series)
    if labelled and not weights.index.equals(piece.index):
        raise InputError(
            f"sample_weight has another index than the table, near row {piece.index[0]}. {ALIGN}"
        )
    table = as_table(piece)
    table.carried_weights = weights
    return function(table)


def _table_of(function: Callable[[Any], Any], texts: Sequence[Any], piece: Any) -> Any:
    table = function(piece) if piece.shape[0] else piece.copy()
    for name in texts:
        numbers = as_numbers(table[name])
        if not np.isinf(numbers).any():  # else it holds a word, which is the user's to keep
            table[name] = numbers
    return table


def _merge(merge: Callable[[Result, Result], Result], *results: Result | None) -> Result | None:
    present = [result for result in results if result is not None]
    return reduce(merge, present) if present else None


def _rows_of(function: Callable[[Table], Array], width: int, piece: Any) -> Array:
    return function(as_table(piece)).reshape(-1, width) if piece.shape[0] else np.empty((0, width))


def _frame_of(
    function: Callable[[Table], Array], columns: Sequence[str], piece: pd.DataFrame
) -> pd.DataFrame:
    return pd.DataFrame(_rows_of(function, len(columns), piece), index=piece.index, columns=columns)
