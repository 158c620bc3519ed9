"""Rows' log densities at given scores, with two derivatives. The innermost loop is over a tile of rows.

`groups` lists each piece's form, its first variable and its end among those of `a` and `b`.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from mtpca.model.kernels import cells, forms
from mtpca.model.kernels.cells import Terms
from mtpca.model.kernels.compiling import inner, kernel
from mtpca.model.kernels.elementary import add_mixtures, add_product, exp, log, project
from mtpca.support.numerics.arrays import Array, Indices

TILE = 256


def _over_rows(terms: Callable[[float, float, float], Terms]) -> Any:
    @inner
    def loop(a: Array, b: Array, t: Array, curvature: Array, value: Array) -> None:
        for i in range(len(a)):
            cell, t[i], curvature[i] = terms(a[i], b[i], t[i])
            value[i] += cell

    return loop


_square_rows, _rate_rows, _odds_rows, _zero_rows, _tail_rows, _interval_rows = map(
    _over_rows,
    (
        cells.square_terms,
        cells.rate_terms,
        cells.odds_terms,
        cells.extra_zero_terms,
        cells.tail_terms,
        cells.interval_terms,
    ),
)


@inner
def _softmax_rows(a: Array, b: Array, rows: slice, t: Array, share: Array, value: Array) -> None:
    seen = b[0][rows]
    top, total = np.full(len(seen), -np.inf), np.zeros(len(seen))
    for j in range(len(t)):
        for i in range(len(seen)):
            top[i] = t[j, i] if t[j, i] > top[i] else top[i]
    for j in range(len(t)):
        for i in range(len(seen)):
            share[j, i] = exp(t[j, i] - top[i])
            total[i] += share[j, i]
    for i in range(len(seen)):
        value[i] -= seen[i] * (top[i] + log(total[i]))
        total[i] = seen[i] / total[i]
    for j in range(len(t)):
        marks = a[j][rows]
        for i in range(len(seen)):
            value[i] += marks[i] * t[j, i]
            share[j, i] *= total[i]
            t[j, i] = marks[i] - share[j, i]


@inner
def _terms(form: int, a: Array, b: Array, rows: slice, t: Array, curvature: Array, value: Array) -> None:
    """Overwrite `t` with the slopes, fill `curvature`, and add to each row's `value`."""
    if form == forms.SOFTMAX:
        _softmax_rows(a, b, rows, t, curvature, value)
        return
    for j in range(len(t)):
        given = a[j][rows], b[j][rows], t[j], curvature[j], value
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
        else:
            _interval_rows(*given)


@kernel
def joint(
    groups: Indices,
    a: Array,
    b: Array,
    baseline: Array,
    factors: Array,
    pairs: Array,
    z: Array,
    at: Array,
    out: Array,
) -> None:
    """Fill `out`, (tiles, 1 + d + d(d + 1) / 2, TILE): the value, gradient, and precision's lower triangle.

    `z` is (tiles, d, TILE). Unless `at` is empty, each cell counts as its parabola at that t.
    """
    d, widest = factors.shape[1], np.max(groups[:, 2] - groups[:, 1])
    work, centre = np.zeros((3, widest, TILE)), np.empty((d, TILE))
    for tile in range(len(out)):
        rows, sums = slice(tile * TILE, min((tile + 1) * TILE, a.shape[1])), out[tile]
        for g in range(len(groups)):
            form, first, end = groups[g, 0], groups[g, 1], groups[g, 2]
            t, curvature, gap = work[0][: end - first], work[1][: end - first], work[2][: end - first]
            for j in range(first, end):
                project(t[j - first], factors[j], z[tile])
                _add_baseline(t[j - first], baseline[j], rows)
                if len(at):
                    _move_to(at[j][rows], t[j - first], gap[j - first])
            _terms(form, a[first:end], b[first:end], rows, t, curvature, sums[0])
            if len(at):
                _move_back(t, curvature, gap, form == forms.SOFTMAX)
            add_mixtures(sums[1 : 1 + d], factors[first:end], t)
            add_mixtures(sums[1 + d :], pairs[first:end], curvature)
            if form == forms.SOFTMAX:
                centre.fill(0.0)
                add_mixtures(centre, factors[first:end], curvature)
                for k in range(d):
                    for m in range(k + 1):
                        add_product(sums[1 + d + k * (k + 1) // 2 + m], -1.0, centre[k], centre[m])


@inner
def _add_baseline(t: Array, baseline: Array, rows: slice) -> None:
    if len(baseline) == 1:
        mean = baseline[0]
        for i in range(len(t)):
            t[i] += mean
    else:
        own = baseline[rows]
        for i in range(len(own)):
            t[i] += own[i]


@inner
def _move_to(at: Array, t: Array, gap: Array) -> None:
    for i in range(len(at)):
        gap[i], t[i] = at[i] - t[i], at[i]


@inner
def _move_back(slope: Array, curvature: Array, gap: Array, label: bool) -> None:
    shared = np.zeros(TILE)
    for j in range(len(slope)):
        add_product(slope[j], 1.0, curvature[j], gap[j])
        if label:
            add_product(shared, 1.0, curvature[j], gap[j])
    for j in range(len(slope) * label):
        add_product(slope[j], -1.0, curvature[j], shared)
