"""Long tables: the moments of every row, corrected by the likelihood of a sample.

    θ = moments(all) + share × [likelihood(sample) − β moments(sample) − (1 − β) moments(all)]

The two estimates of the sample err together, so their difference is more precise than either. β is the
regression of one's error on the other's. The share is zero unless the sample's likelihood ratio shows that
the moments are off, so a table that the model fits keeps the precision of all its rows. It is also
smaller the more of the bracket could be chance.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from mtpca.data.sums import Sums, sum_rows
from mtpca.fitting import likelihood
from mtpca.fitting.likelihood import ROUGH, Climb
from mtpca.fitting.parameter_map import ParameterMap
from mtpca.model.cells import LoadedRows, n_variables
from mtpca.model.draws import Draws
from mtpca.model.standardized import column_weights
from mtpca.support.numerics.arrays import Array
from mtpca.support.numerics.eigen import nearest_orthogonal

# The likelihood reads all of a table of up to so many cells, and a sample of the second size of a longer one.
SHORT_CELLS, SAMPLE_CELLS = 300_000, 200_000
FEWEST_ROWS = 1000
# The likelihood ratio, in deviations over its mean by chance, at which the correction begins and is whole.
BEGINS, WHOLE = 3.5, 7.0
# The errors are measured on enough reweightings of the sample to give about so many loadings.
MEASURED_LOADINGS, MOST_REWEIGHTINGS, NUDGE = 60, 4, 0.5


def is_short(n_rows: float, n_variables: int) -> bool:
    return n_rows <= max(SHORT_CELLS / n_variables, 1.5 * FEWEST_ROWS)


def sample_size(n_rows: int, n_variables: int) -> int:
    return n_rows if is_short(n_rows, n_variables) else max(SAMPLE_CELLS // n_variables, FEWEST_ROWS)


def as_sample(rows: LoadedRows) -> LoadedRows:
    """With weights that count rows of the sample. Too many rows, as of a resample, are thinned by weight."""
    weights = np.ones(rows.n_rows) if rows.weights is None else rows.weights
    if not is_short(rows.n_rows, p := n_variables(rows.blocks)):
        steps = (np.arange(size := sample_size(rows.n_rows, p)) + 0.5) * (weights.sum() / size)
        order = np.random.default_rng(0).permutation(rows.n_rows)
        drawn, counts = np.unique(order[np.searchsorted(weights[order].cumsum(), steps)], return_counts=True)
        return rows.take(drawn).weighted(counts.astype(float))
    return rows.weighted(weights / np.median(weights))


class Corrected(NamedTuple):
    free: Array
    # The variance that the sample adds to an estimate, as a multiple of that of the moments of all rows.
    added_variance: float


def corrected(
    sample: LoadedRows,
    whole: Sums,
    mapping: ParameterMap,
    moments: Array,
    moments_of: Callable[[Sums], Array],
    others: Iterable[Array] = (),
) -> Corrected:
    """`moments` are the free values that all rows give, and `moments_of` gives those of other sums."""
    sample = as_sample(sample)
    sums = sum_rows(sample, stabilized=True)
    first = Climb.begun(sample, sums, mapping, moments)
    before = first.bound(moments).value
    top = likelihood.highest(first, others).advanced(np.sqrt(mapping.n_free) / 10)
    # The bound is quick, but has a bias of its own that could pass for the moments'.
    if could_be_chance(top.height - before, mapping):
        return Corrected(moments, 0.0)
    gain = likelihood.exact_height(top.bound, top.free) - likelihood.exact_height(top.bound, moments)
    if not (share := np.clip((_excess(2 * gain, mapping) - BEGINS) / (WHOLE - BEGINS), 0, 1)):
        return Corrected(moments, 0.0)

    top = top.finished(negligible=0)
    whole_moments = _turned(mapping, moments, top.free)
    sample_moments = _turned(mapping, moments_of(sums), whole_moments)
    slope, variance, of_moments = _errors(top, sample, sample_moments, moments_of)
    target, unseen = top.free + slope * (whole_moments - sample_moments), 1 - sums.weight / whole.weight
    # A misfit with long tails makes the likelihood of a sample noisy, so part of the gap is chance.
    gap = ((_standardized(mapping, target) - _standardized(mapping, whole_moments)) ** 2).sum()
    share *= gap / (gap + variance * max(unseen, 0) + 1e-300)
    free = whole_moments + share * (target - whole_moments)
    # Where columns nearly determine one another, the mode is a ridge too narrow to step along.
    loss = top.height - top.bound(free).value
    if not _excess(2 * loss, mapping) < max(2 * WHOLE, _excess(4 * mapping.n_free, mapping)):
        free, share, variance = top.free, 1.0, variance + slope**2 * of_moments
    return Corrected(free, float(share**2 * variance / of_moments * max(unseen / (1 - unseen), 1e-6)))


def could_be_chance(gain: float, mapping: ParameterMap) -> bool:
    """Of a gain in a sample's log-likelihood."""
    return _excess(2 * gain, mapping) <= BEGINS


def _excess(chi_square: float, mapping: ParameterMap) -> float:
    """In standard deviations, by Fisher's approximation."""
    return float(np.sqrt(2 * max(chi_square, 0)) - np.sqrt(2 * mapping.n_free - 1))


def _standardized(mapping: ParameterMap, free: Array) -> Array:
    weights = column_weights(mapping.blocks)[:, None] ** 0.5
    return Draws(mapping.like, mapping.tables(free[None])).standardized[0] * weights


def _turned(mapping: ParameterMap, free: Array, target: Array) -> Array:
    """The same model, rotated to lie nearest to `target`."""
    free = free.copy()
    if mapping.pattern is None:
        rotation = nearest_orthogonal(_standardized(mapping, free).T @ _standardized(mapping, target))
        free[mapping.loading_places] = free[mapping.loading_places] @ rotation
    return free


def _errors(
    top: Climb, sample: LoadedRows, moments: Array, moments_of: Callable[[Sums], Array]
) -> tuple[float, float, float]:
    """β; and the variances of likelihood − β moments and of the moments, over all standardised loadings."""
    mapping, rng = top.bound.mapping, np.random.default_rng(0)
    count = min(-(-MEASURED_LOADINGS // mapping.like.component_factors.size), MOST_REWEIGHTINGS)
    centres, moves = (top.free, moments), []
    for signs in rng.choice([-1, 1], (count, sample.n_rows)):
        rows = sample.weighted(sample.weights * (1 + NUDGE * signs))
        sums = sum_rows(rows, stabilized=True)
        moved = top.moved_to(rows, sums).advanced(ROUGH).free, moments_of(sums)
        pairs = zip(moved, centres, strict=True)
        moves.append(
            [_standardized(mapping, _turned(mapping, a, b)) - _standardized(mapping, b) for a, b in pairs]
        )
    of_likelihood, of_moments = np.swapaxes(moves, 0, 1).reshape(2, -1) / (NUDGE * np.sqrt(count))
    size = max(of_moments @ of_moments, 1e-300)
    slope = float(np.clip(of_likelihood @ of_moments / size, 0, 1))
    return slope, float(((of_likelihood - slope * of_moments) ** 2).sum()), float(size)
