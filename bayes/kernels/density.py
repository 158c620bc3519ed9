"""The whole log posterior and its gradient, for one table as a `Problem`."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bayes.kernels import preconditioner
from mtpca.model.kernels.compiling import allocating, call, inner, merged
from mtpca.model.kernels.elementary import add_dots, add_mixtures, sum_of_logs
from mtpca.support.numerics.arrays import Array, Indices


class FreeValues(NamedTuple):
    """How they make the parameters, as in `ParameterMap`, and their normal priors."""

    origin: Array
    entries: Indices
    weights: Array
    constraint: Array
    prior_mean: Array
    prior_precision: Array  # zero leaves that prior to the caller
    correlations: Indices  # (any, 3) the row and column in chol(Φ), and the free value
    lkj_power: float  # of the diagonal of chol(Φ) in their prior, or zero


class Batches(NamedTuple):
    """Cells as their families' kernels take them, in equal batches of rows that stay in cache."""

    columns: Indices  # (any, 4) the address of each one's loop, its first variable, its end, and its n_aux
    x: Array  # (batches, p, rows) the last batch is filled up with missing cells
    marks: Array


class BatchedGeometry(NamedTuple):
    """A `Geometry`, with its cells in batches."""

    curvature: Array
    response: Array
    labels: Indices
    power: Array
    anchor: Array
    spread: Array
    softening: Array


class Gauge(NamedTuple):
    """The free loadings' places, and the reference that fixes their rotation. With no rows, it is free."""

    places: Indices
    reference: Array


class Problem(NamedTuple):
    """All that the density depends on."""

    offsets_shape: tuple[int, int]  # the scores, and the rows
    free: FreeValues
    cells: Batches
    tallies: Batches  # one batch of distinct values and their counts, for `Kernel.without_w`
    known: Array  # (batches, k, rows) ones, and then the centred covariates
    geometry: BatchedGeometry
    gauge: Gauge


@allocating
def _log_orbit(point: Array, places: Indices, reference: Array, gradient: Array) -> float:
    """log Π (s_a + s_b) over pairs of eigenvalues of A'F: the volume of the rotations that are left out."""
    d, value = reference.shape[1], 0.0
    matrix, vectors = np.zeros((d, d)), np.zeros((d, d))
    for a in range(d):
        vectors[a, a] = 1.0
        for b in range(d):
            for j in range(len(places)):
                matrix[a, b] += reference[j, a] * point[places[j, b]]
    for _ in range(1 if d == 2 else 8):  # Jacobi's rotations: LAPACK would take seconds to compile
        for a in range(d):
            for b in range(a):
                angle = math.atan(2 * matrix[a, b] / (matrix[a, a] - matrix[b, b] + 1e-300)) / 2
                cos, sin = math.cos(angle), math.sin(angle)
                for c in range(d):
                    first, second = matrix[c, a], matrix[c, b]
                    matrix[c, a], matrix[c, b] = cos * first + sin * second, cos * second - sin * first
                    first, second = vectors[c, a], vectors[c, b]
                    vectors[c, a], vectors[c, b] = cos * first + sin * second, cos * second - sin * first
                for c in range(d):
                    first, second = matrix[a, c], matrix[b, c]
                    matrix[a, c], matrix[b, c] = cos * first + sin * second, cos * second - sin * first
    for a in range(d):
        slope = 0.0
        for b in range(d):
            if b != a:
                value += math.log(abs(matrix[a, a] + matrix[b, b])) / 2
                slope += 1 / (matrix[a, a] + matrix[b, b])
        for j in range(len(places)):
            along = 0.0
            for b in range(d):
                along += reference[j, b] * vectors[b, a]
            for b in range(d):
                gradient[places[j, b]] += slope * along * vectors[b, a]
    return value


@allocating
def _correlate(table: Array, k: int, d: int, point: Array, places: Indices) -> tuple[Array, Array]:
    """Turn the table's P into P chol(Φ). Gives P and chol(Φ)."""
    pattern, root = np.zeros((len(table), d)), np.zeros((d, d))
    for e in range(len(places)):
        root[places[e, 0], places[e, 1]] = point[places[e, 2]]
    for a in range(d):
        root[a, a], square = 1.0, 0.0
        for b in range(d):
            square += root[a, b] * root[a, b]
        for b in range(d):
            root[a, b] /= math.sqrt(square)
    for j in range(len(table)):
        for a in range(d):
            pattern[j, a], table[j, k + a] = table[j, k + a], 0.0
            for b in range(a + 1):
                table[j, k + b] += pattern[j, a] * root[a, b]
    return pattern, root


@allocating
def _uncorrelate(
    slope: Array, k: int, pattern: Array, root: Array, free: FreeValues, gradient: Array
) -> float:
    """Turn the slopes in L into those in P, and add those of the correlations. Gives their log prior."""
    d, places, value = len(root), free.correlations, 0.0
    in_root, radial = np.zeros((d, d)), np.zeros(d)
    for j in range(len(slope)):
        for a in range(d - 1, -1, -1):
            along = 0.0
            for b in range(a + 1):
                in_root[a, b] += pattern[j, a] * slope[j, k + b]
                along += root[a, b] * slope[j, k + b]
            slope[j, k + a] = along
            radial[a] += pattern[j, a] * along
    for e in range(len(places)):
        a, b = places[e, 0], places[e, 1]
        gradient[places[e, 2]] += root[a, a] * (in_root[a, b] - (radial[a] + free.lkj_power) * root[a, b])
    for a in range(d):
        value += free.lkj_power * math.log(root[a, a])
    return value


