"""A chunk's densities in the form that the compiled kernels take. Long tables are scored through it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache
from threading import Lock
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from mtpca.model.cells import Chunk
from mtpca.model.kernels import forms
from mtpca.model.parameters import Parameters, linear_predictor
from mtpca.support.numerics import stacked
from mtpca.support.numerics.arrays import Array, Indices
from mtpca.support.progress import status

# Evaluations of a cell's density that take numpy about as long as loading the kernels takes.
WORTH_COMPILING = 30_000_000
# The kernels' exponential is good to 13 digits, and levels off. That is too coarse past these.
LARGEST_COUNT, LARGEST_MEAN = 1e7, 100.0
# So many variables at a time stay in the first cache.
GROUP = 8
NOWHERE = np.empty((0, 0))

_first_call = Lock()


class Joint(NamedTuple):
    """log p(x, z) up to a constant, its gradient in z, and minus its Hessian."""

    value: Array  # (rows,)
    gradient: Array  # (d, rows)
    precision: Array  # (d, d, rows)


@cache
def _kernels() -> SimpleNamespace:
    from mtpca.model.kernels import integral, joint

    return SimpleNamespace(integrate=integral.integrate, joint=joint.joint, tile=joint.TILE)


def run_kernel(kernel: Any, *arguments: Any) -> None:
    if kernel.signatures:
        kernel(*arguments)
        return
    with _first_call, status("Compiling for long tables (once on a machine)"):
        kernel(*arguments)


@dataclass(frozen=True)
class Packed:
    """Each piece's variables are rows of these arrays. The first piece is the prior of z."""

    groups: Indices  # each piece's form, first row and end
    factors: Array
    a: Array
    b: Array
    baseline: Array  # t at scores of zero, with one column or one for each row

    @classmethod
    def of(cls, parameters: Parameters, chunk: Chunk) -> tuple[Packed, Array] | None:
        """With the families' guesses of t. None where numpy must do the work."""
        d = parameters.n_scores
        found: list[tuple[forms.Piece, Array, Array, Array]]
        found = [(forms.Piece(forms.SQUARE, 0.0, 1.0), np.eye(d), np.zeros((d, 1)), np.zeros((d, 1)))]
        for part, cells in zip(parameters.parts, chunk.cells, strict=True):
            if not (pieces := cells.density(part.family).pieces(cells.values, part.aux)):
                return None
            baseline, guess = part.baseline(chunk.known), part.family.guess(cells.values)
            for piece in pieces:
                if piece.form in (forms.RATE, forms.ODDS) and (
                    np.max(piece.a) > LARGEST_COUNT or np.abs(baseline).max() > LARGEST_MEAN
                ):
                    return None
                masked = piece if cells.observed is None else piece.only(cells.observed)
                found.append((masked, part.factors, baseline, guess))
        ends = np.cumsum([0, *(len(factors) for _, factors, *_ in found)])
        a, b, guesses = np.empty((3, ends[-1], len(chunk)))
        baselines = np.empty((ends[-1], 1 if parameters.known is None else len(chunk)))
        groups: list[tuple[int, int, int]] = []
        for (piece, _, baseline, guess), at in zip(found, map(slice, ends, ends[1:]), strict=True):
            step = len(a) if piece.form == forms.SOFTMAX else GROUP
            groups += [(piece.form, j, min(j + step, at.stop)) for j in range(at.start, at.stop, step)]
            a[at], b[at], baselines[at] = piece.a, piece.b, piece.scale * baseline + piece.shift
            guesses[at] = (
                guess if piece.scale == 1 and not np.any(piece.shift) else piece.scale * guess + piece.shift
            )
        factors = np.vstack([piece.scale * factors for piece, factors, *_ in found])
        return cls(np.array(groups), np.ascontiguousarray(factors), a, b, baselines), guesses

    def __getitem__(self, rows: Indices) -> Packed:
        baseline = self.baseline.take(rows, 1) if self.baseline.shape[1] > 1 else self.baseline
        return replace(self, a=self.a.take(rows, 1), b=self.b.take(rows, 1), baseline=baseline)

    def joint(self, z: Array, at: Array = NOWHERE) -> Joint:
        """With `at`, each cell counts as its parabola at that t."""
        (d, n), tile = z.shape, _kernels().tile
        first, second, place = stacked.triangle(d)
        tiles = np.zeros((d, -(-n // tile) * tile))
        tiles[:, :n] = z
        tiles = np.ascontiguousarray(tiles.reshape(d, -1, tile).swapaxes(0, 1))
        pairs = np.ascontiguousarray(self.factors[:, first] * self.factors[:, second])
        out = np.zeros((len(tiles), 1 + d + len(first), tile))
        run_kernel(
            _kernels().joint, self.groups, self.a, self.b, self.baseline, self.factors, pairs, tiles, at, out
        )
        sums = out.swapaxes(0, 1).reshape(out.shape[1], -1)[:, :n]
        return Joint(sums[0], sums[1 : 1 + d], sums[1 + d :][place])

    def weights(self, centre: Array, spread: Array, nodes: Array, log_weights: Array) -> Array:
        """(rows, points) Of centre + node @ spread, over the density at the centre.

        The second half of the nodes is minus the first.
        """
        t, half = linear_predictor(self.baseline, self.factors, centre), len(nodes) // 2
        directions = self.factors @ np.ascontiguousarray(spread.T)
        a, b, t_by_row, nodes = (np.ascontiguousarray(x.T) for x in (self.a, self.b, t, nodes[:half]))
        weights = np.empty((len(a), 2, half))
        peak = np.ascontiguousarray(self.joint(centre).value)
        arguments = self.groups, a, b, t_by_row, directions, nodes, log_weights[:half], peak
        run_kernel(_kernels().integrate, *arguments, weights)
        return weights.reshape(len(a), -1)
