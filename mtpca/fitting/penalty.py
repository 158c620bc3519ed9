"""The priors of `families/priors.py`, as a cost on the whole table of parameters."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mtpca.data.sums import Sums
from mtpca.model.families.base import shared_variance
from mtpca.model.families.priors import length_penalty
from mtpca.model.parameters import Parameters
from mtpca.support.numerics.arrays import Array

# Keeps a coefficient finite where a level of a covariate has no events. Measurements need none.
COEFFICIENT_RIDGE = 0.1


@dataclass(frozen=True)
class Penalty:
    unit: Array  # (p,) of each row of L
    centre: Array  # of the normal priors, shaped as `Parameters.table`
    precision: Array  # likewise; zero where there is none

    @classmethod
    def of(cls, parameters: Parameters, sums: Sums, noise: str | float) -> Penalty:
        """`sums` are the residual ones. A τ² that columns share rests on so many cells that it needs none."""
        slots, unit = parameters.slots, np.empty(len(parameters.mean))
        centre, precision = np.zeros((2, *parameters.table.shape))
        for block in parameters.blocks:
            at, prior = block.variables, block.family.prior(sums.moments(block))
            unit[at] = prior.unit
            if block.family.discrete and sums.known is not None:
                precision[at, slots.coefficients] = COEFFICIENT_RIDGE * sums.known.step**2
            for m in range(block.n_aux * (noise == "column" or not block.family.has_units)):
                mean, deviation = prior.aux[min(m, len(prior.aux) - 1)]
                centre[at, slots.aux.start + m], precision[at, slots.aux.start + m] = mean, deviation**-2.0
        return cls(unit, centre, precision)

    def __call__(self, parameters: Parameters) -> tuple[float, Array, Array]:
        """The cost, its gradient in `parameters.table`, and each entry's ridge: about its curvature."""
        d, first = parameters.n_components, parameters.slots.factors.start
        gap, ridge = parameters.table - self.centre, self.precision.copy()
        cost, pull, _ = length_penalty(shared_variance(parameters.component_factors) / self.unit**2, d)
        ridge[:, first : first + d] = (pull / self.unit**2)[:, None]
        return float(cost.sum() + (self.precision * gap**2).sum() / 2), ridge * gap, ridge
