"""Parallel analysis for rows in clusters: the independent columns that it compares with are clustered too."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mtpca.model.cells import LoadedRows, n_variables
from mtpca.support.numerics import eigen
from mtpca.support.numerics.arrays import Array, Indices

DRAWS, DRAWN_ROWS = 100, 1000


@dataclass(frozen=True)
class ClusteredNoise:
    values: Array  # (p, rows) stabilised and standardised, less what covariates explain; zero at gaps
    observed: Array  # (p, rows) the weight of each cell
    cluster: Indices  # (rows,)
    sampling: bool

    @classmethod
    def of(cls, rows: LoadedRows, cluster: Indices, sampling: bool) -> ClusteredNoise:
        chunk, weights = rows.chunk, np.ones(rows.n_rows) if rows.weights is None else rows.weights
        values = np.empty((n_variables(rows.blocks), rows.n_rows))
        observed = np.empty_like(values)
        for block, cells in zip(rows.blocks, chunk.cells, strict=True):
            values[block.variables] = block.family.stabilize(cells.values)
            observed[block.variables] = cells.masked(weights)
        totals = observed.sum(1, keepdims=True) + 1e-300
        values = (values - (values * observed).sum(1, keepdims=True) / totals) * (observed > 0)
        if chunk.known is not None:
            known = chunk.known - np.average(chunk.known, 1, weights, keepdims=True)
            values -= np.linalg.lstsq((known * weights**0.5).T, (values * weights**0.5).T)[0].T @ known
        values /= np.sqrt((values**2 * observed).sum(1, keepdims=True) / totals) + 1e-300
        return cls(values * (observed > 0), observed, cluster, sampling)

    def _by_cluster(self, values: Array) -> Array:
        return pd.DataFrame(values.T).groupby(self.cluster).sum().to_numpy().T

    def intraclass(self, loadings: Array) -> Array:
        """(p,) The correlation between two rows of a cluster, in what these loadings leave of a column."""
        left, weights = self.values - loadings @ (np.linalg.pinv(loadings) @ self.values), self.observed
        own = weights**2 if self.sampling else weights
        totals, squares = (
            (self._by_cluster(left * weights) ** 2).sum(1),
            (self._by_cluster(weights) ** 2).sum(1),
        )
        covariance = (totals - (left**2 * own).sum(1)) / np.maximum(squares - own.sum(1), 1e-9)
        variance = (left**2 * weights).sum(1) / (weights.sum(1) + 1e-300)
        # Centring took the variance of the column's mean out of both. With few clusters that is much.
        of_mean = totals / np.maximum(weights.sum(1) ** 2 - squares, 1e-9)
        return np.clip((covariance + of_mean) / (variance + of_mean + 1e-300), 0, 1)

    def edge(self, loadings: Array) -> float:
        """What the largest eigenvalue of such columns' correlations, less one, exceeds in 5% of tables."""
        share, rng, largest = self.intraclass(loadings), np.random.default_rng(0), []
        sizes = np.bincount(self.cluster, self.observed.max(0))
        sizes = sizes[sizes > 0, None]
        within = max(sizes.sum() - len(sizes), 0)
        drawn = int(min(within, DRAWN_ROWS + len(share)))
        for _ in range(DRAWS):
            means = rng.standard_normal((len(sizes), len(share))) * np.sqrt(share + (1 - share) / sizes)
            means -= np.average(means, 0, sizes[:, 0])
            # Fewer rows than there are stand for the rest, with their products scaled to vary as much.
            rest = rng.standard_normal((drawn, len(share))) * np.sqrt(1 - share)
            products = means.T @ (means * sizes)
            variance = products.diagonal() + within * (1 - share)
            products += rest.T @ rest * np.sqrt(within / max(drawn, 1))
            np.fill_diagonal(products, 0)
            largest.append(eigen.leading(products / np.sqrt(np.outer(variance, variance)), 1)[0][0])
        return float(np.quantile(largest, 0.95))
