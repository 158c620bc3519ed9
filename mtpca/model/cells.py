"""A table as the mathematics sees it: numbers in blocks of one family, a chunk of rows at a time."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, NamedTuple, TypeVar

import numpy as np

from mtpca.model.families import Family
from mtpca.model.families.censored import Censored
from mtpca.model.families.gaussian import Gaussian
from mtpca.support.numerics.arrays import Array, Indices, Mask
from mtpca.support.threads import ordered_map

Result = TypeVar("Result")

# Few enough to stay in cache, and enough to bury the cost of each numpy call.
CHUNK_CELLS = 200_000
MIN_CHUNK_ROWS = 128
# What a gap holds until it is masked out. Every family can take it.
FILLER = 1.0


class Block(NamedTuple):
    """Latent variables that one call to a family can handle."""

    family: Family
    variables: Indices  # their places among all p, which are in the table's order
    n_levels: int = 0

    @property
    def n_aux(self) -> int:
        return self.family.n_aux(self.n_levels)

    @property
    def n_tallies(self) -> int:
        return len(self.family.tallies(np.empty((0, 0)), self.n_levels))


class Cells(NamedTuple):
    """One block's cells, (k, rows). `observed` is None when there is no gap."""

    values: Array
    observed: Mask | None = None
    side: Array | None = None  # −1 where the value lies under this one, 1 where over, and 0 where it is exact

    def density(self, family: Family) -> Family | Censored:
        """What gives these cells' log density and its slopes."""
        return family if self.side is None or not self.side.any() else Censored(family, self.side)

    def limit_sums(self, f: Array, weights: Array) -> Array:
        """(2, 3, k) Of the cells under a limit, and over one: the sums of f's powers 0, 1 and 2."""
        return np.array(
            [[((self.side == side) * f**power) @ weights for power in range(3)] for side in (-1, 1)]
        )

    def masked(self, term: Array) -> Array:
        """Something computed from the values, with zeros at the gaps."""
        return term if self.observed is None else term * self.observed

    def with_nan(self) -> Array:
        return self.values if self.observed is None else np.where(self.observed, self.values, np.nan)


@dataclass(frozen=True)
class Chunk:
    """Some rows of every block."""

    cells: tuple[Cells, ...]
    weights: Array | None = None
    known: Array | None = None  # (k, rows) the covariates in their own units, and then any log exposure
    exposed: bool = False  # whether the last row of `known` is a log exposure

    def __len__(self) -> int:
        return int(self.cells[0].values.shape[1])

    @property
    def answered(self) -> Mask:
        """(rows,) Whether a row has any value."""
        whole = np.ones(len(self), bool)
        return np.any([whole if cells.observed is None else cells.observed.any(0) for cells in self.cells], 0)

    def __getitem__(self, rows: slice | Indices) -> Chunk:
        def pick(array: np.ndarray) -> np.ndarray:
            return array[..., rows] if isinstance(rows, slice) else array.take(rows, axis=-1)

        cells = tuple(
            Cells(pick(values), *(None if mark is None else pick(mark) for mark in marks))
            for values, *marks in self.cells
        )
        weights, known = (None if array is None else pick(array) for array in (self.weights, self.known))
        return replace(self, cells=cells, weights=weights, known=known)

    def __add__(self, other: Chunk) -> Chunk:
        """These rows, and then the other's."""

        def joined(first: Any, second: Any, absent: Any = None) -> Any:
            if first is None and second is None:
                return None
            height = (second if first is None else first).shape[:-1]
            pieces = ((first, len(self)), (second, len(other)))
            return np.concatenate([np.full((*height, n), absent) if x is None else x for x, n in pieces], -1)

        cells = tuple(
            Cells(*map(joined, a, b, (None, True, 0.0))) for a, b in zip(self.cells, other.cells, strict=True)
        )
        return Chunk(
            cells, joined(self.weights, other.weights, 1.0), joined(self.known, other.known), self.exposed
        )

    def split(self, size: int) -> Iterator[Chunk]:
        return iter([self]) if len(self) <= size else (self[span] for span in spans(len(self), size))


