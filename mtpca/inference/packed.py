"""A chunk's densities in the form that the compiled kernels take. Long tables are scored through it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache
from types import ModuleType
from typing import NamedTuple

import numpy as np

from mtpca.kernels import forms
from mtpca.latent.cells import Chunk
from mtpca.latent.parameters import Parameters, linear_predictor
from mtpca.numerics import stacked
from mtpca.numerics.arrays import Array, Indices

# Evaluations of a cell's density that take numpy about as long as loading the kernels takes.
WORTH_COMPILING = 30_000_000
# The kernels' exponential is good to 13 digits, and levels off. That is too coarse past these.
LARGEST_COUNT, LARGEST_MEAN = 1e7, 100.0


class Joint(NamedTuple):
    """log p(x, z) up to a constant, its gradient in z, and minus its Hessian."""

    value: Array  # (rows,)
    gradient: Array  # (d, rows)
    precision: Array  # (d, d, rows)


@cache
def _kernels() -> ModuleType:
    from mtpca.kernels import scores

    return scores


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
        for (piece, _, baseline, guess), at in zip(found, map(slice, ends, ends[1:]), strict=True):
            a[at], b[at], baselines[at] = piece.a, piece.b, piece.scale * baseline + piece.shift
            guesses[at] = (
                guess if piece.scale == 1 and not np.any(piece.shift) else piece.scale * guess + piece.shift
            )
        groups = np.column_stack([[piece.form for piece, *_ in found], ends[:-1], ends[1:]])
        factors = np.vstack([piece.scale * factors for piece, factors, *_ in found])
        return cls(groups, factors, a, b, baselines), guesses

    def __getitem__(self, rows: Indices) -> Packed:
        baseline = self.baseline.take(rows, 1) if self.baseline.shape[1] > 1 else self.baseline
        return replace(self, a=self.a.take(rows, 1), b=self.b.take(rows, 1), baseline=baseline)

    @property
    def _labels(self) -> list[slice]:
        return [slice(first, end) for form, first, end in self.groups.tolist() if form == forms.SOFTMAX]

    def _terms(self, t: Array) -> tuple[Array, Array, Array]:
        value, curvature = np.zeros(t.shape[1]), np.empty_like(t)
        _kernels().terms(self.groups, self.a, self.b, t, curvature, value)
        return value, t, curvature

    def _precision(self, curvature: Array) -> Array:
        first, second, place = stacked.triangle(self.factors.shape[1])
        pairs = (self.factors[:, first] * self.factors[:, second]).T @ curvature
        for at in self._labels:
            centre = self.factors[at].T @ curvature[at]
            pairs -= centre[first] * centre[second]
        return pairs[place]

    def joint(self, z: Array) -> Joint:
        value, slope, curvature = self._terms(linear_predictor(self.baseline, self.factors, z))
        return Joint(value, self.factors.T @ slope, self._precision(curvature))

    def parabola(self, guesses: Array) -> tuple[Array, Array]:
        """The gradient and precision at z = 0, were each cell its parabola at the guess, which is used up."""
        gap = guesses - self.baseline
        _, slope, curvature = self._terms(guesses)
        for at in self._labels:
            gap[at] -= (curvature[at] * gap[at]).sum(0)
        gap *= curvature
        return self.factors.T @ slope + self.factors.T @ gap, self._precision(curvature)

    def weights(self, centre: Array, spread: Array, nodes: Array, log_weights: Array) -> Array:
        """(rows, points) Of centre + node @ spread, over the density at the centre.

        The second half of the nodes is minus the first.
        """
        t, half = linear_predictor(self.baseline, self.factors, centre), len(nodes) // 2
        directions = self.factors @ np.ascontiguousarray(spread.T)
        a, b, t_by_row, nodes = (np.ascontiguousarray(x.T) for x in (self.a, self.b, t, nodes[:half]))
        weights = np.empty((len(a), 2, half))
        peak = self._terms(t)[0]
        _kernels().integrate(
            self.groups, a, b, t_by_row, directions, nodes, log_weights[:half], peak, weights
        )
        return weights.reshape(len(a), -1)
