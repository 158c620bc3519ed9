"""The twin's log density, its gradient and its trajectories, compiled once for all tables.

`bayes/model/generative.py` is the readable statement of the same density, and the tests hold the two equal.
Rows are the last axis and the innermost loop, which has no branch or library call, so that it vectorises.
"""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

SOURCE_DIGEST = hashlib.sha256(
    b"".join(file.read_bytes() for file in sorted(Path(__file__).parent.glob("*.py")))
).hexdigest()[:16]

# No flag that assumes away NaN, which marks the missing cells.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"reassoc", "contract", "arcp", "nsz"}}
# For functions that only other kernels call. They are kept on disk as part of their callers.
inner = numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)
inlined = numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True, **_OPTIONS)


def kernel(function: Callable[..., Any]) -> Any:
    """A function that Python calls. It releases the interpreter, and is kept on disk if possible."""
    # numba watches only the function's own file, but names the cache after the function.
    function.__qualname__ += f"_{SOURCE_DIGEST}"
    try:
        return numba.njit(function, nogil=True, no_cfunc_wrapper=True, cache=True, **_OPTIONS)
    except RuntimeError:  # no folder to write to
        return numba.njit(function, nogil=True, no_cfunc_wrapper=True, **_OPTIONS)
