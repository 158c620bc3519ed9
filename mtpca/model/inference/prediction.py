"""Cells from parameters: simulated, typical at given scores, or filling gaps. All are (p, rows)."""

from __future__ import annotations

import numpy as np

from mtpca.model.cells import Chunk
from mtpca.model.inference.integration import posterior_moments
from mtpca.model.parameters import Parameters, Part, linear_predictor
from mtpca.support.numerics import normal
from mtpca.support.numerics.arrays import Array, Indices
from mtpca.support.numerics.interpolation import interpolated

POINTS, MOMENT_POINTS = 64, 512


def draw_cells(
    parameters: Parameters, z: Array, rng: np.random.Generator, known: Array | None = None
) -> Array:
    cells = np.empty((len(parameters.mean), z.shape[1]))
    for block, part in zip(parameters.blocks, parameters.parts, strict=True):
        cells[block.variables] = part.family.draw(rng, part.latent(z, known), part.aux)
    return cells


def draw_given(parameters: Parameters, z: Array, rng: np.random.Generator, chunk: Chunk) -> Array:
    """`draw_cells` for these rows, with each censored cell drawn within its range."""
    drawn = draw_cells(parameters, z, rng, chunk.known)
    for block, part, cells in zip(parameters.blocks, parameters.parts, chunk.cells, strict=True):
        if cells.side is not None:
            k, row = np.nonzero(cells.side)
            w, share = part.latent(z, chunk.known)[None, k, row, None], rng.random((len(k), 1))
            drawn[block.variables[k], row] = part.family.tail_quantile(
                cells.values[k, row, None], cells.side[k, row, None], w, part.aux[:, k], share
            )[:, 0]
    return drawn


def typical_cells(parameters: Parameters, z: Array, known: Array | None = None) -> Array:
    cells = np.empty((len(parameters.mean), z.shape[1]))
    for block, part in zip(parameters.blocks, parameters.parts, strict=True):
        cells[block.variables] = part.family.typical(part.latent(z, known)[None], part.aux)
    return cells


def predict_missing(parameters: Parameters, chunk: Chunk, compiled: bool = False) -> Array:
    """Each gap's predictive median or most probable level; a censored cell's within its range; else NaN.

    A row's scores are taken as normal, with their exact posterior mean and covariance.
    """
    filled = np.full((len(parameters.mean), len(chunk)), np.nan)
    gaps = np.zeros(filled.shape, bool)
    for block, cells in zip(parameters.blocks, chunk.cells, strict=True):
        if cells.observed is not None:
            gaps[block.variables] = ~cells.observed
        if cells.side is not None:
            gaps[block.variables] |= cells.side != 0
    rows = np.flatnonzero(gaps.any(0))
    if not len(rows):
        return filled
    chunk = chunk[rows]
    mean, covariance = posterior_moments(parameters, chunk, MOMENT_POINTS, compiled)
    for block, part, cells in zip(parameters.blocks, parameters.parts, chunk.cells, strict=True):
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
            centre, deviation = _latent_moments(gap, mean[:, row], covariance[..., row])
            if part.family.scaled:
                values = _scaled_medians(part, variable, centre, deviation)
            else:
                values = part.family.typical(_latent_nodes(centre, deviation), gap.aux)
            if cells.side is not None:
                at = np.flatnonzero(cells.side[variable, row])
                limit, side = (array[variable[at], row[at], None] for array in (cells.values, cells.side))
                w = _latent_nodes(centre[at], deviation[at])
                values[at] = part.family.tail_quantile(limit, side, w, gap.aux[:, at], 0.5)
            filled[block.variables[variable], rows[row]] = values[:, 0]
    return filled


def _latent_moments(gap: Part, mean: Array, covariance: Array) -> tuple[Array, Array]:
    """W's mean and deviation. Each gap is given as a variable of its own, with its row's moments."""
    centre = linear_predictor(gap.mean[..., None], gap.factors[:, None], mean.T[..., None])[:, 0, 0]
    return centre, np.sqrt(np.maximum(np.einsum("ka,abk,kb->k", gap.factors, covariance, gap.factors), 0))


def _latent_nodes(centre: Array | float, deviation: Array) -> Array:
    """Equally likely values of W."""
    return (centre + deviation * normal.even_quantiles(POINTS // 2)[:, None])[..., None]


def _scaled_medians(part: Part, variable: Indices, centre: Array, deviation: Array) -> Array:
    """Such a median is a scale times a smooth function of W's deviation, which many gaps can share."""
    logs = part.family.direction * centre
    for k in np.unique(variable):
        at = np.flatnonzero(variable == k)

        def exact(deviation: Array, aux: Array = part.aux[:, k, None]) -> Array:
            return np.log(part.family.typical(_latent_nodes(0.0, deviation), aux))[:, 0]

        logs[at] += interpolated(exact, deviation[at], tolerance=3e-8)
    return np.exp(logs)[:, None]


def _typical_level(part: Part, mean: Array, covariance: Array) -> Array:
    root = np.linalg.cholesky(covariance.T + 1e-12 * np.eye(len(mean)))
    z = mean + np.einsum("nab,bq->qan", root, normal.even_sample(len(mean), POINTS))
    return part.family.typical(part.latent(z), part.aux)
