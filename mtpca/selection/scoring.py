"""Held-out log-likelihood by importance sampling, with other points for each row.

`inference.integration` gives all rows the same points. Its error is then the same for all and differs
by dimension, so with few points it can outweigh a component. Here errors cancel over rows.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from mtpca.arrays import Array
from mtpca.encoded import CHUNK_CELLS, Chunk
from mtpca.inference.integration import DEGREES_OF_FREEDOM
from mtpca.inference.modes import laplace
from mtpca.numerics import stacked
from mtpca.parameters import Parameters

POINTS = 128


@np.errstate(over="ignore")
def log_likelihood(parameters: Parameters, chunk: Chunk, rng: np.random.Generator) -> Array:
    centre, root = laplace(parameters, chunk)
    spread, volume = stacked.invert_root(root), stacked.half_log_determinant(root)
    start, scores = 0, []
    for piece in chunk.split(max(16, 2 * CHUNK_CELLS // (POINTS * len(parameters.mean)))):
        rows = slice(start, start + len(piece))
        start = rows.stop
        nodes, log_weights = _proposal(parameters.n_components, len(piece), rng)
        z = centre[:, rows] + np.einsum("qan,abn->qbn", nodes, spread[..., rows])
        total = log_weights - volume[rows] - 0.5 * (z**2).sum(1)
        for part, cells in zip(parameters.parts, piece.cells, strict=True):
            value = part.family.terms(cells.values, part.latent(z), part.own).value
            total += cells.masked(value + part.family.log_constant(cells.values)).sum(1)
        scores.append(special.logsumexp(total, axis=0))
    return np.concatenate(scores)


def _proposal(dimension: int, n_rows: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Opposite pairs of t points, (points, dimension, rows), with log weights exact for a normal density."""
    stretch = np.sqrt(DEGREES_OF_FREEDOM / rng.chisquare(DEGREES_OF_FREEDOM, (POINTS // 2, 1, n_rows)))
    half = stretch * rng.standard_normal((POINTS // 2, dimension, n_rows))
    nodes = np.concatenate([half, -half])
    squares = (nodes**2).sum(1)
    log_weights = (DEGREES_OF_FREEDOM + dimension) / 2 * np.log1p(squares / DEGREES_OF_FREEDOM)
    return nodes, log_weights - special.logsumexp(log_weights - squares / 2, axis=0)
