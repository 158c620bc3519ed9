"""The whole log posterior and its gradient, for one table as a `Problem`."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bayes.kernels import columns, marked, preconditioner
from mtpca.model.kernels.compiling import inner
from mtpca.model.kernels.elementary import add_dots, add_mixtures
from mtpca.support.numerics.arrays import Array, Indices


class Problem(NamedTuple):
    """All that the density depends on. Rows come in equal batches, small enough to stay in cache."""

    n_rows: int  # the last batch is filled up with missing cells
    n_scores: int
    # As in `ParameterMap`.
    origin: Array
    entries: Indices
    weights: Array
    constraint: Array
    # Each free value's normal prior. Zero precision leaves that prior to the caller.
    prior_mean: Array
    prior_precision: Array
    codes: Indices  # (p, 2) each variable's function in `columns`, and its number of levels
    distinct: Array  # (p, 2, any) a negative binomial column's values, and how often each occurs
    cells: Array  # (batches, p, rows)
    marks: Array  # the same, for the columns of `marked`; without variables if there are none
    known: Array  # (batches, k, rows) ones, and then the centred covariates
    # As in `Geometry`.
    curvature: Array
    response: Array
    labels: Indices
    power: Array
    anchor: Array
    spread: Array
    softening: Array
    # The free loadings' places, and the reference that fixes their rotation. With no rows, it is free.
    gauge_places: Indices
    gauge_reference: Array


@inner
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


@inner
def log_density(point: Array, problem: Problem, valued: bool) -> tuple[float, Array, Array]:
    """The value if `valued`, the gradient and the scores at `point`: the free values, then the offsets."""
    n, d, n_free, labels = problem.n_rows, problem.n_scores, len(problem.prior_mean), problem.labels
    (batches, p, size), k, entries = problem.cells.shape, problem.known.shape[1], problem.entries
    table, gradient, scores, value = problem.origin.copy(), np.zeros(len(point)), np.zeros((d, n)), 0.0
    for e in range(len(entries)):
        table[entries[e, 0], entries[e, 1]] += problem.weights[e] * point[entries[e, 2]]

    # A row of the table is the mean, the covariates' coefficients, the factors and the auxiliary parameters.
    factors, by_score, by_known = np.zeros((p, d)), np.zeros((d, p)), np.zeros((k, p))
    variance, weight, stretch, first_aux = np.zeros(p), np.zeros(p), np.zeros(p), d + k
    for j in range(p):
        for a in range(d):
            factors[j, a] = by_score[a, j] = table[j, k + a]
            variance[j] += factors[j, a] * factors[j, a]
        if problem.constraint[j] != 0:
            table[j, 0] = problem.constraint[j] * math.sqrt(variance[j] * (1 + variance[j]))
        for c in range(k):
            by_known[c, j] = table[j, c]
        weight[j] = math.exp(problem.power[j] * (table[j, first_aux] - problem.anchor[j]))
        stretch[j] = math.sqrt(1 + variance[j]) / problem.spread[j] if problem.spread[j] else 1.0
        weight[j] *= math.exp(-2 * problem.softening[j] * math.log(stretch[j]))

    slope, factor_slope, known_slope = np.zeros(table.shape), np.zeros((p, d)), np.zeros((p, k))
    weight_slope, stretch_slope, work = np.zeros(p), np.zeros(p), np.zeros((4, size))
    for batch in range(batches):
        cells, curvature, first = problem.cells[batch], problem.curvature[batch], batch * size
        rows, offsets, w = min(size, n - first), np.zeros((d, size)), np.zeros((p, size))
        for a in range(d):
            source, row = point[n_free + a * n + first :], offsets[a]
            for i in range(rows):
                row[i] = source[i]
        add_mixtures(w, by_known, problem.known[batch])
        z, inverse, centred, residual = preconditioner.forward(
            offsets, factors, w, weight, stretch, curvature, problem.response[batch], labels
        )
        add_mixtures(w, by_score, z)

        for j in range(p):
            (code, levels), aux = problem.codes[j], slice(first_aux, table.shape[1])
            own, own_slope = table[j][aux], slope[j][aux]
            if code < columns.CENSORED_NORMAL:
                value += columns.column(code, levels, cells[j], w[j], own, own_slope, work, valued)
            else:
                value += marked.column(
                    code, cells[j], problem.marks[batch][j], w[j], own, own_slope, work, valued
                )
        for label in range(len(labels)):
            at = slice(labels[label, 0], labels[label, 1])
            value += columns.softmax(cells[at], w[at], work, valued)
        z_slope = np.zeros((d, size))
        for a in range(d):
            row, row_slope, kept = z[a], z_slope[a], scores[a][first:]
            for i in range(rows):
                row_slope[i], kept[i], value = -row[i], row[i], value - row[i] * row[i] / 2
            if valued:
                value += columns.sum_of_logs(inverse[preconditioner.at(a, a)])

        add_mixtures(z_slope, factors, w)
        add_dots(factor_slope, w, z)
        given = offsets, factors, weight, curvature, problem.response[batch], labels
        slopes = factor_slope, w, weight_slope, stretch_slope
        offset_slope = preconditioner.backward(z_slope, 1.0, (inverse, centred, residual), given, slopes)
        add_dots(known_slope, w, problem.known[batch])
        for a in range(d):
            target, row = gradient[n_free + a * n + first :], offset_slope[a]
            for i in range(rows):
                target[i] = row[i]

    for j in range(p):
        if problem.codes[j, 0] == columns.NEGATIVE_BINOMIAL:
            aux, distinct = slice(first_aux, table.shape[1]), problem.distinct[j]
            value += columns.count_constant(distinct[0], distinct[1], table[j][aux], slope[j][aux], valued)
        slope[j, first_aux] += problem.power[j] * weight[j] * weight_slope[j]
        for c in range(k):
            slope[j, c] = known_slope[j, c]
        radial = slope[j, 0] * (1 + 2 * variance[j]) / table[j, 0] if problem.constraint[j] != 0 else 0.0
        if problem.spread[j]:
            by_log_stretch = (
                stretch[j] * stretch_slope[j] - 2 * problem.softening[j] * weight[j] * weight_slope[j]
            )
            radial += by_log_stretch / (1 + variance[j])
        for a in range(d):
            slope[j, k + a] = factor_slope[j, a] + radial * factors[j, a]
    for e in range(len(entries)):
        gradient[entries[e, 2]] += problem.weights[e] * slope[entries[e, 0], entries[e, 1]]
    for e in range(n_free):
        distance = point[e] - problem.prior_mean[e]
        gradient[e] -= problem.prior_precision[e] * distance
        value -= problem.prior_precision[e] * distance * distance / 2
    if len(problem.gauge_places):
        value += _log_orbit(point, problem.gauge_places, problem.gauge_reference, gradient)
    return value, gradient, scores
