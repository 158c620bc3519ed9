"""The ladle (Luo and Li, 2016): past the true dimension, eigenvalues are small and eigenvectors wander."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mtpca.analysis.uncertainty.bootstrap import resample, total_weight
from mtpca.data.sums import sum_rows
from mtpca.fitting.parallel_analysis import Deflation, judged_rows, noise_edge
from mtpca.fitting.residuals import Residuals
from mtpca.fitting.settings import Settings
from mtpca.model.cells import LoadedRows
from mtpca.support.numerics import eigen
from mtpca.support.numerics.arrays import Array
from mtpca.support.progress import progress


class Ladle(NamedTuple):
    """Luo and Li's φ and f, for 0, 1, ... components. The dimension is where their sum is least."""

    next_eigenvalue: Array
    instability: Array


def ladle(
    rows: LoadedRows,
    settings: Settings,
    pairs: Residuals,
    pilot: Deflation,
    most: int,
    n_resamples: int,
    rng: np.random.Generator,
) -> Ladle:
    """The ladle needs a matrix of low rank: each column's own noise would add a stable eigenvector.

    So the `pilot` factors stand in for what pairs cannot tell: the diagonal, and what gaps hide.
    """
    loadings = pilot.factors * pairs.associations.strength[:, None]
    common = loadings @ loadings.T
    values, vectors = eigen.leading(common + pairs.residual(pilot.all_factors), most + 1)
    # Resamples are small enough for their noise to drown the misfit that parallel analysis forgives.
    share = judged_rows(pairs) / pairs.n_rows * (noise_edge(pairs) / pilot.threshold) ** 2
    instability = np.zeros(most + 1)
    for _ in progress(range(n_resamples), "Ladle"):
        sums = sum_rows(
            resample(rows, rng, max(share * total_weight(rows), 2)), settings.estimator.stabilized
        )
        redrawn = common + Residuals.of(rows.blocks, sums, settings).residual(pilot.all_factors)
        cosines = vectors.T @ eigen.leading(redrawn, most)[1]
        instability[1:] += [1 - abs(np.linalg.det(cosines[:k, :k])) for k in range(1, most + 1)]
    values, instability = np.maximum(values, 0), np.maximum(instability / n_resamples, 0)
    return Ladle(values / (1 + values.sum()), instability / (1 + instability.sum()))
