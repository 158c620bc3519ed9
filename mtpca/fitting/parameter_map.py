"""Which parameters are free, fixed or tied: one map for the likelihood, the sandwich and the twin.

The parameters form a table of one row per variable: its mean, coefficients and factors, and its auxiliary
parameters. That table is `origin` plus a sparse linear function of the free values, which have no units. One
map thus gives each column its units, ties a shared τ², fixes a known one or a zero loading, and drops the
direction that a softmax cannot see. Where factors correlate, that gives the pattern P, and L = P chol(Φ).
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from mtpca.data.sums import Sums
from mtpca.fitting.adjustment import residual_sums, spent_rows
from mtpca.model.cells import Block, with_counts
from mtpca.model.families.base import shared_variance
from mtpca.model.families.priors import DEFAULTS, FLAT, LKJ_SHAPE
from mtpca.model.parameters import Parameters, Slots
from mtpca.support.numerics.arrays import Array, Indices, Mask

CORRELATIONS = "correlations"


class Units(NamedTuple):
    """What the priors are measured in. They come from each column's own mean and spread, and from no fit."""

    centre: Array  # (p,) of μ
    unit: Array  # (p,) of μ, B and L
    step: Array  # (covariates,) a deviation of each, or one for an indicator
    aux: Array  # (2, m, p) an auxiliary parameter is the first plus the second times its free value
    alone: Array  # (p,) see `Prior`
    spent: Array  # (p,) see `spent_rows`

    @classmethod
    def none(cls, like: Parameters) -> Units:
        """Under which the free values are the parameters themselves."""
        p, q = len(like.mean), like.known.n_covariates if like.known else 0
        return cls(
            np.zeros(p),
            np.ones(p),
            np.ones(q),
            np.multiply.outer([0.0, 1.0], np.ones_like(like.aux)),
            *np.zeros((2, p)),
        )

    @classmethod
    def of(cls, like: Parameters, sums: Sums) -> Units:
        residual, (centre, unit, step, aux, alone, _) = residual_sums(like.blocks, sums), cls.none(like)
        for block in like.blocks:
            at, moments = block.variables, residual.moments(block)
            prior = block.family.prior(moments)
            plain = 0 if block.family.has_levels else moments.mean
            centre[at], unit[at] = plain if prior.centre is None else prior.centre, prior.unit
            alone[at] = prior.alone
            for m, own in enumerate(prior.aux[: block.n_aux]):
                aux[1, m, at] = own.deviation / DEFAULTS[own.name].deviation
                aux[0, m, at] = own.mean - aux[1, m, at] * DEFAULTS[own.name].mean
        return cls(
            centre, unit, sums.known.step[: len(step)] if sums.known else step, aux, alone, spent_rows(sums)
        )


class Pattern(NamedTuple):
    """Which loadings are free, and which factors correlate."""

    loadings: Array  # (p, d) zero where a loading is fixed at zero; else one, or its sign in a tied factor
    tied: Mask  # (d,) the factors whose loadings are one parameter
    correlated: Mask  # (d,) the factors that correlate with one another
    stated: bool = False  # by the user, and not found by a sparse fit

    @classmethod
    def of_zeros(cls, loadings: Array) -> Pattern:
        """Uncorrelated factors that keep the zeros of these loadings."""
        none = np.zeros(loadings.shape[1], bool)
        return cls((loadings != 0) * 1.0, none, none)

    def turns(self, factors: Array) -> Array:
        """(..., d, d) What takes each L of this pattern to its P. That is the inverse of chol(Φ).

        A factor's column is the one combination of L's that is zero where it does not load. Like the inverse,
        it is one of this factor and later ones.
        """
        on = np.flatnonzero(self.correlated)
        turns = np.broadcast_to(np.eye(len(self.tied)), (*factors.shape[:-2], *[len(self.tied)] * 2)).copy()
        for i, k in enumerate(on[:-1]):
            others, later = factors[..., self.loadings[:, k] == 0, :], on[i + 1 :]
            turns[..., later, k] = -(np.linalg.pinv(others[..., later], 1e-12) @ others[..., k, None])[..., 0]
        return turns * np.linalg.norm(np.linalg.inv(turns), axis=-1)[..., None, :]


