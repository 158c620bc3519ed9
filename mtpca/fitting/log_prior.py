"""The twin's default priors, as the estimator takes them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mtpca.fitting.parameter_map import CORRELATIONS, ParameterMap
from mtpca.model.cells import by_variable
from mtpca.model.families.base import shared_variance
from mtpca.model.families.priors import LKJ_SHAPE, length_penalty
from mtpca.support.numerics.arrays import Array

# Columns that determine one another would drive their noise to zero, and rounding would decide the fit. So a
# family parameter stays within so many of its prior's deviations. That leaves a τ² of 10⁻⁵ of the variance.
FARTHEST = 9.0


class LogPrior(NamedTuple):
    value: float
    gradient: Array  # in the free values
    curvature: Array  # about minus the second derivative in each


def log_prior(mapping: ParameterMap, free: Array, weight: float) -> LogPrior:
    """`weight` is that of all rows. The loadings' prior is eased, so that the mode lies near the centre."""
    (mean, precision), (row, column, place) = mapping.prior, mapping.entries.T
    precision, gap = precision.copy(), free - mean
    # A covariate may explain nearly all of a measurement, whose coefficient is then any number of units.
    discrete = by_variable(mapping.blocks, (block.family.discrete for block in mapping.blocks))
    precision[place[(column > 0) & (column < mapping.slots.factors.start) & ~discrete[row]]] = 0

    unit, loadings = mapping.units.unit[:, None], mapping.groups["loadings"]
    pattern = mapping.pattern_tables(free[None])[0][:, mapping.components] / unit
    cost, pull, _ = length_penalty(shared_variance(pattern), mapping.n_components)
    slope, bend = np.zeros((2, *mapping.origin.shape))
    slope[:, mapping.components], bend[:, mapping.components] = (
        (pull / unit.T).T * pattern,
        (pull / unit.T**2).T,
    )
    precision[loadings] = 0

    beyond, own = np.zeros_like(free), place[column >= mapping.slots.aux.start]
    reach = FARTHEST / np.sqrt(precision[own])
    beyond[own] = gap[own] - np.clip(gap[own], -reach, reach)

    value = -cost.sum() - precision @ gap**2 / 2 - weight * beyond @ beyond / 2
    gradient = -(mapping.matrix.T @ slope.ravel()) - precision * gap - weight * beyond
    curvature = mapping.curvature(bend) + precision + weight * (beyond != 0)
    if CORRELATIONS in mapping.groups:
        # The LKJ density, |Φ| to a power.
        at, diagonal = mapping.groups[CORRELATIONS], mapping.correlation_roots(free[None])[0].diagonal()
        curvature[at] = 2 * (LKJ_SHAPE - 1) * diagonal[mapping.correlation_places[0]] ** 2
        value, gradient[at] = value + 2 * (LKJ_SHAPE - 1) * np.log(diagonal).sum(), -curvature[at] * free[at]
    return LogPrior(float(value), gradient, curvature)
