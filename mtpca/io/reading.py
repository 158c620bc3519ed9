"""From a file of any supported format to tidy frames."""

from __future__ import annotations

import io
import lzma
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from json import JSONDecodeError
from os import PathLike
from pathlib import Path
from typing import IO, Any, NamedTuple

import pandas as pd
import pyarrow as pa

from mtpca.io.choices import with_choices
from mtpca.io.delimited import read_delimited
from mtpca.io.framing import found_to_be_text, frames
from mtpca.io.long_form import Long, widened
from mtpca.io.paths import user_path
from mtpca.io.source import Missing, Options, Source, as_texts, damaged
from mtpca.io.turning import transposed
from mtpca.io.unpacking import ZIP, starts_with, unpacked
from mtpca.io.words import tidy
from mtpca.support.errors import InputError, noting, unknown
from mtpca.support.remedies import Remedy


class Piped(NamedTuple):
    """What came through a pipe, kept so that it can be read again."""

    name: str
    data: bytes


File = str | PathLike[str] | IO[bytes] | Piped

# How the files of each format begin.
_WORKBOOK = ZIP + rb"|\xd0\xcf\x11\xe0"
_PARQUET = rb"PAR1[\x15\x00]|PARE\x15"
_FEATHER = rb"ARROW1\x00|FEA1\x00|\xff{4}..\x00\x00"
_R = rb"RD[XAB][23]\r?\n[XAB]\r?\n|X\n\x00{3}[\x02\x03]|B\n[\x02\x03]\x00{3}|A\r?\n[23](\r?\n\d{6}){2}\r?\n"
_READSTAT = {
    "read_sav": rb"\$FL[23]",
    "read_dta": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01",
    "read_sas7bdat": rb"\x00{12}\xc2\xea\x81\x60",
    "read_xport": rb"HEADER RECORD\*{7}LIB",
}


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
    transpose: bool = False,
    choices: Mapping[str, Sequence[str]] | None = None,
    long: Long | None = None,
    verbatim: Iterable[str] = (),
) -> pd.DataFrame:
    """Read a table from text, a workbook, Parquet, Feather, SPSS, Stata, SAS or R.

    The file's content decides the format, not its name.

    Parameters
    ----------
    path : str, Path or binary file
        A file, a folder of Parquet parts, or "-" for standard input.
    sheet : str or int, optional
        A sheet's name, or its number counting from 1. In an R workspace, it chooses the table.
    separator : str, optional
        The field separator. It is detected unless given.
    decimal : str, optional
        The decimal mark, "." or ",". It is detected unless given.
    encoding : str, optional
        The text encoding. It is detected unless given.
    header_row : int, optional
        The line of column names, counting from 1, or 0 if there is none. It is detected unless given.
    missing : list or dict, optional
        More words or numbers that mark a missing value: a list for all columns, or `{column: list}`.
    text_columns : list of str
        Columns that stay text, with no error, if some of their cells are not numbers.
    transpose : bool
        Transpose a table that has one row per variable and one column per sample.
    choices : dict, optional
        `{column: [choice, ...]}` for checkboxes and lists of answers, which become yes/no columns.
        None detects them, and `{}` leaves all columns as they are.
    long : tuple of three column names, optional
        For a file with a line for each value: the columns that hold the row's name, the variable's name and
        the value. The first may be a list. The result has a column for each variable.
    verbatim : list of str
        Columns to keep exactly as the file has them, such as codes like `+4479`, `1.10` or `61E1`.

    Returns
    -------
    DataFrame
        Its `attrs` hold the file's "variable_labels" and the "choices" that were read, if there are any.

    Examples
    --------
    >>> import io
    >>> import mtpca
    >>> file = io.BytesIO(b"weight;smoker\\n71,5;yes\\n-9;no\\n80,25;no\\n")
    >>> mtpca.read_table(file, missing=[-9])["weight"].tolist()
    [71.5, nan, 80.25]
    """
    kept = frozenset(map(tidy, as_texts(verbatim)))
    frame = read_whole(
        path,
        missing=missing,
        text_columns=text_columns,
        sheet=sheet,
        separator=separator,
        decimal=decimal,
        encoding=encoding,
        header_row=header_row,
        transpose=transpose,
        choices=choices,
        long=long,
        is_verbatim=kept.__contains__,
    )
    if absent := sorted(kept - {*frame.columns, *frame.index.names}):
        raise unknown("column", absent[0], frame.columns)
    return frame


