"""The map from the sampler's free values, which have no units, to the model's parameters.

The parameters form a table of one row per variable: its mean, coefficients and factors, and its auxiliary
parameters. That table is `origin` plus a sparse linear function of the free values. One map thus gives each
column its units, ties a shared τ², fixes a known one, and drops the direction that a softmax cannot see.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from bayes.model.likelihoods import LIKELIHOODS
from mtpca.data.sums import Sums
from mtpca.fitting.adjustment import residual_sums
from mtpca.model.cells import Block, with_counts
from mtpca.model.families.base import shared_variance
from mtpca.model.parameters import Parameters, Slots
from mtpca.support.numerics.arrays import Array, Indices


class Frame(NamedTuple):
    """What the priors are measured in. It comes from each column's own mean and spread, and from no fit."""

    centre: Array  # (p,)
    unit: Array  # (p,)
    step: Array  # (covariates,) a deviation of each, or one for an indicator
    # (2, m, p) An auxiliary parameter is the first plus the second times its free value. None is 0 and 1.
    aux: Array | None = None

    @classmethod
    def of(cls, like: Parameters, sums: Sums) -> Frame:
        residual, (centre, unit) = residual_sums(like.blocks, sums), np.empty((2, len(like.mean)))
        aux = np.array([np.zeros_like(like.aux), np.ones_like(like.aux)])
        for block in like.blocks:
            at, moments = block.variables, residual.moments(block)
            prior = block.family.prior(moments)
            plain = 0 if block.family.has_levels else moments.mean
            centre[at], unit[at] = plain if prior.centre is None else prior.centre, prior.unit
            named = LIKELIHOODS[block.family.name].priors
            for m, (own, free) in enumerate(zip(prior.aux[: block.n_aux], named, strict=False)):
                aux[1, m, at] = own.deviation / free.deviation
                aux[0, m, at] = own.mean - aux[1, m, at] * free.mean
        step = sums.known.step[: like.known.n_covariates] if sums.known and like.known else np.zeros(0)
        return cls(centre, unit, step, aux)


@dataclass(frozen=True)
class Layout:
    origin: Array  # as `Parameters.table`
    entries: Indices  # (k, 3): the table's row and column, and the free value that moves it
    weights: Array  # (k,)
    groups: dict[str, slice]  # the free values under each prior
    constraint: Array  # (p,) the sign of μ under the paper's constraint, else zero
    like: Parameters  # any parameters of this model

    @classmethod
    def of(
        cls, like: Parameters, frame: Frame, scale: Array, noise: str | float, constraint: Array
    ) -> Layout:
        (centre, unit, step, _), slots = frame, like.slots
        shift, stretch = (0, np.ones_like(like.aux)) if frame.aux is None else (frame.aux[0].T, frame.aux[1])
        origin, aux = np.where(like.free, 0.0, like.table), slots.aux.start
        origin[:, 0], origin[:, slots.factors], origin[:, slots.aux] = centre, 0, shift
        # Each free value is the table's rows that it moves, the column, and by how much.
        moves: dict[str, list[tuple[Indices, int, Array]]] = {"mean": [], "loadings": [], "coefficients": []}
        if like.sized:
            counts = np.flatnonzero(with_counts(like.blocks))
            moves["size_deviation"] = [(counts, slots.factors.stop - 1, np.ones(len(counts)))]
        for block in like.blocks:
            at, priors = block.variables, LIKELIHOODS[block.family.name].priors
            singles = [(at[k : k + 1], unit[at[k : k + 1]]) for k in range(len(at))]
            for rows, weights in (
                [(at, contrast) for contrast in linalg.helmert(len(at))] if block.family.joint else singles
            ):
                moves["mean"] += [(rows, 0, weights)] * (not constraint[rows[0]])
                moves["loadings"] += [
                    (rows, slots.factors.start + a, weights) for a in range(like.n_components)
                ]
                moves["coefficients"] += [(rows, 1 + c, weights / size) for c, size in enumerate(step)]
            if not block.family.has_units or noise == "column":
                for (rows, _), m in product(singles, range(block.n_aux)):
                    name = priors[min(m, len(priors) - 1)].name
                    moves.setdefault(name, []).append((rows, aux + m, stretch[m, rows]))
            elif noise == "shared":
                origin[at, aux] = 2 * (np.log(scale[at]) + np.log(unit[at] / scale[at]).mean())
                moves.setdefault(priors[0].name, []).append((at, aux, np.ones(len(at))))
            else:
                origin[at, aux] = np.log(float(noise) * scale[at] ** 2)
        free = [move for group in moves.values() for move in group]
        ends = np.cumsum([0, *map(len, moves.values())]).tolist()
        return cls(
            origin,
            np.array(
                [(row, column, k) for k, (rows, column, _) in enumerate(free) for row in rows], dtype=np.int64
            ),
            np.concatenate([weights for _, _, weights in free]),
            {name: slice(*ends[i : i + 2]) for i, name in enumerate(moves) if moves[name]},
            constraint,
            like,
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

    @cached_property
    def _matrix(self) -> sparse.csr_array:
        places = np.ravel_multi_index(tuple(self.entries[:, :2].T), self.origin.shape)
        return sparse.csr_array((self.weights, (places, self.entries[:, 2])), (self.origin.size, self.n_free))

    def tables(self, free: Array) -> Array:
        """`Parameters.table` for each row of `free`."""
        tables = self.origin + (self._matrix @ free.T).T.reshape(len(free), *self.origin.shape)
        if len(tied := np.flatnonzero(self.constraint)):
            variance = shared_variance(tables[:, tied, self.slots.factors])
            tables[:, tied, 0] = self.constraint[tied] * np.sqrt(variance * (1 + variance))
        return tables

    def parameters(self, free: Array) -> Parameters:
        return self.like.with_table(self.tables(free[None])[0])

    def curvature(self, table: Array) -> Array:
        """Of each free value, from that of each entry of the table."""
        return (self._matrix**2).T @ table.ravel()

    @cached_property
    def loading_places(self) -> Indices:
        """(any, d) The free loadings, as the matrix that a rotation acts on."""
        return np.arange(self.n_free)[self.groups["loadings"]].reshape(-1, self.n_components)

    def free(self, parameters: Parameters) -> Array:
        """The nearest free values. The map's columns are orthogonal, so that is a projection."""
        return (
            self._matrix.T
            @ (parameters.table - self.origin).ravel()
            / self.curvature(np.ones(self.origin.shape))
        )
