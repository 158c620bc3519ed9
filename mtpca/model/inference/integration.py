"""Integrals over a row's scores, by importance sampling at fixed quasi-random points around the mode."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from mtpca.model.cells import CHUNK_CELLS, Chunk, spans
from mtpca.model.inference.modes import climb
from mtpca.model.inference.packed import Packed
from mtpca.model.parameters import Parameters
from mtpca.support.numerics import eigen, normal, stacked
from mtpca.support.numerics.arrays import Array

POINTS = 1024
DEGREES_OF_FREEDOM = 5


@cache
def proposal(dimension: int, points: int) -> tuple[Array, Array]:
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


def turns(centre: Array) -> Array:
    """An orthogonal matrix for each row, (d, d, rows), that looks random but depends on its mode alone.

    With the points turned the same way in every row, their error would not average out of a mean.
    """
    d = len(centre)
    waves = np.random.default_rng(0).normal(0, 10, (d, d, d + 1))
    return np.linalg.qr(np.sin(waves[..., 1:] @ centre + waves[..., :1]).T)[0].T


class Points(NamedTuple):
    """Some rows' points z = centre + node @ spread. The likelihood is the weights' sum times e^`level`."""

    centre: Array  # (d, rows)
    spread: Array  # (d, d, rows)
    weights: Array  # (rows, points)
    level: Array


def log_densities(parameters: Parameters, chunk: Chunk, z: Array) -> Array:
    """log p(x | z) − z'z / 2 at scores (points, d, rows)."""
    total = -0.5 * np.einsum("qan,qan->qn", z, z)
    batch = max(1, CHUNK_CELLS // (len(parameters.mean) * len(chunk)))
    for part, cells in zip(parameters.parts, chunk.cells, strict=True):
        density = cells.density(part.family)
        total += cells.masked(np.broadcast_to(density.log_constant(cells.values), cells.values.shape)).sum(0)
        for first in range(0, len(z), batch):
            value = density.terms(
                cells.values, part.latent(z[first : first + batch], chunk.known), part.aux
            ).value
            total[first : first + batch] += cells.masked(value).sum(1)
    return total


def weighted_points(parameters: Parameters, chunk: Chunk, points: int, compiled: bool) -> Iterator[Points]:
    """A few rows at a time."""
    # On the principal axes, the result is the same for every rotation of the fit.
    rotation, d = np.eye(parameters.n_scores), parameters.n_components
    deviation = np.sqrt(parameters.total_variance())[:, None]
    rotation[:d, :d] = eigen.principal_rotation(parameters.component_factors / deviation)
    parameters = parameters.rotated(rotation[:d, :d])
    nodes, log_weights = proposal(parameters.n_scores, points)
    densities, centres = climb(parameters, chunk, compiled)
    root = stacked.cholesky(densities.joint(centres).precision)
    spreads = np.einsum("abn,bcn->acn", turns(centres), stacked.invert_root(root))
    levels = -stacked.half_log_determinant(root)
    if isinstance(densities, Packed):
        levels += log_densities(parameters, chunk, centres[None])[0]
    for rows in spans(len(chunk), max(256, CHUNK_CELLS // (16 * len(parameters.mean)))):
        centre, spread, level = centres[:, rows], spreads[..., rows], levels[rows]
        if isinstance(densities, Packed):
            weights = densities[np.r_[rows]].weights(centre, spread, nodes, log_weights)
        else:
            z = centre + np.tensordot(nodes, spread, 1)
            logs = log_densities(parameters, chunk[rows], z).T + log_weights
            top = np.maximum(logs.max(1), np.finfo(float).min)
            weights, level = np.exp(logs - top[:, None]), level + top
        yield Points(rotation @ centre, rotation @ spread, weights, level)


@np.errstate(over="ignore", divide="ignore")
def log_likelihood(
    parameters: Parameters, chunk: Chunk, points: int = POINTS, compiled: bool = False
) -> Array:
    """log p(x) of each row, with z integrated out. `points` is a power of two."""
    each = weighted_points(parameters, chunk, points, compiled)
    total = np.concatenate([np.log(rows.weights.sum(1)) + rows.level for rows in each])
    empty = np.ones(len(chunk), bool)
    for cells in chunk.cells:
        empty &= False if cells.observed is None else ~cells.observed.any(0)
    return np.where(empty, 0.0, total)


@np.errstate(over="ignore")
def posterior_moments(
    parameters: Parameters, chunk: Chunk, points: int = POINTS, compiled: bool = False
) -> tuple[Array, Array]:
    """The mean (d, rows) and covariance (d, d, rows) of each row's z given its cells."""
    means, covariances, d = [], [], parameters.n_scores
    nodes = proposal(d, points)[0]
    powers = np.column_stack([np.ones(points), nodes, stacked.outer_rows(nodes)])
    for centre, spread, weights, _ in weighted_points(parameters, chunk, points, compiled):
        sums = (weights @ powers).T
        first, second = sums[1 : 1 + d] / sums[0], sums[1 + d :].reshape(d, d, -1) / sums[0]
        means.append(centre + np.einsum("ban,bn->an", spread, first))
        covariances.append(
            stacked.product(spread.transpose(1, 0, 2), second - first[:, None] * first, spread)
        )
    return np.concatenate(means, axis=-1), np.concatenate(covariances, axis=-1)
