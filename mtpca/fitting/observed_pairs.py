"""A table's latent correlations on the scale of the standardised loadings, and those that a model implies."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from mtpca.fitting.adjustment import count_loadings
from mtpca.fitting.associations import Associations
from mtpca.fitting.residuals import LOG_LINEAR, raw_spread
from mtpca.model import standardized
from mtpca.model.cells import by_variable, with_counts
from mtpca.model.parameters import Parameters
from mtpca.support.numerics import eigen, normal
from mtpca.support.numerics.arrays import Array

# A fit keeps its table's pairs up to this many variables: 4 MB.
MOST_KEPT_VARIABLES = 500
LABEL_POINTS = 2048


class ObservedPairs(NamedTuple):
    """Each is (p, p), and NaN within a column and for columns that are never observed together."""

    correlations: Array  # signed as the observed values go, given all that the fit adjusts for
    errors: Array  # about the standard errors of their residuals, if the model is true

    @classmethod
    def of(cls, associations: Associations, parameters: Parameters) -> ObservedPairs:
        correlations, left = associations.correlation, np.ones(len(associations.correlation))
        if associations.size is not None:
            effect = np.minimum(parameters.size_deviation * associations.size, 0.999)
            correlations, left = correlations - np.outer(effect, effect), 1 - effect**2
        gain = _attenuation(associations, parameters, left) / np.sqrt(left)
        shared_rows = np.array(associations.sums.pair_count)
        np.fill_diagonal(shared_rows, 0)
        for block in associations.labels:
            shared_rows[np.ix_(block.variables, block.variables)] = 0
        # The fit follows the sampling error of the components' part, so only the rest reaches a residual.
        unexplained = 1 - associations.reliability * standardized.communalities(parameters)
        unknown, noise = shared_rows == 0, gain * np.sqrt(unexplained / (associations.reliability + 1e-12))
        errors = np.outer(noise, noise) / np.sqrt(np.where(unknown, np.nan, shared_rows))
        if associations.margins:  # raw sums rise with the values already, and stabilised ones with W
            gain = gain * standardized.directions(parameters.blocks)
        correlations = np.clip(correlations * np.outer(gain, gain), -1, 1)
        return cls(np.where(unknown, np.nan, correlations), np.minimum(errors, 1))


def _attenuation(associations: Associations, parameters: Parameters, left: Array) -> Array:
    """(p,) A count's normal leaves out the noise of counting, which a standardised loading includes."""
    blocks, sums = associations.blocks, associations.sums
    if associations.margins:
        counts = with_counts(blocks)
        spread = 1 / np.where(counts, count_loadings(blocks, sums, associations.margins), 1)
    else:
        counts = by_variable(blocks, (block.family.name in LOG_LINEAR for block in blocks))
        spread = by_variable(
            blocks, (raw_spread(b, sums) if b.family.name in LOG_LINEAR else 1.0 for b in blocks)
        )
    if associations.adjustment is not None:
        left = left * associations.adjustment.left
    return np.where(counts, np.minimum(spread * np.sqrt(left / parameters.total_variance()), 1), 1)


def implied_correlations(parameters: Parameters) -> Array:
    """(p, p) What `ObservedPairs.correlations` would be in a very long table drawn from the model."""
    loadings = implied_loadings(parameters)
    return loadings @ loadings.T


def implied_loadings(parameters: Parameters) -> Array:
    """(p, d) L on the scale of those correlations."""
    factors = parameters.component_factors
    loadings = factors * standardized.standardizer(parameters)[:, None]
    for block in parameters.blocks:
        if block.family.joint:
            at = block.variables
            loadings[at] = _level_loadings(parameters.mean[at], factors[at])
    return loadings


def _level_loadings(mean: Array, factors: Array) -> Array:
    """In pairs, a level passes for a yes/no column. These are the loadings of the normal behind that."""
    rotation = eigen.principal_rotation(factors)
    z = normal.even_sample(factors.shape[1], LABEL_POINTS)
    chance = special.softmax(mean[:, None] + factors @ rotation @ z, axis=0)
    # Stein's lemma: the covariance with z is the mean slope in z.
    covariance = (np.diag(chance.mean(1)) - chance @ chance.T / z.shape[1]) @ factors
    return covariance / normal.density(special.ndtri(chance.mean(1).clip(1e-12, 1 - 1e-12)))[:, None]
