"""CSV and its relatives. Arrow splits regular stretches of lines; the csv module takes the rest."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain, islice
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.csv

from mtpca.io import body, headers, spaced
from mtpca.io.encodings import detect_encoding
from mtpca.io.headers import Row
from mtpca.io.numerals import is_numeral
from mtpca.io.source import Options, Source
from mtpca.support.errors import InputError, warn
from mtpca.support.remedies import Remedy, argument

_BLOCK_CHARACTERS = 2**22
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_UNDECODED = re.compile("[\udc80-\udcff]")


class _BorrowedText(io.TextIOWrapper):
    """Leaves the stream open for its owner, who may read it again."""

    def __del__(self) -> None:
        pass


def read_delimited(stream: IO[bytes], options: Options) -> Source:
    """The cells of a text file, as text."""
    encoding = options.encoding or detect_encoding(stream)
    stream.seek(0)
    try:
        text = _BorrowedText(stream, encoding, errors="surrogateescape")
    except LookupError:
        raise InputError(f"There is no encoding {encoding!r}; try utf-8, utf-16 or cp1252.") from None
    head = list(islice(text, headers.HEAD_ROWS + (options.header_row or 0))) or [""]
    head[0] = head[0].lstrip("\ufeff")
    separator = _SEPARATOR_NAMES.get(options.separator or "", options.separator)
    if declared := re.fullmatch(r'"?sep=(.)"?\W*', head[0]):
        separator, head[0] = separator or declared[1], "\n"
    separator = separator or _detect_separator(head[max((options.header_row or 0) - 1, 0) :])
    if len(separator) != 1 or not separator.isascii() or separator in '"\r\n':
        raise InputError(
            f"{argument('separator')} must be one character, such as ';', or 'tab'; got {separator!r}."
        )
    if separator == " ":
        head, comments = spaced.without_comments(head, options.header_row)
        if comments and options.header_row is None:
            warn(f"Skipped the comments above the table, such as {comments[0][:50]!r}.")
    splitter = Splitter(text, separator)
    rows = splitter.rows(head)
    names, last_skipped, labels = headers.find_header(rows, options, "line")
    if len(names) == 1 and (other := _detect_separator(head)) != separator and other in names[0]:
        warn(f"The table is read as one column. If that is wrong, give {Remedy('separator', other)}.")
    first = body.padded_block([row for row in rows if row.line > last_skipped], len(names))
    blocks = body.data_rows(chain([first], splitter.blocks(len(names))), names, "line")
    return Source(names, blocks, "line", separator, labels=labels)


def _detect_separator(lines: list[str]) -> str:
    """The separator that splits most lines alike, a line of names among them."""
    lines = [line for line in lines if line.strip()]
    if lines and re.match(r'\s*(<(?i:[!?]|html|table)|\[?\s*\{\s*("|$)|%PDF)', "".join(lines[:2])):
        raise InputError("It looks like HTML, XML, JSON or PDF, not a table. Save it as CSV.")
    if spaced.is_spaced(lines):
        return " "
    if all(is_numeral(line.strip()) for line in lines[1:]) and "," not in "".join(lines[:1]):
        return "\t"  # one column, whose commas belong to its numbers
    scores = {separator: _regularity(lines, separator) for separator in "\t;,|"}
    best = max(scores, key=scores.__getitem__)
    if scores[best] > 0.5 or not lines:
        return best
    return next((separator for separator in "\t;," if separator in lines[0]), best if scores[best] else ",")


def _regularity(lines: list[str], separator: str) -> float:
    """The share of lines with the usual number of fields, if that is more than one."""
    with suppress(csv.Error):
        lengths = [len(cells) for cells in csv.reader(lines, delimiter=separator, skipinitialspace=True)]
        if split := Counter(length for length in lengths if length > 1):
            usual, count = split.most_common(1)[0]
            # A header one name short, as R writes it, counts for a little less than a full one.
            return (count + 0.9 * (1 < lengths[0] == usual - 1)) / len(lengths)
    return 0


class Splitter:
    """Splits a text into cells, counting its lines."""

    def __init__(self, text: IO[str], separator: str) -> None:
        self.text, self.separator, self.line = text, separator, 0

    def blocks(self, width: int) -> Iterator[pa.Table]:
        """The rest of the text."""
        while stretch := self.text.read(_BLOCK_CHARACTERS):
            stretch += self.text.readline()
            block = self._regular(stretch, width)
            yield block or body.padded_block(self.rows(list(io.StringIO(stretch))), width)

    def rows(self, lines: list[str]) -> list[Row]:
        """The rows that start in these lines. The last may run on into the text."""
        end = self.line + len(lines)
        taken: list[str] = []

        def supply() -> Iterator[str]:
            # The extra line makes a quote left open at the very end span lines, like any other.
            for line in chain(lines, iter(self.text.readline, ""), ["\n"]):
                taken.append(line)
                if not line.isascii() and _UNDECODED.search(line):
                    raise InputError(
                        f"Line {self.line + len(taken)} has bytes that do not fit the file's encoding. "
                        f"Retype them, or give {Remedy('encoding')}."
                    )
                yield line.rstrip(" \n") + "\n" if self.separator == " " else line

        reader, rows = self._reader(supply()), []
        try:
            while self.line < end:
                rows.append(Row(self.line + 1, next(reader)))
                if len(taken) > 1:
                    next(self._reader(taken, strict=True))  # a stray quote would swallow rows in silence
                self.line += len(taken)
                taken.clear()
        except csv.Error:
            raise InputError(f"Line {self.line + 1} has an unclosed quote, or an overlong field.") from None
        return rows

    def _reader(self, lines: Iterable[str], strict: bool = False) -> Iterator[list[str]]:
        return csv.reader(lines, delimiter=self.separator, skipinitialspace=True, strict=strict)

    def _regular(self, stretch: str, width: int) -> pa.Table | None:
        """The stretch as a block, if each of its lines is one full row."""
        if self.separator == " " or ('"' in stretch and f'{self.separator} "' in stretch):
            return None
        names = [str(position) for position in range(width)]
        try:
            data = stretch.encode() if stretch.endswith("\n") else stretch.encode() + b"\n"
            table = pyarrow.csv.read_csv(
                pa.BufferReader(data),
                pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 1),
                pyarrow.csv.ParseOptions(
                    delimiter=self.separator, newlines_in_values=True, ignore_empty_lines=False
                ),
                pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
            )
        except (pa.ArrowInvalid, UnicodeEncodeError):
            return None
        count = np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n"))
        if len(table) != count or "\n" in table[-1][-1].as_py():
            return None
        lines = self.line + 1 + np.arange(count)
        self.line += int(count)
        return body.with_places(table, lines, np.full(count, width))
