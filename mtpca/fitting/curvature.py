"""Each row's gradient, and the curvature of the variational bound with the beliefs kept at their best.

Second derivatives are differences of the families' exact first ones, so a new family needs nothing here.
Parameters are the entries of `Parameters.table`, row after row.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np

from mtpca.fitting import variational
from mtpca.fitting.exact import design_rows, row_gradients
from mtpca.fitting.log_prior import log_prior
from mtpca.fitting.parameter_map import ParameterMap
from mtpca.fitting.variational import Belief, Bound
from mtpca.model.cells import Chunk, Rows
from mtpca.model.kernels.running import allowing_kernels
from mtpca.model.parameters import Parameters
from mtpca.support.numerics import stacked
from mtpca.support.numerics.arrays import Array

STEP = 1e-3
BELIEF_TOLERANCE = 1e-7
# Rows times parameters in a chunk, each held once for every way in which a belief can move.
CHUNK_VALUES = 2_000_000
FLAT = 1e-7
USUAL_POINTS = 5


def _gradients(
    parameters: Parameters, chunk: Chunk, belief: Belief, points: list[int]
) -> tuple[Bound, list[Array]]:
    """The bound, and for each block its slopes at a fixed belief, (variables, slots, rows)."""
    bound, beliefs = variational.evaluate(parameters, chunk, belief, points)
    design, slots = design_rows(parameters, chunk, bound.mean), parameters.slots
    gradients: list[Array] = []
    for block, part, cells, cell, size in zip(
        parameters.blocks, parameters.parts, chunk.cells, beliefs, points, strict=True
    ):
        gradient = np.zeros((len(block.variables), len(design) + len(parameters.aux), len(chunk)))
        gradient[:, : len(design)] = cell.slope[:, None] * design
        if part.family.joint:
            gradient[:, slots.factors] += cell.tilt
        else:
            gradient[:, slots.factors] -= cell.curvature[:, None] * np.tensordot(
                part.factors, bound.covariance, 1
            )
        if block.n_aux:
            slopes = cells.density(part.family).expected_aux_slopes(
                cells.values, cell.mean, cell.variance, part.aux, size
            )
            gradient[:, len(design) : len(design) + block.n_aux] = cells.masked(slopes).swapaxes(0, 1)
        gradients.append(gradient)
    return bound, gradients


def _flat(parameters: Parameters, gradients: list[Array]) -> Array:
    flat = np.empty((len(parameters.mean), *gradients[0].shape[1:]))
    for block, gradient in zip(parameters.blocks, gradients, strict=True):
        flat[block.variables] = gradient
    return flat.reshape(-1, flat.shape[-1])


def gradients_at(parameters: Parameters, chunk: Chunk, belief: Belief) -> Array:
    """(parameters, rows) The bound's gradient in each row, at any belief. It is quick, and rough."""
    points = [3] * len(parameters.blocks)
    return _flat(parameters, _gradients(parameters, chunk, belief, points)[1])


def by_chunk(
    mapping: ParameterMap, parameters: Parameters, rows: Rows
) -> Iterator[tuple[Chunk, slice, Array, Array]]:
    """Each row's gradient, (parameters, rows), and minus the weighted sum of the rows' Hessians.

    They are in all entries of the table, fixed ones too. `mapping.jacobian` takes them to the free values.
    The parameters need not obey the map.
    """
    length = CHUNK_VALUES // (mapping.origin.size * (mapping.like.n_scores**2 + 4))
    compiled = variational.worth_compiling(rows.blocks, [USUAL_POINTS] * len(rows.blocks), rows.n_rows)

    def work(chunk: Chunk, span: slice) -> tuple[Chunk, slice, Array, Array]:
        with allowing_kernels(compiled):
            return chunk, span, *_scores_and_information(mapping, parameters, chunk)

    return rows.map(work, length * len(mapping.origin))


def of_rows(mapping: ParameterMap, parameters: Parameters, rows: Rows) -> tuple[Array, Array]:
    """`by_chunk` of a short table, joined."""
    scores, information = [], np.zeros((mapping.origin.size,) * 2)
    for *_, own, part in by_chunk(mapping, parameters, rows):
        scores.append(own)
        information += part
    return np.hstack(scores), information


