"""What sampling asks of the machine: every core, and somewhere for its libraries to write."""

from __future__ import annotations

import atexit
import os
import shutil
import tempfile
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from functools import cache
from pathlib import Path
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


@cache
def cores() -> int:
    from joblib import cpu_count

    return int(cpu_count())


def on_every_core(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """`map`, in threads. Unlike mtpca's own, it does not follow BLAS, which sampling holds to one thread."""
    pool = ThreadPoolExecutor(cores())
    try:
        futures = [pool.submit(copy_context().run, function, item) for item in items]
        return [future.result() for future in futures]
    finally:
        pool.shutdown(cancel_futures=True)


def _writable(folder: str) -> bool:
    path = Path(os.path.expanduser(folder)).absolute()  # noqa: PTH111 (Path raises where there is no home)
    nearest = next(each for each in (path, *path.parents) if os.access(each, os.F_OK))
    return nearest.is_dir() and os.access(nearest, os.W_OK)


def find_room_for_caches() -> None:
    """ArviZ and PyTensor fail on import where they cannot write. Give them a temporary folder."""
    flags = os.environ.get("PYTENSOR_FLAGS", "")
    needs_cache = not _writable(os.environ.get("XDG_CACHE_HOME") or "~/.cache")
    needs_compiler_folder = "compiledir" not in flags and not _writable("~/.pytensor")
    if needs_cache or needs_compiler_folder:
        folder = tempfile.mkdtemp(prefix="mtpca-")
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        if needs_cache:
            os.environ["XDG_CACHE_HOME"] = folder
        if needs_compiler_folder:
            os.environ["PYTENSOR_FLAGS"] = f"base_compiledir={folder},{flags}".rstrip(",")
