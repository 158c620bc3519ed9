"""The twin's default priors, as the estimator takes them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mtpca.fitting.parameter_map import CORRELATIONS, ParameterMap, lkj
from mtpca.model.cells import by_variable, with_normal_noise
from mtpca.model.families.base import shared_variance
from mtpca.model.families.priors import LOG_NOISE, STATED_NOISE, length_penalty
from mtpca.support.numerics.arrays import Array

# Columns that determine one another would drive their noise to zero, and rounding would decide the fit. So a
# family's first parameter stays this near the column's own, on the log scale: τ² is at least 10⁻⁵ of it.
FARTHEST = 11.5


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

    beyond, noisy = np.zeros_like(free), column == mapping.slots.aux.start
    own, reach = (
        place[noisy],
        FARTHEST * np.bincount(place[noisy]).clip(max=2)[place[noisy]],
    )  # or twice, if shared
    away = free[own] - mapping.units.alone[row[noisy]]
    beyond[own] = away - np.clip(away, -reach, reach)

    if mapping.pattern is not None and mapping.pattern.stated:
        at = mapping.groups.get(LOG_NOISE.name, slice(0))
        gap[at] = np.minimum(free[at] - np.log(STATED_NOISE), 0)
        precision[at] *= gap[at] < 0

    value = -cost.sum() - precision @ gap**2 / 2 - weight * beyond @ beyond / 2
    gradient = -(mapping.matrix.T @ slope.ravel()) - precision * gap - weight * beyond
    curvature = mapping.curvature(bend) + precision + weight * (beyond != 0)
    if mapping.units.spent.any():
        volume, slopes = _coefficients_volume(mapping, free)
        value, gradient = value + volume, gradient + slopes.ravel() @ mapping.jacobian(free)
    if CORRELATIONS in mapping.groups:
        at = mapping.groups[CORRELATIONS]
        density, curvature[at] = lkj(mapping.correlated, free[at])
        value, gradient[at] = value + density, gradient[at] - curvature[at] * free[at]
    return LogPrior(float(value), gradient, curvature)


def _coefficients_volume(mapping: ParameterMap, free: Array) -> tuple[float, Array]:
    """What integrating out the normal columns' coefficients adds (REML), and its gradient in the table.

    For q covariates it is q/2 log|LL' + Ψ|. Without it, their variances come out too small by q rows in n.
    """
    table, slots = mapping.tables(free[None])[0], mapping.slots
    normal = with_normal_noise(mapping.blocks)
    slopes, spent = np.zeros_like(table), mapping.units.spent[normal]
    if not normal.any():
        return 0.0, slopes
    factors, log_noise = table[normal, slots.factors], table[normal, slots.aux.start]
    weighted = factors * np.exp(-log_noise)[:, None]
    precision = np.eye(factors.shape[1]) + factors.T @ weighted
    slopes[normal, slots.factors] = pull = spent.min() * weighted @ np.linalg.inv(precision)
    slopes[normal, slots.aux.start] = (spent - (pull * factors).sum(1)) / 2
    return float(spent @ log_noise + spent.min() * np.linalg.slogdet(precision)[1]) / 2, slopes
