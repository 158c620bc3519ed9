"""Progress for steps that are not loops of ours: compiling, and sampling in nutpie's threads."""

from __future__ import annotations

import itertools
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from tqdm import tqdm

from mtpca.progress import progress


@contextmanager
def _watched(description: str, total: int | None, done: Callable[[], int]) -> Iterator[None]:
    bar: Any = progress((), description, total)
    if not isinstance(bar, tqdm):
        yield
        return
    if total is None:
        bar.bar_format = "{desc}: {elapsed}"
    bar.miniters, finished = 0, threading.Event()

    def watch() -> None:
        while not finished.wait(0.2):
            bar.update(done() - bar.n)

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield
    finally:
        finished.set()
        watcher.join()
        bar.close()


@contextmanager
def status(description: str) -> Iterator[None]:
    """Show the time spent so far."""
    with _watched(description, None, lambda: 0):
        yield


@contextmanager
def counter(description: str, total: int) -> Iterator[Callable[[], Any]]:
    """Yield a function that any thread calls once for each of `total` steps."""
    count, done = itertools.count(1), [0]
    with _watched(description, total, lambda: done[0]):
        yield lambda: done.__setitem__(0, next(count))
