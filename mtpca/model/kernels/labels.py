"""A label's softmax, whose levels go together: its three `loops`, and its average for the likelihood fit."""

from __future__ import annotations

import numpy as np

from mtpca.model.kernels.compiling import allocating, inner, kernel
from mtpca.model.kernels.elementary import exp, log, project
from mtpca.support.numerics.arrays import Array


@allocating
def _softmax(x: Array, first: int, w: Array, value: Array, valued: bool) -> None:
    """Overwrite `w` with the slopes, and add to each row's `value` if `valued`."""
    n, indicators = len(value), x[0][first:]
    work = np.empty((2, n))
    top, total = work[0], work[1]
    for i in range(n):
        top[i], total[i] = -np.inf, 0.0
    for level in range(len(x)):
        row = w[level]
        for i in range(n):
            here, best = row[i], top[i]
            top[i] = here if here > best else best
    for level in range(len(x)):
        cells, row = x[level][first:], w[level]
        for i in range(n):
            below = row[i] - top[i]
            value[i] += below * (1.0 if cells[i] == 1 else 0.0)
            row[i] = exp(below)
            total[i] += row[i]
    for i in range(n):
        inverse = 1 / total[i]
        total[i] = inverse if indicators[i] == indicators[i] else 1.0
    for i in range(n * valued):
        value[i] += log(total[i])
    for level in range(len(x)):
        cells, row = x[level][first:], w[level]
        for i in range(n):
            slope = cells[i] - row[i] * total[i]
            row[i] = slope if cells[i] == cells[i] else 0.0


def gradient(
    x: Array, marks: Array, w: Array, aux: Array, aux_slope: Array, n_aux: int, valued: bool
) -> float:
    values, total = np.zeros(x.shape[1]), 0.0
    _softmax(x, 0, w, values, valued)
    for i in range(len(values)):
        total += values[i]
    return total


def terms(x: Array, marks: Array, first: int, w: Array, aux: Array, curvature: Array, value: Array) -> float:
    _softmax(x, first, w, value, True)
    for level in range(len(x)):
        cells, slopes, shares = x[level][first:], w[level], curvature[level]
        for i in range(len(value)):
            share = cells[i] - slopes[i]
            shares[i] = share if share == share else 0.0
    return 0.0


def points(
    x: Array, marks: Array, w: Array, aux: Array, directions: Array, nodes: Array, work: Array, logs: Array
) -> float:
    """Against the row's own level, whose term of the sum does not move."""
    if x[0] != x[0]:
        return 0.0
    own, move, up, down, direction = 0, work[0], work[1], work[2], np.empty(len(nodes))
    top = w[0]
    for j in range(len(x)):
        own, top = j if x[j] else own, w[j] if w[j] > top else top
    own_term = exp(w[own] - top)
    for q in range(len(move)):
        up[q] = down[q] = own_term
    for j in range(len(x)):
        if j == own:
            continue
        for k in range(len(nodes)):
            direction[k] = directions[j, k] - directions[own, k]
        project(move, direction, nodes)
        gap = w[j] - top
        for q in range(len(move)):
            up[q] += exp(gap + move[q])
            down[q] += exp(gap - move[q])
    for side in range(2):
        values, totals = logs[side], work[1 + side]
        for q in range(len(move)):
            values[q] += w[own] - top - log(totals[q])
            totals[q] = 1.0
    return 0.0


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
