"""The change of variables from a row's offsets ε to its scores z, and its gradient.

Each cell stands in as a normal observation with a fixed `curvature` h and `response` t. For factors F,
weights ω, stretches s and the part m of W that the scores do not enter, a row has the precision
P = I + Σ ω h F F' = R R' and the pull b = Σ ω F (s t − h m). Then z = R⁻ᵀ (R⁻¹ b + ε), so that ε is
nearly standard normal whatever the parameters are. `labels` holds the bounds of each softmax's variables,
whose curvature loses an outer product. A lower triangle is packed row after row: see `at`.
"""

from __future__ import annotations

import numpy as np

from mtpca.model.kernels.compiling import allocating, inlined
from mtpca.model.kernels.elementary import add_dots, add_mixtures, add_product
from mtpca.support.numerics.arrays import Array, Indices


@inlined
def at(row: int, column: int) -> int:
    return row * (row + 1) // 2 + column


@allocating
def _subtract_curved(total: Array, curvature: Array, m: Array, labels: Indices) -> None:
    """total −= h m, with each label's levels first centred by their probabilities."""
    for j in range(len(m)):
        add_product(total[j], -1.0, curvature[j], m[j])
    for label in range(len(labels)):
        centre = np.zeros(m.shape[1])
        for j in range(labels[label, 0], labels[label, 1]):
            add_product(centre, 1.0, curvature[j], m[j])
        for j in range(labels[label, 0], labels[label, 1]):
            add_product(total[j], 1.0, curvature[j], centre)


@allocating
def _inverse_root(precision: Array, d: int) -> Array:
    """R⁻¹, from P less the identity, which is overwritten."""
    inverse = np.zeros(precision.shape)
    for a in range(d):
        for b in range(a + 1):
            entry, pivot = precision[at(a, b)], inverse[at(b, b)]
            for c in range(b):
                add_product(entry, -1.0, precision[at(a, c)], precision[at(b, c)])
            for i in range(len(entry) if b < a else 0):
                entry[i] *= pivot[i]
        entry, pivot = precision[at(a, a)], inverse[at(a, a)]
        for i in range(len(entry)):
            pivot[i] = 1 / np.sqrt(1 + entry[i])
        for b in range(a):
            entry = np.zeros(len(pivot))
            for c in range(b, a):
                add_product(entry, 1.0, precision[at(a, c)], inverse[at(c, b)])
            add_product(inverse[at(a, b)], -1.0, entry, pivot)
    return inverse


@allocating
def forward(
    offsets: Array,
    factors: Array,
    m: Array,
    weight: Array,
    stretch: Array,
    curvature: Array,
    response: Array,
    labels: Indices,
) -> tuple[Array, Array, Array, Array]:
    """z; then R⁻¹, whose diagonal is the Jacobian's; then R⁻¹ b and s t − h m, which `backward` needs."""
    (d, n), p = offsets.shape, len(factors)
    weighted, products = np.zeros((p, d)), np.zeros((p, at(d, 0)))
    for j in range(p):
        for a in range(d):
            weighted[j, a] = weight[j] * factors[j, a]
            for b in range(a + 1):
                products[j, at(a, b)] = weighted[j, a] * factors[j, b]
    precision, pull, residual = np.zeros((at(d, 0), n)), np.zeros((d, n)), np.zeros((p, n))
    for j in range(p):
        out, row, factor = residual[j], response[j], stretch[j]
        for i in range(n):
            out[i] = factor * row[i]
    _subtract_curved(residual, curvature, m, labels)
    add_mixtures(pull, weighted, residual)
    add_mixtures(precision, products, curvature)
    for label in range(len(labels)):
        levels, centre = slice(labels[label, 0], labels[label, 1]), np.zeros((d, n))
        add_mixtures(centre, factors[levels], curvature[levels])
        for a in range(d):
            for b in range(a + 1):
                add_product(precision[at(a, b)], -1.0, centre[a], centre[b])

    inverse, centred, z = _inverse_root(precision, d), np.zeros((d, n)), np.zeros((d, n))
    for a in range(d):
        for b in range(a + 1):
            add_product(centred[a], 1.0, inverse[at(a, b)], pull[b])
        for b in range(a + 1):
            add_product(z[b], 1.0, inverse[at(a, b)], centred[a])
            add_product(z[b], 1.0, inverse[at(a, b)], offsets[a])
    return z, inverse, centred, residual


@allocating
def backward(
    z_slope: Array,
    jacobian_slope: float,
    kept: tuple[Array, Array, Array],
    given: tuple[Array, Array, Array, Array, Array, Indices],
    slopes: tuple[Array, Array, Array, Array],
) -> Array:
    """From an objective's slopes in z and in the log Jacobian, its slope in ε.

    Its slopes in F, m, ω and s are added to `slopes`. `kept` is what `forward` gave after z.
    """
    (inverse, centred, residual), (offsets, factors, weight, curvature, response, labels) = kept, given
    (factor_slope, m_slope, weight_slope, stretch_slope), (d, n), p = slopes, offsets.shape, len(factors)
    offset_slope, pull_slope = np.zeros((d, n)), np.zeros((d, n))
    for a in range(d):
        for b in range(a + 1):
            add_product(offset_slope[a], 1.0, inverse[at(a, b)], z_slope[b])
        for b in range(a + 1):
            add_product(pull_slope[b], 1.0, inverse[at(a, b)], offset_slope[a])

    # Twice the slope in P is −R⁻ᵀ S R⁻¹, for this symmetric S.
    twice = np.zeros(inverse.shape)
    for a in range(d):
        half = np.zeros((d, n))
        for b in range(d):
            entry = np.full(n, jacobian_slope if a == b else 0.0)
            add_product(entry, 1.0, offsets[max(a, b)], offset_slope[min(a, b)])
            add_product(entry, 1.0, offset_slope[a], centred[b])
            add_product(entry, 1.0, offset_slope[b], centred[a])
            for c in range(min(a, b) + 1):
                add_product(half[c], 1.0, entry, inverse[at(b, c)])
        for b in range(a + 1):
            for c in range(b + 1):
                add_product(twice[at(b, c)], -1.0, inverse[at(a, b)], half[c])

    by_pull, by_products, weighted = np.zeros((p, d)), np.zeros((p, len(twice))), np.zeros((d, p))
    add_dots(by_pull, residual, pull_slope)
    add_dots(by_products, curvature, twice)
    for j in range(p):
        for a in range(d):
            weighted[a, j], by_precision = weight[j] * factors[j, a], 0.0
            for b in range(d):
                by_precision += by_products[j, at(max(a, b), min(a, b))] * factors[j, b]
            factor_slope[j, a] += weight[j] * (by_pull[j, a] + by_precision)
            weight_slope[j] += factors[j, a] * (by_pull[j, a] + by_precision / 2)
    by_residual = np.zeros((p, n))
    add_mixtures(by_residual, weighted, pull_slope)
    for j in range(p):
        total, row, other = 0.0, response[j], by_residual[j]
        for i in range(n):
            total += row[i] * other[i]
        stretch_slope[j] += total
    _subtract_curved(m_slope, curvature, by_residual, labels)
    for label in range(len(labels)):
        levels = slice(labels[label, 0], labels[label, 1])
        centre, centre_slope = np.zeros((d, n)), np.zeros((d, n))
        add_mixtures(centre, factors[levels], curvature[levels])
        for a in range(d):
            for b in range(d):
                add_product(centre_slope[a], -1.0, twice[at(max(a, b), min(a, b))], centre[b])
        add_dots(factor_slope[levels], curvature[levels], centre_slope)
    return offset_slope