def spans(n_rows: int, size: int) -> list[slice]:
    """Nearly equal runs of at most `size` rows."""
    count = -(-n_rows // size)
    return [slice(n_rows * i // count, n_rows * (i + 1) // count) for i in range(count)]


def n_variables(blocks: Sequence[Block]) -> int:
    return sum(len(block.variables) for block in blocks)


def by_variable(blocks: Sequence[Block], pieces: Iterable[Any], leading: tuple[int, ...] = ()) -> np.ndarray:
    """One value per variable, in the table's order, from one array or value per block."""
    arrays = [np.asarray(piece) for piece in pieces]
    gathered = np.empty((*leading, n_variables(blocks)), np.result_type(*arrays))
    for block, array in zip(blocks, arrays, strict=True):
        gathered[..., block.variables] = array
    return gathered


def with_units(blocks: Sequence[Block]) -> Mask:
    return by_variable(blocks, (block.family.has_units for block in blocks))


def with_normal_noise(blocks: Sequence[Block]) -> Mask:
    """The variables that are W plus normal noise, perhaps on the log scale."""
    return by_variable(blocks, (isinstance(block.family, Gaussian) for block in blocks))


def with_counts(blocks: Sequence[Block]) -> Mask:
    """The variables that an exposure and a row effect enter."""
    return by_variable(blocks, (block.family.discrete and not block.family.has_levels for block in blocks))


class Rereadable(ABC):
    """An encoded table that can be summed again and again, wherever its rows are."""

    n_rows: int

    @abstractmethod
    def total(
        self,
        function: Callable[[Chunk, slice | None], Result],
        merge: Callable[[Result, Result], Result],
        cells: int,
    ) -> Result:
        """Merge `function` of each chunk and the rows it covers: None if it may run in another process."""


class Rows(Rereadable):
    """An encoded table, read on demand so that no copy of the whole is needed."""

    blocks: tuple[Block, ...]
    weights: Array | None
    read_cells: int = 0  # how many cells a read should cover, if more than a chunk

    @abstractmethod
    def read(self, span: slice) -> Chunk: ...

    def map(
        self,
        function: Callable[[Chunk, slice], Result],
        cells: int = CHUNK_CELLS,
        min_rows: int = MIN_CHUNK_ROWS,
        task: str = "",
    ) -> Iterator[Result]:
        """Apply `function` to each chunk and its rows, in order, in threads. A `task` shows progress."""
        width = n_variables(self.blocks)
        size = max(min_rows, cells // width)

        def work(span: slice) -> list[Result]:
            results, start = [], span.start
            for chunk in self.read(span).split(size):
                results.append(function(chunk, slice(start, start + len(chunk))))
                start += len(chunk)
            return results

        read_size = max(size, min(self.read_cells // width, -(-self.n_rows // 8)))
        for results in ordered_map(work, spans(self.n_rows, read_size), task):
            yield from results

    def total(
        self,
        function: Callable[[Chunk, slice | None], Result],
        merge: Callable[[Result, Result], Result],
        cells: int,
    ) -> Result:
        return reduce(merge, self.map(function, cells))

    def load(self) -> LoadedRows:
        return LoadedRows(self.blocks, self.read(slice(0, self.n_rows)))


class LoadedRows(Rows):
    """An encoded table held in memory, for work that reads it many times."""

    def __init__(self, blocks: tuple[Block, ...], chunk: Chunk) -> None:
        self.blocks, self.chunk, self.n_rows, self.weights = blocks, chunk, len(chunk), chunk.weights

    def read(self, span: slice) -> Chunk:
        return self.chunk[span]

    def take(self, rows: Indices) -> LoadedRows:
        return LoadedRows(self.blocks, self.chunk[rows])

    def weighted(self, weights: Array | None) -> LoadedRows:
        return LoadedRows(self.blocks, replace(self.chunk, weights=weights))
