"""The default estimator: each variable alone, then each pair, then a low rank, then the means."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mtpca.families.base import Margin, shared_variance
from mtpca.fitting.adjustment import Adjustment, count_loadings, residual_sums
from mtpca.fitting.low_rank import Diagonal, fit_factors
from mtpca.fitting.pairs import latent_correlation
from mtpca.fitting.sums import Sums
from mtpca.latent.cells import Block, by_variable, with_counts, with_units
from mtpca.latent.parameters import Known, Parameters, empty_aux
from mtpca.numerics import eigen
from mtpca.numerics.arrays import Array, Mask
from mtpca.numerics.normal import HERMITE_TERMS
from mtpca.runtime.errors import warn

# The weight, in rows, that draws a free diagonal entry to where equal noise would put it.
LEAN_ROWS = 0.5
# The same as a share of all rows, when the pairs alone cannot identify the diagonal.
UNIDENTIFIED_LEAN = 0.1


@dataclass(frozen=True)
class Associations:
    """All that the sums say before a dimension is chosen, with any covariates and exposure taken out."""

    blocks: tuple[Block, ...]
    sums: Sums
    margins: tuple[Margin, ...]
    correlation: Array  # (p, p) of the variables' standard normals
    reliability: Array  # (p,) the share of f's variance that is linear in its normal
    adjustment: Adjustment | None = None
    size: Array | None = None  # (p,) the normals' loadings on a row effect whose deviation is one

    @classmethod
    def of(cls, blocks: tuple[Block, ...], sums: Sums, size_factor: bool = False) -> Associations:
        sums = residual_sums(blocks, sums)
        margins = tuple(block.family.margin(sums.moments(block)) for block in blocks)
        coefficients = by_variable(blocks, [margin.coefficients for margin in margins], (HERMITE_TERMS,))
        correlation = latent_correlation(
            sums, coefficients, by_variable(blocks, (block.family.indicator for block in blocks))
        )
        reliability = np.minimum(coefficients[0] ** 2 / sums.variance, 1)
        exposed = sums.known is not None and sums.known.exposed
        per_unit = count_loadings(blocks, sums, margins) if exposed or size_factor else None
        if sums.known is None:
            return cls(blocks, sums, margins, correlation, reliability, size=per_unit)
        adjustment = Adjustment.of(blocks, sums, margins, per_unit)
        return cls(
            blocks,
            sums,
            margins,
            adjustment.partial_correlation(correlation),
            adjustment.reliability(reliability),
            adjustment,
            per_unit / np.sqrt(adjustment.left) if size_factor and per_unit is not None else None,
        )

    @cached_property
    def strength(self) -> Array:
        """What turns a loading of a variable's normal into one of `matrix`."""
        strength = np.sqrt(self.reliability)
        for block in self.labels:
            strength[block.variables] *= np.sqrt(1 - self.sums.moments(block).mean.clip(0, 1 - 1e-9))
        return strength

    @property
    def labels(self) -> list[Block]:
        return [block for block in self.blocks if block.family.joint]

    @cached_property
    def matrix(self) -> Array:
        """The latent correlations, each shrunk by how well its two columns measure their normals.

        Under the model this is a matrix of rank d plus a diagonal, and its entries are equally noisy,
        so its eigenvalues make the scree. A label of K levels adds K − 1 uncorrelated directions.
        """
        matrix = self.correlation * self.strength * self.strength[:, None]
        np.fill_diagonal(matrix, 1)
        for block in self.labels:
            root = np.sqrt(self.sums.moments(block).mean.clip(0))
            matrix[np.ix_(block.variables, block.variables)] = np.eye(len(root)) - np.outer(root, root)
        return matrix

    def spectrum(self, count: int, size_deviation: float = 0.0) -> Array:
        """The leading eigenvalues of `matrix`, given a row effect of this size."""
        if self.size is None:
            return eigen.leading_values(self.matrix, count)
        effect = np.minimum(size_deviation * self.size, 0.999) * self.strength
        left = np.sqrt(1 - effect**2)
        return eigen.leading_values((self.matrix - np.outer(effect, effect)) / np.outer(left, left), count)

    def equal_noise_factors(self, n_components: int) -> Array:
        """Probabilistic PCA of `matrix`, as loadings of the variables' normals."""
        values, vectors = eigen.leading(self.matrix, n_components)
        spare = len(self.matrix) - len(self.labels) - n_components
        noise = (np.trace(self.matrix) - values.sum()) / spare if spare > 0 else max(values[-1], 0) / 2
        factors = (
            vectors * np.sqrt(np.maximum(values - max(noise, 0), 1e-6)) / (self.strength[:, None] + 1e-100)
        )
        return factors / np.maximum(1, np.sqrt(shared_variance(factors)))[:, None]

    def first_effect(self) -> Array:
        """(p, 1) The loadings of a row effect that takes what the counts share on average; else (p, 0)."""
        if self.size is None:
            return np.empty((len(self.correlation), 0))
        weighted = self.size * self.strength**2
        shared = weighted @ (self.correlation - np.eye(len(weighted))) @ weighted
        most = (weighted @ self.size) ** 2 - weighted**2 @ self.size**2
        effect = self.size * np.sqrt(
            np.maximum(shared / np.maximum(most, 1e-100), 0.01 / self.size.max() ** 2)
        )
        return effect[:, None] / max(1.0, float(effect.max()))

    def first_factors(self, n_components: int) -> Array:
        """Where a fit starts. A row effect comes last."""
        if self.size is None:
            return self.equal_noise_factors(n_components)
        effect = self.first_effect()[:, 0]
        rest = replace(self, correlation=self.correlation - np.outer(effect, effect))
        factors = np.column_stack([rest.equal_noise_factors(n_components), effect])
        return factors / np.maximum(1, np.sqrt(shared_variance(factors)))[:, None]


