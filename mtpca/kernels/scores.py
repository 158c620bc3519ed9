"""A row's log density as a function of its scores: at one point with slopes, or integrated over many.

`groups` lists each piece's form, its first row and its end among the rows of `a`, `b` and `t`.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from mtpca.kernels import forms
from mtpca.kernels.compiling import inlined, inner, kernel
from mtpca.kernels.elementary import exp, interval, log, log1p, tail
from mtpca.numerics.arrays import Array, Indices

Terms = tuple[float, float, float]  # the value, its slope in t, and minus its second derivative


@inlined
def _square(a: float, b: float, t: float) -> Terms:
    slope = b * (a - t)
    return -0.5 * slope * (a - t), slope, b


@inlined
def _rate(a: float, b: float, t: float) -> Terms:
    mean = b * exp(t)
    return a * t - mean, a - mean, mean


@inlined
def _odds(a: float, b: float, t: float) -> Terms:
    odds = exp(t)
    against = 1 / (1 + odds)
    pull = b * odds * against
    return a * t - b * log1p(odds), a - pull, pull * against


@inlined
def _extra_zero(a: float, b: float, t: float) -> Terms:
    mean = exp(t)
    # exp levels off, and a vast mean times that level would not be zero.
    none = exp(-mean) if mean < 250 else 0.0
    total = a + none + 1e-300
    counted = none / total * mean
    curvature = counted * (1 - mean + counted)
    return b * log(total), -b * counted, b * curvature if curvature > 0 else 0.0


@inlined
def _within_one(curvature: float) -> float:
    """Where that of a normal probability lies, but for rounding far in a tail."""
    curvature = 0.0 if curvature < 0 else curvature
    return 1.0 if curvature > 1 else curvature


@inlined
def _tail(a: float, b: float, t: float) -> Terms:
    x = a + b * t
    head, rest, hazard = tail(x, 1.0)
    return head + log(rest), b * hazard, b * b * _within_one(hazard * (hazard + x))


@inlined
def _interval(a: float, b: float, t: float) -> Terms:
    seen = 1.0 if a < b else 0.0
    low, high = a - t, b + (1 - seen) - t
    head, rest, at_low, at_high = interval(low, high)
    slope = at_low - at_high
    curvature = _within_one(slope * slope + high * at_high - low * at_low)
    return seen * (head + log(rest)), seen * slope, seen * curvature


def _over_rows(terms: Callable[[float, float, float], Terms]) -> Any:
    @inner
    def loop(a: Array, b: Array, t: Array, curvature: Array, value: Array) -> None:
        for j in range(len(t)):
            a_row, b_row, t_row, curvature_row = a[j], b[j], t[j], curvature[j]
            for i in range(len(value)):
                cell, t_row[i], curvature_row[i] = terms(a_row[i], b_row[i], t_row[i])
                value[i] += cell

    return loop


def _over_points(terms: Callable[[float, float, float], Terms]) -> Any:
    @inner
    def loop(a: float, b: float, t: float, move: Array, plus: Array, minus: Array) -> None:
        for q in range(len(move)):
            plus[q] += terms(a, b, t + move[q])[0]
            minus[q] += terms(a, b, t - move[q])[0]

    return loop


_EACH = _square, _rate, _odds, _extra_zero, _tail, _interval
_square_rows, _rate_rows, _odds_rows, _zero_rows, _tail_rows, _interval_rows = map(_over_rows, _EACH)
_square_at, _rate_at, _odds_at, _zero_at, _tail_at, _interval_at = map(_over_points, _EACH)


@inner
def _softmax_rows(a: Array, b: Array, t: Array, share: Array, value: Array) -> None:
    n = len(value)
    top, total = np.full(n, -np.inf), np.zeros(n)
    for j in range(len(t)):
        for i in range(n):
            top[i] = t[j, i] if t[j, i] > top[i] else top[i]
    for j in range(len(t)):
        for i in range(n):
            share[j, i] = exp(t[j, i] - top[i])
            total[i] += share[j, i]
    for i in range(n):
        value[i] -= b[0, i] * (top[i] + log(total[i]))
        total[i] = b[0, i] / total[i]
    for j in range(len(t)):
        for i in range(n):
            value[i] += a[j, i] * t[j, i]
            share[j, i] *= total[i]
            t[j, i] = a[j, i] - share[j, i]


@kernel
def terms(groups: Indices, a: Array, b: Array, t: Array, curvature: Array, value: Array) -> None:
    """Overwrite `t` with the slopes, fill `curvature`, and add to each row's `value`."""
    for g in range(len(groups)):
        form, at = groups[g, 0], slice(groups[g, 1], groups[g, 2])
        given = a[at], b[at], t[at], curvature[at], value
        if form == forms.SQUARE:
            _square_rows(*given)
        elif form == forms.RATE:
            _rate_rows(*given)
        elif form == forms.ODDS:
            _odds_rows(*given)
        elif form == forms.EXTRA_ZERO:
            _zero_rows(*given)
        elif form == forms.TAIL:
            _tail_rows(*given)
        elif form == forms.INTERVAL:
            _interval_rows(*given)
        else:
            _softmax_rows(*given)


