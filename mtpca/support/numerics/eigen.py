"""Leading eigenvectors, and the one convention for their signs."""

from __future__ import annotations

import numpy as np
from scipy.sparse.linalg import eigsh

from mtpca.support.numerics.arrays import Array


def leading(matrix: Array, count: int) -> tuple[Array, Array]:
    """The `count` largest eigenvalues of a symmetric matrix, falling, and their vectors as columns."""
    if len(matrix) > max(400, 10 * count) and matrix.any():
        start = np.random.default_rng(0).standard_normal(len(matrix))
        values, vectors = eigsh(matrix, count, which="LA", v0=start, tol=1e-10)
    else:
        values, vectors = np.linalg.eigh(matrix)
    return values[::-1][:count], vectors[:, ::-1][:, :count]


def leading_values(matrix: Array, count: int) -> Array:
    """The same eigenvalues alone. Those at the edge of the noise come slowly to an iteration."""
    return leading(matrix, count)[0] if len(matrix) > 3000 else np.linalg.eigvalsh(matrix)[::-1][:count]


def signs(columns: Array) -> Array:
    """What to multiply each column by, so that its largest entry is positive (the first, of equal ones)."""
    size = np.abs(columns)
    largest = (size >= size.max(0) * (1 - 1e-9)).argmax(0)
    return np.where(columns[largest, np.arange(columns.shape[1])] < 0, -1.0, 1.0)


def principal_rotation(factors: Array) -> Array:
    """The orthogonal matrix that turns the columns of `factors` to their principal axes."""
    rotation = np.linalg.svd(factors, full_matrices=len(factors) < factors.shape[1])[2].T
    return rotation * signs(factors @ rotation)


def nearest_orthogonal(matrix: Array) -> Array:
    """The polar factor of a matrix, or of each in a stack: what solves a Procrustes problem."""
    left, _, right = np.linalg.svd(matrix, full_matrices=False)
    return left @ right
