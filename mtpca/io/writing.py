"""Outputs that appear whole or not at all, never over an input, and never as formulas."""

from __future__ import annotations

import os
import shutil
import stat
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mtpca.io import exact
from mtpca.io.paths import AnyPath, user_path
from mtpca.io.words import guard
from mtpca.support.errors import InputError

_MOST_LINKS = 40


@contextmanager
def atomic_path(path: AnyPath) -> Iterator[Path]:
    """A temporary path that replaces `path` when the block succeeds, and is removed otherwise."""
    path = user_path(path)
    with _reporting(path):
        if path.is_dir():
            raise InputError(f"Cannot write {str(path)!r}: it is a folder.")
        if path.exists() and not path.is_file():
            yield path  # a device or a pipe must be written to, not replaced
            return
        if (descriptor := _descriptor(path)) is not None:
            # Opening /dev/stdout again would empty the file that the shell opened, perhaps to append to.
            with TemporaryDirectory() as folder:
                yield (staged := Path(folder) / "output")
                sys.stdout.flush()
                with staged.open("rb") as written, open(descriptor, "wb", closefd=False) as stream:
                    shutil.copyfileobj(written, stream)
            return
        target = Path(os.path.realpath(path))
        temporary = target.with_name(_hidden_name() + target.suffix)
        try:
            temporary.touch(exist_ok=False)
            yield temporary
            _take_place(temporary, target)
            temporary.replace(target)
        finally:
            temporary.unlink(missing_ok=True)


def _descriptor(path: Path) -> int | None:
    """The open file that a name such as /dev/stdout or /dev/fd/3 stands for."""
    for _ in range(_MOST_LINKS):
        if path.name.isdecimal() and os.path.realpath(path.parent) == os.path.realpath("/dev/fd"):
            return int(path.name)
        if not path.is_symlink():
            break
        path = path.parent / path.readlink()
    return None


@contextmanager
def atomic_directory(folder: AnyPath) -> Iterator[Path]:
    """A staging folder whose files all move into `folder` when the block succeeds, or else none do."""
    with _reporting(folder):
        target = Path(os.path.realpath(user_path(folder)))
        # Staging within the nearest existing folder keeps every move on one disk.
        workspace = next(path for path in (target, *target.parents) if path.exists()) / _hidden_name()
        try:
            (staging := workspace / "new").mkdir(parents=True)
            yield staging
            _move_all(staging, target, workspace)
        except InputError as error:
            # A staged file that could not be written is known to the user by its final name.
            if isinstance(error.__cause__, OSError) and str(staging) in str(error):
                raise InputError(str(error).replace(str(staging), str(folder))) from error
            raise
        finally:
            shutil.rmtree(workspace, ignore_errors=True)


def _move_all(staging: Path, folder: Path, backups: Path) -> None:
    """Move every staged file, putting the folder back as it was if any move fails."""
    created: list[Path] = []
    moves: list[tuple[Path, Path, Path]] = []
    try:
        for number, staged in enumerate([staging, *sorted(staging.rglob("*"))]):
            target, backup = folder / staged.relative_to(staging), backups / str(number)
            if staged.is_dir():
                created += [path for path in (*reversed(target.parents), target) if not path.exists()]
                target.mkdir(parents=True, exist_ok=True)
                continue
            if target.is_dir():
                raise InputError(f"Cannot write {str(target)!r}: it is a folder.")
            _take_place(staged, target)
            moves.append((staged, target, backup))
        for staged, target, backup in moves:
            if os.path.lexists(target):
                target.replace(backup)
            staged.replace(target)
    except BaseException:
        for staged, target, backup in moves:
            if os.path.lexists(backup):
                backup.replace(target)
            elif not staged.exists():
                target.unlink()
        for path in reversed(created):
            with suppress(OSError):
                path.rmdir()
        raise


def _take_place(written: Path, replaced: Path) -> None:
    """Put a file on the disk, where lack of space may first show, with the permissions of the old one."""
    with written.open("rb+") as stream:
        os.fsync(stream.fileno())
    if replaced.exists():
        shutil.copymode(replaced, written)


def _hidden_name() -> str:
    return f".partial-{os.urandom(6).hex()}"


@contextmanager
def _reporting(path: AnyPath) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot write {str(path)!r}: {error.strerror or error}.") from error


