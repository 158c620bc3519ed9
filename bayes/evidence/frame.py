"""A fit and a posterior's draws, turned to one set of axes."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes.model.draws import Draws
from bayes.posterior.alignment import procrustes
from bayes.posterior.draws import Posterior
from mtpca.interface import Array, Model, Sums, by_variable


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