def _scores_and_information(
    mapping: ParameterMap, parameters: Parameters, chunk: Chunk
) -> tuple[Array, Array]:
    unit = np.ones(mapping.origin.shape)
    unit[:, : parameters.slots.aux.start] = mapping.units.unit[:, None]
    unit[:, 1 : 1 + len(mapping.units.step)] /= mapping.units.step
    belief = variational.first_belief(parameters, chunk)
    points = variational.quadrature_sizes(parameters, belief)
    best = variational.best_beliefs(parameters, chunk, belief, points, BELIEF_TOLERANCE)[0]
    belief = Belief(best.mean, best.precision)
    weights = np.ones(len(chunk)) if chunk.weights is None else chunk.weights
    bound, gradients = _gradients(parameters, chunk, belief, points)
    scores = _flat(parameters, gradients)
    information = -_taken_up_by_beliefs(parameters, chunk, points, bound, scores, weights)

    places = np.arange(unit.size).reshape(unit.shape)
    for block, cells, size, gradient in zip(parameters.blocks, chunk.cells, points, gradients, strict=True):
        alone, piece = replace(parameters, blocks=(block,)), replace(chunk, cells=(cells,))
        at, total = block.variables, gradient @ weights
        # At a fixed belief only a label's levels act on one another, so other variables can move together.
        for moved in at[:, None] if block.family.joint else [at]:
            for slot in range(parameters.slots.aux.start + block.n_aux):
                table = parameters.table
                table[moved, slot] += STEP * unit[moved, slot]
                change = _gradients(alone.with_table(table), piece, belief, [size])[1][0] @ weights - total
                information[places[at], places[moved, slot, None]] -= change / (
                    STEP * unit[moved, slot, None]
                )
    return row_gradients(parameters, chunk, belief).reshape(scores.shape), (information + information.T) / 2


def _taken_up_by_beliefs(
    parameters: Parameters, chunk: Chunk, points: list[int], bound: Bound, scores: Array, weights: Array
) -> Array:
    """The information that is lost because each row's belief moves with the parameters."""
    d, root = parameters.n_scores, stacked.cholesky(bound.precision)
    inverse, pairs = stacked.invert_root(root), np.triu_indices(parameters.n_scores)

    def in_belief(at: Bound) -> Array:
        """The gradient along the moves below: those of the mean, and then those of the precision."""
        gap = np.einsum("abn,bcn->acn", inverse, at.wanted_precision - at.precision)
        return np.vstack(
            [stacked.times(inverse, at.gradient), np.einsum("acn,bcn->abn", gap, inverse)[pairs]]
        )

    moves = [Belief(bound.mean + STEP * inverse[a], bound.precision) for a in range(d)]
    for a, b in zip(*pairs, strict=True):
        outer = root[:, None, a] * root[:, b]
        moves.append(Belief(bound.mean, bound.precision + STEP * (outer + outer.swapaxes(0, 1))))
    level, own, cross = in_belief(bound), [], []
    for move in moves:
        moved, gradients = _gradients(parameters, chunk, move, points)
        own.append((level - in_belief(moved)) / STEP)
        cross.append((_flat(parameters, gradients) - scores) / STEP)
    crossed = np.ascontiguousarray(np.transpose(cross, (2, 0, 1)))
    response = np.linalg.inv(np.transpose(own, (2, 1, 0))) @ crossed * weights[:, None, None]
    return crossed.reshape(-1, len(scores)).T @ response.reshape(-1, len(scores))


def covariance_root(
    mapping: ParameterMap, free: Array, information: Array, weight: float
) -> tuple[Array, bool]:
    """R, where RR' inverts the free values' information, the prior's included; and whether this is a peak.

    `information` is the table's. A rotation changes nothing, so it gets a curvature of its own.
    """
    jacobian = mapping.jacobian(free)
    reduced = jacobian.T @ information @ jacobian + np.diag(log_prior(mapping, free, weight).curvature)
    size = np.sqrt(np.maximum(np.abs(reduced.diagonal()), FLAT))
    reduced /= np.outer(size, size)
    for a, b in combinations(mapping.loading_places.T if mapping.pattern is None else [], 2):
        turn = np.zeros(len(free))
        turn[a], turn[b] = free[b] * size[a], -free[a] * size[b]
        reduced += np.outer(turn, turn) / max(float(turn @ turn), 1e-100)
    values, vectors = np.linalg.eigh(reduced)
    return vectors / size[:, None] / np.sqrt(np.maximum(np.abs(values), FLAT)), bool(values[0] > -1e-3)
