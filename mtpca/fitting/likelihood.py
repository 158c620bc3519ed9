"""Refine a fit by maximising the variational bound on its likelihood.

Each evaluation updates the rows' beliefs (`variational.py`) and sums the columns' gradients. A Newton step
for each column would be variational EM; here that step only preconditions L-BFGS, which needs far
fewer passes.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from mtpca.data.sums import Sums
from mtpca.fitting import variational
from mtpca.fitting.adjustment import residual_sums
from mtpca.fitting.penalty import Penalty
from mtpca.model.cells import Chunk, Rereadable, Rows, with_units
from mtpca.model.families.base import Moments
from mtpca.model.parameters import Parameters
from mtpca.support.errors import silenced, warn
from mtpca.support.numerics import stacked
from mtpca.support.numerics.arrays import Array, Mask
from mtpca.support.numerics.ascent import Slope, ascend
from mtpca.support.progress import progress

# Steadies the step of a parameter that no row informs.
LEAST_INFORMATION = 0.1
MAX_STEPS = 300
# Converged once a step promises under this much log-likelihood, in all and for each row.
TOLERANCE, ROW_TOLERANCE = 1e-4, 1e-6
# Beliefs are kept between passes up to this size. Rows past it start afresh, so memory stays bounded.
# So do a cluster's rows, so that a lost worker takes nothing with it.
BELIEF_BYTES = 128 * 1024**2
# A kept belief improves from pass to pass. One that starts afresh must get closer at once, or its error
# bends the gradient and ends the ascent early.
AFRESH = 1e-2
CHUNK_CELLS = 100_000
# A table of up to so many cells is encoded once, and not in each pass.
LOADED_CELLS = 4_000_000
# The least row effect to start from: at zero it has no slope.
SIZE_START = 0.05

Beliefs = dict[tuple[int, int], variational.Belief]  # by the rows that they cover
# What a pass gives for some rows: arrays that add up, and the beliefs to keep.
Passed = tuple[tuple[Array, ...], Beliefs]


class Totals(NamedTuple):
    """Sums over rows. The linear parameters of a variable are its mean, coefficients and factors."""

    value: Array
    linear_gradient: Array  # (p, 1 + k + d)
    linear_information: Array  # (p, 1 + k + d, 1 + k + d)
    aux_gradient: Array  # (p, m)
    aux_information: Array  # (p, m, m)


def design_rows(parameters: Parameters, chunk: Chunk, z: Array) -> Array:
    """What each linear parameter multiplies, (1 + k + d, rows)."""
    if parameters.known is None or chunk.known is None:
        return np.vstack([np.ones(len(chunk)), z])
    return np.vstack([np.ones(len(chunk)), chunk.known - parameters.known.centre[:, None], z])


def _information(curvature: Array, design: Array, weighted: Array) -> Array:
    """Each variable's Σ curvature × design × design', in whichever order multiplies less."""
    if len(curvature) < len(design):
        return np.array([(design * row) @ weighted.T for row in curvature])
    return np.stack([curvature @ (weighted * row).T for row in design], axis=1)


def _totals(
    parameters: Parameters,
    chunk: Chunk,
    bound: variational.Bound,
    blocks: list[variational.CellBelief],
    points: list[int],
) -> Totals:
    (p, d), m = parameters.factors.shape, len(parameters.aux)
    weights = np.ones(len(chunk)) if chunk.weights is None else chunk.weights
    design = design_rows(parameters, chunk, bound.mean)
    k = len(design)
    totals = Totals(weights @ bound.value, *map(np.zeros, [(p, k), (p, k, k), (p, m), (p, m, m)]))
    weighted = design * weights
    covariance = (bound.covariance * weights).reshape(-1, len(chunk))
    for block, part, cells, belief, size in zip(
        parameters.blocks, parameters.parts, chunk.cells, blocks, points, strict=True
    ):
        at, curvature = block.variables, np.ascontiguousarray(belief.curvature)
        gradient = belief.slope @ weighted.T
        if part.family.joint:
            gradient[:, -d:] += belief.tilt @ weights
            # A level's own curvature, scaled to be exact for levels that are equally likely.
            curvature = curvature * (1 - curvature) / (1 - 1 / len(curvature))
        else:
            spread = (curvature @ covariance.T).reshape(-1, d, d)
            gradient[:, -d:] -= np.einsum("kab,kb->ka", spread, part.factors)
        curvature = part.family.concave(curvature)
        information = _information(curvature, design, weighted)
        information[:, -d:, -d:] += (curvature @ covariance.T).reshape(-1, d, d)
        totals.linear_gradient[at], totals.linear_information[at] = gradient, information
        if block.n_aux:
            slopes = cells.masked(
                cells.density(part.family).expected_aux_slopes(
                    cells.values, belief.mean, belief.variance, part.aux, size
                )
            )
            totals.aux_gradient[at, : block.n_aux] = (slopes @ weights).T
            products = (slopes * weights).transpose(1, 0, 2) @ slopes.transpose(1, 2, 0)
            totals.aux_information[at, : block.n_aux, : block.n_aux] = products
    return totals


def _kept(belief: variational.Belief, span: slice | None) -> Beliefs:
    d = len(belief.mean)
    if span is None or 2 * span.stop * d * (d + 1) * 8 > BELIEF_BYTES:
        return {}
    return {(span.start, span.stop): belief}


def _first_pass(parameters: Parameters, chunk: Chunk, span: slice | None) -> Passed:
    belief = variational.first_belief(parameters, chunk)
    covariance = stacked.covariance(stacked.cholesky(belief.precision))
    return (covariance.sum(-1), np.array(len(chunk))), _kept(belief, span)


def _later_pass(
    parameters: Parameters,
    points: list[int],
    tolerance: float,
    beliefs: Beliefs,
    chunk: Chunk,
    span: slice | None,
) -> Passed:
    belief = None if span is None else beliefs.get((span.start, span.stop))
    if belief is None:
        belief, tolerance = variational.first_belief(parameters, chunk), tolerance * AFRESH
    bound, blocks = variational.best_beliefs(parameters, chunk, belief, points, tolerance)
    totals = _totals(parameters, chunk, bound, blocks, points)
    return totals, _kept(variational.Belief(bound.mean, bound.precision), span)


def _merged(a: Passed, b: Passed) -> Passed:
    return tuple(map(np.add, a[0], b[0])), a[1] | b[1]


def _turn_in(move: Array, factors: Array) -> Array:
    """The part of a move that only rotates the factors."""
    variances, axes = np.linalg.eigh(factors.T @ factors)
    along = axes.T @ factors.T @ move @ axes
    return factors @ axes @ ((along - along.T) / (variances[:, None] + variances + 1e-12)) @ axes.T


@dataclass
class _Objective:
    """The bound as a function of moves from `start.table`, free of units."""

    rows: Rereadable
    start: Parameters
    unit: Array  # (p, linear) each linear parameter's natural size
    free: Mask  # (p, linear) those that may move
    design_precision: Array  # (linear, linear) the inverse second moments of their design, in such units
    fixed: Mask  # (p,) variables whose auxiliary parameter is known
    tied: Mask  # (p,) variables that share one
    lower: Array  # (p, m) bounds on the auxiliary parameters
    upper: Array
    weight: float  # of all rows
    prior: Penalty

    def __post_init__(self) -> None:
        # Each label is a block. With many, short chunks would leave threads queueing between numpy calls.
        self.chunk_cells = CHUNK_CELLS * min(max(len(self.start.blocks) // 6, 1), 8)
        first = partial(_first_pass, self.start)
        (covariance, n_rows), self.beliefs = self.rows.total(first, _merged, self.chunk_cells)
        # One quadrature for all rows, so that the bound does not depend on how they are split.
        self.points = variational.sizes_at(self.start, covariance / n_rows)
        self.best, self.slots = -np.inf, self.start.slots
        self.tolerance = TOLERANCE + ROW_TOLERANCE * self.weight

    def parameters(self, move: Array) -> Parameters:
        table = move.copy()
        table[:, : self.slots.aux.start] *= self.unit
        return self.start.with_table(self.start.table + table)

    def _allowed(self, linear: Array) -> Array:
        """The nearest move that the model allows: the counts' loadings on a row effect are one parameter."""
        linear = linear * self.free
        if self.start.sized:
            linear[self.free[:, -1], -1] = linear[self.free[:, -1], -1].mean()
        at = slice(self.slots.factors.start, self.slots.factors.start + self.start.n_components)
        if self.free[:, at].all():
            # A rotation changes only the quadrature's error, which the ascent would follow for many steps.
            linear[:, at] -= _turn_in(linear[:, at], self.start.component_factors / self.unit[:, at])
        return linear

    def _pass(self, parameters: Parameters) -> tuple[Totals, Beliefs]:
        work = partial(_later_pass, parameters, self.points, self.tolerance / self.weight / 10, self.beliefs)
        totals, beliefs = self.rows.total(work, _merged, self.chunk_cells)
        return Totals(*totals), beliefs

    def __call__(self, move: Array) -> Slope:
        parameters = self.parameters(move)
        totals, beliefs = self._pass(parameters)
        values = parameters.table[:, : self.slots.aux.start] / self.unit
        factors = values[:, self.slots.factors]
        outside = parameters.aux.T - np.clip(parameters.aux.T, self.lower, self.upper)
        cost, gradient, ridge = self.prior(parameters)
        value = float(totals.value - cost - self.weight / 2 * (outside**2).sum())
        if value > self.best - self.tolerance:
            self.best, self.beliefs = value, beliefs

        linear = (totals.linear_gradient - gradient[:, : self.slots.aux.start]) * self.unit
        aux = (totals.aux_gradient - gradient[:, self.slots.aux] - self.weight * outside) * ~self.fixed[
            :, None
        ]
        units = self.unit * self.free
        linear_information = totals.linear_information * units[:, :, None] * units[:, None]
        held = ridge[:, : self.slots.aux.start] * units**2
        linear_information += np.maximum(held, LEAST_INFORMATION)[..., None] * np.eye(units.shape[1])
        if parameters.sized:
            linear_information[:, -1, :-1] = linear_information[:, :-1, -1] = 0
            linear_information[:, -1, -1] = linear_information[self.free[:, -1], -1, -1].mean()
        stiffness = np.maximum(ridge[:, self.slots.aux], 0.5) + self.weight * (outside != 0)
        aux_information = totals.aux_information + stiffness[..., None] * np.eye(aux.shape[1])
        labels = [block.variables for block in parameters.blocks if block.family.joint]

        def precondition(gradient: Array) -> Array:
            linear_part, aux_part = np.split(gradient, [self.slots.aux.start], axis=1)
            step = np.linalg.solve(linear_information, linear_part[..., None])[..., 0]
            # Shifting or stretching all the scores is nearly free, which no single column can see.
            step += factors @ (factors.T @ linear_part) @ self.design_precision / self.weight
            # Only the prior resists what all levels of a label share.
            for at in labels:
                shift = linear_part[at].sum(0) / np.maximum(held[at].sum(0), LEAST_INFORMATION)
                step[at] += shift * held[at].all(0)
            aux_step = np.linalg.solve(aux_information, aux_part[..., None])[..., 0]
            if self.tied.any():
                aux_step[self.tied, 0] = aux_part[self.tied, 0].sum() / aux_information[self.tied, 0, 0].sum()
            return np.hstack([self._allowed(step), aux_step])

        return Slope(value, np.hstack([self._allowed(linear), aux]), precondition)


