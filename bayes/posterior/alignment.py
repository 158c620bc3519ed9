"""Give draws, whose rotation is free, the axes of a fit."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mtpca.fitting.parameter_map import Pattern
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


def nearest_turn(pattern: Pattern | None, source: Array, target: Array) -> Array:
    """As `procrustes`, but a stated pattern leaves only the signs free."""
    if pattern is None:
        return procrustes(source, target)
    agreement = ((source @ pattern.turns(source)) * (target @ pattern.turns(target))).sum(-2, keepdims=True)
    return np.eye(source.shape[-1]) * np.where(agreement < 0, -1, 1)


def own_axes(model: Model, factors: Array) -> Array:
    """What takes factors in the fit's frame to a pattern. A rotated fit lends every draw its correlations."""
    if pattern := model.stated:
        return pattern.turns(factors / model.solution.scale[:, None])
    return np.linalg.inv(np.linalg.cholesky(model.solution.axes.correlation))


def align(model: Model, factors: Array) -> Aligned:
    """Each draw's principal axes with the fit's signs; or, for any other kind of fit, turned to it."""
    solution = model.solution
    scaled = factors / solution.scale[:, None]
    if model.settings.sparse or model.settings.rotation or model.stated:
        rotation = nearest_turn(model.stated, scaled, solution.axes.factors)
    else:
        rotation = np.linalg.svd(scaled, full_matrices=False)[2].swapaxes(-1, -2)
        agreement = ((scaled @ rotation) * solution.axes.components.T).sum(-2, keepdims=True)
        rotation = rotation * np.where(agreement < 0, -1, 1)
    turn = rotation @ own_axes(model, factors @ rotation)
    length = np.linalg.norm(scaled @ turn, axis=-2, keepdims=True)
    to_scores = length.swapaxes(-1, -2) * np.linalg.inv(turn)
    return Aligned(rotation, turn, to_scores)
