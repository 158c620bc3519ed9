"""The three loops that a family's `Kernel` is compiled into. Each drops what it does not need of the cell.

All take cells `x` and `marks`, with NaN in `x` where one is missing, and `aux`, (variables, any).

- `gradient`, for the sampler, takes one column's variables. It overwrites `w` with the slopes, and adds to
  `aux_slope`. Its result is the log likelihood only if `valued`: that spares most logarithms.
- `terms`, for scores, takes the rows from `first` on. It overwrites `w` with the slopes, fills `curvature`,
  and adds to each row's `value`.
- `points`, for integrals, takes one row. It adds to `logs`, (2, points), the values at
  `w` ± `directions` @ `nodes`. `work`, (3, points), is scratch space whose last two rows stay ones.
"""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from threading import Lock
from typing import Any

from numba import boolean, float64, int64
from numba.extending import intrinsic
from numba.np.unsafe import ndarray

from mtpca.model.kernels.compiling import inlined, inner, routine, source_digest
from mtpca.model.kernels.elementary import exp, log, project
from mtpca.model.kernels.statement import Kernel
from mtpca.support.numerics.arrays import Array

_VECTOR, _MATRIX = float64[::1], float64[:, ::1]
ARGUMENTS = {
    "gradient": (_MATRIX, _MATRIX, _MATRIX, _MATRIX, _MATRIX, int64, boolean),
    "terms": (_MATRIX, _MATRIX, int64, _MATRIX, _MATRIX, _MATRIX, _VECTOR),
    "points": (_VECTOR, _VECTOR, _VECTOR, _MATRIX, _MATRIX, _MATRIX, _MATRIX, _MATRIX),
}

_routines: dict[tuple[str, Callable[..., Any]], Any] = {}
_compiling = Lock()


def address(loop: str, kernel: Kernel) -> int:
    """Where that loop is, for `compiling.call`. It is compiled, or read from disk, when first asked for."""
    source = kernel.loops.get(loop) or kernel.cell
    assert source is not None
    with _compiling:
        if (loop, source) not in _routines:
            whole = kernel.loops.get(loop) or _AROUND[loop](inlined(source), max(kernel.n_aux, 1), source)
            digest = source_digest(Path(__file__), Path(source.__code__.co_filename))
            _routines[loop, source] = routine(whole, ARGUMENTS[loop], digest)
    return int(_routines[loop, source].address)


def _named_after(cell: Callable[..., Any]) -> Callable[[Any], Any]:
    """Compiled code is linked by name, so two families' loops must not share one."""

    def rename(function: Any) -> Any:
        function.__qualname__ = f"{cell.__module__}.{cell.__qualname__}.{function.__name__}"
        return function

    return rename


def _add_to_tuple(_context: Any, totals: Any, weight: Any, values: Any) -> Any:
    def generate(_context: Any, builder: Any, _: Any, given: Any) -> Any:
        result = given[0]
        for k in range(len(values)):
            term = builder.fmul(given[1], builder.extract_value(given[2], k))
            result = builder.insert_value(result, builder.fadd(builder.extract_value(result, k), term), k)
        return result

    return totals(totals, weight, values), generate


# totals + weight × values, for tuples. Unlike an array, a tuple stays in registers.
_added: Any = intrinsic(_add_to_tuple)
to_fixed_tuple: Any = ndarray.to_fixed_tuple


@inlined
def _read(x: float, mark: float, w: float) -> tuple[float, float, float, float]:
    """One and the three numbers, or all zeros if missing. A sum under a condition would not vectorise."""
    return (1.0, x, mark, w) if x == x else (0.0, 0.0, 0.0, 0.0)


def _gradient(cell: Any, width: int, source: Callable[..., Any]) -> Callable[..., float]:
    zeros = (0.0,) * width

    @inlined
    @_named_after(source)
    def sweep(x: Array, marks: Array, w: Array, aux: Array, aux_slope: Array) -> float:
        own, value, totals = to_fixed_tuple(aux[0], width), 0.0, zeros
        for i in range(x.shape[1]):
            seen, first, second, at = _read(x[0, i], marks[0, i], w[0, i])
            head, rest, slope, _, slopes = cell(first, second, at, exp(at), own)
            value += seen * (head + log(rest))
            w[0, i], totals = seen * slope, _added(totals, seen, slopes)
        for m in range(width):
            aux_slope[0, m] += totals[m]
        return value

    @_named_after(source)
    def gradient(
        x: Array, marks: Array, w: Array, aux: Array, aux_slope: Array, n_aux: int, valued: bool
    ) -> float:
        if valued:
            return sweep(x, marks, w, aux, aux_slope)
        sweep(x, marks, w, aux, aux_slope)  # a second copy, from which the compiler drops the value
        return 0.0

    return gradient


def _terms(cell: Any, width: int, source: Callable[..., Any]) -> Callable[..., float]:
    @_named_after(source)
    def terms(
        x: Array, marks: Array, first: int, w: Array, aux: Array, curvature: Array, value: Array
    ) -> float:
        for j in range(len(w)):
            own, cells, marked = to_fixed_tuple(aux[j], width), x[j][first:], marks[j][first:]
            row, bends = w[j], curvature[j]
            for i in range(len(value)):
                seen, a, b, at = _read(cells[i], marked[i], row[i])
                head, rest, slope, bend, _ = cell(a, b, at, exp(at), own)
                row[i], bends[i] = seen * slope, seen * bend
                value[i] += seen * (head + log(rest))
        return 0.0

    return terms


@inner
def _add_logs(logs: Array, rests: Array) -> None:
    for q in range(len(logs)):
        logs[q] += log(rests[q])
        rests[q] = 1.0


def _points(cell: Any, width: int, source: Callable[..., Any]) -> Callable[..., float]:
    """One exponential serves a node and its opposite, and one logarithm all the variables."""

    @_named_after(source)
    def points(
        x: Array,
        marks: Array,
        w: Array,
        aux: Array,
        directions: Array,
        nodes: Array,
        work: Array,
        logs: Array,
    ) -> float:
        move, plus, minus, rests_plus, rests_minus, owed = work[0], logs[0], logs[1], work[1], work[2], 0.0
        for j in range(len(x)):
            a, b, at, exp_at, own = x[j], marks[j], w[j], exp(w[j]), to_fixed_tuple(aux[j], width)
            if a != a:
                continue
            project(move, directions[j], nodes)
            for q in range(len(move)):
                ratio = exp(move[q])
                up = cell(a, b, at + move[q], exp_at * ratio, own)
                down = cell(a, b, at - move[q], exp_at / ratio, own)
                plus[q] += up[0]
                minus[q] += down[0]
                rests_plus[q] *= up[1]
                rests_minus[q] *= down[1]
                owed += abs(1 - up[1]) + abs(1 - down[1])
        if owed:
            _add_logs(plus, rests_plus)
            _add_logs(minus, rests_minus)
        return 0.0

    return points


_AROUND = {"gradient": _gradient, "terms": _terms, "points": _points}
