"""Whether kernels may run, and their first call. Importing this does not load numba."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from threading import Lock
from typing import Any

from mtpca.support.progress import status

_first_call = Lock()
_allowed = ContextVar("kernels_allowed", default=False)
kernels_allowed = _allowed.get


@contextmanager
def allowing_kernels(allowed: bool) -> Iterator[None]:
    """Within this, the array functions of probits and labels run compiled. They differ only by rounding."""
    token = _allowed.set(allowed)
    try:
        yield
    finally:
        _allowed.reset(token)


def run_kernel(kernel: Any, *arguments: Any) -> None:
    if kernel.overloads:
        kernel(*arguments)
        return
    from mtpca.model.kernels.compiling import sooner

    with _first_call, status("Compiling for long tables (once on a machine)"), sooner():
        kernel(*arguments)
