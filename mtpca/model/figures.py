"""What is reported of a model: by a fit, its resamples, its sandwich and its posterior alike."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mtpca.model.draws import Draws
from mtpca.model.standardized import column_weights, explained_ratio
from mtpca.support.numerics.arrays import Array

# The figures that get intervals, and their axes.
DIMENSIONS = {
    "loadings": ("variable", "component"),
    "explained_variance": ("component",),
    "latent_mean": ("variable",),
    "standardized_loadings": ("variable", "component"),
    "communalities": ("variable",),
    "explained_variance_ratio": ("component",),
    "component_correlation": ("component", "other_component"),
    "coefficients": ("variable", "covariate"),
}


@dataclass(frozen=True)
class Figures:
    """Every figure has the draws on its first axis. A fit is one draw."""

    draws: Draws
    pattern: Array  # (draws, p, d) the loadings of components of variance one, in the columns' units
    component_correlation: Array  # (draws, d, d)
    scale: Array  # (p,) or (draws, p) what each column is divided by

    @classmethod
    def turned(cls, draws: Draws, turn: Array, scale: Array) -> Figures:
        """With the components for which the pattern is L `turn`. There is one turn, or one for each draw."""
        correlation = np.linalg.inv(turn.swapaxes(-1, -2) @ turn)
        pattern = draws.factors @ turn
        # A stated zero comes back from L with rounding.
        pattern[np.abs(pattern) < 1e-11 * np.abs(pattern).max(-1, keepdims=True)] = 0
        return cls(draws, pattern, np.broadcast_to(correlation, (len(draws), *turn.shape[-2:])), scale)

    def by_name(self) -> dict[str, Array]:
        return {name: getattr(self, name) for name in DIMENSIONS}

    @cached_property
    def explained_variance(self) -> Array:
        """Λ."""
        return ((self.pattern / self.scale[..., None]) ** 2).sum(1)

    @property
    def loadings(self) -> Array:
        """U."""
        return self.pattern / self.scale[..., None] / (np.sqrt(self.explained_variance)[:, None] + 1e-300)

    @cached_property
    def standardized_loadings(self) -> Array:
        """The pattern on the correlation scale, signed as the observed values go."""
        return self.pattern * self.draws.standardizer[..., None] + 0.0

    @property
    def communalities(self) -> Array:
        """The share of each variable's latent variance that the components explain."""
        return (self.draws.standardized**2).sum(-1)

    @property
    def explained_variance_ratio(self) -> Array:
        weights = column_weights(self.draws.like.blocks)
        return explained_ratio(self.standardized_loadings, self.component_correlation, weights)

    @property
    def latent_mean(self) -> Array:
        return self.draws.intercept

    @property
    def coefficients(self) -> Array:
        """B, without an exposure's fixed column."""
        known = self.draws.like.known
        return self.draws.coefficients[..., : known.n_covariates if known else 0]
