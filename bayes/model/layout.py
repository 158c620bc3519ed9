"""The map from the sampler's free values, which have no units, to the model's parameters.

The parameters form a table of one row per variable: its mean, its d factors, its auxiliary parameters.
That table is `origin` plus a sparse linear function of the free values. One map thus gives each column
its units, ties a shared τ², fixes a known one, and drops the direction that a softmax cannot see.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from scipy import linalg, sparse

from bayes.model.likelihoods import LIKELIHOODS
from mtpca.interface import (
    Array,
    Block,
    Indices,
    Parameters,
    Slots,
    Sums,
    by_variable,
    empty_aux,
    shared_variance,
)


def column_frame(blocks: tuple[Block, ...], sums: Sums) -> tuple[Array, Array]:
    """The centre and unit of each variable's prior, from its column's own mean and spread and no fit."""
    has_levels = by_variable(blocks, (block.family.has_levels for block in blocks))
    has_noise = by_variable(blocks, ("noise_variance" in block.family.aux_names for block in blocks))
    return np.where(has_levels, 0, sums.pair_mean.diagonal()), np.where(has_noise, np.sqrt(sums.variance), 1)


@dataclass(frozen=True)
class Layout:
    blocks: tuple[Block, ...]
    n_components: int
    origin: Array  # (p, 1 + d + m)
    entries: Indices  # (k, 3): the table's row and column, and the free value that moves it
    weights: Array  # (k,)
    groups: dict[str, slice]  # the free values under each prior
    constraint: Array  # (p,) the sign of μ under the paper's constraint, else zero

    @classmethod
    def of(
        cls,
        blocks: tuple[Block, ...],
        d: int,
        centre: Array,
        unit: Array,
        scale: Array,
        noise: str | float,
        constraint: Array,
    ) -> Layout:
        origin = np.column_stack([centre, np.zeros((len(centre), d)), empty_aux(blocks, len(centre)).T])
        aux = Slots.of(d).aux.start
        # Each free value is the table's rows that it moves, the column, and by how much.
        moves: dict[str, list[tuple[Indices, int, Array]]] = {"mean": [], "loadings": []}
        for block in blocks:
            at, priors = block.variables, LIKELIHOODS[block.family.name].priors
            singles = [(at[k : k + 1], unit[at[k : k + 1]]) for k in range(len(at))]
            for rows, weights in (
                [(at, contrast) for contrast in linalg.helmert(len(at))] if block.family.joint else singles
            ):
                moves["mean"] += [(rows, 0, weights)] * (not constraint[rows[0]])
                moves["loadings"] += [(rows, 1 + a, weights) for a in range(d)]
            origin[at, aux] = 2 * np.log(unit[at])
            if not block.family.has_units or noise == "column":
                for (rows, _), m in product(singles, range(block.n_aux)):
                    name = priors[min(m, len(priors) - 1)].name
                    moves.setdefault(name, []).append((rows, aux + m, np.ones(1)))
            elif noise == "shared":
                origin[at, aux] = 2 * (np.log(scale[at]) + np.log(unit[at] / scale[at]).mean())
                moves.setdefault(priors[0].name, []).append((at, aux, np.ones(len(at))))
            else:
                origin[at, aux] = np.log(float(noise) * scale[at] ** 2)
        free = [move for group in moves.values() for move in group]
        ends = np.cumsum([0, *map(len, moves.values())]).tolist()
        return cls(
            blocks,
            d,
            origin,
            np.array(
                [(row, column, k) for k, (rows, column, _) in enumerate(free) for row in rows], dtype=np.int64
            ),
            np.concatenate([weights for _, _, weights in free]),
            {name: slice(*ends[i : i + 2]) for i, name in enumerate(moves) if moves[name]},
            constraint,
        )

    @property
    def slots(self) -> Slots:
        return Slots.of(self.n_components)

    @property
    def n_free(self) -> int:
        return max(group.stop for group in self.groups.values())

    @cached_property
    def _matrix(self) -> sparse.csr_array:
        places = np.ravel_multi_index(tuple(self.entries[:, :2].T), self.origin.shape)
        return sparse.csr_array((self.weights, (places, self.entries[:, 2])), (self.origin.size, self.n_free))

    def parameters(self, free: Array) -> Parameters:
        table = self.origin + (self._matrix @ free).reshape(self.origin.shape)
        if len(tied := np.flatnonzero(self.constraint)):
            variance = shared_variance(table[tied, self.slots.factors])
            table[tied, 0] = self.constraint[tied] * np.sqrt(variance * (1 + variance))
        return Parameters.from_table(self.blocks, table, self.slots)

    def free(self, parameters: Parameters) -> Array:
        """The nearest free values. The map's columns are orthogonal, so that is a projection."""
        return self._matrix.T @ (parameters.table - self.origin).ravel() / (self._matrix**2).sum(0)