def read_whole(path: File, **arguments: Any) -> pd.DataFrame:
    """The arguments are those of `Options.of`."""
    options = Options.of(**arguments)
    with _opened(path) as content:
        (frame,) = frames(with_choices(_source(content, options), options, None), options, sys.maxsize)
    return frame


def read_chunks(path: File, *, cells: int = 4_000_000, **arguments: Any) -> Iterator[pd.DataFrame]:
    """What `read_table` reads, in frames of about `cells` cells. What cannot be streamed comes whole."""
    options = Options.of(**arguments)
    with _opened(path) as content:
        opening = partial(_source, content, options)
        if (
            options.transpose
            or options.long
            or (not isinstance(content, Path) and starts_with(content, _WORKBOOK + b"|" + _R))
        ):
            yield from frames(with_choices(opening(), options, None), options, sys.maxsize)
            return
        texts: set[str] = set()
        if options.text_columns:
            with noting(silent=True):
                texts = found_to_be_text(opening(), options, cells)
        yield from frames(with_choices(opening(), options, opening), options, cells, texts)


def rereadable(path: str) -> str | Piped:
    if path != "-" and (user_path(path).is_file() or user_path(path).is_dir()):
        return path
    with _opened(path) as content:
        return path if isinstance(content, Path) else Piped(_name(path), content.read())


def _name(path: File) -> str:
    if isinstance(path, str | PathLike):
        return "standard input" if path == "-" else repr(str(path))
    return path.name if isinstance(path, Piped) else "the file"


@contextmanager
def _opened(path: File) -> Iterator[IO[bytes] | Path]:
    """A seekable, unpacked stream, or a folder. Whatever goes wrong in reading it becomes an InputError."""
    name = _name(path)
    try:
        with ExitStack() as stack:
            stream: IO[bytes]
            if isinstance(path, Piped):
                stream = io.BytesIO(path.data)
            elif path == "-" or not isinstance(path, str | PathLike):
                data = (sys.stdin.buffer if isinstance(path, str) else path).read()  # type: ignore[union-attr]
                stream = io.BytesIO(data.encode() if isinstance(data, str) else data)
            else:
                if path != "" and user_path(path).is_dir():
                    yield user_path(path)
                    return
                stream = stack.enter_context(user_path(path).open("rb"))
                stream = stream if stream.seekable() else io.BytesIO(stream.read())
            yield unpacked(stream, stack)
    except InputError as error:
        raise InputError(f"Cannot read {name}. {error}") from None
    except UnicodeError as error:
        raise InputError(f"Cannot read {name}: {error}. Give {Remedy('encoding')}.") from None
    except (
        OSError,
        EOFError,
        NotImplementedError,
        JSONDecodeError,
        zlib.error,
        lzma.LZMAError,
        zipfile.BadZipFile,
        pa.ArrowException,
    ) as error:
        reason = f"{error.strerror}." if isinstance(error, OSError) and error.strerror else damaged(error)
        raise InputError(f"Cannot read {name}. {reason}") from None


def _source(content: IO[bytes] | Path, options: Options) -> Source:
    if isinstance(content, Path):
        from mtpca.io.formats.arrow import read_folder

        source = read_folder(content)
    else:
        source = _reader(content)(content, options)
    if options.long is not None:
        return widened(source, options.long)
    return transposed(source) if options.transpose else source


def _reader(stream: IO[bytes]) -> Callable[[IO[bytes], Options], Source]:
    """The reader for the stream's content. The heavier ones are imported only when needed."""
    if starts_with(stream, _WORKBOOK):
        from mtpca.io.formats.workbooks import read_workbook

        return read_workbook
    if starts_with(stream, _PARQUET + b"|" + _FEATHER):
        from mtpca.io.formats.arrow import read_feather, read_parquet

        return read_parquet if starts_with(stream, _PARQUET) else read_feather
    if starts_with(stream, _R):
        from mtpca.io.formats.r_objects import read_r

        return read_r
    for function, signature in _READSTAT.items():
        if starts_with(stream, signature):
            from mtpca.io.formats.readstat import read_statistics

            return partial(read_statistics, function)
    return read_delimited
