"""The variational bound on the log posterior, as a function of the free values.

Each evaluation updates the rows' beliefs (`variational.py`) and sums the columns' gradients. A Newton step
for each column would be variational EM; here that step only preconditions L-BFGS, which needs far
fewer passes.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from mtpca.data.sums import Sums
from mtpca.fitting import exact, variational
from mtpca.fitting.log_prior import log_prior
from mtpca.fitting.parameter_map import CORRELATIONS, ParameterMap
from mtpca.fitting.variational import Belief
from mtpca.model.cells import Chunk, Rereadable, by_variable
from mtpca.model.kernels.running import allowing_kernels
from mtpca.model.parameters import Parameters
from mtpca.support.numerics import stacked
from mtpca.support.numerics.arrays import Array
from mtpca.support.numerics.ascent import Slope

# Steadies the step of a parameter that no row informs.
LEAST_INFORMATION = 0.1
# Beliefs are kept between passes up to this size. Rows past it start afresh, so memory stays bounded.
# So do a cluster's rows, so that a lost worker takes nothing with it.
BELIEF_BYTES = 128 * 1024**2
# A kept belief improves from pass to pass. One that starts afresh must get closer at once, or its error
# bends the gradient and ends the ascent early.
AFRESH = 1e-2
CHUNK_CELLS = 100_000
# With fewer rows, a second thread would only queue for the interpreter.
SHARED_ROWS = 4000

Beliefs = dict[tuple[int, int], Belief]  # by the rows that they cover
# What a pass gives for some rows: arrays that add up, and the beliefs to keep.
Passed = tuple[tuple[Array, ...], Beliefs]


class Totals(NamedTuple):
    """Sums over rows, by the entries of `Parameters.table`."""

    value: Array
    gradient: Array  # (p, entries)
    information: Array  # (p, entries, entries) about minus each variable's own Hessian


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
    (p, d), slots = parameters.factors.shape, parameters.slots
    weights = np.ones(len(chunk)) if chunk.weights is None else chunk.weights
    design = exact.design_rows(parameters, chunk, bound.mean)
    k, entries = len(design), len(design) + len(parameters.aux)
    totals = Totals(weights @ bound.value, np.zeros((p, entries)), np.zeros((p, entries, entries)))
    weighted = design * weights
    covariance = (bound.covariance * weights).reshape(-1, len(chunk))
    for block, part, cells, belief, size in zip(
        parameters.blocks, parameters.parts, chunk.cells, blocks, points, strict=True
    ):
        at, curvature = block.variables, np.ascontiguousarray(belief.curvature)
        gradient = belief.slope @ weighted.T
        if part.family.joint:
            gradient[:, slots.factors] += belief.tilt @ weights
            # A level's own curvature, scaled to be exact for levels that are equally likely.
            curvature = curvature * (1 - curvature) / (1 - 1 / len(curvature))
        else:
            spread = (curvature @ covariance.T).reshape(-1, d, d)
            gradient[:, slots.factors] -= np.einsum("kab,kb->ka", spread, part.factors)
        curvature = part.family.concave(curvature)
        information = _information(curvature, design, weighted)
        information[:, slots.factors, slots.factors] += (curvature @ covariance.T).reshape(-1, d, d)
        totals.gradient[at, :k], totals.information[at, :k, :k] = gradient, information
        if block.n_aux:
            own, density = slice(k, k + block.n_aux), cells.density(part.family)
            slopes = cells.masked(
                density.expected_aux_slopes(cells.values, belief.mean, belief.variance, part.aux, size)
            )
            totals.gradient[at, own] = (slopes @ weights).T
            totals.information[at, own, own] = (slopes * weights).transpose(1, 0, 2) @ slopes.transpose(
                1, 2, 0
            )
    return totals


def _kept(belief: Belief, span: slice | None) -> Beliefs:
    d = len(belief.mean)
    if span is None or 2 * span.stop * d * (d + 1) * 8 > BELIEF_BYTES:
        return {}
    return {(span.start, span.stop): belief}


def _first_pass(parameters: Parameters, chunk: Chunk, span: slice | None) -> Passed:
    belief = variational.first_belief(parameters, chunk)
    weights = np.ones(len(chunk)) if chunk.weights is None else chunk.weights
    return (stacked.covariance(stacked.cholesky(belief.precision)) @ weights,), _kept(belief, span)


def _later_pass(
    parameters: Parameters,
    points: list[int],
    tolerance: float,
    beliefs: Beliefs,
    exact_points: int,
    chunk: Chunk,
    span: slice | None,
) -> Passed:
    """The `Totals`; and with `exact_points`, the gradient of the log-likelihood itself too."""
    belief = None if span is None else beliefs.get((span.start, span.stop))
    if belief is None:
        belief, tolerance = variational.first_belief(parameters, chunk), tolerance * AFRESH
    bound, blocks = variational.best_beliefs(parameters, chunk, belief, points, tolerance)
    totals: tuple[Array, ...] = _totals(parameters, chunk, bound, blocks, points)
    belief = Belief(bound.mean, bound.precision)
    if exact_points:
        each = exact.row_gradients(parameters, chunk, belief, exact_points)
        totals += (each.sum(-1) if chunk.weights is None else each @ chunk.weights,)
    return totals, _kept(belief, span)


def _merged(a: Passed, b: Passed) -> Passed:
    return tuple(map(np.add, a[0], b[0])), a[1] | b[1]


def _turn_in(move: Array, factors: Array) -> Array:
    """The part of a move that only rotates the factors."""
    variances, axes = np.linalg.eigh(factors.T @ factors)
    along = axes.T @ factors.T @ move @ axes
    return factors @ axes @ ((along - along.T) / (variances[:, None] + variances + 1e-12)) @ axes.T


def _design_precision(mapping: ParameterMap, sums: Sums) -> Array:
    """The inverse second moments of the design. Stretching the scores gains half of what a shift does."""
    slots, q = mapping.slots, len(mapping.units.step)
    precision = np.diag(np.where(np.arange(slots.aux.start) < slots.factors.start, 1, 0.5))
    if sums.known is not None:
        precision[1 : 1 + q, 1 : 1 + q] = sums.known.whole.precision(q)[0]
    return precision / sums.weight


def _chunk_cells(n_rows: int, mapping: ParameterMap) -> int:
    """An even number of equal chunks, whatever the cores, if the table is worth more than one thread."""
    # Each label is a block. With many, short chunks would leave threads queueing between numpy calls.
    most, p = CHUNK_CELLS * min(max(len(mapping.blocks) // 6, 1), 8), len(mapping.origin)
    if n_rows < SHARED_ROWS:
        return most
    return p * math.ceil(n_rows / (2 * math.ceil(n_rows * p / (2 * most))))


class LowerBound:
    """It keeps the rows' beliefs from one evaluation to the next, so each climb needs its own."""

    def __init__(self, rows: Rereadable, sums: Sums, mapping: ParameterMap, start: Array) -> None:
        self.rows, self.sums, self.mapping, self.weight = rows, sums, mapping, sums.weight
        self.last: tuple[Array, Totals] | None = None  # an ascent resumes where it stopped
        self.tolerance = 1.0  # the error in the value that the rows' beliefs may leave
        self.design_precision, self.best = _design_precision(mapping, sums), -np.inf
        self.chunk_cells = _chunk_cells(rows.n_rows, mapping)
        parameters = mapping.parameters(start)
        (covariance,), self.beliefs = rows.total(partial(_first_pass, parameters), _merged, self.chunk_cells)
        # One quadrature for all rows, so that the bound does not depend on how they are split.
        self.points = variational.sizes_at(parameters, covariance / sums.weight)
        self.compiled = variational.worth_compiling(mapping.blocks, self.points, rows.n_rows)
        # What the log-likelihood's gradient has over the bound's. It changes slowly, and counts as a plane.
        self.tilt = np.zeros(mapping.n_free)
        # Values that several variables share are stepped one by one, and the others a variable at a time.
        (row, column, place), own = mapping.entries.T, np.zeros(mapping.origin.shape, bool)
        in_label = by_variable(mapping.blocks, (block.family.joint for block in mapping.blocks))
        self.shared = np.bincount(place, minlength=mapping.n_free) != 1
        self.shared[place[in_label[row]]] = False
        own[row, column] = ~self.shared[place]
        self.own, self.pushed = own, mapping.inverse.T.tocsr()

    def _pass(self, free: Array, exact_points: int = 0) -> Passed:
        tolerance, parameters = self.tolerance / self.weight / 10, self.mapping.parameters(free)
        work = partial(_later_pass, parameters, self.points, tolerance, self.beliefs, exact_points)
        with allowing_kernels(self.compiled):
            return self.rows.total(work, _merged, self.chunk_cells)

    def retilt(self, free: Array, points: int) -> None:
        """Make the gradient here that of the log posterior itself."""
        (*sums, exact_gradient), self.beliefs = self._pass(free, points)
        self.last, self.best = (free, Totals(*sums)), -np.inf
        self.tilt = (exact_gradient - self.last[1].gradient).ravel() @ self.mapping.jacobian(free)

    def __call__(self, free: Array) -> Slope:
        beliefs = self.beliefs
        if self.last is None or not np.array_equal(free, self.last[0]):
            sums, beliefs = self._pass(free)
            self.last = free, Totals(*sums)
        totals, prior = self.last[1], log_prior(self.mapping, free, self.weight)
        value = float(totals.value + prior.value + self.tilt @ free)
        if value > self.best - self.tolerance:
            self.best, self.beliefs = value, beliefs
        gradient = totals.gradient.ravel() @ self.mapping.jacobian(free) + prior.gradient + self.tilt
        return Slope(
            value, self._unturned(gradient, free), self._preconditioner(free, totals, prior.curvature)
        )

    def _unturned(self, move: Array, free: Array) -> Array:
        """A rotation changes only the quadrature's error, which the ascent would follow for many steps."""
        if self.mapping.pattern is None:
            places = self.mapping.loading_places
            move[places] -= _turn_in(move[places], free[places])
        return move

    def _preconditioner(self, free: Array, totals: Totals, stiffness: Array) -> Callable[[Array], Array]:
        mapping, slots, information = self.mapping, self.mapping.slots, totals.information
        stiffness, eye = np.maximum(stiffness, LEAST_INFORMATION), np.eye(information.shape[1])
        if CORRELATIONS in mapping.groups:
            turn, root = eye.copy(), mapping.correlation_roots(free[None])[0]
            turn[mapping.components, mapping.components] = root
            information = turn @ information @ turn.T
            rows = mapping.correlation_places[0]
            stiffness[mapping.groups[CORRELATIONS]] += self.weight / 2 * root[rows, rows] ** 2
        alone = mapping.curvature(information.diagonal(axis1=1, axis2=2)) + stiffness
        ridge = (self.pushed**2 @ stiffness).reshape(self.own.shape)
        information = information * self.own[:, None] * self.own[..., None]
        information += np.where(self.own, ridge, 1)[..., None] * eye
        factors = mapping.pattern_tables(free[None])[0][:, slots.factors]
        linear = slice(slots.aux.start)

        def precondition(gradient: Array) -> Array:
            table = (self.pushed @ (gradient * ~self.shared)).reshape(self.own.shape)
            step = np.linalg.solve(information, table[..., None])[..., 0]
            # Shifting or stretching all the scores is nearly free, which no single column can see.
            step[:, linear] += factors @ (factors.T @ table[:, linear]) @ self.design_precision
            return self._unturned(
                np.where(self.shared, gradient / alone, mapping.inverse @ step.ravel()), free
            )

        return precondition