@inner
def _project(move: Array, direction: Array, nodes: Array) -> None:
    for q in range(len(move)):
        move[q] = direction[0] * nodes[0, q]
    for k in range(1, len(nodes)):
        length, along = direction[k], nodes[k]
        for q in range(len(move)):
            move[q] += length * along[q]


@inner
def _softmax_at(a: Array, t: Array, directions: Array, nodes: Array, work: Array, logs: Array) -> None:
    """Against the row's own level, whose term of the sum is one."""
    own, move, up, down, direction = 0, work[0], work[1], work[2], np.empty(len(nodes))
    for j in range(len(a)):
        own = j if a[j] else own
    for q in range(len(move)):
        up[q] = down[q] = 1.0
    for j in range(len(a)):
        if j == own:
            continue
        for k in range(len(nodes)):
            direction[k] = directions[j, k] - directions[own, k]
        _project(move, direction, nodes)
        gap = t[j] - t[own]
        for q in range(len(move)):
            up[q] += exp(gap + move[q])
            down[q] += exp(gap - move[q])
    plus, minus = logs[0], logs[1]
    for q in range(len(move)):
        plus[q] -= log(up[q])
        minus[q] -= log(down[q])


@inner
def _add_row(
    groups: Indices, a: Array, b: Array, t: Array, directions: Array, nodes: Array, work: Array, logs: Array
) -> float:
    """Add one row's log density at ± the nodes to `logs`. Return what the cells that were left out add."""
    skipped = 0.0
    for g in range(len(groups)):
        form, first, end = groups[g, 0], groups[g, 1], groups[g, 2]
        if form == forms.SOFTMAX:
            if b[first]:
                _softmax_at(a[first:end], t[first:end], directions[first:end], nodes, work, logs)
            continue
        for j in range(first, end):
            if a[j] == 0 and b[j] == 0:
                skipped += np.log(0.5) * (form == forms.TAIL)
                continue
            _project(work[0], directions[j], nodes)
            given = a[j], b[j], t[j], work[0], logs[0], logs[1]
            if form == forms.SQUARE:
                _square_at(*given)
            elif form == forms.RATE:
                _rate_at(*given)
            elif form == forms.ODDS:
                _odds_at(*given)
            elif form == forms.EXTRA_ZERO:
                _zero_at(*given)
            elif form == forms.TAIL:
                _tail_at(*given)
            else:
                _interval_at(*given)
    return skipped


@kernel
def integrate(
    groups: Indices,
    a: Array,
    b: Array,
    t: Array,
    directions: Array,
    nodes: Array,
    log_weights: Array,
    peak: Array,
    weights: Array,
) -> None:
    """Fill `weights`, (rows, 2, points), with those of ± the nodes, over the row's density `peak`.

    Rows come first here. At a node, t moves by `directions`, (rows, pieces, d), times the node.
    """
    work = np.empty((3, nodes.shape[1]))
    for row in range(len(t)):
        logs = weights[row]
        for side in range(2):
            for q in range(nodes.shape[1]):
                logs[side, q] = log_weights[q]
        level = peak[row] - _add_row(groups, a[row], b[row], t[row], directions[row], nodes, work, logs)
        for side in range(2):
            for q in range(nodes.shape[1]):
                logs[side, q] = exp(logs[side, q] - level)
