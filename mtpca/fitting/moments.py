"""The default estimator: each variable alone, then each pair, then a low rank, then the means."""

from __future__ import annotations

import numpy as np

from mtpca.fitting import factor_analysis
from mtpca.fitting.associations import Associations
from mtpca.fitting.measurements import measurements
from mtpca.model.cells import by_variable, with_counts, with_units
from mtpca.model.parameters import Known, Parameters, empty_aux
from mtpca.support.errors import warn
from mtpca.support.numerics.arrays import Array


def estimate(associations: Associations, n_components: int, scale: Array, noise: str | float) -> Parameters:
    blocks, sums, margins = associations.blocks, associations.sums, associations.margins
    adjustment, sized = associations.adjustment, associations.size is not None
    tied = with_units(blocks) & (noise != "column")
    start = associations.first_factors(n_components)
    # A common τ² is counted in variances of the narrowest column that it serves.
    variance = by_variable(blocks, (sums.moments(block).variance for block in blocks)) / scale**2
    unit = variance[tied].min(initial=np.inf)
    common = None if isinstance(noise, str) or not tied.any() else noise / unit
    seen = measurements(associations, start, np.where(tied, unit / variance, 0), common)
    known_diagonals = int((~seen.free).sum() - (noise == "shared" and tied.any()))
    if seen.free.any() and not _identified(associations.pair_weight, known_diagonals, n_components):
        warn(
            f"{len(tied)} variable{'s' * (len(tied) > 1)} cannot tell {n_components} component(s) from "
            "each column's own noise, so the noise leans towards one shared value. "
            "Use fewer components or more columns to avoid that."
        )
    shared, common = factor_analysis.fit(seen, start, n_components)

    loadings = shared if adjustment is None else adjustment.with_known(shared)
    factors = np.empty_like(loadings)
    for block, margin in zip(blocks, margins, strict=True):
        at = block.variables
        factors[at] = block.family.factors(sums.moments(block), margin, loadings[at])
    known = None if adjustment is None else adjustment.known(loadings, factors)
    factors = factors[:, : shared.shape[1]]
    if sized:
        # The counts agree on it, but for a cap or a family's correction.
        factors[:, -1] = np.median(np.abs(factors[with_counts(blocks), -1])) * with_counts(blocks)
    parameters = calibrate(associations, factors, known)
    if tied.any():
        parameters.aux[0, tied] = np.log(common * unit * scale[tied] ** 2)
    return parameters


def calibrate(associations: Associations, factors: Array, known: Known | None = None) -> Parameters:
    """The means and auxiliary parameters that go with these factors and coefficients."""
    blocks, sums, adjustment = associations.blocks, associations.sums, associations.adjustment
    whole, shift = (
        (factors, 0.0) if adjustment is None or known is None else adjustment.spread(factors, known)
    )
    mean, aux = np.empty(len(factors)), empty_aux(blocks, len(factors))
    for block in blocks:
        at = block.variables
        mean[at], aux[: block.n_aux, at] = block.family.calibrate(sums.moments(block), whole[at])
    return Parameters(blocks, mean + shift, factors, aux, known, sized=associations.size is not None)


def with_components(associations: Associations, dense: Parameters, factors: Array) -> Parameters:
    """The parameters that go with another L, such as a sparse one."""
    changed, known = dense.with_components(factors), dense.known
    if known is not None:
        # Levels fix their noise, so what L no longer explains shrinks the whole of W.
        levels = by_variable(dense.blocks, (block.family.has_levels for block in dense.blocks))
        ratio = np.where(levels, changed.total_variance() / dense.total_variance(), 1)
        for block in associations.labels:
            ratio[block.variables] = ratio[block.variables].mean()
        known = known._replace(coefficients=known.coefficients * np.sqrt(ratio)[:, None])
    return calibrate(associations, changed.factors, known)


def _identified(weight: Array, known_diagonals: int, d: int) -> bool:
    """Ledermann's bound: at least as many equations as loadings that no rotation can remove."""
    return bool(np.count_nonzero(weight) / 2 + known_diagonals >= len(weight) * d - d * (d - 1) / 2)
