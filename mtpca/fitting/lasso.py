"""The lasso on a Gram matrix, by following its path of solutions.

Sparse PCA solves nearly the same lasso at every sweep. The stretch of the path that held the last
answer nearly always holds the next, so it is tried first: scikit-learn's path cannot start there.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mtpca.numerics.arrays import Array


class Stretch(NamedTuple):
    """Part of the path on which the signs stay fixed. There, b = intercept − threshold × slope."""

    signs: Array  # (p,) of -1, 0 and 1
    intercept: Array
    slope: Array
    low: float  # the thresholds between which this holds
    high: float
    following: Array  # the signs once the threshold falls under `low`

    def at(self, threshold: float) -> Array:
        return self.intercept - threshold * self.slope

    @property
    def ends_by_entry(self) -> bool:
        return bool(np.count_nonzero(self.following) >= np.count_nonzero(self.signs))


def stretch(gram: Array, pull: Array, signs: Array) -> Stretch:
    """Where b with these signs minimises ½ b'Gb − pull'b + threshold × |b|₁."""
    active = np.flatnonzero(signs)
    rows = gram[active]
    line = np.zeros((2, len(pull)))
    line[:, active] = np.linalg.solve(rows[:, active], np.column_stack([pull[active], signs[active]])).T
    rest, drift = pull - line[0, active] @ rows, line[1, active] @ rows
    # Each condition reads offset + threshold × rise ≥ 0: a zero stays zero, or a sign holds.
    offset, rise = np.array([-rest, rest]), np.array([1 - drift, 1 + drift])
    offset[:, active], rise[:, active] = signs[active] * line[0, active], -signs[active] * line[1, active]
    flat = np.abs(rise) < 1e-12 * np.abs(rise).max()
    crossing = -offset / np.where(flat, 1, rise)
    lower = np.where((rise > 0) & ~flat, crossing, 0)
    side, variable = np.unravel_index(lower.argmax(), lower.shape)
    following = signs.copy()
    if lower[side, variable] > 0:
        following[variable] = 0 if signs[variable] else 1 - 2 * side
    high = np.where((rise < 0) & ~flat, crossing, np.inf).min()
    return Stretch(signs, line[0], line[1], max(float(lower[side, variable]), 0), float(high), following)


def walk(gram: Array, pull: Array, count: int | None, threshold: float, last: Array | None) -> Stretch:
    """The stretch that holds `threshold`, or on which `count` coefficients are about to become more."""

    def arrived(here: Stretch) -> bool:
        if count is None:
            return here.low <= threshold
        return here.low == 0 or (int(np.count_nonzero(here.signs)) >= count and here.ends_by_entry)

    if last is not None:
        here = stretch(gram, pull, last)
        if max(here.low, threshold) <= here.high and arrived(here):
            return here
    here = stretch(gram, pull, np.zeros(len(pull)))
    for _ in range(4 * len(pull) + 20):
        if arrived(here):
            break
        here = stretch(gram, pull, here.following)
    return here
