"""Results to standard output, and notes to standard error."""

from __future__ import annotations

import io
import json
import math
import sys
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext
from typing import IO, Any

import pandas as pd
from tqdm import tqdm

from mtpca.support import progress
from mtpca.support.errors import FindingWarning, MTPCAWarning

# Each chunk of a long file may bring its own note on the same subject.
MOST_ALIKE = 5


@contextmanager
def showing_notes(quiet: bool) -> Iterator[list[str]]:
    """Show each warning once, as a line without Python's trappings, and collect them."""
    notes: list[str] = []
    heard: set[str] = set()
    subjects: Counter[str] = Counter()

    def show(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        note = str(message)
        if note in heard:
            return
        heard.add(note)
        subject = note.partition(": ")[0]
        subjects[subject] += 1
        if subjects[subject] <= MOST_ALIKE:
            note += " Further notes like this are not shown." * (subjects[subject] == MOST_ALIKE)
            if category is not FindingWarning:  # the outputs hold the findings as such
                notes.append(note)
            if not quiet:
                tqdm.write(f"Note: {note}", sys.stderr)
                sys.stderr.flush()

    with warnings.catch_warnings(), progress.quiet() if quiet else nullcontext():
        warnings.simplefilter("always", MTPCAWarning)
        warnings.showwarning = show
        yield notes


def standard_output(encoding: str | None = None) -> IO[str]:
    """Text that the terminal cannot show is escaped, not fatal."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")
    return sys.stdout


def print_text(text: object) -> None:
    print(text, file=standard_output())


def print_json(value: dict[str, Any]) -> None:
    print_text(json.dumps(_strict(value), indent=2, allow_nan=False))


def write_json(frames: Iterable[pd.DataFrame], stream: IO[str], index: bool) -> None:
    """The chunks of a table as {"columns": [...], "data": [[...], ...]}, one row per line."""
    separator = ""
    for number, frame in enumerate(frames):
        if index:
            frame = frame.reset_index(names=[name or "" for name in frame.index.names], allow_duplicates=True)
        if number == 0:
            stream.write(f'{{"columns": {json.dumps(list(frame.columns))}, "data": [')
        for row in frame.astype(object).to_numpy().tolist():
            stream.write(f"{separator}\n{json.dumps(_strict(row), allow_nan=False)}")
            separator = ","
    stream.write("\n]}\n")


def _strict(value: Any) -> Any:
    """Only what JSON holds. It has no NaN, so a missing value is null."""
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, str | int):
        return value
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    if hasattr(value, "tolist"):
        return _strict(value.tolist())
    return None if pd.isna(value) else str(value)
