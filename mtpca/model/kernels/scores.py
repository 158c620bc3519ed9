"""Rows' log densities in their scores: at one point with two derivatives, or at many points around the mode.

Each of `groups` is the address of a family's loop, its first variable, its end, and whether it is a label.
"""

from __future__ import annotations

from mtpca.model.kernels.compiling import call, inner, kernel
from mtpca.model.kernels.elementary import add_mixtures, add_product, exp, project
from mtpca.support.numerics.arrays import Array, Indices

TILE = 256


@kernel
def joint(
    groups: Indices,
    x: Array,
    marks: Array,
    aux: Array,
    baseline: Array,
    factors: Array,
    pairs: Array,
    z: Array,
    at: Array,
    work: Array,
    out: Array,
) -> None:
    """Fill `out`, (tiles, 1 + d + d(d + 1) / 2, TILE): the value, gradient, and precision's lower triangle.

    `z` is (tiles, d, TILE). Unless `at` is empty, each cell counts as its parabola at that W.
    `work` is (3, at least d and the widest group, TILE).
    """
    d = factors.shape[1]
    for tile in range(len(out)):
        start, sums = tile * TILE, out[tile]
        rows = slice(start, start + TILE)
        for g in range(len(groups)):
            first, end, label = groups[g, 1], groups[g, 2], groups[g, 3]
            w, curvature, gap = work[0][: end - first], work[1][: end - first], work[2][: end - first]
            for j in range(first, end):
                project(w[j - first], factors[j], z[tile])
                _add_baseline(w[j - first], baseline[j], rows)
                if len(at):
                    _move_to(at[j][rows], w[j - first], gap[j - first])
            value = sums[0][: x.shape[1] - start]
            call(groups[g, 0], (x[first:end], marks[first:end], start, w, aux[first:end], curvature, value))
            if len(at):
                _move_back(w, curvature, gap, label)
            add_mixtures(sums[1 : 1 + d], factors[first:end], w)
            add_mixtures(sums[1 + d :], pairs[first:end], curvature)
            if label:
                _subtract_square(sums[1 + d :], factors[first:end], curvature, work[2][:d])


@inner
def _add_baseline(w: Array, baseline: Array, rows: slice) -> None:
    if len(baseline) == 1:
        mean = baseline[0]
        for i in range(len(w)):
            w[i] += mean
    else:
        own = baseline[rows]
        for i in range(len(own)):
            w[i] += own[i]


@inner
def _move_to(at: Array, w: Array, gap: Array) -> None:
    for i in range(len(at)):
        gap[i], w[i] = at[i] - w[i], at[i]


@inner
def _move_back(slope: Array, curvature: Array, gap: Array, label: int) -> None:
    for i in range(TILE * label):
        centre = 0.0
        for j in range(len(gap)):
            centre += curvature[j, i] * gap[j, i]
        for j in range(len(gap)):
            gap[j, i] -= centre
    for j in range(len(slope)):
        add_product(slope[j], 1.0, curvature[j], gap[j])


@inner
def _subtract_square(precision: Array, factors: Array, shares: Array, centre: Array) -> None:
    """A label's precision is the variance of its levels' factors, so it loses the square of their mean."""
    for k in range(len(centre)):
        for i in range(TILE):
            centre[k, i] = 0.0
    add_mixtures(centre, factors, shares)
    for k in range(len(centre)):
        for m in range(k + 1):
            add_product(precision[k * (k + 1) // 2 + m], -1.0, centre[k], centre[m])


@kernel
def integrate(
    groups: Indices,
    x: Array,
    marks: Array,
    aux: Array,
    w: Array,
    directions: Array,
    nodes: Array,
    log_weights: Array,
    peak: Array,
    work: Array,
    weights: Array,
) -> None:
    """Fill `weights`, (rows, 2, points), with those of ± the nodes, over the row's density `peak`.

    Rows come first here. At a node, W moves by `directions`, (rows, variables, d), times the node.
    """
    for row in range(len(w)):
        logs = weights[row]
        for side in range(2):
            for q in range(nodes.shape[1]):
                logs[side, q] = log_weights[q]
        for g in range(len(groups)):
            at = slice(groups[g, 1], groups[g, 2])
            cells = x[row][at], marks[row][at], w[row][at], aux[at]
            call(groups[g, 0], (*cells, directions[row][at], nodes, work, logs))
        level = peak[row]
        for side in range(2):
            for q in range(nodes.shape[1]):
                logs[side, q] = exp(logs[side, q] - level)
