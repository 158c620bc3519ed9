"""The latent correlations as factor analysis takes them: each variable a noisy measurement of a normal."""

from __future__ import annotations

import numpy as np

from mtpca.fitting.associations import Associations
from mtpca.fitting.factor_analysis import Label, Measurements
from mtpca.fitting.low_rank import Diagonal, fit_factors
from mtpca.model.cells import by_variable
from mtpca.model.families.base import MIN_NOISE_SHARE
from mtpca.model.families.priors import Normal
from mtpca.support.numerics.arrays import Array

# A pair with under this share of the rows that independent gaps would leave it leans on the other pairs.
FEW_SHARED = 0.7
NUDGE = 0.1


def measurements(
    associations: Associations, start: Array, tied: Array, common_noise: float | None
) -> Measurements:
    """`tied` is what a common τ² of one takes of each column's variance. `start` is rough factors."""
    blocks, sums, margins = associations.blocks, associations.sums, associations.margins

    def each(name: str) -> Array:
        values = (getattr(margin, name) for margin in margins)
        return by_variable(blocks, (np.nan if value is None else value for value in values))

    n_rows, presence, correlation = _with_gaps(associations, start)
    left = 1.0 if associations.adjustment is None else associations.adjustment.left
    strength = _strength(associations, each("information") * left) * np.sqrt(presence)
    matrix = correlation * strength
    matrix *= strength[:, None]
    np.fill_diagonal(matrix, 1)
    cap, labels = each("cap"), []
    for block in associations.labels:
        at = block.variables
        matrix[np.ix_(at, at)] = np.eye(len(at))
        labels.append(Label(at, presence[at[0]] * cap[at[0]]))

    target = np.where(tied > 0, 1, 1 - (1 - each("target")) / left)
    free = np.isnan(target)
    probit = by_variable(blocks, (block.family.has_levels for block in blocks))
    unit = by_variable(blocks, (block.family.prior(sums.moments(block)).unit for block in blocks))
    means, deviations = zip(*(margin.noise_prior[:2] for margin in margins), strict=True)
    return Measurements(
        matrix,
        n_rows,
        strength,
        cap,
        free,
        known_noise=np.where(free, 1, np.maximum(1 - strength**2 * target, MIN_NOISE_SHARE * (tied == 0))),
        tied_noise=tied * presence,
        common_noise=common_noise,
        labels=labels,
        probit=probit,
        length=each("spread") * np.where(probit, 1, np.sqrt(left) / unit),
        noise_prior=Normal(by_variable(blocks, means), by_variable(blocks, deviations)),
        size=associations.size,
    )


def _strength(associations: Associations, information: Array) -> Array:
    """Where a cell tells the likelihood more than f shows, halfway between the two on the log scale."""
    reliability = np.minimum(associations.reliability, 1 - 1e-9)
    odds = np.sqrt(information * reliability / (1 - reliability))
    return np.where(np.isnan(odds), associations.strength, np.sqrt(odds / (1 + odds)))


def _with_gaps(associations: Associations, start: Array) -> tuple[float, Array, Array]:
    """The rows, each variable's share of them, and the correlations.

    A gap counts as noise in its column. That is right for pairs that share as many rows as chance gives
    them. Those that share far fewer are moved towards what a fit to all the pairs expects of them.
    """
    sums, correlation = associations.sums, associations.correlation
    observed = np.maximum(sums.observed, 1e-3)
    if sums.count.size == 1:
        return float(observed[0]), np.ones(len(observed)), correlation
    by_chance = np.outer(observed, observed)
    # Not the table's length, which rows with no cell would change.
    n_rows = max(by_chance.sum() / max(sums.pair_count.sum(), 1e-3), observed.max())
    trust = np.minimum(sums.pair_count * (n_rows / FEW_SHARED) / by_chance, 1)
    if trust.min() < 1:
        diagonal = Diagonal(lambda shared: shared, np.zeros(len(trust)), np.ones(len(trust)))
        # Columns that share no row with the leading ones start at zero, where nothing would move them.
        start = start + NUDGE * (np.abs(start).max(1, keepdims=True) < 1e-6) / np.arange(
            1, start.shape[1] + 1
        )
        factors = fit_factors(correlation, associations.pair_weight, diagonal, start, associations.size)
        correlation = trust * correlation + (1 - trust) * (factors @ factors.T)
    return float(n_rows), observed / n_rows, correlation
