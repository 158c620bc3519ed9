"""Where each row's scores lie, roughly, for any parameters. It steers the sampler and enters no prior."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from bayes.model.fits import cell_beliefs
from mtpca.fitting.variational import Belief, CellBelief
from mtpca.model.cells import Cells, LoadedRows, by_variable
from mtpca.model.parameters import Parameters, Part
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
        points, tolerance = (3, 2e-2) if rough else (7, 1e-3)
        belief, beliefs = cell_beliefs(
            parameters, rows.chunk, near.belief if near else None, points, tolerance
        )
        each = zip(parameters.parts, rows.chunk.cells, beliefs, strict=True)
        power = by_variable(blocks, (_power(*block, points) for block in each))
        curvature, response = np.empty(shape), np.empty(shape)
        for block, cells in zip(blocks, beliefs, strict=True):
            h = np.maximum(cells.curvature, 0)
            w = cells.mean - (h * cells.mean).sum(0) if block.family.joint else cells.mean
            curvature[block.variables], response[block.variables] = h, cells.slope + h * w
        probit = by_variable(blocks, (b.family.has_levels and not b.family.joint for b in blocks))
        spread = probit * np.sqrt(1 + (parameters.factors**2).sum(1))
        softening = probit * (1 - (curvature**2).sum(1) / (curvature.sum(1) + 1e-100))
        return cls.blank(parameters, rows.n_rows)._replace(
            curvature=curvature,
            response=response,
            power=power,
            spread=spread,
            softening=softening,
            belief=belief,
        )

    @classmethod
    def blank(cls, parameters: Parameters, n_rows: int) -> Geometry:
        """Under which the offsets are the scores themselves."""
        blocks, cells = parameters.blocks, np.zeros((len(parameters.mean), n_rows))
        bounds = [(block.variables[0], block.variables[-1] + 1) for block in blocks if block.family.joint]
        labels = np.array(bounds, dtype=np.int64).reshape(-1, 2)
        zeros = np.zeros(len(cells))
        return cls(cells, cells, labels, zeros, parameters.aux[0].copy(), zeros, zeros, None)

    def weight(self, first_aux: Any) -> Any:
        """For an array or a PyTensor variable."""
        return np.exp((first_aux - self.anchor) * self.power)

    def unstretched(self, factors: Any, m: Any, first_aux: Any) -> tuple[Any, Any, Any]:
        """The F, m and ω that give the same change of variables with no stretch."""
        follows = self.spread > 0
        stretch = (1 + (factors**2).sum(1) * follows) ** 0.5 / np.where(follows, self.spread, 1)
        weight = self.weight(first_aux) * stretch ** (2 - 2 * self.softening)
        return factors / stretch[:, None], m / stretch[:, None], weight


def _power(part: Part, cells: Cells, belief: CellBelief, points: int) -> Array | float:
    """How each column's information grows with its first auxiliary parameter: −1 for a log noise variance.

    It depends on the cells too. Shares that are mostly 0 or 1 tell no more when their precision rises.
    """
    if not len(part.aux) or part.family.has_levels:
        return 0.0
    moved, step = part.aux.copy(), 0.25
    moved[0] += step
    terms = cells.density(part.family).expected_terms(
        cells.values, belief.mean, belief.variance, moved, points
    )
    after, before = (
        cells.masked(np.maximum(h, 0)).sum(1) + 1e-100 for h in (terms.curvature, belief.curvature)
    )
    return np.clip(np.nan_to_num(np.log(after / before) / step), -1, 1)
