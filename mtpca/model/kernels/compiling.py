"""How a function becomes a kernel. The innermost loops have no branch or library call, so they vectorise."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, cast

import numba

# No flag that assumes away NaN, which marks the missing cells.
_FAST = {"reassoc", "contract", "arcp", "nsz"}
_jit: Any = partial(cast(Any, numba.njit), error_model="numpy", fastmath=_FAST, no_cfunc_wrapper=True)
# For functions that only other kernels call. They are kept on disk as part of their callers.
inner = _jit(no_cpython_wrapper=True)
inlined = _jit(no_cpython_wrapper=True, forceinline=True)


def source_digest(folder: Path) -> str:
    """Of a folder of kernels, and of the files here that all kernels use."""
    here = Path(__file__)
    files = [here, here.with_name("elementary.py"), *sorted(folder.glob("*.py"))]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:16]


_OWN_DIGEST = source_digest(Path(__file__).parent)


def kernel(function: Callable[..., Any], digest: str = _OWN_DIGEST) -> Any:
    """A function that Python calls. It releases the interpreter, and is kept on disk if possible."""
    # numba watches only the function's own file, but names the cache after the function.
    function.__qualname__ += f"_{digest}"
    try:
        return _jit(function, nogil=True, cache=True)
    except RuntimeError:  # no folder to write to
        return _jit(function, nogil=True)
