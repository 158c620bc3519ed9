"""Progress bars on standard error, for steps that turn out to be long."""

from __future__ import annotations

import itertools
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

from tqdm import tqdm

Item = TypeVar("Item")

# Seconds that a step runs before its bar appears.
DELAY = 2.0
# Seconds between updates. A log file keeps every one, so it gets few.
TERMINAL_INTERVAL, LOG_INTERVAL = 0.1, 5.0

_quiet: ContextVar[bool] = ContextVar("quiet", default=False)


@contextmanager
def quiet() -> Iterator[None]:
    """Show no progress inside the block."""
    token = _quiet.set(True)
    try:
        yield
    finally:
        _quiet.reset(token)


def progress(
    iterable: Iterable[Item], description: str, total: int | None = None, enabled: bool = True
) -> Iterable[Item]:
    """The same items, with a bar once they have taken a few seconds."""
    if not enabled or _quiet.get() or sys.stderr is None:
        return iterable
    watched = sys.stderr.isatty() or "ipykernel" in sys.modules
    return tqdm(
        iterable,
        description,
        total,
        leave=False,
        file=sys.stderr,
        delay=DELAY,
        mininterval=TERMINAL_INTERVAL if watched else LOG_INTERVAL,
    )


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
