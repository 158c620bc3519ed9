"""Each row's gradient of its log-likelihood itself, by adaptive quadrature around the row's normal belief.

The variational bound is exact where a row's scores have a normal posterior. A label or a yes/no column with a
long loading cuts that posterior off on one side, and the bound then makes the loading too short.
"""

from __future__ import annotations

from functools import cache

import numpy as np
from scipy import linalg, special

from mtpca.fitting.variational import Belief
from mtpca.model.cells import Chunk, spans
from mtpca.model.families.base import node_mean
from mtpca.model.inference.integration import turns
from mtpca.model.parameters import Parameters
from mtpca.support.numerics import stacked
from mtpca.support.numerics.arrays import Array

POINTS, MOST_SHELLS = 32, 16
# Cells times points at a time, to stay in cache.
BATCH = 200_000


@cache
def _rule(dimension: int, points: int) -> tuple[Array, Array]:
    """About so many points, and their log weights over the normal density: shells of regular simplices.

    The radii are Gauss's, so a normal's fourth moments are exact on average over rotations. With random
    radii, their error would swamp the small correction that a nearly normal posterior needs.
    """
    simplex = linalg.helmert(dimension + 1).T * np.sqrt(1 + 1 / dimension)
    directions = np.unique(np.vstack([simplex, -simplex]).round(12), axis=0)
    shells = int(
        np.clip(min(round(0.7 * points ** (1 / dimension)), points // len(directions)), 2, MOST_SHELLS)
    )
    copies = max(round(points / shells / len(directions)), 1) if dimension > 1 else 1
    halved_squares, weights = special.roots_genlaguerre(shells, dimension / 2 - 1)
    frames = np.linalg.qr(np.random.default_rng(0).standard_normal((shells, copies, dimension, dimension)))[0]
    nodes = np.sqrt(2 * halved_squares)[:, None, None, None] * directions @ frames
    return nodes.reshape(-1, dimension), np.repeat(np.log(weights) + halved_squares, copies * len(directions))


def design_rows(parameters: Parameters, chunk: Chunk, z: Array) -> Array:
    """What each linear parameter multiplies, (1 + k + d, rows)."""
    if parameters.known is None or chunk.known is None:
        return np.vstack([np.ones(len(chunk)), z])
    return np.vstack([np.ones(len(chunk)), chunk.known - parameters.known.centre[:, None], z])


def row_gradients(parameters: Parameters, chunk: Chunk, belief: Belief, points: int = POINTS) -> Array:
    """(p, entries, rows) The slopes in `parameters.table`, averaged over the row's posterior."""
    nodes, log_weights = _rule(parameters.n_scores, points)
    root = stacked.cholesky(belief.precision)
    spread = np.einsum("abn,bcn->acn", turns(belief.mean), stacked.invert_root(root))
    gradients = np.zeros((*parameters.table.shape, len(chunk)))
    for rows in spans(len(chunk), max(128, BATCH // (len(nodes) * len(gradients)))):
        z = belief.mean[:, rows] + np.tensordot(nodes, spread[..., rows], 1)
        _average(parameters, chunk[rows], z, log_weights, gradients[..., rows])
    return gradients


@np.errstate(over="ignore", invalid="ignore")
def _average(parameters: Parameters, chunk: Chunk, z: Array, log_weights: Array, out: Array) -> None:
    """`z` is (points, d, rows)."""
    logs, slots, found = log_weights[:, None] - 0.5 * np.einsum("qan,qan->qn", z, z), parameters.slots, []
    for part, cells in zip(parameters.parts, chunk.cells, strict=True):
        w = part.latent(z, chunk.known)
        terms = cells.density(part.family).terms(cells.values, w, part.aux)
        logs += cells.masked(terms.value).sum(1)
        found.append((w, terms.slope))
    weights = np.exp(logs - logs.max(0))
    weights /= weights.sum(0)
    known, weighted = design_rows(parameters, chunk, z[0, :0]), weights[:, None] * z
    for block, part, cells, (w, slope) in zip(
        parameters.blocks, parameters.parts, chunk.cells, found, strict=True
    ):
        at, slope = block.variables, cells.masked(slope)
        out[at, : len(known)] = node_mean(slope, weights)[:, None] * known
        out[at, slots.factors] = np.einsum("qkn,qan->kan", slope, weighted)
        if block.n_aux:
            averaged = cells.masked(
                cells.density(part.family).mean_aux_slopes(cells.values, w, part.aux, weights)
            )
            out[at, slots.aux.start : slots.aux.start + block.n_aux] = averaged.swapaxes(0, 1)
