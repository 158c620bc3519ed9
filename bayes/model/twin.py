"""All that defines a posterior and its sampling, apart from how the density is computed."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
from pymc.distributions.shape_utils import change_dist_size

from bayes.model.geometry import Geometry
from bayes.model.layout import Layout, column_frame
from bayes.model.observations import Observations
from bayes.model.priors import Priors, with_defaults
from mtpca.interface import (
    Array,
    Model,
    Moments,
    Parameters,
    by_variable,
    likelihood_fit,
    sum_rows,
    with_centred_labels,
)


@dataclass(frozen=True)
class Twin:
    model: Model
    observations: Observations
    priors: dict[str, Any]
    layout: Layout
    geometry: Geometry
    moments: list[Moments]  # of each block

    @classmethod
    def of(
        cls,
        model: Model,
        observations: Observations,
        priors: Priors | None = None,
        paper_constraint: bool = False,
        frame: tuple[Array, Array] | None = None,
    ) -> Twin:
        """`frame` replaces the priors' centres and units, which otherwise come from the columns."""
        rows, d, noise, scale = (
            observations.rows,
            model.settings.n_components,
            model.settings.noise_rule,
            model.solution.scale,
        )
        blocks, sums = rows.blocks, sum_rows(rows, stabilized=True)
        binary = by_variable(blocks, (block.family.max_levels == 2 for block in blocks))
        constraint = np.where(sums.pair_mean.diagonal() < 0.5, -1.0, 1.0) * binary * paper_constraint
        layout = Layout.of(blocks, d, *(frame or column_frame(blocks, sums)), scale, noise, constraint)
        # A fit of its own, so that a poor fit under test cannot spoil the sampling that is to expose it.
        geometry = Geometry.at(likelihood_fit(rows, sums, d, scale, noise), rows)
        return cls(
            model,
            observations,
            with_defaults(priors),
            layout,
            geometry,
            [sums.moments(block) for block in blocks],
        )

    @property
    def offsets_shape(self) -> tuple[int, int]:
        return self.layout.n_components, self.observations.rows.n_rows

    def fitted_values(self) -> Array:
        """The fit as free values, kept out of the priors' far tails, where a degenerate fit can lie."""
        return np.clip(self.layout.free(self.model.solution.parameters), -12, 12)

    def parameters(self, free: Array) -> Parameters:
        """With each label's levels summing to zero under their shares, as in a fit."""
        return with_centred_labels(self.layout.parameters(free), self.moments, centre_factors=True)

    def prior_values(self, rng: np.random.Generator, count: int) -> Array:
        """Free values from the priors, (count, values)."""
        sized = [
            change_dist_size(self.priors[name], (count, g.stop - g.start))
            for name, g in self.layout.groups.items()
        ]
        return np.hstack(pm.draw(sized, random_seed=rng, mode="FAST_COMPILE"))
