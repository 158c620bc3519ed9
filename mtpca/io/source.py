"""What a reader is told, and what it hands on, whatever the format."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from mtpca.io.words import tidy
from mtpca.support.errors import InputError
from mtpca.support.remedies import argument

# Conventions are decided on this many rows, so that they do not depend on the size of a chunk.
SAMPLE_ROWS = 1000

Missing = Iterable[object] | Mapping[str, object]


@dataclass(frozen=True)
class Options:
    """The caller's word on what would otherwise be detected."""

    sheet: str | int | None = None
    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header_row: int | None = None
    missing: frozenset[str] = frozenset()  # in every column
    text_columns: frozenset[str] = frozenset()
    missing_by_column: Mapping[str, frozenset[str]] = field(default_factory=dict)
    transpose: bool = False
    choices: Mapping[str, Sequence[str]] | None = None  # None to detect them
    long: Any = None
    is_verbatim: Callable[[str], bool] = frozenset().__contains__  # of a column's name

    @classmethod
    def of(cls, missing: Missing | None = (), text_columns: Iterable[str] = (), **others: Any) -> Options:
        """From the arguments of `read_table`."""
        by_column = missing if isinstance(missing, Mapping) else {}
        return cls(
            missing=_gap_words(() if isinstance(missing, Mapping) else missing),
            text_columns=as_texts(text_columns),
            missing_by_column={tidy(str(name)): _gap_words(codes) for name, codes in by_column.items()},
            **others,
        )

    def missing_in(self, column: str) -> frozenset[str]:
        if self.is_verbatim(column):
            return frozenset()
        return self.missing | self.missing_by_column.get(column, frozenset())

    @property
    def missing_anywhere(self) -> frozenset[str]:
        return self.missing.union(*self.missing_by_column.values())

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"{argument('decimal')} must be '.' or ',', not {self.decimal!r}.")
        if self.choices is not None and not (
            isinstance(self.choices, Mapping)
            and all(_is_list_of_texts(each) for each in self.choices.values())
        ):
            raise InputError(f"choices must be None or {{column: [choice, ...]}}, not {self.choices!r}.")
        if self.transpose and self.long is not None:
            raise InputError(f"Give {argument('transpose')} or {argument('long')}, not both.")
        if self.header_row is not None and not 0 <= self.header_row < 2**31:
            raise InputError(
                f"{argument('header_row')} counts from 1, or is 0 for none; got {self.header_row}."
            )


def _is_list_of_texts(values: object) -> bool:
    return isinstance(values, list | tuple) and bool(values) and all(isinstance(x, str) for x in values)


def as_texts(values: object) -> frozenset[str]:
    if isinstance(values, Iterable) and not isinstance(values, str):
        return frozenset(map(str, values))
    return frozenset() if values is None else frozenset([str(values)])


def _gap_words(codes: object) -> frozenset[str]:
    return frozenset(word.strip().lower() for word in as_texts(codes))


@dataclass
class Source:
    """A table's raw cells. Each block has one column a name, then a column "line" of places in the file."""

    names: list[str]  # "" where the file gives none
    blocks: Iterator[pa.Table]
    place: str = "row"  # what a message calls a place in the file
    separator: str | None = None
    decimal: str | None = None
    index: list[int] = field(default_factory=list)  # the columns of row labels, where the file says so
    may_have_totals: bool = True
    is_saved_frame: bool = False  # whether a program saved its own frame, with exact labels and types
    categories: dict[int, pd.CategoricalDtype] = field(default_factory=dict)  # by position
    labels: dict[str, str] = field(default_factory=dict)
    choices: dict[str, list[str]] = field(default_factory=dict)


def as_block(columns: Sequence[pa.Array], rows_before: int) -> pa.Table:
    """A block of a format whose places are row numbers."""
    return with_lines(columns, rows_before + 1 + np.arange(len(columns[0])))


def with_lines(columns: Sequence[pa.Array], lines: np.ndarray | pa.ChunkedArray) -> pa.Table:
    return pa.table({**{str(n): column for n, column in enumerate(columns)}, "line": lines})


def damaged(reason: object) -> InputError:
    return InputError(f"It is damaged or incomplete ({str(reason).strip()}).")
