"""SPSS, Stata and SAS files, a block at a time, with their labels and declared missing values."""

from __future__ import annotations

import mmap
import os
import pickle
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO, Any

import pyarrow as pa

from mtpca.io import words
from mtpca.io.formats.dates import clock_of, format_name
from mtpca.io.formats.value_labels import Labelled, codings
from mtpca.io.source import Options, Source, as_block, damaged
from mtpca.support import limits
from mtpca.support.errors import InputError, listing, warn
from mtpca.support.remedies import Remedy

_BLOCK_CELLS = 4_000_000
_XPORT_RECORD = 80
# SAS's own ways to show a number. Any other format is a user's, whose labels are in a catalogue.
_SAS_NUMBERS = re.compile(
    "|BESTD?|BESTX|[DEFZ]|COMMAX?|DOLLARX?|EUROX?|YEN|PERCENTN?|PVALUE|NEGPAREN|NUMX|FRACT|ROMAN|WORD[FS]|SSN"
    "|HEX|BINARY|OCTAL|FLOAT|IEEE|P?IBR?|PD|PK|RB|ZD|S370F[A-Z]*|ODDSR|SIZEK[A-Z]*|NL(NUM|PCT|MN[A-Z]|BEST|PVALUE)[A-Z]*"
)


def read_statistics(reader: str, stream: IO[bytes], options: Options) -> Source:
    """`reader` names pyreadstat's function for the format."""
    messages = _messages(reader, stream, options)
    meta = next(messages)
    stored = meta["column_names"]
    names = [words.tidy(name or "") for name in stored]
    value_labels = meta["variable_value_labels"]
    labelled = {
        position: Labelled(
            names[position], value_labels[name], meta["observed"][name], meta["variable_measure"][name]
        )
        for position, name in enumerate(stored)
        if name in value_labels
    }
    _tell_of_lost_labels(reader, meta)
    coded = codings(labelled, options)
    types = [pa.string() if meta["readstat_variable_types"][name] == "string" else None for name in stored]

    clocks = {
        n: clock
        for n, name in enumerate(stored)
        if (clock := clock_of(reader, meta["original_variable_types"].get(name)))
        and types[n] is None
        and (n not in coded or coded[n].dtype is None)
    }

    def blocks() -> Iterator[pa.Table]:
        done = 0
        for columns in messages:
            cells = [
                pa.array(column, kind, from_pandas=True) for column, kind in zip(columns, types, strict=True)
            ]
            cells = [coded[n].decoded(c) if n in coded else c for n, c in enumerate(cells)]
            yield as_block(
                [clocks[n].read(names[n], c) if n in clocks else c for n, c in enumerate(cells)], done
            )
            done += len(cells[0])

    return Source(
        names,
        blocks(),
        may_have_totals=False,
        categories={position: coding.dtype for position, coding in coded.items() if coding.dtype is not None},
        labels={name: label for name, label in zip(names, meta["column_labels"], strict=True) if label},
    )


def _tell_of_lost_labels(reader: str, meta: dict[str, Any]) -> None:
    if reader in ("read_sav", "read_dta"):
        if lost := [name for name in meta["variable_to_label"] if name not in meta["variable_value_labels"]]:
            warn(f"The file lacks the value labels of {listing(lost)}. Check that it is complete.")
    elif coded := [
        name
        for name, display in meta["original_variable_types"].items()
        if meta["readstat_variable_types"][name] != "string"
        and not (_SAS_NUMBERS.fullmatch(format_name(display)) or clock_of(reader, display))
    ]:
        warn(
            f"{listing(coded)} may be codes: SAS keeps the labels of a user's own format in a catalogue, "
            "which is not read. Declare such a column categorical or ordinal."
        )


def _messages(reader: str, stream: IO[bytes], options: Options) -> Iterator[Any]:
    """The worker's description of the file, then its blocks."""
    command = [sys.executable, "-P", str(Path(__file__).with_name("readstat_worker.py"))]
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    pipes: dict[str, Any] = {
        "stdin": subprocess.PIPE,
        "stdout": subprocess.PIPE,
        "stderr": subprocess.DEVNULL,
    }
    with _on_disk(stream) as path, subprocess.Popen(command, env=environment, **pipes) as worker:
        assert worker.stdin and worker.stdout
        request = {
            "reader": reader,
            "path": str(path),
            "encoding": options.encoding,
            "block_cells": _BLOCK_CELLS,
            "seconds": 30 + path.stat().st_size // 10**6,
        }
        try:
            pickle.dump((sys.path, limits.MAX_READER_BYTES, request), worker.stdin)
            worker.stdin.close()
            while (message := _received(worker.stdout)) is not None:
                if isinstance(message, dict):
                    _refuse_cut(reader, path, message)
                yield message
        finally:
            worker.kill()


def _received(pipe: IO[bytes]) -> Any:
    try:
        message = pickle.load(pipe)
    except (EOFError, pickle.UnpicklingError):
        raise damaged("its reader crashed or hung") from None
    if isinstance(message, ImportError):
        raise message
    if isinstance(message, str):
        if any(sign in message for sign in ("encoding", "codec", "character set")):
            raise InputError(
                f"It is damaged, or its text has another encoding ({message}). Try {Remedy('encoding')}."
            )
        raise damaged(message)
    return message


@contextmanager
def _on_disk(stream: IO[bytes]) -> Iterator[Path]:
    """The stream's own file, or a temporary copy of what came unpacked or through a pipe."""
    name = getattr(stream, "name", None)
    if isinstance(name, str) and (path := Path(os.path.realpath(name))).is_file():
        yield path
        return
    with TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        with (path := Path(folder) / "table").open("wb") as copy:
            stream.seek(0)
            shutil.copyfileobj(stream, copy)
        yield path


def _refuse_cut(reader: str, path: Path, meta: dict[str, Any]) -> None:
    """pyreadstat is silent when Stata's labels, or the last rows of a transport file, are cut off."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        if data[:11] == b"<stata_dta>" and b"</stata_dta>" not in data[-1024:]:
            raise damaged("its end is missing")
        if reader != "read_xport":
            return
        start = data.find(b"HEADER RECORD*******OBS") + _XPORT_RECORD
        if data.find(b"HEADER RECORD*******MEMB", start) > 0:
            raise InputError("It holds more than one data set. Export the one that you want on its own.")
        width = max(sum(meta["variable_storage_width"].values()), 1)
        spare = (len(data) - start) % width
        if len(data) % _XPORT_RECORD or data[len(data) - spare :].strip(b" "):
            raise damaged("it ends within a row")
        # SAS fills text with blanks. A broken download or copy leaves zero bytes, which would be read as 0.
        if "string" in meta["readstat_variable_types"].values() and not any(data[-width:]):
            raise damaged("its end is filled with zero bytes")
