"""A column's distinct numbers, with their weights and rows. A long column is not sorted for that.

A sample of it only picks the quickest way. The result is that of all its rows.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mtpca.data.profiles.shape import Shape
from mtpca.support.numerics.arrays import Array, Indices

SAMPLE_ROWS = 2048
# With fractions among more values than this, the values cannot be levels, and need no tallies.
FEW_VALUES = 32


class Middle(NamedTuple):
    """The cells that are only summed: those between the ends of a column of varied fractions."""

    rows: int = 0
    shape: Shape = Shape()
    log_shape: Shape = Shape()
    least_positive: float = np.inf


class DistinctNumbers(NamedTuple):
    numbers: Array  # rising
    weights: Array
    rows: Indices
    middle: Middle = Middle()


def distinct_numbers(x: Array, weights: Array | None, ends: int, fractions: int) -> DistinctNumbers:
    """Of the finite cells. So many values at each `end`, and of the least `fractions`, are always tallied."""
    if len(x) < 4 * SAMPLE_ROWS:
        return _sorted(x, weights)
    sample = _sorted(x[:: len(x) // SAMPLE_ROWS], None).numbers
    fractional = sample[np.floor(sample) != sample]
    if not len(fractional):
        return _counted(x, weights) or _sorted(x, weights)
    if len(fractional) < fractions or len(sample) <= FEW_VALUES:
        return _sorted(x, weights)
    inside = (x > max(sample[ends - 1], fractional[fractions - 1])) & (x < sample[-ends])
    outside = np.flatnonzero(~inside)
    extremes = _sorted(x[outside], _at(weights, outside))
    x, weights = x[inside], _at(weights, inside)
    middle = Middle(len(x), Shape.of(x, weights))
    # No rule takes logarithms where more values are negative than could be odd ones.
    if sample[2 * ends] >= 0:
        positive = slice(None) if sample[ends - 1] >= 0 else x > 0
        x, weights = x[positive], _at(weights, positive)
        middle = middle._replace(log_shape=Shape.of(np.log(x), weights), least_positive=x.min(initial=np.inf))
    return extremes._replace(middle=middle)


def _at(weights: Array | None, rows: slice | np.ndarray) -> Array | None:
    return None if weights is None else weights[rows]


def _sorted(x: Array, weights: Array | None) -> DistinctNumbers:
    # Infinity is left for the encoder to report, with its row.
    seen = np.isfinite(x)
    if weights is None:
        numbers, rows = np.unique(x[seen], return_counts=True)
        return DistinctNumbers(numbers, rows.astype(float), rows)
    numbers, places, rows = np.unique(x[seen], return_inverse=True, return_counts=True)
    return DistinctNumbers(numbers, np.bincount(places, weights[seen]).astype(float), rows)


def _counted(x: Array, weights: Array | None) -> DistinctNumbers | None:
    """Whole numbers within a narrow range. None if they are not."""
    low, high = x.min(), x.max()
    if np.isnan(low):
        seen = ~np.isnan(x)
        return _counted(x[seen], _at(weights, seen)) if seen.any() else None
    if not (abs(low) < 2**31 and high - low < len(x)):
        return None
    codes = x.astype(np.intp)
    if (codes != x).any():
        return None
    if low:
        codes -= int(low)
    rows = np.bincount(codes)
    held = np.flatnonzero(rows)
    totals = rows if weights is None else np.bincount(codes, weights)
    return DistinctNumbers(held + low + 0.0, totals[held].astype(float), rows[held])
