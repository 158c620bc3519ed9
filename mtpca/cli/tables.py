"""The file that a command was given: held in memory if small, else read afresh in chunks at each pass."""

from __future__ import annotations

import copy
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from mtpca.data.table.missing import without_codes
from mtpca.data.table.partitions import Stream
from mtpca.data.table.schema import COVARIATE, EXPOSURE, Schema
from mtpca.data.table.sources import as_table
from mtpca.io.reading import Piped, read_chunks, read_whole, rereadable
from mtpca.io.source import SAMPLE_ROWS
from mtpca.io.words import tidy
from mtpca.support.errors import InputError, noting, unknown
from mtpca.support.numerics.arrays import Array
from mtpca.support.progress import progress
from mtpca.support.randomness import Seed, generator

CHUNK_CELLS = 4_000_000
_READING_FLAGS = ("sheet", "separator", "decimal", "encoding", "header_row", "transpose", "long")


def _codes_by_column(flags: Iterable[str]) -> dict[str | None, list[str]]:
    """None stands for every column. A mark such as "<=LOD" names no column."""
    codes: dict[str | None, list[str]] = {}
    for text in flags:
        column, _, code = text.rpartition("=")
        named = bool(column.strip("<>!= "))
        codes.setdefault(tidy(column) if named else None, []).append(code if named else text)
    return codes


def read_by(schema: Schema) -> set[str]:
    """The columns that a model needs to score a row. Any other is only passed through."""
    return {column.name for column in schema.columns if column.family or column.role in (COVARIATE, EXPOSURE)}


class TableFile:
    """`whole` is the table if it is in memory. Rows without labels are numbered from 1."""

    def __init__(
        self,
        path: str,
        flags: Mapping[str, Any],
        text_columns: Iterable[str],
        in_memory: bool = False,
        choices: Mapping[str, Sequence[str]] | None = None,
        is_verbatim: Callable[[str], bool] = frozenset().__contains__,
    ) -> None:
        self.path, self._file = path, rereadable(path)
        self._reading: dict[str, Any] = {name: flags[name] for name in _READING_FLAGS}
        self._codes = _codes_by_column(flags["missing"])
        # The reader takes codes for all columns or by column. Given both, `_numbered` applies the second.
        self._reading["missing"] = self._codes.get(None, self._codes)
        self._reading["choices"] = {} if flags["no_choices"] else choices
        self._reading["text_columns"] = set(text_columns)
        self._reading["is_verbatim"] = is_verbatim
        self._n_chunks: int | None = None
        self.rows_read = 0  # in a whole pass over its chunks
        self.weigh: Callable[[pd.DataFrame], Array | None] | None = None  # a chunk's rows, for fitting
        if in_memory or isinstance(self._file, Piped):
            head = [read_whole(self._file, **self._reading)]
        else:
            head = list(islice(read_chunks(self._file, cells=CHUNK_CELLS, **self._reading), 2))
        self.columns, self.first_rows = head[0].columns, head[0].head(SAMPLE_ROWS).copy()
        self.require(name for name in self._codes if name is not None)
        self.has_index = not isinstance(head[0].index, pd.RangeIndex)
        self.whole = self._numbered(head[0]) if len(head) == 1 else None

    @property
    def missing(self) -> list[str] | dict[str, list[str]] | None:
        """The codes of --missing, as `MTPCA` takes them, so that a saved model keeps them."""
        everywhere, named = self._codes.get(None, []), self._codes.keys() - {None}
        if not named:
            return everywhere or None
        by_column = {name: everywhere + self._codes.get(name, []) for name in self.columns}
        return {name: codes for name, codes in by_column.items() if codes}

    def with_verbatim(self, names: Iterable[str]) -> TableFile:
        """The same table, with these columns exactly as the file has them: for passing them on."""
        if not (kept := frozenset(names)):
            return self
        table = copy.copy(self)
        table._reading = self._reading | {"is_verbatim": kept.__contains__}
        if self.whole is not None:
            with noting(silent=True):
                table.whole = table._numbered(read_whole(self._file, **table._reading))
        return table

    def require(self, names: Iterable[str]) -> None:
        """Refuse a flag that names a column which the file lacks."""
        for name in names:
            if name not in self.columns:
                if "," in name and tidy(re.split("[,=]", name)[0]) in self.columns:
                    raise InputError(f"There is no column {name!r}. Repeat the flag for each column.")
                raise unknown("column", name, self.columns)

    def _numbered(self, frame: pd.DataFrame) -> pd.DataFrame:
        for name, codes in self._codes.items():
            if name is not None and None in self._codes and not self._reading["is_verbatim"](name):
                column = without_codes(as_table(frame[[name]]), {0: tuple(codes)})
                frame[name] = column.cells(0, slice(None))
        if not self.has_index:
            frame.index = (frame.index + 1).rename("row")
        return frame

    def chunks(self, description: str = "Reading") -> Iterator[pd.DataFrame]:
        if self.whole is not None:
            yield self.whole
            return
        frames, count, rows = read_chunks(self._file, cells=CHUNK_CELLS, **self._reading), 0, 0
        for frame in progress(frames, description, self._n_chunks):
            count, rows = count + 1, rows + len(frame)
            yield self._numbered(frame)
        self._n_chunks, self.rows_read = count, rows

    def for_fitting(self) -> pd.DataFrame | Stream:
        if self.whole is not None:
            return self.whole
        return Stream(self.chunks, self.columns, self.first_rows.attrs, self.weigh)


class RowSample:
    """A simple random sample of at most `size` of a file's rows, gathered as its chunks go by."""

    def __init__(self, n_rows: int, size: int, seed: Seed) -> None:
        self._rows = np.sort(generator(seed).choice(n_rows, min(size, n_rows), replace=False))
        self._parts: list[pd.DataFrame] = []
        self._seen = 0

    def take_from(self, chunk: pd.DataFrame) -> None:
        start, stop = np.searchsorted(self._rows, [self._seen, self._seen + len(chunk)])
        if stop > start:
            self._parts.append(chunk.take(self._rows[start:stop] - self._seen))
        self._seen += len(chunk)

    def frame(self) -> pd.DataFrame:
        return pd.concat(self._parts)
