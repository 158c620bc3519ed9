"""The correlations between columns, on a scale where all are equally noisy."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from mtpca.data.sums import Sums
from mtpca.fitting import paper
from mtpca.fitting.adjustment import check_adjustments
from mtpca.fitting.associations import Associations
from mtpca.fitting.pairs import latent_correlation
from mtpca.fitting.settings import Settings
from mtpca.model.cells import Block, by_variable
from mtpca.support.numerics.arrays import Array
from mtpca.support.numerics.normal import HERMITE_TERMS

# The paper's families whose mean is e^W or e^−W.
LOG_LINEAR = ("exponential", "poisson")
# With no spread at all, a column could not correlate with anything.
LEAST_SPREAD = 0.15


@dataclass(frozen=True)
class Residuals:
    associations: Associations

    @classmethod
    def of(cls, blocks: tuple[Block, ...], sums: Sums, settings: Settings) -> Residuals:
        check_adjustments(blocks, sums, settings)
        if settings.estimator.stabilized:
            return cls(Associations.of(blocks, sums, settings.size_factor))
        # Not the paper's own Σ̂: its constraint on binary columns would show as further components.
        coefficients = by_variable(
            blocks, [_raw_coefficients(block, sums) for block in blocks], (HERMITE_TERMS,)
        )
        indicator = by_variable(blocks, (block.family.indicator for block in blocks))
        reliability = np.minimum(coefficients[0] ** 2 / sums.variance, 1)
        return cls(
            Associations(blocks, sums, (), latent_correlation(sums, coefficients, indicator), reliability)
        )

    @property
    def n_free(self) -> int:
        """Variables, less one for each label: its levels add up to one."""
        return len(self.associations.correlation) - len(self.associations.labels)

    @property
    def n_rows(self) -> float:
        """Of the fullest column, less one for each covariate."""
        sums = self.associations.sums
        return max(float(sums.observed.max()) - (sums.known.n_covariates if sums.known else 0), 1.0)

    @cached_property
    def scale(self) -> Array:
        """(p, p) Gives each latent correlation the noise of `n_rows` Gaussian rows. Zero within a column."""
        shared_rows = np.sqrt(self.associations.sums.pair_count / self.n_rows)
        scale = shared_rows * np.outer(self.associations.strength, self.associations.strength)
        np.fill_diagonal(scale, 0)
        for block in self.associations.labels:
            scale[np.ix_(block.variables, block.variables)] = 0
        return scale

    def residual(self, factors: Array) -> Array:
        """What these loadings of the variables' normals leave unexplained."""
        return self.scale * (self.associations.correlation - factors @ factors.T)


def _raw_coefficients(block: Block, sums: Sums) -> Array:
    """The Hermite coefficients of E[x | ξ], with ξ signed so that x rises with it."""
    if block.family.name not in LOG_LINEAR:
        return block.family.margin(sums.moments(block)).coefficients
    degree = np.arange(1, HERMITE_TERMS + 1)[:, None]
    return _raw_mean(block, sums) * raw_spread(block, sums) ** degree / np.sqrt(special.factorial(degree))


def _raw_mean(block: Block, sums: Sums) -> Array:
    return np.maximum(sums.pair_mean.diagonal()[block.variables], 1e-100)


def raw_spread(block: Block, sums: Sums) -> Array:
    """The standard deviation of a log-linear family's W, from sums of the values themselves."""
    with np.errstate(divide="ignore"):
        variance = paper.MARGINS[block.family.name](_raw_mean(block, sums), sums.variance[block.variables])[1]
    return np.sqrt(np.clip(variance, LEAST_SPREAD**2, HERMITE_TERMS))
