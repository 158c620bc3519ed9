"""From a file of any supported format to tidy frames."""

from __future__ import annotations

import gzip
import io
import sys
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from json import JSONDecodeError
from os import PathLike
from typing import IO, cast

import pandas as pd
import pyarrow as pa

from mtpca.io.delimited import read_delimited
from mtpca.io.framing import found_to_be_text, frames
from mtpca.io.paths import user_path
from mtpca.io.source import Missing, Options, Source
from mtpca.runtime.errors import InputError, noting

File = str | PathLike[str] | IO[bytes]


def read_table(
    path: File,
    *,
    sheet: str | int | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header_row: int | None = None,
    missing: Missing | None = (),
    text_columns: Iterable[str] = (),
) -> pd.DataFrame:
    """Read a CSV, TSV, workbook or Parquet table as people really save it.

    Parameters
    ----------
    path
        A path, "-" for standard input, or a binary file object.
    sheet
        A sheet's name, or its number counting from 1.
    separator, decimal, encoding
        The field separator, decimal mark and text encoding. Each is detected unless given.
    header_row
        The line of column names, counting from 1, or 0 if there is none.
    missing
        Further words or numbers that mark a gap: a list for every column, or {column: list}.
    text_columns
        Columns that stay text, without complaint, if some of their cells are not numbers.
    """
    options = Options.of(
        missing,
        text_columns,
        sheet=sheet,
        separator=separator,
        decimal=decimal,
        encoding=encoding,
        header_row=header_row,
    )
    with _opened(path) as stream:
        (frame,) = frames(_source(stream, options), options, sys.maxsize)
    return frame


def read_chunks(
    path: File,
    *,
    cells: int = 4_000_000,
    sheet: str | int | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header_row: int | None = None,
    missing: Missing | None = (),
    text_columns: Iterable[str] = (),
) -> Iterator[pd.DataFrame]:
    """Read what `read_table` reads in frames of about `cells` cells. A workbook comes as one frame."""
    options = Options.of(
        missing,
        text_columns,
        sheet=sheet,
        separator=separator,
        decimal=decimal,
        encoding=encoding,
        header_row=header_row,
    )
    with _opened(path) as stream:
        if _is_workbook(stream):
            yield from frames(_source(stream, options), options, sys.maxsize)
            return
        texts: set[str] = set()
        if options.text_columns:
            with noting(silent=True):
                texts = found_to_be_text(_source(stream, options), options, cells)
        yield from frames(_source(stream, options), options, cells, texts)


@contextmanager
def _opened(path: File) -> Iterator[IO[bytes]]:
    """A seekable, decompressed stream. Whatever goes wrong in reading it becomes an InputError."""
    name = "standard input" if path == "-" else "the file"
    try:
        with ExitStack() as stack:
            stream: IO[bytes]
            if path == "-" or not isinstance(path, str | PathLike):
                data = (sys.stdin.buffer if isinstance(path, str) else path).read()  # type: ignore[union-attr]
                stream = io.BytesIO(data.encode() if isinstance(data, str) else data)
            else:
                name = repr(str(path))
                stream = stack.enter_context(user_path(path).open("rb"))
                stream = stream if stream.seekable() else io.BytesIO(stream.read())
            if _starts_with(stream, b"\x1f\x8b"):
                stream = stack.enter_context(cast(IO[bytes], gzip.GzipFile(fileobj=stream)))
            yield stream
    except InputError as error:
        raise InputError(f"Cannot read {name}. {error}") from None
    except UnicodeError as error:
        raise InputError(f"Cannot read {name}: {error}. Give --encoding (encoding=).") from None
    except (OSError, EOFError, JSONDecodeError, zlib.error, zipfile.BadZipFile, pa.ArrowException) as error:
        reason = getattr(error, "strerror", None) or f"It is damaged or incomplete ({str(error).strip()})"
        raise InputError(f"Cannot read {name}. {reason}.") from None


def _starts_with(stream: IO[bytes], *signatures: bytes) -> bool:
    stream.seek(0)
    head = stream.read(8)
    stream.seek(0)
    return head.startswith(signatures)


def _is_workbook(stream: IO[bytes]) -> bool:
    return _starts_with(stream, b"PK\x03\x04", b"PK\x05\x06", b"\xd0\xcf\x11\xe0")


def _source(stream: IO[bytes], options: Options) -> Source:
    """The reader for the stream's content. The heavier ones are imported only when needed."""
    if _is_workbook(stream):
        from mtpca.io.workbooks import read_workbook

        return read_workbook(stream, options)
    if _starts_with(stream, b"PAR1\x15", b"PAR1\x00", b"PARE\x15"):
        from mtpca.io.parquet import read_parquet

        return read_parquet(stream)
    return read_delimited(stream, options)