@inner
def _log_likelihood(
    cells: Batches, batch: int, w: Array, aux: Array, aux_slope: Array, valued: bool
) -> float:
    """Each column's `gradient` loop, which overwrites `w` with its slopes and adds to `aux_slope`."""
    value, columns, x, marks = 0.0, cells.columns, cells.x[batch], cells.marks[batch]
    for c in range(len(columns)):
        at = slice(columns[c, 1], columns[c, 2])
        value += call(columns[c, 0], (x[at], marks[at], w[at], aux[at], aux_slope[at], columns[c, 3], valued))
    return value


@merged
def log_density(point: Array, problem: Problem, valued: bool) -> tuple[float, Array, Array]:
    """The value if `valued`, the gradient and the scores at `point`: the free values, then the offsets."""
    (d, n), free, geometry, (_, k, size) = (
        problem.offsets_shape,
        problem.free,
        problem.geometry,
        problem.known.shape,
    )
    (p, width), n_free, entries, labels = (
        free.origin.shape,
        len(free.prior_mean),
        free.entries,
        geometry.labels,
    )
    table, gradient, scores, value = free.origin.copy(), np.zeros(len(point)), np.zeros((d, n)), 0.0
    for e in range(len(entries)):
        table[entries[e, 0], entries[e, 1]] += free.weights[e] * point[entries[e, 2]]
    pattern, root = _correlate(table, k, d, point, free.correlations)

    # A row of the table is the mean, the covariates' coefficients, the factors and the auxiliary parameters.
    factors, by_score, by_known = np.zeros((p, d)), np.zeros((d, p)), np.zeros((k, p))
    variance, weight, stretch, aux = np.zeros(p), np.zeros(p), np.zeros(p), np.zeros((p, width - d - k))
    for j in range(p):
        for a in range(d):
            factors[j, a] = by_score[a, j] = table[j, k + a]
            variance[j] += factors[j, a] * factors[j, a]
        if free.constraint[j] != 0:
            table[j, 0] = free.constraint[j] * math.sqrt(variance[j] * (1 + variance[j]))
        for c in range(k):
            by_known[c, j] = table[j, c]
        for m in range(width - d - k):
            aux[j, m] = table[j, d + k + m]
        weight[j] = math.exp(geometry.power[j] * (aux[j, 0] - geometry.anchor[j]))
        stretch[j] = math.sqrt(1 + variance[j]) / geometry.spread[j] if geometry.spread[j] else 1.0
        weight[j] *= math.exp(-2 * geometry.softening[j] * math.log(stretch[j]))

    factor_slope, known_slope, aux_slope = np.zeros((p, d)), np.zeros((p, k)), np.zeros(aux.shape)
    weight_slope, stretch_slope = np.zeros(p), np.zeros(p)
    for batch in range(len(problem.known)):
        curvature, response, first = geometry.curvature[batch], geometry.response[batch], batch * size
        rows, offsets, w = min(size, n - first), np.zeros((d, size)), np.zeros((p, size))
        for a in range(d):
            source, row = point[n_free + a * n + first :], offsets[a]
            for i in range(rows):
                row[i] = source[i]
        add_mixtures(w, by_known, problem.known[batch])
        z, inverse, centred, residual = preconditioner.forward(
            offsets, factors, w, weight, stretch, curvature, response, labels
        )
        add_mixtures(w, by_score, z)

        value += _log_likelihood(problem.cells, batch, w, aux, aux_slope, valued)
        z_slope = np.zeros((d, size))
        for a in range(d):
            row, row_slope, kept = z[a], z_slope[a], scores[a][first:]
            for i in range(rows):
                row_slope[i], kept[i], value = -row[i], row[i], value - row[i] * row[i] / 2
            if valued:
                value += sum_of_logs(inverse[preconditioner.at(a, a)])

        add_mixtures(z_slope, factors, w)
        add_dots(factor_slope, w, z)
        given = offsets, factors, weight, curvature, response, labels
        slopes = factor_slope, w, weight_slope, stretch_slope
        offset_slope = preconditioner.backward(z_slope, 1.0, (inverse, centred, residual), given, slopes)
        add_dots(known_slope, w, problem.known[batch])
        for a in range(d):
            target, row = gradient[n_free + a * n + first :], offset_slope[a]
            for i in range(rows):
                target[i] = row[i]

    no_w = np.zeros((p, problem.tallies.x.shape[2]))
    value += _log_likelihood(problem.tallies, np.int64(0), no_w, aux, aux_slope, valued)

    slope = np.zeros((p, width))
    for j in range(p):
        aux_slope[j, 0] += geometry.power[j] * weight[j] * weight_slope[j]
        for m in range(width - d - k):
            slope[j, d + k + m] = aux_slope[j, m]
        for c in range(k):
            slope[j, c] = known_slope[j, c]
        radial = slope[j, 0] * (1 + 2 * variance[j]) / table[j, 0] if free.constraint[j] != 0 else 0.0
        if geometry.spread[j]:
            by_log_stretch = (
                stretch[j] * stretch_slope[j] - 2 * geometry.softening[j] * weight[j] * weight_slope[j]
            )
            radial += by_log_stretch / (1 + variance[j])
        for a in range(d):
            slope[j, k + a] = factor_slope[j, a] + radial * factors[j, a]
    value += _uncorrelate(slope, k, pattern, root, free, gradient)
    for e in range(len(entries)):
        gradient[entries[e, 2]] += free.weights[e] * slope[entries[e, 0], entries[e, 1]]
    for e in range(n_free):
        distance = point[e] - free.prior_mean[e]
        gradient[e] -= free.prior_precision[e] * distance
        value -= free.prior_precision[e] * distance * distance / 2
    if len(problem.gauge.places):
        value += _log_orbit(point, problem.gauge.places, problem.gauge.reference, gradient)
    return value, gradient, scores
