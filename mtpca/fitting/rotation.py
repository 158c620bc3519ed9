"""Rotations of factors L. Each returns T, for rotated loadings L T whose components have unit variance.

Factors are (..., p, d): draws and starts are rotated together along the leading axes.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from mtpca.support.numerics.arrays import Array

PROMAX_POWER = 4
# The criteria have local optima, so each search starts from the given axes and from random ones.
STARTS = 20
# A start costs about p d² a step. Large problems get as many starts as fit in this, and at least two.
WORK = 1_000_000
# A later start must be better by this share of the criterion's scale, so that rounding never picks one.
CLEARLY_BETTER = 1e-9


def _unit_rows(factors: Array) -> Array:
    length = np.linalg.norm(factors, axis=-1, keepdims=True)
    return factors / np.maximum(length, 1e-8 * length.max(-2, keepdims=True))


def _best_of_starts(search: Callable[[Array], tuple[Array, Array]], rows: Array, starts: int) -> Array:
    """`search` takes a stack of loadings, and gives each one's T and its loss, which is of degree four."""
    p, d = rows.shape[-2:]
    starts = min(starts, max(2, WORK // (p * d * d)))
    origins = np.linalg.qr(np.random.default_rng(0).standard_normal((starts, d, d)))[0]
    origins[0] = np.eye(d)
    stack = rows.reshape(-1, 1, p, d)
    size = ((stack**2).sum(-1, keepdims=True) ** 2).sum(-2, keepdims=True) ** 0.25
    turns, loss = search((stack / np.maximum(size, 1e-300) @ origins).reshape(-1, p, d))
    turns, loss = origins @ turns.reshape(-1, starts, d, d), loss.reshape(-1, starts)
    best = (loss <= loss.min(1, keepdims=True) + CLEARLY_BETTER).argmax(1)
    return turns[np.arange(len(best)), best].reshape(*rows.shape[:-2], d, d)


def _varimax_search(precision: float, rows: Array) -> tuple[Array, Array]:
    """By plane rotations, each to its exact best angle: the gradient iteration can stall or swing."""
    n, p, d = rows.shape
    # The identity is turned along with the loadings, and so becomes T.
    columns = np.concatenate([rows, np.broadcast_to(np.eye(d), (n, d, d))], axis=1).transpose(2, 0, 1).copy()
    active = np.arange(n)
    for _ in range(1000):
        largest, moving = np.zeros(len(active)), columns[:, active]
        for a, b in zip(*np.triu_indices(d, 1), strict=True):
            plane = moving[a] + 1j * moving[b]
            squares = plane[:, :p] ** 2
            angle = np.angle(((squares - squares.mean(1, keepdims=True)) ** 2).sum(1)) / 4
            plane *= np.exp(-1j * angle)[:, None]
            moving[a], moving[b] = plane.real, plane.imag
            largest = np.maximum(largest, np.abs(angle))
        columns[:, active] = moving
        if not len(active := active[largest >= precision]):
            break
    return columns[..., p:].transpose(1, 2, 0), -p * (columns[..., :p] ** 2).var(-1).sum(0)


def varimax(factors: Array, starts: int = STARTS, precision: float = 1e-10) -> Array:
    """Kaiser (1958), on rows scaled to length one, so that no variable dominates through its size."""
    # One plane has one best angle.
    starts = starts if factors.shape[-1] > 2 else 1
    return _best_of_starts(partial(_varimax_search, precision), _unit_rows(factors), starts)


def promax(factors: Array, starts: int = STARTS) -> Array:
    """Hendrickson and White (1964), on rows scaled to length one."""
    rotation = varimax(factors, starts)
    rows = _unit_rows(factors) @ rotation
    oblique = rotation @ np.linalg.pinv(rows) @ (rows * np.abs(rows) ** (PROMAX_POWER - 1))
    # A component without variance has no oblique direction.
    oblique = np.where((np.linalg.cond(oblique) > 1e6)[..., None, None], rotation, oblique)
    return oblique * np.linalg.norm(np.linalg.inv(oblique), axis=-1)[..., None, :]


def _quartimin_slope(rows: Array, axes: Array) -> tuple[Array, Array]:
    """The loss at oblique axes, which are rows of length one, and its gradient along that constraint."""
    turn = np.linalg.inv(axes)
    pattern = rows @ turn
    squares = pattern * pattern
    others = squares @ (1 - np.eye(rows.shape[-1]))
    gradient = -pattern.swapaxes(1, 2) @ (pattern * others) @ turn.swapaxes(1, 2)
    gradient -= axes * (gradient * axes).sum(2, keepdims=True)
    return _inner(squares, others) / 4, gradient


def _inner(first: Array, second: Array) -> Array:
    return np.einsum("nab,nab->n", first, second)


def _quartimin_search(rows: Array) -> tuple[Array, Array]:
    """Gradient projection (Jennrich, 2002), with the step lengths of Barzilai and Borwein."""
    n, _, d = rows.shape
    axes, step, active = np.tile(np.eye(d), (n, 1, 1)), np.ones(n), np.arange(n)
    loss, gradient = _quartimin_slope(rows, axes)
    ceiling = loss.copy()  # a fading mean of past losses: these steps are fast only if the loss may rise
    for _ in range(3000):
        steepness = np.sqrt(_inner(gradient[active], gradient[active]))
        active, steepness = active[steepness > 1e-12], steepness[steepness > 1e-12]
        if not len(active):
            break
        length = np.minimum(step[active], 0.3 / steepness)
        trial = axes[active] - length[:, None, None] * gradient[active]
        trial /= np.linalg.norm(trial, axis=2, keepdims=True)
        trial_loss, trial_gradient = _quartimin_slope(rows[active], trial)
        moved, change = trial - axes[active], trial_gradient - gradient[active]
        good = trial_loss <= ceiling[active] - 1e-4 * length * steepness**2 + 1e-15
        secant = _inner(moved, moved) / np.maximum(_inner(moved, change), 1e-100)
        step[active], taken = np.where(good, secant, length / 4), active[good]
        axes[taken], loss[taken], gradient[taken] = trial[good], trial_loss[good], trial_gradient[good]
        ceiling[taken] += 0.2 * (loss[taken] - ceiling[taken])
    return np.linalg.inv(axes), loss


def oblimin(factors: Array, starts: int = STARTS) -> Array:
    """Direct quartimin (Jennrich and Sampson, 1966), without scaling the rows: the default of R's psych."""
    return _best_of_starts(_quartimin_search, factors, starts)


def principal(factors: Array, starts: int = STARTS) -> Array:
    """The principal axes. They have a closed form, so `starts` plays no part."""
    return np.linalg.svd(factors, full_matrices=False)[2].swapaxes(-1, -2)


class Rotation(NamedTuple):
    search: Callable[[Array, int], Array]
    oblique: bool
    # The power of the loadings in a criterion that reads the standardised ones. None if it reads L itself.
    standardized_degree: int | None
    wording: str  # for a methods paragraph

    def turn(self, standardized: Array, weights: Array, starts: int = STARTS) -> Array:
        """T, from uncorrelated loadings (..., p, d) on the correlation scale and the variables' weights."""
        if self.standardized_degree:
            standardized = standardized * weights[:, None] ** (1 / self.standardized_degree)
        return self.search(standardized, starts)


ROTATIONS = {
    "varimax": Rotation(varimax, False, None, "by varimax, with Kaiser normalisation"),
    "promax": Rotation(promax, True, None, f"by promax, with power {PROMAX_POWER} and Kaiser normalisation"),
    "oblimin": Rotation(oblimin, True, 4, "by direct oblimin (quartimin), without Kaiser normalisation"),
    "principal": Rotation(principal, False, 2, "to the principal axes of the standardised loadings"),
}
