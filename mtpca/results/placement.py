"""Where supplementary columns lie among the components, as plain values."""

from __future__ import annotations

import hashlib
from typing import NamedTuple

from mtpca.fitting.solve import Solution


class Place(NamedTuple):
    column: str
    level: str | None  # None for a column of numbers
    rows: int
    values: tuple[float, ...]  # a level's mean scores, or the numbers' correlations with the scores
    basis: str  # the `fingerprint` of the solution that gave the scores

    @property
    def name(self) -> str:
        return self.column if self.level is None else f"{self.column}={self.level}"


def fingerprint(solution: Solution) -> str:
    """It changes with any edit of the components, even one made in place."""
    arrays = solution.axes.components, solution.axes.variances, solution.axes.correlation, solution.mean
    return hashlib.sha256(b"".join(array.astype("<f8").tobytes() for array in arrays)).hexdigest()[:16]
