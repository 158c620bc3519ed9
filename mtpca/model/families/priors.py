"""What holds back a parameter that the data barely bound: one statement for both estimators.

These are the posterior's default priors, so that a fit lies near the posterior's centre.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mtpca.support.numerics.arrays import Array

# The share of the prior's pull that a short row of L feels, and the squared length at which, for each
# component, half of the rest has set in.
LEAST_PULL, ONSET = 0.1, 2.0


class Normal(NamedTuple):
    mean: Array | float
    deviation: Array | float

    def moved(self, by: Array | float, stretch: Array | float = 1.0) -> Normal:
        return Normal(by + stretch * self.mean, np.abs(stretch) * self.deviation)


# Of log(τ² / unit²), and of the other auxiliary parameters on their unbounded scales.
LOG_NOISE = Normal(-0.6, 1.2)
LOG_SHAPE = Normal(1.0, 2.0)
LOG_DISPERSION = Normal(-1.0, 1.5)
LOGIT_ZERO_PROBABILITY = Normal(-1.0, 1.5)
LOG_CUT_GAP = Normal(0.0, 1.0)
THRESHOLD = Normal(0.0, 2.0)  # in units from the centre
LOGIT_SHARPNESS = Normal(0.0, 1.5)
LOG_PRECISION = Normal(0.6, 1.5)  # less the log precision that the column has alone
LOG_END_ODDS = Normal(-4.0, 4.0)  # at the centre
FLAT = Normal(0.0, np.inf)


class Prior(NamedTuple):
    """A block's priors, from its columns' own centres and spreads."""

    unit: Array | float = 1.0  # of μ and L
    aux: tuple[Normal, ...] = ()  # one per name in the family's `aux_names`
    centre: Array | None = None  # of μ, where that is not the mean of the stabilised values


def length_penalty(squares: Array, n_components: int) -> tuple[Array, Array, Array]:
    """The cost in log-likelihood of rows of L with these squared lengths, and twice its two derivatives.

    The prior N(0, 1) on each entry costs half the square. But the posterior's mode is shorter than its
    centre, because more loadings fit about equally well the longer they are. The logarithm makes up for that.
    """
    onset = ONSET * n_components
    relief = (1 - LEAST_PULL) * onset
    cost = (squares - relief * np.log1p(squares / onset)) / 2
    return cost, 1 - relief / (onset + squares), relief / (onset + squares) ** 2
