"""The shape of the parameters' posterior, by which the sampler whitens them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mtpca.support.numerics.arrays import Array

# A direction whose spread is within this factor of one is left as it is.
NEGLIGIBLE = 1.2
SHRINKAGE = 0.1


class Metric(NamedTuple):
    """A unit step v moves the parameters by `scale` × (v, stretched along the orthonormal `directions`).

    A stretch of zero holds a linear constraint, such as the gauge's.
    """

    scale: Array  # (parameters,)
    directions: Array  # (any, parameters)
    stretches: Array  # (any,)

    @classmethod
    def diagonal(cls, scale: Array, constraints: Array) -> Metric:
        return cls(scale, np.linalg.qr((constraints * scale).T)[0].T.copy(), np.zeros(len(constraints)))

    @classmethod
    def learnt(cls, points: Array, gradients: Array, constraints: Array, last: Metric) -> Metric:
        """From (chain, draw, parameter): the geometric mean of Cov(x) and Cov(gradient)⁻¹.

        For a normal posterior that is its covariance, even from draws that have not yet crossed it.
        """
        x, g = (np.concatenate(each - each.mean(1, keepdims=True)) for each in (points, gradients))
        normals = np.linalg.qr(constraints.T)[0]
        g -= g @ normals @ normals.T
        with np.errstate(all="ignore"):
            scale = np.sqrt(x.std(0) / g.std(0))
        if not (np.isfinite(scale) & (scale > 0)).all():  # no chain has moved
            return last
        base = cls.diagonal(scale, constraints)
        x, g = x / scale, g * scale
        g -= g @ base.directions.T @ base.directions
        _, sizes, basis = np.linalg.svd(np.vstack([x, g]), full_matrices=False)
        basis = basis[sizes > 1e-6 * sizes[0]]
        crowding = len(scale) / len(x)  # ample draws need no help, and then reach the thinnest directions
        ridge = SHRINKAGE * crowding * min(crowding, 1) ** 3 * np.mean(x**2) * np.eye(len(basis))
        spread, pull = (np.cov(basis @ each.T).reshape(ridge.shape) + ridge for each in (x, g))
        root, inverse = _power(pull, 0.5), _power(pull, -0.5)
        variances, vectors = np.linalg.eigh(inverse @ _power(root @ spread @ root, 0.5) @ inverse)
        kept = np.abs(np.log(variances)) > 2 * np.log(NEGLIGIBLE)
        directions = np.vstack([base.directions, vectors[:, kept].T @ basis])
        return cls(scale, directions, np.r_[base.stretches, np.sqrt(variances[kept])])

    def whitened(self, points: Array) -> Array:
        x, stretches = points / self.scale, np.where(self.stretches > 0, self.stretches, np.inf)
        return x + (x @ self.directions.T * (1 / stretches - 1)) @ self.directions


def _power(matrix: Array, exponent: float) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.maximum(values, 1e-30) ** exponent @ vectors.T
