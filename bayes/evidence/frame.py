"""A fit and a posterior's draws, turned to one set of axes."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes.posterior.alignment import nearest_turn, own_axes, procrustes
from bayes.posterior.draws import Posterior
from mtpca.data.sums import Sums
from mtpca.fitting.axes import own_turns
from mtpca.model.cells import by_variable
from mtpca.model.draws import Draws
from mtpca.results.model import Model
from mtpca.support.numerics.arrays import Array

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
    """A softmax cannot see what its levels share, so `fit` and `draws` have their labels centred."""

    model: Model
    fit: Draws  # one
    draws: Draws
    rotation: Array  # (draws, d, d) from each draw's own frame
    weights: Array  # (p,) one for each variable, but a label's levels have their shares of the rows
    sums: Sums  # of the posterior's rows

    @classmethod
    def of(cls, posterior: Posterior, model: Model, sums: Sums) -> CommonFrame:
        blocks, fit = (
            model.schema.blocks,
            Draws.of(model.solution.parameters).centred(sums.pair_mean.diagonal()),
        )
        weights = by_variable(
            blocks, (sums.moments(block).mean if block.family.joint else 1.0 for block in blocks)
        )
        root = np.sqrt(weights.clip(0))[:, None]
        drawn, fitted = posterior.draws.standardized * root, fit.standardized[0] * root
        rotation = (
            nearest_turn(model.stated, drawn, fitted) if model.stated else common_rotation(drawn, fitted)
        )
        return cls(model, fit, posterior.draws.rotated(rotation), rotation, weights.clip(0), sums)

    @cached_property
    def centre(self) -> Draws:
        """The draws' mean."""
        return Draws(self.draws.like, self.draws.tables.mean(0, keepdims=True))

    @cached_property
    def everything(self) -> Draws:
        """The fit as it stands, the centre, and the draws. A sparse fit lends those its baselines."""
        own, others = self.model.solution.parameters.table, np.vstack([self.centre.tables, self.draws.tables])
        return Draws(
            self.draws.like, np.vstack([[own], others + (own - self.fit.tables) * self.model.settings.sparse])
        )

    def weighted(self, draws: Draws) -> Array:
        """Standardised loadings, in which a label counts as one column."""
        return draws.standardized * np.sqrt(self.weights)[:, None]

    @cached_property
    def axes(self) -> Array:
        """(2 + draws, d, d) Each component as a direction of z: the fit's, the centre's, and some draws' own.

        Those are the principal axes in their order, or the axes that the fit's rotation or pattern gives.
        """
        solution, rotation = self.model.solution, self.model.settings.rotation
        fitted = np.linalg.cholesky(solution.axes.correlation)
        if self.model.stated:
            return np.linalg.inv(own_axes(self.model, self.everything.factors))
        if rotation is None:
            scaled = self.everything.factors[1:] / solution.scale[:, None]
            return np.vstack([[fitted], np.linalg.svd(scaled, full_matrices=False)[2]])
        some = self.everything.take(np.r_[1, np.linspace(2, len(self.draws) + 1, ROTATED_DRAWS).astype(int)])
        axes = np.linalg.pinv(own_turns(some, solution.scale, solution.axes, rotation))
        return np.vstack([[fitted], axes / np.linalg.norm(axes, axis=-1, keepdims=True)])
