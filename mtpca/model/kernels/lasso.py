"""The lasso on a Gram matrix, by following its path of solutions. It minimises ½ b'Gb − pull'b + t |b|₁.

Sparse PCA solves nearly the same lasso at every sweep. The stretch of the path that held the last
answer nearly always holds the next, so it is tried first: scikit-learn's path cannot start there.
One fit takes `solve` as it stands. A path of fits is worth `compiled_solve`.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np

from mtpca.support.numerics.arrays import Array

NO_COUNT, SAME_SIGNS = -1, -2
# With more variables, LAPACK beats the loops.
MOST_COMPILED = 150


def _stretch(gram: Array, pull: Array, signs: Array) -> tuple[Array, Array, float, float, Array]:
    """With these signs, b = intercept − t × slope for t from low to high. Then come the signs under low."""
    active, p = np.flatnonzero(signs), len(pull)
    rows, line = gram[active], np.zeros((2, p))
    rest, drift = pull, line[1]
    if len(active):
        solved = np.linalg.solve(rows[:, active], np.column_stack((pull[active], signs[active]))).T.copy()
        line[:, active], moved = solved, solved @ rows
        rest, drift = pull - moved[0], moved[1]
    # Each condition reads offset + t × rise ≥ 0: a zero stays zero on either side, or a sign holds.
    offset, rise = np.concatenate((-rest, rest)), 1 + np.concatenate((-drift, drift))
    for places in (active, active + p):
        offset[places], rise[places] = (signs * line[0])[active], -(signs * line[1])[active]
    flat = 1e-12 * np.abs(rise).max()
    crossing = -offset / np.where(rise == 0, 1.0, rise)
    lower, high = np.where(rise > flat, crossing, 0.0), np.where(rise < -flat, crossing, np.inf).min()
    first = lower.argmax()
    following, low = signs.copy(), max(float(lower[first]), 0.0)
    if low > 0:
        following[first % p] = 0 if signs[first % p] else 1 - 2 * (first // p)
    return line[0], line[1], low, float(high), following


def _stretch_in_loops(gram: Array, pull: Array, signs: Array) -> tuple[Array, Array, float, float, Array]:
    """`_stretch` again. numba would take half a minute to compile the arrays' version."""
    p, active = len(pull), np.nonzero(signs)[0]
    k, intercept, slope = len(active), np.zeros(p), np.zeros(p)
    system = np.zeros((k, k))
    for a, j in enumerate(active):
        intercept[j], slope[j] = pull[j], signs[j]
        for b in range(k):
            system[a, b] = gram[j, active[b]]
    for a, j in enumerate(active):
        for b in range(a + 1, k):
            ratio = system[a, b] / system[a, a]
            intercept[active[b]] -= ratio * intercept[j]
            slope[active[b]] -= ratio * slope[j]
            for c in range(b, k):
                system[b, c] -= ratio * system[a, c]
    for a in range(k - 1, -1, -1):
        j = active[a]
        for b in range(a + 1, k):
            intercept[j] -= system[a, b] * intercept[active[b]]
            slope[j] -= system[a, b] * slope[active[b]]
        intercept[j], slope[j] = intercept[j] / system[a, a], slope[j] / system[a, a]
    offset, rise, flat = np.zeros(2 * p), np.zeros(2 * p), 0.0
    for v in range(p):
        rest, drift = pull[v], 0.0
        for i in active:
            rest, drift = rest - gram[v, i] * intercept[i], drift + gram[v, i] * slope[i]
        for place, side in ((v, -1.0), (v + p, 1.0)):
            offset[place] = signs[v] * intercept[v] if signs[v] else side * rest
            rise[place] = -signs[v] * slope[v] if signs[v] else 1 + side * drift
            flat = max(flat, 1e-12 * abs(rise[place]))
    low, high, first, following = 0.0, np.inf, 0, signs.copy()
    for place in range(2 * p):
        if rise[place] > flat and -offset[place] / rise[place] > low:
            low, first = -offset[place] / rise[place], place
        if rise[place] < -flat:
            high = min(high, -offset[place] / rise[place])
    if low > 0:
        following[first % p] = 0 if signs[first % p] else 1 - 2 * (first // p)
    return intercept, slope, low, high, following


def _arrived(signs: Array, following: Array, low: float, count: int, threshold: float) -> bool:
    if count == NO_COUNT:
        return low <= threshold
    return low == 0 or bool(count <= np.count_nonzero(signs) <= np.count_nonzero(following))


def solve(gram: Array, pull: Array, signs: Array, count: int, threshold: float) -> tuple[Array, Array, float]:
    """The solution, its signs and the next threshold, from the last answer's.

    With `NO_COUNT`, t is `threshold`. With a count, it is where so many coefficients are about to become
    more, and `SAME_SIGNS` keeps the variables. These two lower t if it would push one of them to zero.
    """
    intercept, slope, low, high, following = _stretch(gram, pull, signs)
    held = signs.any() and max(low, threshold) <= high and _arrived(signs, following, low, count, threshold)
    if count != SAME_SIGNS and not held:
        following = np.zeros(len(pull))
        for _ in range(4 * len(pull) + 21):
            signs = following
            intercept, slope, low, high, following = _stretch(gram, pull, signs)
            if _arrived(signs, following, low, count, threshold):
                break
    if count == NO_COUNT:
        return intercept - threshold * slope, signs, threshold
    threshold, least = low if count > 0 else threshold, 1e-7 * np.abs(intercept).max()
    for lowered in (threshold, threshold / 2, 0.0):
        if np.count_nonzero((intercept - lowered * slope) * signs > least) == np.count_nonzero(signs):
            break
    # Were it to rise again with the same signs, the sweeps could go round for ever.
    return intercept - lowered * slope, signs, lowered if count == SAME_SIGNS else threshold


@cache
def compiled_solve() -> Callable[..., tuple[Array, Array, float]]:
    from numba.extending import overload, register_jitable

    from mtpca.model.kernels.compiling import kernel

    overload(_stretch, strict=False)(lambda gram, pull, signs: _stretch_in_loops)
    register_jitable(_arrived)
    return kernel(solve)