def correlation_places(correlated: Mask) -> tuple[Indices, Indices]:
    """The entries of chol(Φ) that have a free value."""
    rows, columns = np.nonzero(np.tril(np.outer(correlated, correlated), -1))
    return rows, columns


def correlation_roots(correlated: Mask, values: Array) -> Array:
    """chol(Φ) for each row of `values`: they stand under ones, in rows that are then scaled to length one."""
    roots = np.tile(np.eye(len(correlated)), (len(values), 1, 1))
    roots[:, *correlation_places(correlated)] = values
    return roots / np.linalg.norm(roots, axis=-1, keepdims=True)


def lkj(correlated: Mask, values: Array) -> tuple[float, Array]:
    """The LKJ log density of Φ, which is |Φ| to a power. Its gradient is minus the second times `values`."""
    diagonal, power = correlation_roots(correlated, values[None])[0].diagonal(), 2 * (LKJ_SHAPE - 1)
    return float(power * np.log(diagonal).sum()), power * diagonal[correlation_places(correlated)[0]] ** 2


class _Moves(NamedTuple):
    """Free values, each of which moves r entries in one column of the table."""

    rows: Indices  # (values, r)
    columns: Indices  # (values,)
    weights: Array  # (values, r)

    @classmethod
    def each(cls, rows: Indices, weights: Array, columns: Indices, sizes: Array | float = 1.0) -> _Moves:
        """One value for each set of rows in each of the columns, with the columns running fastest."""
        scaled = weights[:, None] * np.broadcast_to(sizes, len(columns))[:, None]
        return cls(
            np.repeat(rows, len(columns), 0), np.tile(columns, len(rows)), scaled.reshape(-1, rows.shape[1])
        )

    @classmethod
    def shared(cls, rows: Indices, column: int, weights: Array | float = 1.0) -> _Moves:
        return cls(rows[None], np.array([column]), weights * np.ones((1, len(rows))))

    def where(self, kept: Mask) -> _Moves:
        return _Moves(self.rows[kept], self.columns[kept], self.weights[kept])


def _directions(block: Block, unit: Array, contrasts: bool) -> tuple[Indices, Array]:
    """Each variable alone, or the contrasts of a label's levels."""
    at = block.variables
    if contrasts:
        return np.tile(at, (len(at) - 1, 1)), linalg.helmert(len(at))
    return at[:, None], unit[at, None]


def _loading_moves(like: Parameters, unit: Array, pattern: Pattern | None) -> Iterator[_Moves]:
    columns = like.slots.factors.start + np.arange(like.n_components)
    if pattern is None:
        for block in like.blocks:
            yield _Moves.each(*_directions(block, unit, block.family.joint), columns)
        return
    for column, signs, tied in zip(columns, pattern.loadings.T, pattern.tied, strict=True):
        if tied:
            yield _Moves.shared(np.flatnonzero(signs), column, (signs * unit)[signs != 0])
            continue
        for block in like.blocks:
            rows, weights = _directions(
                block, unit, block.family.joint and bool(signs[block.variables].all())
            )
            yield _Moves.each(rows, weights, column[None]).where(signs[rows[:, 0]] != 0)


