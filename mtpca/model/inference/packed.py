"""A chunk's densities in the form that the compiled kernels take. Long tables are scored through it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mtpca.model.cells import Chunk
from mtpca.model.families import FAMILIES
from mtpca.model.kernels.running import run_kernel
from mtpca.model.kernels.statement import Kernel
from mtpca.model.parameters import Parameters, linear_predictor
from mtpca.support.numerics import stacked
from mtpca.support.numerics.arrays import Array, Indices

# Evaluations of a cell's density that take numpy about as long as loading the kernels takes.
WORTH_COMPILING = 30_000_000
# The kernels' exponential is good to 13 digits, and levels off. That is too coarse past these.
LARGEST_MULTIPLIER, LARGEST_MEAN = 1e7, 100.0
# So many variables at a time stay in the first cache.
GROUP = 8
NOWHERE = np.empty((0, 0))


class Joint(NamedTuple):
    """log p(x, z) up to a constant, its gradient in z, and minus its Hessian."""

    value: Array  # (rows,)
    gradient: Array  # (d, rows)
    precision: Array  # (d, d, rows)


def _aligned_zeros(*shape: int) -> Array:
    """Starting on a line of the cache. A vector that straddles two takes half as long again to add to."""
    spare = np.zeros(math.prod(shape) + 8)
    return spare[-spare.ctypes.data // 8 % 8 :][: len(spare) - 8].reshape(shape)


@dataclass(frozen=True)
class Packed:
    """Each block's variables are rows of these arrays, after d that stand for the prior of z."""

    groups: list[tuple[Kernel, int, int, bool]]  # a few variables: their first, their end, and if a label's
    x: Array
    marks: Array
    aux: Array  # (variables, any)
    factors: Array
    baseline: Array  # W at scores of zero, with one column or one for each row

    @classmethod
    def of(cls, parameters: Parameters, chunk: Chunk) -> tuple[Packed, Array] | None:
        """With the families' guesses of W. None where numpy must do the work."""
        d, p = parameters.n_scores, len(parameters.mean)
        (x, marks, guesses), aux = np.empty((3, d + p, len(chunk))), np.zeros((d + p, len(parameters.aux)))
        x[:d] = marks[:d] = guesses[:d] = 0
        baseline = np.zeros((d + p, 1 if parameters.known is None else len(chunk)))
        groups, end = [(FAMILIES["gaussian"].kernel(x[:d], aux[:d]), 0, d, False)], d
        for part, cells in zip(parameters.parts, chunk.cells, strict=True):
            kernel, joint = cells.density(part.family).kernel(cells.values, part.aux), part.family.joint
            at, end = slice(end, end + len(part.mean)), end + len(part.mean)
            baseline[at], aux[at, : len(part.aux)] = part.baseline(chunk.known), part.aux[..., 0].T
            if kernel.multiplier and (
                kernel.multiplier > LARGEST_MULTIPLIER or np.abs(baseline[at]).max() > LARGEST_MEAN
            ):
                return None
            x[at], guesses[at] = cells._replace(values=kernel.x).with_nan(), part.family.guess(cells.values)
            marks[at] = kernel.marks
            step, kernel = p if joint else GROUP, kernel._replace(x=NOWHERE, marks=0.0)
            groups += [(kernel, j, min(j + step, end), joint) for j in range(at.start, end, step)]
        factors = np.ascontiguousarray(np.vstack([np.eye(d), *(part.factors for part in parameters.parts)]))
        return cls(groups, x, marks, aux, factors, baseline), guesses

    def __getitem__(self, rows: Indices) -> Packed:
        baseline = self.baseline.take(rows, 1) if self.baseline.shape[1] > 1 else self.baseline
        return replace(self, x=self.x.take(rows, 1), marks=self.marks.take(rows, 1), baseline=baseline)

    def _groups(self, loop: str) -> Indices:
        from mtpca.model.kernels.loops import address

        return np.array([(address(loop, kernel), *place) for kernel, *place in self.groups], np.int64)

    def joint(self, z: Array, at: Array = NOWHERE) -> Joint:
        """With `at`, each cell counts as its parabola at that W."""
        from mtpca.model.kernels.scores import TILE, joint

        (d, n), groups = z.shape, self._groups("terms")
        first, second, place = stacked.triangle(d)
        tiles = _aligned_zeros(-(-n // TILE), d, TILE)
        tiles[:] = np.pad(z, [(0, 0), (0, -n % TILE)]).reshape(d, -1, TILE).swapaxes(0, 1)
        pairs = np.ascontiguousarray(self.factors[:, first] * self.factors[:, second])
        work = _aligned_zeros(3, int((groups[:, 2] - groups[:, 1]).max()), TILE)
        out = _aligned_zeros(len(tiles), 1 + d + len(first), TILE)
        cells = groups, self.x, self.marks, self.aux
        run_kernel(joint, *cells, self.baseline, self.factors, pairs, tiles, at, work, out)
        sums = out.swapaxes(0, 1).reshape(out.shape[1], -1)[:, :n]
        return Joint(sums[0], sums[1 : 1 + d], sums[1 + d :][place])

    def weights(self, centre: Array, spread: Array, nodes: Array, log_weights: Array) -> Array:
        """(rows, points) Of centre + node @ spread, over the density at the centre.

        The second half of the nodes is minus the first.
        """
        from mtpca.model.kernels.scores import integrate

        w, half = linear_predictor(self.baseline, self.factors, centre), len(nodes) // 2
        directions = self.factors @ np.ascontiguousarray(spread.T)
        x, marks, w, nodes = (np.ascontiguousarray(each.T) for each in (self.x, self.marks, w, nodes[:half]))
        weights, peak = np.empty((len(x), 2, half)), np.ascontiguousarray(self.joint(centre).value)
        points = directions, nodes, log_weights[:half], peak, np.ones((3, half))
        run_kernel(integrate, self._groups("points"), x, marks, self.aux, w, *points, weights)
        return weights.reshape(len(x), -1)
