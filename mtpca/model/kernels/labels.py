"""A label's softmax, averaged over points around each row's scores: the hot loop of the likelihood fit."""

from __future__ import annotations

import numpy as np

from mtpca.model.kernels.compiling import inner, kernel
from mtpca.model.kernels.elementary import exp, log, project
from mtpca.support.numerics.arrays import Array


@inner
def _odds_both_ways(up: Array, down: Array, odds: Array, ups: Array, downs: Array) -> None:
    """`up` comes as the move, and leaves as the odds after it. `down` has the opposite move."""
    for i in range(len(odds)):
        ratio = exp(up[i])
        up[i], down[i] = odds[i] * ratio, odds[i] / ratio
    for i in range(len(odds)):
        ups[i] += up[i]
        downs[i] += down[i]


@inner
def _add(total: Array, factor: float, x: Array) -> None:
    for i in range(len(total)):
        total[i] += factor * x[i]


@kernel
def average(odds: Array, directions: Array, half: Array, logs: Array, averages: Array) -> None:
    """As `variational._averaged`, added to the last two arguments."""
    (k, n), weight = odds.shape, 0.5 / len(half)
    up, down, ups, downs = np.empty((k, n)), np.empty((k, n)), np.empty(n), np.empty(n)
    for q in range(len(half)):
        for i in range(n):
            up[0, i] = down[0, i] = ups[i] = downs[i] = odds[0, i]
        for level in range(1, k):
            project(up[level], half[q], directions[level - 1])
            _odds_both_ways(up[level], down[level], odds[level], ups, downs)
        for i in range(n):
            logs[i] += weight * log(ups[i] * downs[i])
            ups[i], downs[i] = weight / ups[i], weight / downs[i]
        for level in range(k):
            even, odd = up[level], down[level]
            for i in range(n):
                there, back = even[i] * ups[i], odd[i] * downs[i]
                even[i], odd[i] = there + back, there - back
            _add(averages[0, level], 1.0, even)
            for b in range(half.shape[1]):
                _add(averages[1 + b, level], half[q, b], odd)
