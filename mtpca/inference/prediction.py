"""Cells from parameters: simulated, typical at given scores, or filling gaps. All are (p, rows)."""

from __future__ import annotations

import numpy as np

from mtpca.inference.integration import posterior_moments
from mtpca.latent.cells import Chunk
from mtpca.latent.parameters import Parameters, Part, linear_predictor
from mtpca.numerics import normal
from mtpca.numerics.arrays import Array

POINTS = 64


def draw_cells(
    parameters: Parameters, z: Array, rng: np.random.Generator, known: Array | None = None
) -> Array:
    cells = np.empty((len(parameters.mean), z.shape[1]))
    for block, part in zip(parameters.blocks, parameters.parts, strict=True):
        cells[block.variables] = part.family.draw(rng, part.latent(z, known), part.aux)
    return cells


def typical_cells(parameters: Parameters, z: Array, known: Array | None = None) -> Array:
    cells = np.empty((len(parameters.mean), z.shape[1]))
    for block, part in zip(parameters.blocks, parameters.parts, strict=True):
        cells[block.variables] = part.family.typical(part.latent(z, known)[None], part.aux)
    return cells


def predict_missing(parameters: Parameters, chunk: Chunk) -> Array:
    """Each gap's predictive median or most probable level, and NaN at observed cells.

    A row's scores are taken as normal, with their exact posterior mean and covariance.
    """
    filled = np.full((len(parameters.mean), len(chunk)), np.nan)
    gaps = np.zeros(filled.shape, bool)
    for block, cells in zip(parameters.blocks, chunk.cells, strict=True):
        if cells.observed is not None:
            gaps[block.variables] = ~cells.observed
    rows = np.flatnonzero(gaps.any(0))
    if not len(rows):
        return filled
    chunk = chunk[rows]
    mean, covariance = posterior_moments(parameters, chunk, points=512)
    for block, part in zip(parameters.blocks, parameters.parts, strict=True):
        variable, row = np.nonzero(gaps[np.ix_(block.variables, rows)])
        if not len(row):
            continue
        baseline = np.broadcast_to(part.baseline(chunk.known), (len(block.variables), len(rows)))
        if block.family.joint:
            row = np.unique(row)
            filled[np.ix_(block.variables, rows[row])] = _typical_level(
                Part(part.family, baseline[:, row], part.factors, part.aux),
                mean[:, row],
                covariance[..., row],
            )
        else:
            gap = Part(
                part.family, baseline[variable, row, None], part.factors[variable], part.aux[:, variable]
            )
            filled[block.variables[variable], rows[row]] = _typical_value(
                gap, mean[:, row], covariance[..., row]
            )
    return filled


def _typical_value(gap: Part, mean: Array, covariance: Array) -> Array:
    """Each gap is given as a variable of its own, with its row's moments."""
    centre = linear_predictor(gap.mean[..., None], gap.factors[:, None], mean.T[..., None])[:, 0, 0]
    variance = np.einsum("ka,abk,kb->k", gap.factors, covariance, gap.factors)
    nodes = normal.even_quantiles(POINTS // 2)[:, None]
    return gap.family.typical((centre + np.sqrt(np.maximum(variance, 0)) * nodes)[..., None], gap.aux)[:, 0]


def _typical_level(part: Part, mean: Array, covariance: Array) -> Array:
    root = np.linalg.cholesky(covariance.T + 1e-12 * np.eye(len(mean)))
    z = mean + np.einsum("nab,bq->qan", root, normal.even_sample(len(mean), POINTS))
    return part.family.typical(part.latent(z), part.aux)
