"""MAP scores (Theorem 2), by damped Newton steps on a whole chunk of rows at once."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mtpca.model.cells import Chunk
from mtpca.model.inference.packed import Joint, Packed
from mtpca.model.parameters import Parameters
from mtpca.support.errors import warn
from mtpca.support.numerics import stacked
from mtpca.support.numerics.arrays import Array, Indices

MAX_STEPS = 500
# Newton's last step, in posterior standard deviations. The error after it is about its square.
TOLERANCE = 3e-4
# A step may lose this much, which rounding alone does when a column's mean dwarfs its spread.
ROUNDING = 1e-4


@dataclass(frozen=True)
class Plain:
    """A chunk's densities in numpy. `Packed` is its compiled twin."""

    parameters: Parameters
    chunk: Chunk

    def __getitem__(self, rows: Indices) -> Plain:
        return Plain(self.parameters, self.chunk[rows])

    def joint(self, z: Array) -> Joint:
        value, gradient, precision = -0.5 * np.einsum("an,an->n", z, z), -z, stacked.identity(*z.shape)
        for part, cells in zip(self.parameters.parts, self.chunk.cells, strict=True):
            terms = cells.density(part.family).terms(cells.values, part.latent(z, self.chunk.known), part.aux)
            value += cells.masked(terms.value).sum(0)
            gradient += part.factors.T @ cells.masked(terms.slope)
            precision += part.precision(cells.masked(terms.curvature))
        return Joint(value, gradient, precision)

    def parabola(self) -> tuple[Array, Array]:
        """The gradient and precision at z = 0, were each cell its parabola at the family's guess."""
        shape = (self.parameters.n_scores, len(self.chunk))
        pull, precision = np.zeros(shape), stacked.identity(*shape)
        for part, cells in zip(self.parameters.parts, self.chunk.cells, strict=True):
            w = part.family.guess(cells.values)
            _, slope, curvature = cells.density(part.family).terms(cells.values, w, part.aux)
            gap = w - part.baseline(self.chunk.known)
            if part.family.joint:
                gap -= (curvature * gap).sum(0)
            pull += part.factors.T @ cells.masked(slope + curvature * gap)
            precision += part.precision(cells.masked(curvature))
        return pull, precision


@np.errstate(over="ignore", invalid="ignore")
def climb(parameters: Parameters, chunk: Chunk, compiled: bool) -> tuple[Plain | Packed, Array]:
    """The chunk's densities, compiled if that is wanted and can be, and each row's mode."""
    if compiled and (found := Packed.of(parameters, chunk)):
        packed, guesses = found
        return packed, _newton(
            packed, *packed.joint(np.zeros((parameters.n_scores, len(chunk))), guesses)[1:]
        )
    plain = Plain(parameters, chunk)
    return plain, _newton(plain, *plain.parabola())


def _newton(densities: Plain | Packed, pull: Array, precision: Array) -> Array:
    """A row stops on its own, whatever the others do."""
    # A wild cell can throw the guess far out, from where Newton on e^w returns one unit a step.
    z = np.clip(np.nan_to_num(stacked.solve(stacked.cholesky(precision), pull)), -8, 8)
    result, rows = z.copy(), np.arange(z.shape[1])
    here = densities.joint(z)
    damping = np.ones(len(rows))
    for _ in range(MAX_STEPS):
        step = np.nan_to_num(stacked.solve(stacked.cholesky(here.precision), here.gradient))
        going = (np.einsum("an,an->n", step, here.gradient) > TOLERANCE**2) & (damping > 1e-30)
        result[:, rows] = z + step * ~going * damping
        if not going.any():
            return result
        # Dropping rows copies the chunk, which pays only once enough of them are done.
        if going.mean() < 0.8:
            kept = np.flatnonzero(going)
            rows, densities, damping = rows[kept], densities[kept], damping[kept]
            z, step = z[:, kept], step[:, kept]
            here, going = Joint(*(array[..., kept] for array in here)), going[kept]
        trial = z + step * (damping * going)
        there = densities.joint(trial)
        better = there.value >= here.value - (ROUNDING + 1e-13 * np.abs(here.value))
        if better.all():
            z, here = trial, there
        else:
            z = np.where(better, trial, z)
            here = Joint(*(np.where(better, new, old) for new, old in zip(there, here, strict=True)))
        damping = np.where(going, np.where(better, np.minimum(1, 2 * damping), damping / 4), damping)
    warn(f"The scores of {going.sum():,} rows did not converge. Look in them for values far outside the fit.")
    return result


def modes(parameters: Parameters, chunk: Chunk, compiled: bool = False) -> Array:
    """Each row's most probable z, (d, rows)."""
    return climb(parameters, chunk, compiled)[1]


def laplace(parameters: Parameters, chunk: Chunk, compiled: bool = False) -> tuple[Array, Array]:
    """The modes, and the Cholesky factor of the precision at each."""
    densities, z = climb(parameters, chunk, compiled)
    return z, stacked.cholesky(densities.joint(z).precision)
