"""Integrals over a row's scores, by importance sampling at fixed quasi-random points around the mode."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache

import numpy as np
from scipy import special, stats

from mtpca.inference.modes import laplace
from mtpca.latent.cells import CHUNK_CELLS, Chunk
from mtpca.latent.parameters import Parameters
from mtpca.numerics import eigen, normal, stacked
from mtpca.numerics.arrays import Array

POINTS = 1024
DEGREES_OF_FREEDOM = 5


@cache
def _proposal(dimension: int, points: int) -> tuple[Array, Array]:
    """Points of a t distribution, (points, dimension), and the logs of their weights.

    The weights are scaled to integrate a normal density exactly, and with it any all-Gaussian row.
    """
    uniform = normal.sobol(dimension + 1, points // 2)
    # Radii at even quantiles, because an error in them is the same in every row.
    shares = (stats.rankdata(uniform[0]) - 0.5) / (points // 2)
    radii = np.sqrt(dimension * stats.f.ppf(shares, dimension, DEGREES_OF_FREEDOM))
    directions = special.ndtri(uniform[1:])
    half = (directions * radii / np.linalg.norm(directions, axis=0)).T
    nodes = np.vstack([half, -half])
    squares = (nodes**2).sum(1)
    log_weights = (DEGREES_OF_FREEDOM + dimension) / 2 * np.log1p(squares / DEGREES_OF_FREEDOM)
    return nodes, log_weights - special.logsumexp(log_weights - squares / 2)


def _turns(centre: Array) -> Array:
    """An orthogonal matrix for each row, (d, d, rows), that looks random but depends on its mode alone.

    With the points turned the same way in every row, their error would not average out of a mean.
    """
    d = len(centre)
    waves = np.random.default_rng(0).normal(0, 10, (d, d, d + 1))
    return np.linalg.qr(np.sin(waves[..., 1:] @ centre + waves[..., :1]).T)[0].T


def _weighted_points(parameters: Parameters, chunk: Chunk, points: int) -> Iterator[tuple[Array, Array]]:
    """Scores (points, d, rows) and log weights (points, rows), a few rows at a time."""
    # On the principal axes, the result is the same for every rotation of the fit.
    rotation, d = np.eye(parameters.n_scores), parameters.n_components
    deviation = np.sqrt(parameters.total_variance())[:, None]
    rotation[:d, :d] = eigen.principal_rotation(parameters.component_factors / deviation)
    parameters = parameters.rotated(rotation[:d, :d])
    nodes, log_weights = _proposal(parameters.n_scores, points)
    centre, root = laplace(parameters, chunk)
    spread = np.einsum("abn,bcn->acn", _turns(centre), stacked.invert_root(root))
    volume = stacked.half_log_determinant(root)
    start, width = 0, len(parameters.mean)
    for piece in chunk.split(max(256, CHUNK_CELLS // (16 * width))):
        rows = slice(start, start + len(piece))
        start = rows.stop
        z = centre[:, rows] + np.tensordot(nodes, spread[..., rows], 1)
        total = log_weights[:, None] - volume[rows] - 0.5 * np.einsum("qan,qan->qn", z, z)
        batch = max(1, CHUNK_CELLS // (width * len(piece)))
        for part, cells in zip(parameters.parts, piece.cells, strict=True):
            constant = np.broadcast_to(
                cells.density(part.family).log_constant(cells.values), cells.values.shape
            )
            total += cells.masked(constant).sum(0)
            for first in range(0, points, batch):
                w = part.latent(z[first : first + batch], piece.known)
                value = cells.density(part.family).terms(cells.values, w, part.aux).value
                total[first : first + batch] += cells.masked(value).sum(1)
        yield rotation @ z, total


@np.errstate(over="ignore")
def log_likelihood(parameters: Parameters, chunk: Chunk, points: int = POINTS) -> Array:
    """log p(x) of each row, with z integrated out. `points` is a power of two."""
    total = np.concatenate(
        [special.logsumexp(log, axis=0) for _, log in _weighted_points(parameters, chunk, points)]
    )
    empty = np.ones(len(chunk), bool)
    for cells in chunk.cells:
        empty &= False if cells.observed is None else ~cells.observed.any(0)
    return np.where(empty, 0.0, total)


@np.errstate(over="ignore")
def posterior_moments(parameters: Parameters, chunk: Chunk, points: int = POINTS) -> tuple[Array, Array]:
    """The mean (d, rows) and covariance (d, d, rows) of each row's z given its cells."""
    means, covariances = [], []
    for z, log_weights in _weighted_points(parameters, chunk, points):
        weights = special.softmax(log_weights, axis=0)[:, None]
        means.append((weights * z).sum(0))
        centred = z - means[-1]
        covariances.append(np.einsum("qan,qbn->abn", weights * centred, centred))
    return np.concatenate(means, axis=-1), np.concatenate(covariances, axis=-1)
