"""The best of sparse PCA's local minima at a count of loadings, so that more loadings do not fit worse.

Its own objective cannot choose among them: the penalty differs from one to the next, and it does not see
that the model takes the components as uncorrelated. They are compared by the model's `misfit`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from mtpca.fitting import sparse
from mtpca.model.cells import by_variable
from mtpca.model.parameters import Parameters
from mtpca.support.numerics import eigen
from mtpca.support.numerics.arrays import Array

Counts = tuple[int, ...]
# A wider table gets one start.
MOST_VARIABLES = 150
# The search begins so many counts lower, over the number of variables. Up to 30, that is at one loading.
REACH = 900
# A start from a neighbour is near its end, or else it drifts to where the first start led.
WARM_SWEEPS = 12
# A misfit must be lower by this much to replace the solution from the principal axes.
BETTER = 1e-4


def misfit(dense: Parameters, other: Parameters, strength: Array) -> float:
    """The normal log-likelihood that `other` loses, a row, on latent values that follow `dense`.

    Levels show their latent values only so well: `strength` is each variable's correlation with its own.
    """
    levels = by_variable(dense.blocks, (block.family.has_levels for block in dense.blocks))

    def covariance(parameters: Parameters) -> Array:
        matrix, total = (
            parameters.component_factors @ parameters.component_factors.T,
            parameters.total_variance(),
        )
        np.fill_diagonal(matrix, total * (1 + 1e-9))
        # Levels do not show the scale of their latent values.
        deviation = np.sqrt(np.where(levels, total, dense.total_variance()))
        shown = np.where(levels, strength, 1)
        return matrix * np.outer(shown / deviation, shown / deviation) + np.diag(1 - shown**2)

    ratio = np.linalg.solve(covariance(other), covariance(dense))
    return float(np.trace(ratio) - np.linalg.slogdet(ratio)[1] - len(ratio)) / 2


@dataclass(frozen=True)
class SparseSearch:
    """It keeps what it has solved, so a path of counts costs little more than its first."""

    root: Array
    ridge: float
    misfit: Callable[[Array], float]  # of components, (d, p)
    compiled: bool = False
    solved: dict[object, Array] = field(default_factory=dict)

    def best(self, counts: Counts, reach: int | None = None) -> Array:
        """Of the solutions from the principal axes and from both neighbours, and the sparser one, grown."""
        reach = min(REACH // len(self.root) if reach is None else reach, max(counts) - 1)
        if (counts, reach) not in self.solved:
            fewer, more = (
                tuple(np.clip(np.add(counts, step), 1, len(self.root)).tolist()) for step in (-1, 1)
            )
            found = [self._cold(counts), self._solve(counts, self._cold(more), WARM_SWEEPS)]
            if reach:
                sparser = self.best(fewer, reach - 1)
                found += [self._solve(counts, sparser, WARM_SWEEPS), *self._grown(sparser, counts)]
            whole = [each for each in found[1:] if (np.count_nonzero(each, axis=1) == counts).all()]
            misfits = [self.misfit(found[0]) - BETTER, *map(self.misfit, whole)]
            self.solved[counts, reach] = [found[0], *whole][np.argmin(misfits)]
        return self.solved[counts, reach]

    def _cold(self, counts: Counts) -> Array:
        if counts not in self.solved:
            self.solved[counts] = self._solve(counts, None, sparse.MAX_SWEEPS)
        return self.solved[counts]

    def _solve(self, counts: Counts, start: Array | None, sweeps: int) -> Array:
        d = len(counts)
        return sparse.sparse_axes(
            self.root, d, list(counts), [0.0] * d, self.ridge, self.compiled, start, sweeps
        )

    def _grown(self, components: Array, counts: Counts) -> Iterator[Array]:
        """With each component's largest missing dense loading added: whole, in part, and barely."""
        dense = eigen.nearest_orthogonal(components @ self.root) @ self.root.T
        missing = dense * (components == 0) / np.linalg.norm(dense, axis=1, keepdims=True)
        short, added = np.count_nonzero(components, axis=1) < counts, np.zeros_like(components)
        places = np.flatnonzero(short), np.abs(missing[short]).argmax(1)
        added[places] = missing[places]
        for share in (1, 0.3, 0.01):
            grown = components + share * added
            yield grown / np.linalg.norm(grown, axis=1, keepdims=True)
