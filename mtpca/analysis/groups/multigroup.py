"""The fit's model with a mean and a covariance of the scores for each group, and columns that may differ.

In group g, W = μ + a + (L + A)(m + Rz) with z ~ N(0, I). A column is invariant if its a and A are zero. Its
noise is each group's own in any case. One vector holds all these, as moves from the fit, without units.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mtpca.analysis.groups import sites
from mtpca.analysis.groups.regression import HELD, LatentRegression, Nesting
from mtpca.analysis.groups.study import Study, sampled
from mtpca.fitting import curvature
from mtpca.fitting.exact import design_rows
from mtpca.model.cells import Chunk, LoadedRows, by_variable
from mtpca.model.inference.modes import laplace
from mtpca.model.parameters import Parameters
from mtpca.support.numerics import stacked
from mtpca.support.numerics.arrays import Array, Indices, Mask

# Precisions of weak priors. They steady small groups, and a noise that the rows would take to zero.
RIDGE, NOISE_RIDGE = 1.0, 4.0


class Quadratic(NamedTuple):
    """The log posterior around some values."""

    gradient: Array
    information: Array
    influence: Array  # (values, any) the gradient's covariance is this times its transpose


@dataclass(frozen=True)
class Multigroup:
    study: Study
    group: Indices  # of each row that is used

    @cached_property
    def n_groups(self) -> int:
        return int(self.group.max()) + 1

    @cached_property
    def fitted(self) -> Parameters:
        return self.study.model.solution.parameters

    @cached_property
    def origin(self) -> Array:
        """The fit's table, with the loadings of components of variance one in place of L."""
        table, at = self.fitted.table, self.fitted.slots.factors
        table[:, at] = table[:, at] @ np.linalg.inv(self.study.root)
        return table

    @cached_property
    def unit(self) -> Array:
        """Of each entry of the table: for most, the standard deviation of the variable's latent scale."""
        unit, step = np.ones(self.origin.shape), self.study.sandwich.mapping.units.step
        unit[:, : self.fitted.slots.aux.start] = np.sqrt(self.fitted.total_variance())[:, None]
        unit[:, 1 : 1 + len(step)] /= step
        return unit

    @cached_property
    def rows(self) -> list[LoadedRows]:
        return [self.study.measuring.take(self.study.used[self.group == g]) for g in range(self.n_groups)]

    @cached_property
    def observed(self) -> Array:
        """(groups, p) How many cells each variable has."""
        counts = np.zeros((self.n_groups, len(self.origin)))
        for own, rows in zip(counts, self.rows, strict=True):
            for block, cells in zip(rows.blocks, rows.chunk.cells, strict=True):
                own[block.variables] = rows.n_rows if cells.observed is None else cells.observed.sum(1)
        return counts

    @cached_property
    def shares(self) -> Array:
        """(p,) One for each variable, but a label's levels have their shares of the rows."""
        sums, blocks = self.study.sandwich.sums, self.fitted.blocks
        return by_variable(blocks, (sums.moments(b).mean if b.family.joint else 1.0 for b in blocks))

    @cached_property
    def movable(self) -> Mask:
        """(1 + groups, p, entries) What the groups share, and where each may depart from that.

        A column's reference is the group that has most of its cells, and a label's is its commonest level.
        """
        mapping, slots = self.study.sandwich.mapping, self.fitted.slots
        shared = self.fitted.free
        shared[:, mapping.components.stop : slots.aux.start] = False
        if mapping.pattern is not None:
            shared[:, mapping.components] = (mapping.pattern.loadings != 0) & ~mapping.pattern.tied
        own = shared.copy()
        own[:, slots.coefficients] = own[:, slots.aux.start + 1 :] = False
        for block in self.fitted.blocks:
            own[block.variables, slots.aux.start] &= not block.family.has_levels
            if block.family.joint:
                own[block.variables[self.shares[block.variables].argmax()]] = False
        compared = (self.observed > 0) & (np.arange(self.n_groups)[:, None] != self.observed.argmax(0))
        return np.vstack([[shared], own & compared[..., None]])

    @cached_property
    def places(self) -> Indices:
        """Like `movable`: each entry's place in the vector, or −1. The groups' m and R end the vector."""
        return np.where(self.movable, self.movable.cumsum().reshape(self.movable.shape) - 1, -1)

    @cached_property
    def score_places(self) -> Indices:
        """(groups, any) Of m, and then of R's lower triangle."""
        d = self.fitted.n_scores
        return self.movable.sum() + np.arange(self.n_groups * d * (d + 3) // 2).reshape(self.n_groups, -1)

    @property
    def size(self) -> int:
        return int(self.score_places[-1, -1]) + 1

    def departures(self, variables: slice) -> tuple[Indices, Indices]:
        """The places of a column's a, and of its A."""
        own = self.places[1:, variables]
        shifts, loadings = own[..., 0], own[..., self.fitted.slots.factors]
        return shifts[shifts >= 0], loadings[loadings >= 0]

    def moves(self, values: Array) -> Array:
        """Like `movable`: the vector's entries in their places."""
        return np.append(values, 0)[self.places]

    def scores(self, values: Array) -> tuple[Array, Array]:
        """Each group's m and R."""
        d, own = self.fitted.n_scores, values[self.score_places]
        roots = np.zeros((self.n_groups, d, d))
        roots[:, *np.tril_indices(d)] = own[:, d:]
        return own[:, :d], roots

    def tables(self, values: Array) -> Array:
        """(groups, p, entries) With μ + a and L + A."""
        moves = self.moves(values)
        return self.origin + self.unit * (moves[0] + moves[1:])

    def _of_group(self, values: Array, g: int) -> tuple[Parameters, sparse.csr_array]:
        """The group's parameters for a standard normal z, and the Jacobian of their table in the vector."""
        table, (means, roots), at = self.tables(values)[g], self.scores(values), self.fitted.slots.factors
        (p, entries), d = table.shape, len(means[g])
        mixing, (rows, columns) = np.eye(entries), np.tril_indices(d)
        mixing[at, 0], mixing[at, at] = means[g], roots[g]
        _, moved = np.nonzero(self.movable[[0, 1 + g]].reshape(2, -1))
        places = self.places[[0, 1 + g]][self.movable[[0, 1 + g]]]
        linear = sparse.csr_array((self.unit.ravel()[moved], (moved, places)), (table.size, self.size))
        slopes = np.zeros((p, entries, d + len(rows)))
        slopes[:, 0, :d] = table[:, at]
        slopes[:, at.start + columns, d + np.arange(len(rows))] = table[:, at.start + rows]
        own = sparse.eye_array(slopes.shape[-1], self.size, k=self.score_places[g, 0])
        jacobian = sparse.kron(sparse.eye_array(p), mixing.T) @ linear
        jacobian += sparse.csr_array(slopes.reshape(table.size, -1)) @ own
        return self.fitted.with_table(table @ mixing), sparse.csr_array(jacobian)

    @cached_property
    def sample(self) -> tuple[Indices, Array]:
        return sampled(self.study.nesting, self.group)

    @cached_property
    def sampled_rows(self) -> list[LoadedRows]:
        (rows, expansion), study = self.sample, self.study
        whole = study.measuring.take(study.used[rows]).weighted(study.nesting.weights[rows] * expansion)
        return [whole.take(np.flatnonzero(self.group[rows] == g)) for g in range(self.n_groups)]

    @cached_property
    def held(self) -> Indices:
        """A pair's mean, which would hide which of its columns is shifted, and its covariances."""
        pairs, (rows, columns) = self.study.pairs, np.tril_indices(self.fitted.n_scores)
        return self.score_places[:, np.r_[pairs, (pairs[rows] | pairs[columns]) & (rows != columns)]].ravel()

    @cached_property
    def start(self) -> Array:
        """The fit, with each group's m and R from the parabolas of its rows."""
        values, root = np.zeros(self.size), self.study.root
        for places, rows in zip(self.score_places, self.sampled_rows, strict=True):
            weights = np.asarray(rows.weights)
            alone = sites.parabolas(self.fitted, rows), np.ones((1, rows.n_rows)), Nesting(weights)
            found = LatentRegression.fitted(*alone, slack=1e3)
            spread = root @ found.roots[0]
            lower = np.linalg.cholesky(spread @ spread.T + 0.02 * np.eye(len(root)))
            values[places] = np.r_[root @ found.coefficients[:, 0], lower[np.tril_indices(len(root))]]
        values[self.held] = 0
        return values

    @cached_property
    def ridge(self) -> Array:
        """The precision of the prior around `start`."""
        ridge, at, d = np.zeros(self.size + 1), self.fitted.slots, self.fitted.n_scores
        ridge[self.places[0]], ridge[self.places[..., at.aux]] = RIDGE, NOISE_RIDGE
        ridge[self.score_places[:, d:]] = RIDGE
        ridge[self.held] = HELD
        precision, weights = np.diag(ridge[:-1]), np.bincount(self.group, self.study.nesting.weights)
        # No data can tell the scores' origin or axes. They stay the fit's: the groups' mean is held, and no
        # component takes on a part of itself or of another.
        for places in self.score_places[:, :d].T:
            precision[np.ix_(places, places)] += np.outer(weights, weights) / weights.sum()
        loadings = (self.origin / self.unit)[:, at.factors]
        for places in self.places[0, :, at.factors].T[: self.fitted.n_components]:
            inside = (np.abs(loadings[places < 0]).sum(0) < 1e-9) & ~self.study.pairs
            span, places = np.linalg.qr(loadings[places >= 0][:, inside])[0], places[places >= 0]
            precision[np.ix_(places, places)] += weights.sum() * span @ span.T
        return precision

    @cached_property
    def rough(self) -> list[tuple[Array, Array]]:
        """For a long table: a quick gradient of each group at the start, in all rows and in each sampled one.

        The sample then has only to correct it, so the estimates are nearly as precise as from all rows.
        """
        found: list[tuple[Array, Array]] = []
        for g, (rows, some) in enumerate(zip(self.rows, self.sampled_rows, strict=True)):
            parameters = self._of_group(self.start, g)[0]
            if rows.n_rows == some.n_rows:
                found.append((np.zeros(self.origin.size), np.zeros((self.origin.size, some.n_rows))))
            else:
                given = parameters, sites.worth_compiling(parameters, self.study.rows)
                found.append((_rough_total(*given, rows), _rough(*given, some.chunk)))
        return found

    def around(self, values: Array) -> Quadratic:
        (rows, expansion), mapping = self.sample, self.study.sandwich.mapping
        gradient, information = self.ridge @ (self.start - values), self.ridge.copy()
        nesting, (own, of_sampling) = self.study.nesting.take(rows), np.zeros((2, self.size, len(rows)))
        for g, (some, (total, rough)) in enumerate(zip(self.sampled_rows, self.rough, strict=True)):
            (parameters, jacobian), weights = self._of_group(values, g), np.asarray(some.weights)
            scores, part = curvature.of_rows(mapping, parameters, some)
            gradient += jacobian.T @ (total + (scores - rough) @ weights)
            information += jacobian.T @ (jacobian.T @ part).T
            inside, count = self.group[rows] == g, self.units[g]
            for into, each in ((own, scores), (of_sampling, scores - rough)):
                centred = each - (each @ weights / weights.sum())[:, None]
                into[:, inside] = jacobian.T @ centred * np.sqrt(count / (count - 1))
        size = nesting.weights * np.sqrt(expansion)
        parts: list[Array] = [nesting.by_unit(own * size) / np.sqrt(nesting.repeats)]
        if expansion.max() > 1:
            parts.append(nesting.by_unit(of_sampling * (size * np.sqrt(expansion - 1))))
        return Quadratic(gradient, information, np.hstack(parts))

    @cached_property
    def units(self) -> Array:
        """How many independent rows, or clusters, each group has."""
        nesting = self.study.nesting
        return np.array(
            [nesting.repeats[np.unique(nesting.unit[self.group == g])].sum() for g in range(self.n_groups)]
        )

    def degrees_of_freedom(self, groups: Sequence[int] | slice = slice(None)) -> float:
        """Welch's, for a comparison of these groups, were their spreads equal."""
        units = self.units[groups]
        welch = (1 / units).sum() ** 2 / (1 / (units**2 * (units - 1))).sum()
        return float(min(welch, self.study.nesting.repeats.sum() - 1))


def _rough(parameters: Parameters, compiled: bool, chunk: Chunk, summed: bool = False) -> Array:
    """(parameters, rows) The gradients, with each cell as its parabola at the row's mode; or their sum."""
    mode, root = laplace(parameters, chunk, compiled)
    design, covariance, at = design_rows(parameters, chunk, mode), stacked.covariance(root), parameters.slots
    weights = np.ones(len(chunk)) if chunk.weights is None else chunk.weights

    def products(left: Array, right: Array) -> Array:
        return (left @ (right * weights).T)[..., None] if summed else left[..., None, :] * right

    found = np.zeros((*parameters.table.shape, 1 if summed else len(chunk)))
    for block, part, cells in zip(parameters.blocks, parameters.parts, chunk.cells, strict=True):
        density, w, own = cells.density(part.family), part.latent(mode, chunk.known), block.variables
        slope, bend = map(cells.masked, density.terms(cells.values, w, part.aux)[1:])
        found[own, : len(design)] = products(slope, design)
        for k, line in enumerate(covariance):
            found[own, at.factors] -= part.factors[:, k, None, None] * products(bend, line)
        if part.family.joint:
            found[own, at.factors] += products(bend, stacked.times(covariance, part.factors.T @ bend))
        if block.n_aux:
            slopes = density.mean_aux_slopes(cells.values, w[None], part.aux, np.ones(1))
            slopes = cells.masked(slopes).swapaxes(0, 1)
            found[own, at.aux.start : at.aux.start + block.n_aux] = products(slopes, design[:1])[:, :, 0]
    return found.reshape(parameters.table.size, -1)


def _rough_total(parameters: Parameters, compiled: bool, rows: LoadedRows) -> Array:
    parts = rows.map(lambda chunk, _: _rough(parameters, compiled, chunk, True), task="Reading the groups")
    return np.hstack(list(parts)).sum(1)