def estimate(associations: Associations, n_components: int, scale: Array, noise: str | float) -> Parameters:
    blocks, sums, margins = associations.blocks, associations.sums, associations.margins
    weight = sums.pair_count * associations.reliability * associations.reliability[:, None]
    diagonal_weight = weight.diagonal().copy()
    np.fill_diagonal(weight, 0)
    for block in associations.labels:
        # Levels exclude one another whatever the components are.
        weight[np.ix_(block.variables, block.variables)] = 0

    target = by_variable(blocks, [margin.target for margin in margins])
    adjustment, sized = associations.adjustment, associations.size is not None
    if adjustment is not None:
        target = np.maximum(1 - (1 - target) / adjustment.left, 0)
    firmness = by_variable(blocks, [margin.target_weight for margin in margins])
    cap = by_variable(blocks, [margin.cap for margin in margins])
    tied = with_units(blocks) & (noise != "column")
    firmness[tied], cap[tied] = 0.5, 1.0
    start, free = associations.first_factors(n_components), firmness == 0
    target[free] = np.minimum(shared_variance(start), cap)[free]
    firmness[free] = LEAN_ROWS / np.maximum(sums.observed[free], 1)
    if free.any() and not _identified(
        weight, (~free).sum() - (noise == "shared" and tied.any()), n_components
    ):
        firmness[free] += UNIDENTIFIED_LEAN
        warn(
            f"{len(free)} variable{'s' * (len(free) > 1)} cannot tell {n_components} component(s) from "
            "each column's own noise, so the noise leans towards one shared value. "
            "Use fewer components or more columns to avoid that."
        )
    common = _CommonNoise(noise, tied, (sums.variance / scale**2)[tied], diagonal_weight[tied], target)
    ridge = by_variable(blocks, [margin.ridge for margin in margins])
    diagonal = Diagonal(common.target, firmness * diagonal_weight, cap, ridge)
    shared = fit_factors(associations.correlation, weight, diagonal, start, associations.size)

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
        parameters.aux[0, tied] = np.log(common.variance(shared_variance(shared)) * scale[tied] ** 2)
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


@dataclass(frozen=True)
class _CommonNoise:
    """One τ², known or fitted along with the loadings, and the diagonal that it implies."""

    setting: str | float
    tied: Mask
    column_variance: Array  # of the tied columns, after scaling
    weight: Array
    other_targets: Array

    def variance(self, shared: Array) -> float:
        if not isinstance(self.setting, str):
            return self.setting
        least = self.column_variance.min()
        share = least / self.column_variance
        fitted = (self.weight * share) @ (1 - shared[self.tied]) / (self.weight @ share**2)
        return float(least) * max(1e-4, float(fitted))

    def target(self, shared: Array) -> Array:
        if not len(self.column_variance):
            return self.other_targets
        target = self.other_targets.copy()
        target[self.tied] = 1 - self.variance(shared) / self.column_variance
        return target
