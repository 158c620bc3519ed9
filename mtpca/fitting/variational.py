"""The best normal approximation to each row's scores, and the likelihood bound that it gives."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from itertools import chain
from typing import NamedTuple

import numpy as np

from mtpca.model.cells import Block, Cells, Chunk
from mtpca.model.families.base import Terms, shared_variance
from mtpca.model.inference.modes import laplace
from mtpca.model.kernels.running import kernels_allowed, run_kernel
from mtpca.model.parameters import Parameters, Part
from mtpca.support.numerics import normal, stacked
from mtpca.support.numerics.arrays import Array, Indices

MAX_STEPS = 40
# Cells with levels, times their points of quadrature, past which a climb repays loading the kernels.
WORTH_COMPILING = 200_000


class Belief(NamedTuple):
    """q(z) of each row."""

    mean: Array  # (d, rows)
    precision: Array  # (d, d, rows)


class CellBelief(NamedTuple):
    """One block's W under q, and its expected log density."""

    mean: Array
    variance: Array
    value: Array
    slope: Array
    curvature: Array
    tilt: Array  # (k, d, rows) a label's covariance of slope and z; else empty, as the curvature gives it


class Bound(NamedTuple):
    """The evidence lower bound of each row at one belief. Every array has rows on its last axis."""

    mean: Array
    precision: Array
    covariance: Array
    value: Array
    gradient: Array  # in the mean
    wanted_precision: Array  # where the bound would be level in the precision
    gain: Array  # what a full step in both promises


def first_belief(parameters: Parameters, chunk: Chunk) -> Belief:
    mode, root = laplace(parameters, chunk)
    return Belief(mode, np.einsum("acn,bcn->abn", root, root))


