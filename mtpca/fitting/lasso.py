"""The lasso on a Gram matrix, by following its path of solutions.

Sparse PCA solves nearly the same lasso at every sweep. The stretch of the path that held the last
answer nearly always holds the next, so it is tried first: scikit-learn's path cannot start there.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from mtpca.numerics.arrays import Array

SIDES = np.array([[-1.0], [1.0]])


class Line(NamedTuple):
    """The solutions with fixed signs: b = intercept − threshold × slope."""

    signs: Array  # (p,) of -1, 0 and 1
    intercept: Array
    slope: Array

    def at(self, threshold: float) -> Array:
        return self.intercept - threshold * self.slope


class Stretch(NamedTuple):
    """Part of the path on which the signs stay fixed."""

    line: Line
    low: float  # the thresholds between which this holds
    high: float
    following: Array  # the signs once the threshold falls under `low`

    @property
    def ends_by_entry(self) -> bool:
        return bool(np.count_nonzero(self.following) >= np.count_nonzero(self.line.signs))


class Lasso:
    """Minimises ½ b'Gb − pull'b + threshold × |b|₁, for one G and many pulls."""

    def __init__(self, gram: Array) -> None:
        self.gram = gram
        self.signs: Array | None = None  # those whose part of G is factorised
        self.last: Array = np.zeros(len(gram))  # those of the last answer

    def line(self, pull: Array, signs: Array) -> Line:
        if signs is not self.signs:
            self.signs, self.active = signs, np.flatnonzero(signs)
            self.rows = self.gram[self.active]
            self.factor = lapack.dgetrf(self.rows[:, self.active])[:2] if len(self.active) else None
            self.slope = self._solve(signs)
        return Line(signs, self._solve(pull), self.slope)

    def _solve(self, vector: Array) -> Array:
        solution = np.zeros(len(vector))
        if self.factor is not None:
            solution[self.active] = lapack.dgetrs(*self.factor, vector[self.active])[0]
        return solution

    def _stretch(self, pull: Array, signs: Array) -> Stretch:
        line = self.line(pull, signs)
        rest, drift = pull - line.intercept[self.active] @ self.rows, line.slope[self.active] @ self.rows
        # Each condition reads offset + threshold × rise ≥ 0: a zero stays zero, or a sign holds.
        offset = np.where(signs, signs * line.intercept, SIDES * rest)
        rise = np.where(signs, -signs * line.slope, 1 + SIDES * drift)
        flat = 1e-12 * np.abs(rise).max()
        with np.errstate(divide="ignore", invalid="ignore"):
            crossing = -offset / rise
        lower = np.where(rise > flat, crossing, 0)
        side, variable = divmod(int(lower.argmax()), len(pull))
        following, low = signs.copy(), max(float(lower[side, variable]), 0)
        if low > 0:
            following[variable] = 0 if signs[variable] else 1 - 2 * side
        return Stretch(line, low, float(crossing.min(where=rise < -flat, initial=np.inf)), following)

    def walk(self, pull: Array, count: int | None, threshold: float) -> Stretch:
        """The stretch that holds `threshold`, or on which `count` coefficients are about to become more."""

        def arrived(here: Stretch) -> bool:
            if count is None:
                return here.low <= threshold
            return here.low == 0 or (int(np.count_nonzero(here.line.signs)) >= count and here.ends_by_entry)

        here = self._stretch(pull, self.last)
        if not (self.last.any() and max(here.low, threshold) <= here.high and arrived(here)):
            here = self._stretch(pull, np.zeros(len(pull)))
            for _ in range(4 * len(pull) + 20):
                if arrived(here):
                    break
                here = self._stretch(pull, here.following)
        self.last = here.line.signs
        return here