def refuse_overwrite(outputs: Iterable[AnyPath | None], inputs: Iterable[AnyPath | None]) -> None:
    """Raise if an output is an input under any name or link. "-" is a standard stream, and None no file."""
    for output, source in product(outputs, inputs):
        if is_input(output, source):
            raise InputError(
                f"Writing {str(output)!r} would overwrite the input {str(source)!r}. "
                "Choose another place for the output."
            )


def is_input(output: AnyPath | None, source: AnyPath | None) -> bool:
    return (identity := _identity(output, stream=1)) is not None and identity == _identity(source, stream=0)


def _identity(path: AnyPath | None, stream: int) -> tuple[int, int] | None:
    """What all names of one ordinary file share. A shell may have put a file behind a standard stream."""
    if path is None:
        return None
    try:
        status = os.fstat(stream) if path == "-" else Path(os.path.realpath(user_path(path))).stat()
    except OSError:
        return None
    return (status.st_dev, status.st_ino) if stat.S_ISREG(status.st_mode) else None


def write_csv(
    frames: pd.DataFrame | Iterable[pd.DataFrame], destination: AnyPath | IO[str], *, index: bool = True
) -> None:
    """Write a frame, or the chunks of one, as UTF-8 CSV in which no text can run as a formula."""
    if isinstance(destination, str | os.PathLike):
        with atomic_path(destination) as path, path.open("w", encoding="utf-8", newline="") as stream:
            write_csv(frames, stream, index=index)
        return
    for number, frame in enumerate([frames] if isinstance(frames, pd.DataFrame) else frames):
        if number and _all_numbers(frame, index):
            destination.write(_lines([frame.index] * index + [column for _, column in frame.items()]))
            continue
        safe = frame.copy(deep=False)
        for position, dtype in enumerate(frame.dtypes):
            if dtype.kind == "f":
                safe.isetitem(position, _numerals(frame.iloc[:, position]).to_numpy(zero_copy_only=False))
            elif dtype.kind == "m":
                safe.isetitem(position, np.array(list(map(_clock_time, frame.iloc[:, position])), object))
            elif dtype.kind not in "biuM":
                safe.isetitem(
                    position, np.frompyfunc(_guarded, 1, 1)(frame.iloc[:, position].to_numpy(object))
                )
        safe.index, safe.columns = _guarded_labels(frame.index), _guarded_labels(frame.columns)
        safe.to_csv(destination, index=index, header=number == 0, lineterminator="\n")


def _all_numbers(frame: pd.DataFrame, index: bool) -> bool:
    dtypes = [frame.index.dtype] * index + list(frame.dtypes)
    return len(frame) > 0 and len(dtypes) > 1 and all(dtype.kind in "iuf" for dtype in dtypes)


def _numerals(numbers: pd.Series | pd.Index) -> pa.Array:
    return exact.written(pa.array(numbers.array, from_pandas=True))


def _clock_time(duration: Any) -> str | None:
    """As hours, minutes and seconds, which a spreadsheet reads even past 24 hours."""
    if pd.isna(duration):
        return None
    days, hours, minutes, seconds, milli, micro, nano = abs(duration).components
    fraction = f".{milli:03}{micro:03}{nano:03}".rstrip("0").rstrip(".")
    return f"{'-' * (duration.days < 0)}{24 * days + hours:02}:{minutes:02}:{seconds:02}{fraction}"


def _lines(columns: list[pd.Series | pd.Index]) -> str:
    """Numbers need no quotes or guards, and Arrow joins them many times faster than pandas."""
    lines = pc.binary_join_element_wise(*map(_numerals, columns), ",", null_handling="replace")
    return "\n".join(lines.to_pylist()) + "\n"


def _guarded(value: Any) -> Any:
    """A bare carriage return is not quoted by every Python, and would start a row."""
    if isinstance(value, str):
        return guard(value.replace("\r\n", "\n").replace("\r", "\n"))
    return value if pd.api.types.is_scalar(value) else guard(str(value))


def _guarded_labels(labels: pd.Index) -> pd.Index:
    levels = [labels.get_level_values(level) for level in range(labels.nlevels)]
    levels = [pd.Index(_numerals(x).to_pandas()) if x.dtype.kind == "f" else x for x in levels]
    safe = [level if level.dtype.kind in "biumM" else level.astype(object).map(_guarded) for level in levels]
    joined = safe[0] if len(safe) == 1 else pd.MultiIndex.from_arrays(safe)
    return joined.set_names([_guarded(name) for name in labels.names])