@cache
def _nodes(dimension: int, points: int) -> tuple[Array, Array]:
    """Half of a sample's points, and what averages over all of them, times one and times each coordinate."""
    nodes = normal.even_sample(dimension, 8 if points < 5 else 16)
    count = nodes.shape[1]
    return np.ascontiguousarray(nodes.T[: count // 2]), np.vstack([np.ones(count), nodes]) / count


def _averaged(odds: Array, directions: Array, half: Array, averaging: Array) -> tuple[Array, Array]:
    """Over the nodes: the log of the odds' total; and the levels' shares, times one and each coordinate."""
    (k, n), moves = odds.shape, half @ directions
    # One exponential serves a node and its opposite.
    ratio, share = np.exp(moves, out=moves), np.empty((k, 2, len(half), n))
    share[0] = odds[0]
    np.multiply(odds[1:, None], ratio, out=share[1:, 0])
    np.divide(odds[1:, None], ratio, out=share[1:, 1])
    total = share.sum(0)
    logs = np.log(total[0] * total[1]).sum(0) / (2 * len(half))
    share *= np.reciprocal(total, out=total)
    return logs, (averaging @ share.reshape(k, -1, n)).swapaxes(0, 1)


def _label_terms(part: Part, cells: Cells, w: Array, spread: Array, points: int) -> tuple[Terms, Array]:
    """A label's terms averaged over q, and their `tilt`. Under q, z is its mean + node @ `spread`.

    Its levels' W vary together, so the average is over points in z. Jensen's bound would be cheaper, but
    it is so loose for a well separated label that it cuts the component's variance to a fraction.
    """
    (half, averaging), below = _nodes(len(spread), points), w - w.max(0)
    # The first level's move cancels in the average.
    directions = ((part.factors[1:] - part.factors[0]) @ spread).swapaxes(0, 1)
    logs: Array
    averages: Array
    if kernels_allowed():
        from mtpca.model.kernels.labels import average

        logs, averages = np.zeros(w.shape[1]), np.zeros((len(averaging), *w.shape))
        run_kernel(average, np.exp(below, order="C"), np.ascontiguousarray(directions), half, logs, averages)
    else:
        logs, averages = _averaged(np.exp(below), directions, half, averaging)
    averages = cells.masked(averages)
    terms = Terms(
        cells.masked(cells.values * (below - logs)), cells.masked(cells.values) - averages[0], averages[0]
    )
    return terms, -np.einsum("ban,bkn->kan", spread, averages[1:])


def _asked_by_labels(tilt: Array, root: Array, spread: Array) -> Array:
    """The precision that labels ask for, from L' times their tilts.

    This is Stein's lemma where q is a standard normal. Only one triangle of `spread` can move, so only that
    triangle is the exact derivative of the sum over the nodes.
    """
    whitened = -stacked.product(spread, tilt, root)
    whitened = np.where(np.tri(len(root), dtype=bool)[..., None], whitened.transpose(1, 0, 2), whitened)
    return stacked.product(root, whitened, root.transpose(1, 0, 2))


def evaluate(
    parameters: Parameters, chunk: Chunk, belief: Belief, points: list[int]
) -> tuple[Bound, list[CellBelief]]:
    """`points` is the size of each block's quadrature."""
    mean, precision = belief
    root = stacked.cholesky(precision)
    spread = stacked.invert_root(root)
    covariance, tilts = np.einsum("can,cbn->abn", spread, spread), []
    value = -0.5 * ((mean**2).sum(0) + np.trace(covariance)) - stacked.half_log_determinant(root)
    gradient, wanted, blocks = -mean, stacked.identity(*mean.shape), []
    for part, cells, size in zip(parameters.parts, chunk.cells, points, strict=True):
        w = part.latent(mean, chunk.known)
        variance = np.maximum(stacked.outer_rows(part.factors) @ covariance.reshape(-1, len(chunk)), 0)
        if part.family.joint:
            terms, tilt = _label_terms(part, cells, w, spread, size)
            tilts.append(part.factors.T @ tilt.reshape(len(w), -1))
        else:
            expected = cells.density(part.family).expected_terms(cells.values, w, variance, part.aux, size)
            terms, tilt = Terms(*map(cells.masked, expected)), np.empty((0, *mean.shape))
            wanted += part.precision(terms.curvature)
        value += terms.value.sum(0)
        gradient += part.factors.T @ terms.slope
        blocks.append(CellBelief(w, variance, *terms, tilt))
    if tilts:
        wanted += _asked_by_labels(np.reshape(sum(tilts), root.shape), root, spread)
    change = np.einsum("abn,bcn->acn", covariance, wanted - precision)
    gain = (gradient * stacked.times(covariance, gradient)).sum(0) / 2
    gain += np.einsum("abn,ban->n", change, change) / 4
    return Bound(mean, precision, covariance, value, gradient, wanted, gain), blocks


def _copy_rows(
    source: Sequence[Sequence[Array]], rows: Indices, target: Sequence[Sequence[Array]], to: Indices
) -> None:
    for given, changed in zip(chain(*source), chain(*target), strict=True):
        if len(rows) and changed.flags.writeable:  # the rest are the same in every row
            changed[..., to] = given[..., rows]


@np.errstate(all="ignore")  # a step that overflows is merely refused
def best_beliefs(
    parameters: Parameters, chunk: Chunk, belief: Belief, points: list[int], tolerance: float
) -> tuple[Bound, list[CellBelief]]:
    """Natural-gradient steps, each row with its own length, until none promises `tolerance`."""
    bound, blocks = evaluate(parameters, chunk, Belief(*map(np.copy, belief)), points)
    length = np.ones(len(chunk))
    for _ in range(MAX_STEPS):
        going = (bound.gain > tolerance) & (length > 1e-4)
        if bound.gain[going].sum() <= tolerance * len(chunk):
            break
        # Picking rows out costs about as much as evaluating them.
        rows = slice(None) if going.mean() > 0.5 else np.flatnonzero(going)
        precision = (
            bound.precision[..., rows] + length[rows] * (bound.wanted_precision - bound.precision)[..., rows]
        )
        mean = bound.mean[:, rows] + length[rows] * stacked.solve(
            stacked.cholesky(precision), bound.gradient[:, rows]
        )
        trial, trial_blocks = evaluate(parameters, chunk[rows], Belief(mean, precision), points)
        better = trial.value >= bound.value[rows] - tolerance
        swinging = trial.gain > 0.3 * bound.gain[rows]
        length[rows] *= np.where(better, np.where(swinging & (length[rows] > 0.6), 0.6, 1), 0.3)
        length[rows] = np.where(better & (length[rows] < 0.3), 2 * length[rows], length[rows])
        old, new = (bound, *blocks), (trial, *trial_blocks)
        if isinstance(rows, slice):  # few rows are worse, so those are copied
            _copy_rows(old, worse := np.flatnonzero(~better), new, worse)
            bound, blocks = trial, trial_blocks
        else:
            _copy_rows(new, np.flatnonzero(better), old, rows[better])
    return bound, blocks


def quadrature_sizes(parameters: Parameters, belief: Belief) -> list[int]:
    return sizes_at(parameters, stacked.covariance(stacked.cholesky(belief.precision)).mean(-1))


def sizes_at(parameters: Parameters, covariance: Array) -> list[int]:
    """Fewer points for a block whose W the rows pin down closely. `covariance` is the beliefs' mean."""
    root = np.linalg.cholesky(covariance + 1e-12 * np.eye(len(covariance)))
    widest = [shared_variance(part.factors @ root).max() for part in parameters.parts]
    return [3 if variance < 0.15 else 5 if variance < 0.6 else 9 for variance in widest]


def worth_compiling(blocks: tuple[Block, ...], points: list[int], n_rows: int) -> bool:
    sizes = (
        size * len(block.variables)
        for block, size in zip(blocks, points, strict=True)
        if block.family.has_levels
    )
    return n_rows * sum(sizes) > WORTH_COMPILING
