"""The method of moments: each variable alone, then each pair, then a low rank, then the means."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mtpca.data.sums import Sums
from mtpca.fitting import factor_analysis
from mtpca.fitting.associations import Associations
from mtpca.fitting.factor_analysis import Factors, Measurements
from mtpca.fitting.measurements import measurements
from mtpca.fitting.parameter_map import Pattern
from mtpca.model.cells import by_variable, with_counts, with_units
from mtpca.model.parameters import Known, Parameters, empty_aux
from mtpca.support.errors import warn
from mtpca.support.numerics.arrays import Array, Mask


@dataclass(frozen=True)
class MomentEstimator:
    associations: Associations
    n_components: int
    scale: Array
    noise: str | float

    @cached_property
    def _tied(self) -> Mask:
        return with_units(self.associations.blocks) & (self.noise != "column")

    @cached_property
    def _variance(self) -> Array:
        blocks, sums = self.associations.blocks, self.associations.sums
        return by_variable(blocks, (sums.moments(block).variance for block in blocks)) / self.scale**2

    @property
    def _unit(self) -> float:
        """A common τ² is counted in variances of the narrowest column that it serves."""
        return float(self._variance[self._tied].min(initial=np.inf))

    @cached_property
    def _start(self) -> Array:
        return self.associations.first_factors(self.n_components)

    @cached_property
    def _seen(self) -> Measurements:
        common = None if isinstance(self.noise, str) or not self._tied.any() else self.noise / self._unit
        return measurements(
            self.associations, self._start, np.where(self._tied, self._unit / self._variance, 0), common
        )

    def fitted(self, start: Array, tolerance: float = factor_analysis.TOLERANCE) -> Factors:
        """The optimum that these loadings of the variables' normals lead to, with as many components."""
        d = start.shape[1] - (self.associations.size is not None)
        return factor_analysis.fit(self._seen, start, d, tolerance)

    @cached_property
    def best(self) -> Factors:
        free, p, d = self._seen.free, len(self.scale), self.n_components
        known_diagonals = int((~free).sum() - (self.noise == "shared" and self._tied.any()))
        if free.any() and not _identified(self.associations.pair_weight, known_diagonals, d):
            warn(
                f"{p} variable{'s' * (p > 1)} cannot tell {d} component(s) from "
                "each column's own noise, so the noise leans towards one shared value. "
                "Use fewer components or more columns to avoid that."
            )
        return self.fitted(self._start)

    @property
    def signed_pattern(self) -> Pattern | None:
        """Here every loading is free."""
        return None

    @property
    def estimate(self) -> Parameters:
        return self.parameters(self.best)

    def parameters(self, found: Factors) -> Parameters:
        associations, (shared, common) = self.associations, found
        blocks, sums, adjustment = associations.blocks, associations.sums, associations.adjustment
        loadings = shared if adjustment is None else adjustment.with_known(shared)
        factors = np.empty_like(loadings)
        for block, margin in zip(blocks, associations.margins, strict=True):
            at = block.variables
            factors[at] = block.family.factors(sums.moments(block), margin, loadings[at])
        known = None if adjustment is None else adjustment.known(loadings, factors)
        factors = factors[:, : shared.shape[1]]
        if associations.size is not None:
            # The counts agree on it, but for a cap or a family's correction.
            factors[:, -1] = np.median(np.abs(factors[with_counts(blocks), -1])) * with_counts(blocks)
        parameters = calibrate(associations, factors, known)
        if self._tied.any():
            parameters.aux[0, self._tied] = np.log(common * self._unit * self.scale[self._tied] ** 2)
        return parameters

    def of_other_rows(self, sums: Sums) -> Parameters:
        """Their estimate, at the optimum nearest to this one."""
        associations = Associations.of(self.associations.blocks, sums, self.associations.size is not None)
        other = replace(self, associations=associations)
        return other.parameters(other.fitted(self.best.shared))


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
