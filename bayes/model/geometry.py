"""Where each row's scores lie, roughly, for any parameters. It steers the sampler and enters no prior."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from bayes.model.fits import cell_beliefs
from bayes.model.likelihoods import LIKELIHOODS
from mtpca.fitting.variational import Belief
from mtpca.model.cells import LoadedRows, by_variable
from mtpca.model.parameters import Parameters
from mtpca.support.numerics.arrays import Array, Indices


class Geometry(NamedTuple):
    """Each cell as a normal observation of its W: see `kernels.preconditioner`."""

    curvature: Array  # (p, rows)
    response: Array  # (p, rows)
    labels: Indices  # (labels, 2) the bounds of each softmax's variables
    # A variable's weight is exp(power × (its first auxiliary parameter − anchor)).
    power: Array  # (p,)
    anchor: Array  # (p,)
    # A probit's cut points grow with its deviation √(1 + |L|²). So its stretch is that over `spread`, and its
    # weight falls as the stretch to the power 2 × `softening`. Both are zero for other variables.
    spread: Array  # (p,)
    softening: Array  # (p,)
    belief: Belief | None  # of the rows: where the search for a nearby geometry starts

    @classmethod
    def at(
        cls, parameters: Parameters, rows: LoadedRows, near: Geometry | None = None, rough: bool = False
    ) -> Geometry:
        blocks, shape = parameters.blocks, (len(parameters.mean), rows.n_rows)
        belief, beliefs = cell_beliefs(
            parameters, rows.chunk, near.belief if near else None, *((3, 2e-2) if rough else (7, 1e-3))
        )
        curvature, response = np.empty(shape), np.empty(shape)
        for block, cells in zip(blocks, beliefs, strict=True):
            h = np.maximum(cells.curvature, 0)
            w = cells.mean - (h * cells.mean).sum(0) if block.family.joint else cells.mean
            curvature[block.variables], response[block.variables] = h, cells.slope + h * w
        probit = by_variable(blocks, (b.family.has_levels and not b.family.joint for b in blocks))
        spread = probit * np.sqrt(1 + (parameters.factors**2).sum(1))
        softening = probit * (1 - (curvature**2).sum(1) / (curvature.sum(1) + 1e-100))
        return cls.blank(parameters, rows.n_rows)._replace(
            curvature=curvature, response=response, spread=spread, softening=softening, belief=belief
        )

    @classmethod
    def blank(cls, parameters: Parameters, n_rows: int) -> Geometry:
        """Under which the offsets are the scores themselves."""
        blocks, cells = parameters.blocks, np.zeros((len(parameters.mean), n_rows))
        bounds = [(block.variables[0], block.variables[-1] + 1) for block in blocks if block.family.joint]
        labels = np.array(bounds, dtype=np.int64).reshape(-1, 2)
        power = by_variable(blocks, (LIKELIHOODS[block.family.name].aux_power for block in blocks))
        return cls(cells, cells, labels, power, parameters.aux[0].copy(), 0 * power, 0 * power, None)

    def weight(self, first_aux: Any) -> Any:
        """For an array or a PyTensor variable."""
        return np.exp((first_aux - self.anchor) * self.power)

    def unstretched(self, factors: Any, m: Any, first_aux: Any) -> tuple[Any, Any, Any]:
        """The F, m and ω that give the same change of variables with no stretch."""
        follows = self.spread > 0
        stretch = (1 + (factors**2).sum(1) * follows) ** 0.5 / np.where(follows, self.spread, 1)
        weight = self.weight(first_aux) * stretch ** (2 - 2 * self.softening)
        return factors / stretch[:, None], m / stretch[:, None], weight