@dataclass(frozen=True)
class ParameterMap:
    origin: Array  # as `Parameters.table`
    entries: Indices  # (k, 3): the table's row and column, and the free value that moves it
    weights: Array  # (k,)
    groups: dict[str, slice]  # the free values under each prior
    constraint: Array  # (p,) the sign of μ under the paper's constraint, else zero
    like: Parameters  # any parameters of this model
    units: Units
    pattern: Pattern | None

    @classmethod
    def of(
        cls,
        like: Parameters,
        units: Units,
        scale: Array,
        noise: str | float,
        pattern: Pattern | None = None,
        constraint: Array | None = None,
    ) -> ParameterMap:
        """A τ² that is shared or known is that of the columns divided by `scale`."""
        (centre, unit, step, (shift, stretch), *_), slots, origin = units, like.slots, like.table
        constraint, aux = np.zeros(len(unit)) if constraint is None else constraint, slots.aux.start
        origin[:, 0], origin[:, 1 : 1 + len(step)], origin[:, slots.factors] = centre, 0, 0
        origin[:, slots.aux] = shift.T
        moves = {"mean": [], "loadings": list(_loading_moves(like, unit, pattern)), "coefficients": []}
        if like.sized:
            moves["size_deviation"] = [_Moves.shared(np.flatnonzero(with_counts(like.blocks)), aux - 1)]
        for block in like.blocks:
            at, (rows, weights) = block.variables, _directions(block, unit, block.family.joint)
            names = [prior.name for prior in block.family.aux_priors]
            moves["mean"].append(
                _Moves.each(rows, weights, np.zeros(1, int)).where(constraint[rows[:, 0]] == 0)
            )
            moves["coefficients"].append(_Moves.each(rows, weights, 1 + np.arange(len(step)), 1 / step))
            if not block.family.has_units or noise == "column":
                # The last name serves all further parameters, such as the gaps between cut points.
                for name, own in zip(
                    names, np.split(np.arange(block.n_aux), range(1, len(names))), strict=False
                ):
                    each = _Moves.each(at[:, None], np.ones((len(at), 1)), aux + own)
                    stretched = each._replace(weights=stretch[own][:, at].T.reshape(-1, 1))
                    moves.setdefault(name, []).append(stretched)
            elif noise == "shared":
                origin[at, aux] = 2 * (np.log(scale[at]) + np.log(unit[at] / scale[at]).mean())
                moves.setdefault(names[0], []).append(_Moves.shared(at, aux))
            else:
                origin[at, aux] = np.log(float(noise) * scale[at] ** 2)

        entries, sizes, groups, count = [], [], {}, 0
        for name, group in moves.items():
            first = count
            for rows, columns, weights in group:
                value, k = np.nonzero(weights)
                entries.append(np.column_stack([rows[value, k], columns[value], count + value]))
                sizes.append(weights[value, k])
                count += len(rows)
            groups[name] = slice(first, count)
        correlated = 0 if pattern is None else int(pattern.correlated.sum())
        groups[CORRELATIONS] = slice(count, count + correlated * (correlated - 1) // 2)
        groups = {name: at for name, at in groups.items() if at.stop > at.start}
        return cls(
            origin, np.vstack(entries), np.concatenate(sizes), groups, constraint, like, units, pattern
        )

    @property
    def slots(self) -> Slots:
        return self.like.slots

    @property
    def blocks(self) -> tuple[Block, ...]:
        return self.like.blocks

    @property
    def n_components(self) -> int:
        return self.like.n_components

    @property
    def n_free(self) -> int:
        return max(group.stop for group in self.groups.values())

    @property
    def components(self) -> slice:
        """The table's columns that hold L."""
        return slice(self.slots.factors.start, self.slots.factors.start + self.n_components)

    @cached_property
    def loading_places(self) -> Indices:
        """(any, d) The free loadings of a model without a pattern, as the matrix that a rotation acts on."""
        return np.arange(self.n_free)[self.groups["loadings"]].reshape(-1, self.n_components)

    @cached_property
    def prior(self) -> tuple[Array, Array]:
        """The mean and the precision of each free value's default prior. The correlations' is not normal."""
        mean, precision = np.zeros((2, self.n_free))
        for name, at in self.groups.items():
            prior = DEFAULTS.get(name, FLAT)
            mean[at], precision[at] = prior.mean, prior.deviation**-2.0
        return mean, precision

    # From free values to parameters

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """(the table's entries, free values) The linear part. Its columns are orthogonal."""
        places = np.ravel_multi_index(tuple(self.entries[:, :2].T), self.origin.shape)
        return sparse.csr_array((self.weights, (places, self.entries[:, 2])), (self.origin.size, self.n_free))

    def pattern_tables(self, free: Array) -> Array:
        """For each row of `free`, the table with P in place of L."""
        return self.origin + (self.matrix @ free.T).T.reshape(len(free), *self.origin.shape)

    @property
    def correlated(self) -> Mask:
        return np.zeros(self.n_components, bool) if self.pattern is None else self.pattern.correlated

    @cached_property
    def correlation_places(self) -> tuple[Indices, Indices]:
        return correlation_places(self.correlated)

    def correlation_roots(self, free: Array) -> Array:
        """chol(Φ) for each row of `free`."""
        return correlation_roots(self.correlated, free[:, self.groups.get(CORRELATIONS, slice(0))])

    def tables(self, free: Array) -> Array:
        """`Parameters.table` for each row of `free`."""
        tables = self.pattern_tables(free)
        if CORRELATIONS in self.groups:
            tables[..., self.components] = tables[..., self.components] @ self.correlation_roots(free)
        if len(tied := np.flatnonzero(self.constraint)):
            variance = shared_variance(tables[:, tied, self.slots.factors])
            tables[:, tied, 0] = self.constraint[tied] * np.sqrt(variance * (1 + variance))
        return tables

    def parameters(self, free: Array) -> Parameters:
        return self.like.with_table(self.tables(free[None])[0])

    def jacobian(self, free: Array) -> sparse.csr_array:
        """Of the table's entries in the free values. It leaves out the paper's constraint."""
        if CORRELATIONS not in self.groups:
            return self.matrix
        root, pattern = self.correlation_roots(free[None])[0], self.pattern_tables(free[None])[0]
        turn, (rows, columns) = np.eye(self.origin.shape[1]), self.correlation_places
        turn[self.components, self.components] = root.T
        linear = sparse.kron(sparse.eye_array(len(pattern)), turn, format="csr") @ self.matrix
        moved = (np.eye(len(root))[columns] - root[rows, columns, None] * root[rows]) * root[rows, rows, None]
        slopes = np.zeros((*self.origin.shape, len(rows)))
        slopes[:, self.components] = pattern[:, None, self.components.start + rows] * moved.T
        parts = linear[:, : -len(rows)], sparse.csr_array(slopes.reshape(-1, len(rows)))
        return sparse.hstack(parts, format="csr")

    # From parameters to free values

    def curvature(self, table: Array) -> Array:
        """Of each free value in the linear part, from that of each entry of the table."""
        squares = self.weights**2 * table[self.entries[:, 0], self.entries[:, 1]]
        return np.bincount(self.entries[:, 2], squares, self.n_free)

    @cached_property
    def inverse(self) -> sparse.csr_array:
        """From a change to the table, the nearest change to the free values of the linear part."""
        squares = self.curvature(np.ones(self.origin.shape))
        return sparse.csr_array(self.matrix.T / np.where(squares > 0, squares, 1)[:, None])

    def free_of_tables(self, tables: Array) -> Array:
        """The nearest free values for each of `tables`."""
        if CORRELATIONS not in self.groups:
            return (self.inverse @ (tables - self.origin).reshape(len(tables), -1).T).T
        assert self.pattern is not None
        tables, factors = tables.copy(), tables[..., self.components]
        turns = self.pattern.turns(factors / self.units.unit[:, None])
        roots = np.linalg.cholesky(np.linalg.inv(turns.swapaxes(1, 2) @ turns))
        tables[..., self.components] = factors @ turns
        free = (self.inverse @ (tables - self.origin).reshape(len(tables), -1).T).T
        rows, columns = self.correlation_places
        free[:, self.groups[CORRELATIONS]] = roots[:, rows, columns] / roots[:, rows, rows]
        return free

    def free(self, parameters: Parameters) -> Array:
        return self.free_of_tables(parameters.table[None])[0]
