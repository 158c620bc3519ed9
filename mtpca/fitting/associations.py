"""What the sums say of each variable alone and of each pair."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csgraph

from mtpca.data.sums import Sums
from mtpca.fitting.adjustment import Adjustment, count_loadings, residual_sums
from mtpca.fitting.pairs import latent_correlation
from mtpca.model.cells import Block, by_variable
from mtpca.model.families.base import Margin, shared_variance
from mtpca.support.numerics import eigen
from mtpca.support.numerics.arrays import Array, Indices
from mtpca.support.numerics.normal import HERMITE_TERMS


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
    def free_variables(self) -> Indices:
        """All but each label's most common level, which the others determine."""
        shares = self.sums.pair_mean.diagonal()
        spare = [block.variables[shares[block.variables].argmax()] for block in self.labels]
        return np.setdiff1d(np.arange(len(shares)), spare)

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

    @cached_property
    def pair_weight(self) -> Array:
        """(p, p) Each latent correlation's precision, were the columns independent. Zero within a column."""
        weight = self.sums.pair_count * self.reliability * self.reliability[:, None]
        np.fill_diagonal(weight, 0)
        for block in self.labels:
            # Levels exclude one another whatever the components are.
            weight[np.ix_(block.variables, block.variables)] = 0
        return weight

    def spectrum(self, count: int, size_deviation: float = 0.0) -> Array:
        """The leading eigenvalues of `matrix`, given a row effect of this size."""
        if self.size is None:
            return eigen.leading_values(self.matrix, count)
        effect = np.minimum(size_deviation * self.size, 0.999) * self.strength
        left = np.sqrt(1 - effect**2)
        return eigen.leading_values((self.matrix - np.outer(effect, effect)) / np.outer(left, left), count)

    def equal_noise_factors(self, n_components: int) -> Array:
        """Probabilistic PCA of `matrix`, as loadings of the variables' normals."""
        if self.sums.count.all():
            return self._equal_noise_factors(slice(None), n_components)
        # Blocks that share no row each get their own. A block left at zero would stay there.
        factors = np.zeros((len(self.matrix), n_components))
        _, block = csgraph.connected_components(self.sums.pair_count > 0, directed=False)
        for at in (np.flatnonzero(block == b) for b in np.flatnonzero(np.bincount(block) > 1)):
            count = min(n_components, len(at))
            factors[at, :count] = self._equal_noise_factors(at, count)
        return factors

    def _equal_noise_factors(self, at: Indices | slice, n_components: int) -> Array:
        matrix = self.matrix[at][:, at]
        values, vectors = eigen.leading(matrix, n_components)
        vectors = vectors * eigen.signs(vectors)
        n_labels = np.isin(
            [block.variables[0] for block in self.labels], np.arange(len(self.matrix))[at]
        ).sum()
        spare = len(matrix) - n_labels - n_components
        noise = (np.trace(matrix) - values.sum()) / spare if spare > 0 else max(values[-1], 0) / 2
        factors = (
            vectors * np.sqrt(np.maximum(values - max(noise, 0), 1e-6)) / (self.strength[at, None] + 1e-100)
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
