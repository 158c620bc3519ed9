"""Work on several chunks at once, in threads: numpy releases the interpreter while it computes."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from functools import cache
from typing import TypeVar

from threadpoolctl import ThreadpoolController

from mtpca.support.errors import silenced
from mtpca.support.progress import progress

Item = TypeVar("Item")
Result = TypeVar("Result")

# Past this, threads mostly queue for the interpreter between numpy calls.
MAX_THREADS = 8


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def _n_threads() -> int:
    """As many as BLAS may use, so that joblib, Dask and OMP_NUM_THREADS limit us too."""
    if threading.current_thread() is not threading.main_thread():
        return 1
    return min(MAX_THREADS, *(library["num_threads"] for library in _blas().info()), _cores())


@cache
def _cores() -> int:
    from joblib import cpu_count

    return int(cpu_count())


def ordered_map(
    function: Callable[[Item], Result], items: Sequence[Item], task: str = ""
) -> Iterable[Result]:
    """`map`, in threads, with only a few results waiting at any time. A named `task` shows its progress."""
    # Another thread's work is a part of something larger, such as one partition.
    shown = bool(task) and len(items) > 1 and threading.current_thread() is threading.main_thread()
    return progress(_in_threads(function, items), task, len(items), shown and not silenced())


def _in_threads(function: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
    threads = _n_threads() if len(items) > 1 else 1
    if threads == 1:
        yield from map(function, items)
        return
    with _blas().limit(limits=1), ThreadPoolExecutor(threads) as pool:
        waiting: deque[Future[Result]] = deque()
        try:
            for item in items:
                # With the caller's context, so that a thread's warnings are noted or silenced like its own.
                waiting.append(pool.submit(copy_context().run, function, item))
                if len(waiting) > 2 * threads:
                    yield waiting.popleft().result()
            while waiting:
                yield waiting.popleft().result()
        finally:
            # After an error or Ctrl-C, work that has not begun is not worth the wait.
            pool.shutdown(cancel_futures=True)
