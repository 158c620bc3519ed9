"""All that defines a posterior and its sampling, apart from how the density is computed."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayes.model.fits import likelihood_fit, pattern_of
from bayes.model.geometry import Geometry
from bayes.model.observations import Observations
from bayes.model.priors import Lkj, Priors, draw, with_defaults
from mtpca.data.sums import Sums
from mtpca.fitting.parameter_map import CORRELATIONS, ParameterMap, Units
from mtpca.model.cells import by_variable
from mtpca.model.draws import Draws
from mtpca.model.parameters import Parameters
from mtpca.results.model import Model
from mtpca.support.numerics.arrays import Array

CONSTRAINT = "constraint_sign"  # in a PyMC model under the paper's constraint


@dataclass(frozen=True)
class Twin:
    model: Model
    observations: Observations
    priors: dict[str, Any]
    mapping: ParameterMap
    sums: Sums
    best_geometry: Geometry | None = None  # if the posterior's modes were searched

    @classmethod
    def of(
        cls,
        model: Model,
        observations: Observations,
        priors: Priors | None = None,
        paper_constraint: bool = False,
        units: Units | None = None,
    ) -> Twin:
        """`units` replace those of the priors, which otherwise come from the columns."""
        like, noise, scale = model.solution.parameters, model.settings.noise_rule, model.solution.scale
        blocks, sums = like.blocks, observations.sums
        binary = by_variable(blocks, (block.family.max_levels == 2 for block in blocks))
        constraint = np.where(sums.pair_mean.diagonal() < 0.5, -1.0, 1.0) * binary * paper_constraint
        pattern = pattern_of(model, sums)
        mapping = ParameterMap.of(like, units or Units.of(like, sums), scale, noise, pattern, constraint)
        correlations = {CORRELATIONS: Lkj(int(mapping.correlated.sum()))}
        return cls(model, observations, with_defaults(priors) | correlations, mapping, sums)

    @cached_property
    def geometry(self) -> Geometry:
        """The PyMC model's, at a fit of its own: the fit under test cannot spoil the sampling."""
        rows = self.observations.rows
        return self.best_geometry or Geometry.at(likelihood_fit(self.model, rows, self.sums), rows)

    @cached_property
    def known(self) -> Array:
        """(1 + k, rows) The scores that are known: ones for the mean, and then the centred covariates."""
        rows, known = self.observations.rows, self.mapping.like.known
        centred: Any = (
            [] if known is None or rows.chunk.known is None else rows.chunk.known - known.centre[:, None]
        )
        return np.array([np.ones(rows.n_rows), *centred])

    @property
    def offsets_shape(self) -> tuple[int, int]:
        return self.mapping.like.n_scores, self.observations.rows.n_rows

    def free_values(self, parameters: Parameters | None = None) -> Array:
        """By default the fit's, kept out of the priors' far tails, where a degenerate fit can lie."""
        return np.clip(self.mapping.free(parameters or self.model.solution.parameters), -12, 12)

    def draws(self, free: Array) -> Draws:
        return Draws(self.mapping.like, self.mapping.tables(free)).centred(self.sums.pair_mean.diagonal())

    def prior_values(self, rng: np.random.Generator, count: int) -> Array:
        """Free values from the priors, (count, values)."""
        groups = self.mapping.groups.items()
        return np.hstack([draw(self.priors[name], (count, at.stop - at.start), rng) for name, at in groups])
