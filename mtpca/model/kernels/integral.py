"""A row's density at many points around its mode. The innermost loop is over the points.

`groups` lists each piece's form, its first variable and its end among those of `a` and `b`.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from mtpca.model.kernels import cells, forms
from mtpca.model.kernels.cells import Terms
from mtpca.model.kernels.compiling import inner, kernel
from mtpca.model.kernels.elementary import exp, log, project, tail
from mtpca.support.numerics.arrays import Array, Indices


def _over_points(terms: Callable[[float, float, float], Terms]) -> Any:
    @inner
    def loop(a: float, b: float, t: float, move: Array, plus: Array, minus: Array) -> None:
        for q in range(len(move)):
            plus[q] += terms(a, b, t + move[q])[0]
            minus[q] += terms(a, b, t - move[q])[0]

    return loop


_square_at, _zero_at, _interval_at = map(
    _over_points, (cells.square_terms, cells.extra_zero_terms, cells.interval_terms)
)


# These three are the commonest. One exponential serves a node and its opposite, and one logarithm many cells.


@inner
def _rate_at(a: float, b: float, t: float, move: Array, plus: Array, minus: Array) -> None:
    level, mean = a * t, b * exp(t)
    for q in range(len(move)):
        ratio = exp(move[q])
        plus[q] += level + a * move[q] - mean * ratio
        minus[q] += level - a * move[q] - mean / ratio


@inner
def _odds_at(a: float, b: float, t: float, move: Array, plus: Array, minus: Array) -> None:
    odds = exp(t)
    for q in range(len(move)):
        plus[q] += a * (t + move[q])
        minus[q] += a * (t - move[q]) + b * move[q]
        move[q] = exp(move[q])
    for q in range(len(move)):
        plus[q] -= b * log(1 + odds * move[q])
        minus[q] -= b * log(move[q] + odds)


@inner
def _tail_at(centre: float, pace: float, move: Array, logs: Array, rests: Array) -> None:
    for q in range(len(move)):
        head, rest, _ = tail(centre + pace * move[q], 1.0)
        logs[q] += head
        rests[q] *= rest


@inner
def _take_logs(logs: Array, rests: Array) -> None:
    for q in range(len(logs)):
        logs[q] += log(rests[q])
        rests[q] = 1.0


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
        project(move, direction, nodes)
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
    skipped, tails, move, plus, minus = 0.0, 0, work[0], logs[0], logs[1]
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
            project(move, directions[j], nodes)
            given = a[j], b[j], t[j], move, plus, minus
            if form == forms.SQUARE:
                _square_at(*given)
            elif form == forms.RATE:
                _rate_at(*given)
            elif form == forms.ODDS:
                _odds_at(*given)
            elif form == forms.EXTRA_ZERO:
                _zero_at(*given)
            elif form == forms.TAIL:
                for side in range(2):
                    _tail_at(a[j] + b[j] * t[j], b[j] * (1 - 2 * side), move, logs[side], work[3 + side])
                    # A product of so few cannot underflow.
                    if tails % 16 == 15:
                        _take_logs(logs[side], work[3 + side])
                tails += 1
            else:
                _interval_at(*given)
    for side in range(2 * (tails % 16 > 0)):
        _take_logs(logs[side], work[3 + side])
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
    work = np.ones((5, nodes.shape[1]))
    for row in range(len(t)):
        logs = weights[row]
        for side in range(2):
            for q in range(nodes.shape[1]):
                logs[side, q] = log_weights[q]
        level = peak[row] - _add_row(groups, a[row], b[row], t[row], directions[row], nodes, work, logs)
        for side in range(2):
            for q in range(nodes.shape[1]):
                logs[side, q] = exp(logs[side, q] - level)
