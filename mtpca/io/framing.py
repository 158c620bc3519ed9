"""From a source's raw blocks to frames, whole or in chunks."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mtpca.data.table import provenance
from mtpca.io import exact, numerals, words
from mtpca.io.column_reader import ColumnReader, categorical
from mtpca.io.source import SAMPLE_ROWS, Options, Source
from mtpca.io.totals import TotalRows
from mtpca.io.turning import tell_if_turned
from mtpca.support.errors import InputError, listing, unknown, warn
from mtpca.support.remedies import Remedy

_DATE_NAME = re.compile(r"(?i:(?<![a-z])(date|dob|datum|fecha|timestamp)(?![a-z]))|[a-z]Date")
_SERIAL_DAYS = 3654, 73051  # 1910 to 2100


def found_to_be_text(source: Source, options: Options, cells: int) -> set[str]:
    """Which of `text_columns` are text. Their one word may be in the last chunk, so this looks ahead."""
    undecided = {
        position: ColumnReader(name, source, options)
        for position, name in enumerate(source.names)
        if name in options.text_columns
        and not options.is_verbatim(name)
        and position not in source.categories
    }
    texts = set()
    for chunk, _ in _chunks(source, options, cells):
        for position, column in list(undecided.items()):
            column.convert(chunk[position].combine_chunks(), chunk["line"].to_numpy())
            if column.kind == "text":
                texts.add(column.name)
            if column.kind == "text" or chunk[position].type != pa.string():
                del undecided[position]
        if not undecided:
            break
    return texts


def _chunks(source: Source, options: Options, cells: int) -> Iterator[tuple[pa.Table, bool]]:
    """The source's blocks regrouped, and whether each is the last. The first rows decide the decimal mark."""
    rows = max(cells // max(len(source.names), 1), SAMPLE_ROWS)
    for number, (chunk, is_last) in enumerate(_regrouped(source.blocks, rows)):
        if number == 0:
            sample = [part for column in chunk[:SAMPLE_ROWS].columns for part in column.chunks]
            # Each column gives a few cells, so that a wide table is not judged by its first columns.
            texts = [part[: max(20_000 // len(sample), 10)] for part in sample if part.type == pa.string()]
            usual = "." if source.separator == "," else None
            source.decimal = options.decimal or source.decimal or numerals.decimal_mark(texts) or usual
            if source.separator == source.decimal == "," and not options.decimal:
                warn(
                    f"Commas in numbers are read as decimal marks. "
                    f"If that is wrong, give {Remedy('decimal')}."
                )
        yield chunk, is_last


def _regrouped(blocks: Iterable[pa.Table], rows: int) -> Iterator[tuple[pa.Table, bool]]:
    held: list[pa.Table] = []
    count = 0
    for block in blocks:
        held.append(block)
        count += len(block)
        while count > rows:
            joined = pa.concat_tables(held, promote_options="permissive")
            held, count = [joined[rows:]], count - rows
            yield joined[:rows], False
    if count:
        yield pa.concat_tables(held, promote_options="permissive"), True


def frames(source: Source, options: Options, cells: int, texts: Iterable[str] = ()) -> Iterator[pd.DataFrame]:
    names = [name for position, name in enumerate(source.names) if position not in source.index]
    if repeated := [name for name, count in Counter(names).items() if name and count > 1]:
        raise InputError(f"More than one column is named {listing(repeated)}. Give each its own name.")
    rows = max(cells // max(len(source.names), 1), 1)
    framer, totals = None, TotalRows()
    for chunk, is_last in _chunks(source, options, cells):
        framer = framer or Framer(source, options, chunk, set(texts))
        frame = framer.frame(chunk)
        if framer.rows_done == len(frame):
            _tell_of_serial_dates(frame.head(SAMPLE_ROWS), options)
            if not options.transpose and options.long is None:
                tell_if_turned(frame.head(SAMPLE_ROWS))
        if source.may_have_totals and not is_last:
            totals.add(frame)
        elif source.may_have_totals and totals.end(frame):
            line = chunk["line"][-1].as_py()
            warn(f"Skipped {source.place} {line}, which holds the totals of the rows above it.")
            # The gaps in that row have made columns of whole numbers floats, so the rest is read again.
            framer.rows_done -= len(frame)
            frame = framer.frame(chunk[:-1]) if len(chunk) > 1 else frame.iloc[:0]
        if is_last:
            for column in framer.columns.values():
                column.finish()
        frame.attrs = framer.attrs
        if 0 < len(frame) <= rows:
            yield frame
        else:
            yield from (frame.iloc[start : start + rows] for start in range(0, len(frame), rows))
    if framer is None:
        raise InputError("It has column names but no rows.")


def _tell_of_serial_dates(first_rows: pd.DataFrame, options: Options) -> None:
    """A spreadsheet saves an unformatted date as a count of days, and only its column's name shows it."""
    for name in filter(_DATE_NAME.search, first_rows.columns):
        if (
            name not in options.text_columns
            and not options.is_verbatim(name)
            and first_rows[name].dtype.kind in "if"
        ):
            days = first_rows[name].dropna()
            if len(days) and days.between(*_SERIAL_DAYS).all():
                warn(
                    f"Column {name!r} looks like dates saved as serial numbers, and is read as numbers. "
                    "If it should not be modelled, leave it out of the fit."
                )


class Framer:
    """Turns chunks into frames, with the columns and row labels that the first chunk shows."""

    def __init__(self, source: Source, options: Options, first: pa.Table, texts: set[str]) -> None:
        self.source, self.rows_done = source, 0
        self.blank = [
            n
            for n, name in enumerate(source.names)
            if not name and n not in source.index and not _filled(first[n]).any()
        ]
        positions = [n for n in range(len(source.names)) if n not in self.blank]
        self.index = source.index
        if not self.index and positions and not source.names[positions[0]]:
            labels = first[positions[0]][:SAMPLE_ROWS].cast(pa.string())
            if not pc.all(pc.match_substring_regex(labels, r"^\s*-?\d*[.,]\d+\s*$")).as_py():
                self.index = positions[:1]
        self.are_exact = source.is_saved_frame and bool(source.index)
        self.numbered = {n for n in self.index if _whole(first[n]).all()}
        self.columns: dict[int, ColumnReader] = {}
        for position in (n for n in positions if n not in self.index):
            if not (name := source.names[position]):
                name = f"column {position + 1}"
                while name in source.names:
                    name += "_"
                warn(f"Column {position + 1} has values but no name, so it is called {name!r}.")
            self.columns[position] = ColumnReader(
                name, source, options, "text" if name in texts else None, source.categories.get(position)
            )
        if not self.columns:
            raise InputError("It has no columns of data.")
        known = [
            *filter(None, source.names),
            *source.choices,
            *(column.name for column in self.columns.values()),
        ]
        if absent := sorted(set(options.missing_by_column) - set(known)):
            raise unknown("column", absent[0], known)
        labels = {name: words.tidy(str(label)) for name, label in source.labels.items()}
        described = {provenance.LABELS: labels, provenance.CHOICES: source.choices}
        self.attrs = {key: provenance.Shared(value) for key, value in described.items() if value}

    def frame(self, chunk: pa.Table) -> pd.DataFrame:
        lines = chunk["line"].to_numpy()
        for position in self.blank:
            self._refuse(
                _filled(chunk[position]), lines, f"a value in column {position + 1}, which has no name"
            )
        values = {
            column.name: column.convert(chunk[position].combine_chunks(), lines)
            for position, column in self.columns.items()
        }
        # The copy also frees the frame from Arrow's read-only memory.
        frame = pd.DataFrame(values, index=self._labels(chunk, lines), copy=True)
        self.rows_done += len(frame)
        return frame

    def _labels(self, chunk: pa.Table, lines: np.ndarray) -> pd.Index:
        if not self.index:
            return pd.RangeIndex(self.rows_done, self.rows_done + len(chunk))
        levels = [self._level(position, chunk[position], lines) for position in self.index]
        return levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)

    def _level(self, position: int, labels: pa.ChunkedArray, lines: np.ndarray) -> pd.Index:
        name = self.source.names[position] or None
        if position in self.source.categories:
            return pd.Index(categorical(labels.combine_chunks(), self.source.categories[position]), name=name)
        if labels.type == pa.string() and not self.are_exact:
            labels = pc.utf8_trim(labels, words.SPACES)
            if position in self.numbered:
                self._refuse(~_whole(labels), lines, "a row label that is not a number")
                labels = labels.cast(pa.int64())
            else:
                labels = pc.replace_substring_regex(labels, words.GUARDED_FORMULA, r"\1\2")
        if pa.types.is_integer(labels.type):
            return pd.Index(exact.verbatim(labels.combine_chunks(), guarded=False), name=name)
        return pd.Index(labels.to_pandas()).rename(name)

    def _refuse(self, faulty: np.ndarray, lines: np.ndarray, what: str) -> None:
        if faulty.any():
            raise InputError(f"Unlike the rows before it, {self.source.place} {lines[faulty][0]} has {what}.")


def _filled(cells: pa.ChunkedArray) -> np.ndarray:
    return _matches(cells, r"\S")


def _whole(cells: pa.ChunkedArray) -> np.ndarray:
    return _matches(cells, r"^ *(0|-?[1-9]\d{0,17}) *$")


def _matches(cells: pa.ChunkedArray, pattern: str) -> np.ndarray:
    return numerals.mask(pc.match_substring_regex(cells.cast(pa.string()), pattern).combine_chunks())
