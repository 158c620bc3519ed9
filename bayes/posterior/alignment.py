"""Give draws, whose rotation is free, the axes of a fit."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mtpca.results.model import Model
from mtpca.support.numerics.arrays import Array
from mtpca.support.numerics.eigen import nearest_orthogonal


class Aligned(NamedTuple):
    """Any leading axes are those of the draws."""

    rotation: Array  # (d, d) orthogonal: the aligned factors are factors @ rotation
    turn: Array  # (d, d) the pattern is factors @ turn
    to_scores: Array  # (d, d) Z = to_scores @ z, for z in the draw's own rotation


def procrustes(source: Array, target: Array) -> Array:
    """The rotation that takes each `source` closest to `target`."""
    return nearest_orthogonal(source.swapaxes(-1, -2) @ target)


def align(model: Model, factors: Array) -> Aligned:
    """Each draw's principal axes with the fit's signs; or, for a sparse or rotated fit, turned to it."""
    solution = model.solution
    scaled = factors / solution.scale[:, None]
    if model.settings.sparse or model.settings.rotation:
        rotation = procrustes(scaled, solution.axes.factors)
    else:
        rotation = np.linalg.svd(scaled, full_matrices=False)[2].swapaxes(-1, -2)
        agreement = ((scaled @ rotation) * solution.axes.components.T).sum(-2, keepdims=True)
        rotation = rotation * np.where(agreement < 0, -1, 1)
    # An oblique fit lends every draw its components' correlations.
    oblique = np.linalg.cholesky(solution.axes.correlation)
    turn = rotation @ np.linalg.inv(oblique)
    length = np.linalg.norm(scaled @ turn, axis=-2, keepdims=True)
    to_scores = length.swapaxes(-1, -2) * oblique @ rotation.swapaxes(-1, -2)
    return Aligned(rotation, turn, to_scores)
