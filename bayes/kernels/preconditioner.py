"""The change of variables from a row's offsets ε to its scores z, and its gradient.

Each cell stands in as a normal observation with a fixed `curvature` h and `response` t. For factors F,
means M and gains G, a row has the precision P = I + Σ h F F' = R R' and the pull b = Σ F (G t − h M).
Then z = R⁻ᵀ (R⁻¹ b + ε), so that ε is nearly standard normal whatever the parameters are.
`labels` holds the first and last variable of each softmax, whose curvature loses an outer product.
"""

from __future__ import annotations

import numpy as np

from bayes.kernels import kernel, loop
from mtpca.interface import Array, Indices


@loop
def add_scaled(total: Array, factor: float, x: Array) -> None:
    for i in range(len(total)):
        total[i] += factor * x[i]


@loop
def add_product(total: Array, factor: float, x: Array, y: Array) -> None:
    for i in range(len(total)):
        total[i] += factor * x[i] * y[i]


@loop
def dot(x: Array, y: Array) -> float:
    total = 0.0
    for i in range(len(x)):
        total += x[i] * y[i]
    return total


@kernel
def _label_centre(factors: Array, mean: Array, curvature: Array, first: int, last: int) -> Array:
    """The levels' factors, and then their mean, averaged by each row's probabilities."""
    d = factors.shape[1]
    centre = np.zeros((d + 1, curvature.shape[1]))
    for j in range(first, last):
        add_scaled(centre[d], mean[j], curvature[j])
        for a in range(d):
            add_scaled(centre[a], factors[j, a], curvature[j])
    return centre


@kernel
def _inverse_root(precision: Array) -> Array:
    """R⁻¹. The lower triangle of `precision` is overwritten with R."""
    d, n = precision.shape[1:]
    inverse = np.zeros((d, d, n))
    for a in range(d):
        for b in range(a + 1):
            for c in range(b):
                add_product(precision[a, b], -1.0, precision[a, c], precision[b, c])
            for i in range(n if b < a else 0):
                precision[a, b, i] *= inverse[b, b, i]
        for i in range(n):
            inverse[a, a, i] = 1 / np.sqrt(precision[a, a, i])
        for b in range(a):
            for c in range(b, a):
                add_product(inverse[a, b], -1.0, precision[a, c], inverse[c, b])
            for i in range(n):
                inverse[a, b, i] *= inverse[a, a, i]
    return inverse


@kernel
def forward(
    offsets: Array,
    factors: Array,
    mean: Array,
    gain: Array,
    curvature: Array,
    response: Array,
    labels: Indices,
) -> tuple[Array, float, Array, Array]:
    """z and the log Jacobian; then R⁻¹ and R⁻¹ b, which `backward` needs."""
    d, n = offsets.shape
    precision, pull = np.zeros((d, d, n)), np.zeros((d, n))
    for a in range(d):
        for i in range(n):
            precision[a, a, i] = 1.0
    for j in range(len(mean)):
        for a in range(d):
            add_scaled(pull[a], factors[j, a] * gain[j], response[j])
            add_scaled(pull[a], -factors[j, a] * mean[j], curvature[j])
            for b in range(a + 1):
                add_scaled(precision[a, b], factors[j, a] * factors[j, b], curvature[j])
    for label in range(len(labels)):
        centre = _label_centre(factors, mean, curvature, labels[label, 0], labels[label, 1])
        for a in range(d):
            add_product(pull[a], 1.0, centre[a], centre[d])
            for b in range(a + 1):
                add_product(precision[a, b], -1.0, centre[a], centre[b])

    inverse, centred, z = _inverse_root(precision), np.zeros((d, n)), np.zeros((d, n))
    for a in range(d):
        for b in range(a + 1):
            add_product(centred[a], 1.0, inverse[a, b], pull[b])
        for b in range(a + 1):
            add_product(z[b], 1.0, inverse[a, b], centred[a])
            add_product(z[b], 1.0, inverse[a, b], offsets[a])
    log_jacobian, product = 0.0, 1.0
    for a in range(d):
        for i in range(n):
            product *= inverse[a, a, i]
            if product < 1e-200:  # one logarithm serves many rows
                log_jacobian, product = log_jacobian + np.log(product), 1.0
    return z, log_jacobian + np.log(product), inverse, centred


@kernel
def backward(
    z_slope: Array,
    jacobian_slope: float,
    inverse: Array,
    centred: Array,
    offsets: Array,
    factors: Array,
    mean: Array,
    gain: Array,
    curvature: Array,
    response: Array,
    labels: Indices,
) -> tuple[Array, Array, Array, Array]:
    """From an objective's slopes in z and in the log Jacobian, its slopes in ε, F, M and G."""
    d, n = offsets.shape
    offset_slope, pull_slope = np.zeros((d, n)), np.zeros((d, n))
    for a in range(d):
        for b in range(a + 1):
            add_product(offset_slope[a], 1.0, inverse[a, b], z_slope[b])
        for b in range(a + 1):
            add_product(pull_slope[b], 1.0, inverse[a, b], offset_slope[a])

    # Twice the slope in P is −R⁻ᵀ S R⁻¹, for this symmetric S.
    half, twice = np.zeros((d, d, n)), np.zeros((d, d, n))
    entry = np.empty(n)
    for a in range(d):
        for b in range(d):
            high, low, diagonal = max(a, b), min(a, b), jacobian_slope if a == b else 0.0
            for i in range(n):
                entry[i] = diagonal + offsets[high, i] * offset_slope[low, i]
                entry[i] += offset_slope[a, i] * centred[b, i] + offset_slope[b, i] * centred[a, i]
            for c in range(b + 1):
                add_product(half[a, c], 1.0, entry, inverse[b, c])
    for a in range(d):
        for b in range(a + 1):
            for c in range(a, d):
                add_product(twice[a, b], -1.0, inverse[c, a], half[c, b])

    factor_slope, mean_slope, gain_slope = np.zeros(factors.shape), np.zeros(len(mean)), np.zeros(len(mean))
    for j in range(len(mean)):
        for a in range(d):
            by_response, by_curvature = dot(pull_slope[a], response[j]), dot(pull_slope[a], curvature[j])
            factor_slope[j, a] += gain[j] * by_response - mean[j] * by_curvature
            mean_slope[j] -= factors[j, a] * by_curvature
            gain_slope[j] += factors[j, a] * by_response
            for b in range(a + 1):
                total = dot(twice[a, b], curvature[j])
                factor_slope[j, a] += total * factors[j, b]
                if b < a:
                    factor_slope[j, b] += total * factors[j, a]
    for label in range(len(labels)):
        centre = _label_centre(factors, mean, curvature, labels[label, 0], labels[label, 1])
        centre_slope = np.zeros((d + 1, n))
        for a in range(d):
            add_product(centre_slope[a], 1.0, pull_slope[a], centre[d])
            add_product(centre_slope[d], 1.0, pull_slope[a], centre[a])
            for b in range(d):
                add_product(centre_slope[a], -1.0, twice[max(a, b), min(a, b)], centre[b])
        for j in range(labels[label, 0], labels[label, 1]):
            mean_slope[j] += dot(centre_slope[d], curvature[j])
            for a in range(d):
                factor_slope[j, a] += dot(centre_slope[a], curvature[j])
    return offset_slope, factor_slope, mean_slope, gain_slope
