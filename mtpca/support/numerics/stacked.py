"""Linear algebra on many small precision matrices at once, stacked as (d, d, rows).

numpy's own batched routines call LAPACK once a matrix, which for small d costs ten times the arithmetic.
"""

from __future__ import annotations

from functools import cache

import numpy as np

from mtpca.support.numerics.arrays import Array, Indices


def identity(size: int, rows: int) -> Array:
    return np.repeat(np.eye(size)[:, :, None], rows, axis=2)


def outer_rows(matrix: Array) -> Array:
    """Each row's outer product with itself, flattened: (k, d) to (k, d²)."""
    return (matrix[:, :, None] * matrix[:, None, :]).reshape(len(matrix), -1)


@cache
def triangle(size: int) -> tuple[Indices, Indices, Indices]:
    """The rows and columns of a lower triangle's entries, and each entry's place among them, (size, size)."""
    rows, columns = np.tril_indices(size)
    place = np.empty((size, size), int)
    place[rows, columns] = place[columns, rows] = np.arange(len(rows))
    return rows, columns, place


def times(matrices: Array, vectors: Array) -> Array:
    return np.einsum("abn,bn->an", matrices, vectors)


def multiply(left: Array, right: Array) -> Array:
    return np.einsum("abn,bcn->acn", left, right)


def product(left: Array, middle: Array, right: Array) -> Array:
    return multiply(left, multiply(middle, right))


def cholesky(precision: Array, least: float = 1.0) -> Array:
    """Lower factors of matrices that are `least` times the identity plus something positive semi-definite."""
    root = np.zeros_like(precision)
    for j in range(len(precision)):
        column = precision[j:, j] - times(root[j:, :j], root[j, :j])
        # Such a matrix has no pivot under `least`, but rounding can produce one.
        root[j, j] = np.sqrt(np.maximum(column[0], np.maximum(least, 1e-14 * precision[j, j])))
        root[j + 1 :, j] = column[1:] / root[j, j]
    return root


def solve(root: Array, vectors: Array) -> Array:
    """Solve (root root') x = vectors."""
    x = vectors.copy()
    for j in range(len(x)):
        x[j] /= root[j, j]
        x[j + 1 :] -= root[j + 1 :, j] * x[j]
    for j in reversed(range(len(x))):
        x[j] /= root[j, j]
        x[:j] -= root[j, :j] * x[j]
    return x


def invert_root(root: Array) -> Array:
    inverse = identity(len(root), root.shape[2])
    for j in range(len(root)):
        inverse[j] -= np.einsum("an,abn->bn", root[j, :j], inverse[:j])
        inverse[j] /= root[j, j]
    return inverse


def covariance(root: Array) -> Array:
    """The inverse of root root'."""
    inverse = invert_root(root)
    return np.einsum("can,cbn->abn", inverse, inverse)


def half_log_determinant(root: Array) -> Array:
    return np.log(np.einsum("aan->an", root)).sum(0)
