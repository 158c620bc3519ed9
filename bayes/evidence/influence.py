"""How each row moves the posterior's centre, and so each figure, to first order."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from bayes.evidence.figures import all_figures
from bayes.evidence.frame import CommonFrame
from bayes.model.observations import Observations
from bayes.model.twin import Twin
from bayes.posterior.alignment import nearest_turn
from mtpca.fitting.curvature import covariance_root, of_rows
from mtpca.fitting.parameter_map import ParameterMap
from mtpca.model.draws import Draws
from mtpca.support.errors import noting
from mtpca.support.numerics.arrays import Array

STEP = 1e-3  # in standard errors


@dataclass(frozen=True)
class Influence:
    frame: CommonFrame
    mapping: ParameterMap
    centre: Array  # its free values
    gradients: Array  # (free values, rows) of the rows' log-likelihoods
    information: Array  # of the table's entries

    @classmethod
    def of(cls, frame: CommonFrame, observations: Observations) -> Influence:
        mapping = Twin.of(frame.model, observations).mapping
        centre = mapping.free(frame.centre[0])
        with noting(silent=True):
            gradients, information = of_rows(mapping, mapping.parameters(centre), observations.rows)
        return cls(frame, mapping, centre, mapping.jacobian(centre).T @ gradients, information)

    def draws(self, free: Array) -> Draws:
        draws = Draws(self.mapping.like, self.mapping.tables(free))
        return draws.centred(self.frame.sums.pair_mean.diagonal())

    def on_figures(self) -> tuple[Array, Array]:
        """Each row's part in each of `all_figures`, (figures, rows); and the model's errors of those."""
        frame, n_rows = self.frame, self.gradients.shape[1]
        root = covariance_root(self.mapping, self.centre, self.information, n_rows)[0]
        moved = self.draws(self.centre + STEP * np.vstack([0 * self.centre, root.T]))
        moved = moved.rotated(
            nearest_turn(self.mapping.pattern, frame.weighted(moved), frame.weighted(frame.centre)[0])
        )
        values = np.hstack([each.judged[2:] for each in all_figures(replace(frame, draws=moved), frame.sums)])
        slopes = (values[1:] - values[0]).T / STEP
        centred = self.gradients - self.gradients.mean(1, keepdims=True)
        # The curvature is rough where the posterior is far from normal, so the larger error is taken.
        spreads = np.hstack([each.judged[2:].std(0) for each in all_figures(frame, frame.sums)])
        return slopes @ root.T @ centred, np.maximum(np.linalg.norm(slopes, axis=1), spreads)
