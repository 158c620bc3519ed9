"""What a reader is told, and what it hands on, whatever the format."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa

from mtpca.io.words import tidy
from mtpca.runtime.errors import InputError

# Conventions are decided on this many rows, so that they do not depend on the size of a chunk.
SAMPLE_ROWS = 1000

Missing = Iterable[object] | Mapping[str, object]


@dataclass(frozen=True)
class Options:
    """The caller's word on what would otherwise be detected."""

    sheet: str | int | None
    separator: str | None
    decimal: str | None
    encoding: str | None
    header_row: int | None
    missing: frozenset[str]  # in every column
    text_columns: frozenset[str]
    missing_by_column: Mapping[str, frozenset[str]] = field(default_factory=dict)

    @classmethod
    def of(cls, missing: Missing | None, text_columns: Iterable[str], **others: Any) -> Options:
        """From the arguments of `read_table`."""
        by_column = missing if isinstance(missing, Mapping) else {}
        return cls(
            missing=_gap_words(() if isinstance(missing, Mapping) else missing),
            text_columns=_texts(text_columns),
            missing_by_column={tidy(str(name)): _gap_words(codes) for name, codes in by_column.items()},
            **others,
        )

    def missing_in(self, column: str) -> frozenset[str]:
        return self.missing | self.missing_by_column.get(column, frozenset())

    @property
    def missing_anywhere(self) -> frozenset[str]:
        return self.missing.union(*self.missing_by_column.values())

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"{flag('decimal')} must be '.' or ',', not {self.decimal!r}.")
        if self.header_row is not None and not 0 <= self.header_row < 2**31:
            raise InputError(f"{flag('header_row')} counts from 1, or is 0 for none; got {self.header_row}.")


def _texts(values: object) -> frozenset[str]:
    if isinstance(values, Iterable) and not isinstance(values, str):
        return frozenset(map(str, values))
    return frozenset() if values is None else frozenset([str(values)])


def _gap_words(codes: object) -> frozenset[str]:
    return frozenset(word.strip().lower() for word in _texts(codes))


@dataclass
class Source:
    """A table's raw cells. Each block has one column a name, then a column "line" of places in the file."""

    names: list[str]  # "" where the file gives none
    blocks: Iterator[pa.Table]
    place: str = "row"  # what a message calls a place in the file
    separator: str | None = None
    decimal: str | None = None
    index: int | None = None  # the column of row labels, where the file itself says so
    may_have_totals: bool = True


def flag(keyword: str, value: object = None) -> str:
    """An option as both the command line and Python spell it."""
    dashed = "--" + keyword.replace("_", "-")
    return f"{dashed} ({keyword}=)" if value is None else f"{dashed} {value!r} ({keyword}={value!r})"
