"""How a function becomes a kernel. The innermost loops have no branch or library call, so they vectorise."""

from __future__ import annotations

import gc
import hashlib
import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, cast

import numba
from llvmlite import ir
from numba.core import caching, ccallback, serialize
from numba.extending import intrinsic

# No flag that assumes away NaN, which marks the missing cells.
_OPTIONS = {"error_model": "numpy", "fastmath": {"reassoc", "contract", "arcp", "nsz"}}
_jit: Any = partial(cast(Any, numba.njit), no_cfunc_wrapper=True, **_OPTIONS)
# For functions that only other kernels call. They are kept on disk as part of their callers.
# One that makes no array need not count references, and then compiles much sooner.
inner = _jit(no_cpython_wrapper=True, _nrt=False)
inlined = _jit(no_cpython_wrapper=True, _nrt=False, forceinline=True)
allocating = _jit(no_cpython_wrapper=True, _nrt=True)
# For a long function with one caller, which would otherwise be optimised twice.
merged = _jit(no_cpython_wrapper=True, _nrt=True, inline="always")


@contextmanager
def sooner() -> Iterator[None]:
    """Compile without collecting garbage, which walks every loaded library again and again."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def source_digest(*files: Path) -> str:
    """Of these files, and of those here that all kernels use."""
    shared = Path(__file__), Path(__file__).with_name("elementary.py")
    return hashlib.sha256(b"".join(file.read_bytes() for file in (*shared, *sorted(files)))).hexdigest()


class _Cache(caching.FunctionCache):
    """A file for each compiled function. One that is damaged, or cannot be written, is done without.

    numba's own cache watches only the function's own file, and would run whatever it finds.
    """

    _impl: Any

    def __init__(self, function: Callable[..., Any], digest: str) -> None:
        super().__init__(function)
        self.digest = digest

    def _file(self, signature: Any, codegen: Any) -> Path:
        key = repr((self.digest, signature, codegen.magic_tuple(), numba.__version__)).encode()
        return Path(self.cache_path, f"{self._impl.filename_base}.{hashlib.sha256(key).hexdigest()[:16]}.nbc")

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        with suppress(OSError):
            stored = self._file(sig, target_context.codegen()).read_bytes()
            if stored[:32] == hashlib.sha256(stored[32:]).digest():
                return self._impl.rebuild(target_context, pickle.loads(stored[32:]))
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        if self._impl.check_cachable(data):
            code = serialize.dumps(self._impl.reduce(data))
            with suppress(OSError):
                self._file(sig, data.codegen).write_bytes(hashlib.sha256(code).digest() + code)


def _kept(compiled: Any, function: Callable[..., Any], digest: str) -> Any:
    with suppress(RuntimeError):  # no folder to write to
        compiled._cache = _Cache(function, digest)
    return compiled


def kernel(function: Callable[..., Any], digest: str | None = None) -> Any:
    """A function that Python calls. It releases the interpreter, and is kept on disk if possible.

    `digest` is of the source of all that it calls: by default, its own file and the shared ones.
    """
    digest = digest or source_digest(Path(function.__code__.co_filename))
    return _kept(_jit(function, nogil=True), function, digest)


def routine(function: Callable[..., float], arguments: tuple[Any, ...], digest: str) -> Any:
    """A function that kernels `call` by its `address`, so that they compile without it. It too is kept."""
    compiled = ccallback.CFunc(function, (arguments, numba.float64), locals={}, options=dict(_OPTIONS))
    with sooner():
        _kept(compiled, function, digest).compile()
    return compiled


def _call(_context: Any, address: Any, arguments: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, given: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [context.get_value_type(each) for each in arguments])
        values = [builder.extract_value(given[1], k) for k in range(len(arguments))]
        return builder.call(builder.inttoptr(given[0], kind.as_pointer()), values)

    return numba.float64(address, arguments), generate


# call(address, arguments). Nothing checks that the arguments have the routine's types.
call: Any = intrinsic(_call)
