"""Where each row's scores lie, roughly, for any parameters. It steers the sampler and enters no prior."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayes.model.likelihoods import LIKELIHOODS
from mtpca.interface import Array, Indices, LoadedRows, Parameters, by_variable, cell_beliefs


class Geometry(NamedTuple):
    """Each cell as a normal observation of its W: see `kernels.preconditioner`."""

    curvature: Array  # (p, rows)
    response: Array  # (p, rows)
    labels: Indices  # (labels, 2) the bounds of each softmax's variables
    # A variable's gain is exp(power × (its first auxiliary parameter − aux)).
    power: Array  # (p,)
    aux: Array  # (p,)

    @classmethod
    def at(cls, parameters: Parameters, rows: LoadedRows) -> Geometry:
        blocks, shape = parameters.blocks, (len(parameters.mean), rows.n_rows)
        beliefs = cell_beliefs(parameters, rows.chunk)
        curvature, response = np.empty(shape), np.empty(shape)
        for block, cells in zip(blocks, beliefs, strict=True):
            h = np.maximum(cells.curvature, 0)
            w = cells.mean - (h * cells.mean).sum(0) if block.family.joint else cells.mean
            curvature[block.variables], response[block.variables] = h, cells.slope + h * w
        labels = [(block.variables[0], block.variables[-1] + 1) for block in blocks if block.family.joint]
        power = by_variable(blocks, (LIKELIHOODS[block.family.name].aux_power for block in blocks))
        return cls(
            curvature,
            response,
            np.array(labels, dtype=np.int64).reshape(-1, 2),
            power,
            parameters.aux[0].copy(),
        )
