"""What holds back a parameter that the data barely bound: one statement for the estimators and the twin."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from mtpca.support.numerics.arrays import Array

# The share of the prior's pull that a short row of L feels, and the squared length at which, for each
# component, half of the rest has set in.
LEAST_PULL, ONSET = 0.1, 2.0


class Normal(NamedTuple):
    mean: Any
    deviation: Any
    name: str = ""  # of the default prior that it is, or was moved from

    def moved(self, by: Array | float, stretch: Array | float = 1.0) -> Normal:
        return Normal(by + stretch * self.mean, np.abs(stretch) * self.deviation, self.name)


# Of the free values, which have no units, under the names by which the twin's `priors=` replaces them.
DEFAULTS: dict[str, Normal] = {}


def default(name: str, mean: float, deviation: float) -> Normal:
    """Declare the prior of a kind of parameter."""
    return DEFAULTS.setdefault(name, Normal(mean, deviation, name))


default("mean", 0.0, 5.0)
default("loadings", 0.0, 1.0)
default("coefficients", 0.0, 2.5)
default("size_deviation", 0.0, 2.5)
LOG_NOISE = default("log_noise_variance", -0.6, 1.2)  # of τ² / unit²
LKJ_SHAPE = 1.5  # of the correlations between stated factors
# A stated model is fitted by maximum likelihood. That prior then acts only under this share of the variance.
STATED_NOISE = 0.05
FLAT = Normal(0.0, np.inf)


class Prior(NamedTuple):
    """A block's priors, from its columns' own centres and spreads."""

    unit: Array | float = 1.0  # of μ and L
    aux: tuple[Normal, ...] = ()  # the family's `aux_priors`, in the columns' units
    centre: Array | None = None  # of μ, where that is not the mean of the stabilised values
    alone: Array | float = 0.0  # the first free auxiliary value, about, if no component explains the column


def length_penalty(squares: Array, n_components: int) -> tuple[Array, Array, Array]:
    """The cost in log-likelihood of rows of L with these squared lengths, and twice its two derivatives.

    The prior N(0, 1) on each entry costs half the square. But the posterior's mode is shorter than its
    centre, because more loadings fit about equally well the longer they are. The logarithm makes up for that.
    """
    onset = ONSET * n_components
    relief = (1 - LEAST_PULL) * onset
    cost = (squares - relief * np.log1p(squares / onset)) / 2
    return cost, 1 - relief / (onset + squares), relief / (onset + squares) ** 2
