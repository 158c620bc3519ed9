"""What a reader is told, and what it hands on, whatever the format."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import pyarrow as pa

from mtpca.runtime.errors import InputError

# Conventions are decided on this many rows, so that they do not depend on the size of a chunk.
SAMPLE_ROWS = 1000


@dataclass(frozen=True)
class Options:
    """The caller's word on what would otherwise be detected."""

    sheet: str | int | None
    separator: str | None
    decimal: str | None
    encoding: str | None
    header_row: int | None
    missing: frozenset[str]
    text_columns: frozenset[str]

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"{flag('decimal')} must be '.' or ',', not {self.decimal!r}.")
        if self.header_row is not None and not 0 <= self.header_row < 2**31:
            raise InputError(f"{flag('header_row')} counts from 1, or is 0 for none; got {self.header_row}.")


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
