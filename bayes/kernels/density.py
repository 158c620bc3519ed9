"""Everything in the log density but the parameters' priors, as one call that releases the interpreter."""

from __future__ import annotations

import math

import numpy as np

from bayes.kernels import columns, kernel, preconditioner
from bayes.kernels.preconditioner import add_scaled, dot
from mtpca.interface import Array, Indices


@kernel
def _cells(
    z: Array, mean: Array, factors: Array, aux: Array, cells: Array, codes: Indices, labels: Indices
) -> tuple[float, Array, Array, Array, Array]:
    """log p(x, z), and its slopes in z, the means, the factors and the auxiliary parameters."""
    (p, d), n = factors.shape, z.shape[1]
    w, value = np.empty((p, n)), 0.0
    z_slope, mean_slope, factor_slope, aux_slope = (
        np.zeros((d, n)),
        np.zeros(p),
        np.zeros((p, d)),
        np.zeros(aux.shape),
    )
    for j in range(p):
        for i in range(n):
            w[j, i] = mean[j]
        for a in range(d):
            add_scaled(w[j], factors[j, a], z[a])
        value += columns.column(codes[j, 0], codes[j, 1], cells[j], w[j], aux[j], aux_slope[j])
    for label in range(len(labels)):
        value += columns.softmax(
            cells[labels[label, 0] : labels[label, 1]], w[labels[label, 0] : labels[label, 1]]
        )
    for j in range(p):
        total = 0.0
        for i in range(n):
            w[j, i] = w[j, i] if cells[j, i] == cells[j, i] else 0.0
            total += w[j, i]
        mean_slope[j] = total
        for a in range(d):
            factor_slope[j, a] = dot(w[j], z[a])
            add_scaled(z_slope[a], factors[j, a], w[j])
    for a in range(d):
        value -= dot(z[a], z[a]) / 2
        add_scaled(z_slope[a], -1.0, z[a])
    return value, z_slope, mean_slope, factor_slope, aux_slope


@kernel
def log_density(
    point: Array,
    d: int,
    origin: Array,
    entries: Indices,
    weights: Array,
    constraint: Array,
    cells: Array,
    codes: Indices,
    curvature: Array,
    response: Array,
    labels: Indices,
    power: Array,
    aux_at_fit: Array,
) -> tuple[float, Array, Array]:
    """The value, the gradient and the scores at `point`: the free parameters, then the offsets.

    `origin`, `entries`, `weights` and `constraint` are a `Layout`'s. The last five are a `Geometry`'s.
    """
    (p, n), n_free = cells.shape, len(point) - d * cells.shape[1]
    offsets, table = point[n_free:].reshape((d, n)), origin.copy()
    for k in range(len(weights)):
        table[entries[k, 0], entries[k, 1]] += weights[k] * point[entries[k, 2]]
    mean, factors, aux = np.empty(p), np.empty((p, d)), np.empty((p, table.shape[1] - 1 - d))
    variance, gain = np.zeros(p), np.empty(p)
    stretched_mean, stretched = np.empty(p), np.empty((p, d))
    for j in range(p):
        for m in range(aux.shape[1]):
            aux[j, m] = table[j, 1 + d + m]
        for a in range(d):
            factors[j, a] = table[j, 1 + a]
            variance[j] += factors[j, a] ** 2
        mean[j] = constraint[j] * math.sqrt(variance[j] * (1 + variance[j])) if constraint[j] else table[j, 0]
        gain[j] = math.exp(power[j] * (aux[j, 0] - aux_at_fit[j]))
        stretched_mean[j] = gain[j] * mean[j]
        for a in range(d):
            stretched[j, a] = gain[j] * factors[j, a]

    z, log_jacobian, inverse, centred = preconditioner.forward(
        offsets, stretched, stretched_mean, gain, curvature, response, labels
    )
    value, z_slope, mean_slope, factor_slope, aux_slope = _cells(z, mean, factors, aux, cells, codes, labels)
    offset_slope, by_factors, by_mean, by_gain = preconditioner.backward(
        z_slope, 1.0, inverse, centred, offsets, stretched, stretched_mean, gain, curvature, response, labels
    )

    for j in range(p):
        by_log_gain = dot(by_factors[j], stretched[j]) + by_mean[j] * stretched_mean[j]
        aux_slope[j, 0] += power[j] * (by_log_gain + by_gain[j] * gain[j])
        table[j, 0] = mean_slope[j] + gain[j] * by_mean[j]
        by_variance = table[j, 0] * (0.5 + variance[j]) / mean[j] if constraint[j] else 0.0
        for a in range(d):
            table[j, 1 + a] = (
                factor_slope[j, a] + gain[j] * by_factors[j, a] + 2 * by_variance * factors[j, a]
            )
        for m in range(aux.shape[1]):
            table[j, 1 + d + m] = aux_slope[j, m]
    gradient = np.zeros(len(point))
    for k in range(len(weights)):
        gradient[entries[k, 2]] += weights[k] * table[entries[k, 0], entries[k, 1]]
    add_scaled(gradient[n_free:], 1.0, offset_slope.reshape(d * n))
    return value + log_jacobian, gradient, z
