"""Varimax (Kaiser, 1958) and promax (Hendrickson and White, 1964).

Both work on rows scaled to length one, so that no variable dominates through its size alone.
Each returns T, for rotated loadings L T.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from mtpca.numerics.arrays import Array
from mtpca.numerics.eigen import nearest_orthogonal

PROMAX_POWER = 4


def _unit_rows(factors: Array) -> Array:
    length = np.linalg.norm(factors, axis=1, keepdims=True)
    return factors / np.maximum(length, 1e-8 * length.max())


def varimax(factors: Array) -> Array:
    """By plane rotations, each to its exact best angle: the gradient iteration can stall or swing."""
    rows, d = _unit_rows(factors), factors.shape[1]
    rotation = np.eye(d)
    for _ in range(1000):
        largest = 0.0
        for a, b in zip(*np.triu_indices(d, 1), strict=True):
            squares = (rows @ (rotation[:, a] + 1j * rotation[:, b])) ** 2
            angle = np.angle(((squares - squares.mean()) ** 2).sum()) / 4
            turned = (rotation[:, a] + 1j * rotation[:, b]) * np.exp(-1j * angle)
            rotation[:, a], rotation[:, b] = turned.real, turned.imag
            largest = max(largest, abs(angle))
        if largest < 1e-10:
            break
    return nearest_orthogonal(rotation)


def promax(factors: Array) -> Array:
    """Scaled so that the oblique components keep unit variance."""
    rotation = varimax(factors)
    rows = _unit_rows(factors) @ rotation
    oblique = rotation @ np.linalg.lstsq(rows, rows * np.abs(rows) ** (PROMAX_POWER - 1))[0]
    if np.linalg.cond(oblique) > 1e6:
        return rotation  # a component without variance has no oblique direction
    return oblique * np.linalg.norm(np.linalg.inv(oblique), axis=1)


ROTATIONS: dict[str, Callable[[Array], Array]] = {"varimax": varimax, "promax": promax}
