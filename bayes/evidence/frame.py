"""A fit and a posterior's draws, turned to one set of axes."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes.model.draws import Draws
from bayes.posterior.alignment import procrustes
from bayes.posterior.draws import Posterior
from mtpca.interface import Array, Model, Sums, by_variable, nearest_orthogonal
from mtpca.interface.fits import ROTATIONS, column_weights

ROTATED_DRAWS = 400


def cosine(first: Array, second: Array) -> Array:
    """Of matching columns. Tucker's congruence, or a correlation once the columns are centred."""
    return (first * second).sum(-2) / np.maximum(np.sqrt((first**2).sum(-2) * (second**2).sum(-2)), 1e-300)


def common_rotation(drawn: Array, fitted: Array) -> Array:
    """Turn the draws to their own centre, and that to the fit.

    Turning each draw to the fit itself would flatter the fit wherever the posterior is vague.
    """
    centre = drawn[len(drawn) // 2]
    for _ in range(4):
        centre = (drawn @ procrustes(drawn, centre)).mean(0)
    return procrustes(drawn, centre @ procrustes(centre, fitted))


@dataclass(frozen=True)
class CommonFrame:
    """Labels are centred throughout: a softmax cannot see what its levels share."""

    model: Model
    fit: Draws  # one
    draws: Draws
    rotation: Array  # (draws, d, d) from each draw's own frame
    weights: Array  # (p,) one for each variable, but a label's levels have their shares of the rows

    @classmethod
    def of(cls, posterior: Posterior, model: Model, sums: Sums) -> CommonFrame:
        blocks, fit = model.schema.blocks, Draws.of(model.solution.parameters).centred(sums)
        weights = by_variable(
            blocks, (sums.moments(block).mean if block.family.joint else 1.0 for block in blocks)
        )
        root = np.sqrt(weights.clip(0))[:, None]
        rotation = common_rotation(posterior.draws.standardized * root, fit.standardized[0] * root)
        return cls(model, fit, posterior.draws.rotated(rotation), rotation, weights.clip(0))

    @cached_property
    def centre(self) -> Draws:
        """The draws' mean."""
        return Draws(self.draws.like, self.draws.tables.mean(0, keepdims=True))

    @cached_property
    def everything(self) -> Draws:
        """The fit, the centre, and then the draws."""
        return Draws(self.draws.like, np.vstack([self.fit.tables, self.centre.tables, self.draws.tables]))

    def weighted(self, draws: Draws) -> Array:
        """Standardised loadings, in which a label counts as one column."""
        return draws.standardized * np.sqrt(self.weights)[:, None]

    def axis_angles(self) -> tuple[Array, Array]:
        """In degrees, from the centre's own axes: the fit's (d,), and those of the draws (draws, d).

        Those axes are the principal ones in their order, or those that the fit's rotation gives.
        """
        solution, rotation = self.model.solution, self.model.settings.rotation
        fitted = np.linalg.cholesky(solution.axes.correlation)  # each row is a component, as a direction of z
        if rotation is None:
            axes = np.linalg.svd(self.everything.factors[1:] / solution.scale[:, None], full_matrices=False)[
                2
            ]
            cosines = np.vstack([(fitted * axes[0]).sum(-1), (axes[1:] * axes[0]).sum(-1)])
        else:
            some = self.everything.take(
                np.r_[1, np.linspace(2, len(self.draws) + 1, ROTATED_DRAWS).astype(int)]
            )
            # From the fit's own axes, so that another local optimum of the rotation is no error.
            start = nearest_orthogonal(np.linalg.inv(fitted))
            turns = ROTATIONS[rotation].turn(some.standardized @ start, column_weights(solution.blocks), 1)
            axes = np.linalg.pinv(start @ turns)
            axes /= np.linalg.norm(axes, axis=-1, keepdims=True)
            centre = axes[0][np.abs(fitted @ axes[0].T).argmax(1)]
            cosines = np.vstack([(fitted * centre).sum(-1), np.abs(axes[1:] @ centre.T).max(1)])
        angles = np.degrees(np.arccos(np.abs(cosines).clip(0, 1)))
        return angles[0], angles[1:]