def linear_units(parameters: Parameters, sums: Sums) -> Array:
    """Each linear parameter's natural size, (p, 1 + k + d)."""
    spread = np.where(with_units(parameters.blocks), np.sqrt(sums.variance), 1)
    unit = np.outer(spread, np.ones(parameters.slots.aux.start))
    if sums.known is not None:
        unit[:, parameters.slots.coefficients] /= sums.known.step
    return unit


def _design_precision(parameters: Parameters, sums: Sums) -> Array:
    """Stretching the scores gains half of what shifting them does."""
    slots = parameters.slots
    precision = np.diag(np.where(np.arange(slots.aux.start) < slots.factors.start, 1, 0.5))
    if sums.known is not None:
        step, q = sums.known.step, sums.known.n_covariates
        precision[1 : 1 + q, 1 : 1 + q] = sums.known.whole.precision(q)[0] * np.outer(step[:q], step[:q])
    return precision


def refine(
    rows: Rereadable, sums: Sums, start: Parameters, noise: str | float, support: Mask | None = None
) -> Parameters:
    """Move only the factors in `support`, if one is given. It is (p, d), without a row effect."""
    blocks, has_units, slots = start.blocks, with_units(start.blocks), start.slots
    sums, free = residual_sums(blocks, sums), start.free[:, : slots.aux.start]
    if support is not None:
        free[:, slots.factors.start : slots.factors.start + start.n_components] = support
    if start.sized:
        start = start.with_size(max(start.size_deviation, SIZE_START))
    moments = [sums.moments(block) for block in blocks]
    lower, upper = _aux_bounds(start, moments)
    common = has_units & (noise != "column")
    # A common τ² need not suit every column, so only the narrowest column's floor holds it.
    slack = (start.aux[0] - lower[:, 0])[common].max(initial=0)
    lower[common, 0], upper[common, 0] = start.aux[0, common] - slack, np.inf
    if isinstance(rows, Rows) and rows.n_rows * len(start.mean) <= LOADED_CELLS:
        rows = rows.load()
    objective = _Objective(
        rows,
        replace(start, aux=np.clip(start.aux, lower.T, upper.T)),
        linear_units(start, sums),
        free=free,
        design_precision=_design_precision(start, sums),
        fixed=common & (noise != "shared"),
        tied=common & (noise == "shared"),
        lower=lower,
        upper=upper,
        weight=sums.weight,
        prior=Penalty.of(start, sums, noise),
    )
    origin = np.zeros_like(start.table)
    # A silenced fit is one of many folds or resamples, which have a bar of their own.
    bar = partial(progress, description="Refining by likelihood", enabled=not silenced())
    summit = ascend(objective, origin, objective.tolerance, MAX_STEPS, watch=bar)
    if not summit.converged:
        warn(
            "The likelihood fit stopped before it converged, at the best point it had found. "
            "Too many components, or a column that others determine almost exactly, is the usual cause."
        )
    found = objective.parameters(summit.point)
    found = replace(found, aux=np.clip(found.aux, lower.T, upper.T))
    if found.sized:
        found = found.with_size(found.size_deviation)
    return with_centred_labels(found, moments, centre_factors=support is None)


def _aux_bounds(parameters: Parameters, moments: list[Moments]) -> tuple[Array, Array]:
    lower, upper = (np.full(parameters.aux.T.shape, end) for end in (-np.inf, np.inf))
    for block, seen in zip(parameters.blocks, moments, strict=True):
        for side, bound in zip((lower, upper), block.family.aux_bounds(seen), strict=True):
            side.T[: block.n_aux, block.variables] = bound
    return lower, upper


def with_centred_labels(parameters: Parameters, moments: list[Moments], centre_factors: bool) -> Parameters:
    """A softmax ignores what all its levels share. Take that out, weighting the levels by their shares."""
    table, slots = parameters.table, parameters.slots
    end = slots.factors.stop if centre_factors else slots.factors.start
    for block, seen in zip(parameters.blocks, moments, strict=True):
        if block.family.joint:
            table[block.variables, :end] -= seen.mean @ table[block.variables, :end]
    return parameters.with_table(table)
