"""Progress bars on standard error, for steps that turn out to be long."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from tqdm import tqdm

Item = TypeVar("Item")

# Seconds that a step runs before its bar appears.
DELAY = 1.0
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
    """The same items, with a bar once they have taken about a second."""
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
