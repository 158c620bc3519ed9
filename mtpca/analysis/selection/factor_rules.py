"""The factor analyst's measures: KMO, Velicer's MAP, BIC, and whether every component can be read."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from mtpca.analysis.selection.inputs import SelectionInputs
from mtpca.analysis.uncertainty.bootstrap import resample
from mtpca.data.sums import Sums, sum_rows
from mtpca.fitting.moments import MomentEstimator
from mtpca.fitting.solve import Solution, solve
from mtpca.model.cells import LoadedRows
from mtpca.model.families.base import MIN_NOISE_SHARE, shared_variance
from mtpca.support.errors import noting
from mtpca.support.numerics.arrays import Array, Indices, Mask

# A component can be read if so many columns load most on it by this much, and if nine resamples in ten give
# it this congruence.
FEWEST_COLUMNS, SALIENT, STABLE = 3, 0.4, 0.85
RESAMPLES = 20


@dataclass(frozen=True)
class FactorRules:
    """They read `Associations.matrix`, which for ratings and measurements is near the plain correlations."""

    inputs: SelectionInputs
    _solutions: dict[int, Solution] = field(default_factory=dict)

    @cached_property
    def _kept(self) -> Indices:
        return self.inputs.pairs.associations.free_variables

    @cached_property
    def _pairs(self) -> Mask:
        """Those of two columns that are observed together."""
        return self.inputs.pairs.scale[np.ix_(self._kept, self._kept)] > 0

    @cached_property
    def _eigen(self) -> tuple[Array, Array]:
        """Falling, and above zero, which correlations from pairs of columns need not be."""
        matrix = self.inputs.pairs.associations.matrix[np.ix_(self._kept, self._kept)]
        values, vectors = np.linalg.eigh(_as_correlations(matrix))
        return values[::-1].clip(1e-6), vectors[:, ::-1]

    def kmo(self) -> float:
        """Kaiser, Meyer and Olkin's measure: the squared correlations, over those plus the partial ones.

        It takes the plain correlations. Latent ones are often singular, and it would then be near zero.
        """
        matrix = _as_correlations(
            self.inputs.pairs.associations.sums.covariance[np.ix_(self._kept, self._kept)]
        )
        if np.linalg.eigvalsh(matrix)[0] < 1e-8:
            return np.nan
        plain, partial = matrix[self._pairs], _as_correlations(np.linalg.inv(matrix))[self._pairs]
        return float(plain @ plain / (plain @ plain + partial @ partial)) if plain.any() else np.nan

    def average_partial(self, d: int) -> float:
        """Velicer's mean squared correlation, given the first d principal components."""
        values, vectors = (part[..., d:] for part in self._eigen)
        return float((_as_correlations(vectors * values @ vectors.T)[self._pairs] ** 2).mean())

    def bic(self, d: int) -> float:
        """χ² − df log n, of d factors by the normal likelihood. NaN where nothing is left to test."""
        pairs, p = self.inputs.pairs, len(self._kept)
        if (df := self._pairs.sum() / 2 - p * d + d * (d - 1) / 2) < 0:
            return np.nan
        factors = pairs.associations.first_effect()
        if d:
            with noting(silent=True):
                factors = MomentEstimator(pairs.associations, d, np.ones(len(factors)), "column").best.shared
        loadings = (factors * pairs.associations.strength[:, None])[self._kept]
        implied = loadings @ loadings.T + np.diag((1 - shared_variance(loadings)).clip(MIN_NOISE_SHARE))
        root = np.linalg.inv(np.linalg.cholesky(implied))
        gaps = np.linalg.eigvalsh(root @ pairs.residual(factors)[np.ix_(self._kept, self._kept)] @ root.T)
        return float(pairs.n_rows * (gaps - np.log1p(gaps.clip(-0.99))).sum() - df * np.log(pairs.n_rows))

    def _solved(self, d: int, sums: Sums) -> Solution:
        schema = self.inputs.prepared.schema
        plain: dict[str, Any] = {
            "method": "moments",
            "n_nonzero": None,
            "penalty": None,
            "rotation": "oblimin",
        }
        with noting(silent=True):
            return solve(
                schema.blocks,
                sums,
                replace(self.inputs.settings, n_components=d, **plain),
                schema.variable_names,
            )

    def _loadings(self, d: int) -> Array:
        if d not in self._solutions:
            self._solutions[d] = self._solved(d, self.inputs.prepared.sums)
        return self._solutions[d].standardized_loadings

    def fewest_columns(self, d: int) -> int:
        """Of the component on which the fewest columns load most and clearly, after oblimin."""
        starts = [span.start for span in self.inputs.prepared.schema.variables.values()]
        sizes = np.maximum.reduceat(np.abs(self._loadings(d)), starts, axis=1)
        return int(((sizes == sizes.max(0)) & (sizes.round(2) >= SALIENT)).sum(1).min())

    def stability(self, d: int, rng: np.random.Generator) -> float:
        """The congruence with the fit that its least stable component keeps in nine resamples of ten."""
        fitted, found = _unit_rows(self._loadings(d)), []
        for _ in range(RESAMPLES):
            other = _unit_rows(self._solved(d, sum_rows(self._resample(rng), True)).standardized_loadings)
            found.append(np.abs(fitted @ other.T).max(1))
        return float(np.quantile(found, 0.1, axis=0).min())

    def _resample(self, rng: np.random.Generator) -> LoadedRows:
        rows, cluster = self.inputs.rows, self.inputs.cluster
        if cluster is None and not self.inputs.settings.sampling:
            return resample(rows, rng)
        cluster = np.arange(rows.n_rows) if cluster is None else cluster
        counts = np.bincount(
            rng.integers(cluster.max() + 1, size=cluster.max() + 1), minlength=cluster.max() + 1
        )
        return rows.weighted(counts[cluster] * (1.0 if rows.weights is None else rows.weights))


def _as_correlations(covariance: Array) -> Array:
    deviation = np.sqrt(covariance.diagonal().clip(1e-12))
    return covariance / np.outer(deviation, deviation)


def _unit_rows(matrix: Array) -> Array:
    return matrix / (np.linalg.norm(matrix, axis=1, keepdims=True) + 1e-300)
