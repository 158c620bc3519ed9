"""How well the components show each row: the squared cosines of ordinary PCA, on the standardised scale."""

from __future__ import annotations

import numpy as np

from mtpca.model import standardized
from mtpca.model.cells import Chunk
from mtpca.model.inference.modes import modes
from mtpca.model.parameters import Parameters
from mtpca.support.numerics import stacked
from mtpca.support.numerics.arrays import Array


def standardized_values(parameters: Parameters, chunk: Chunk) -> tuple[Array, Array]:
    """(p, rows) Each cell's fitted value plus its Pearson residual, and whether it is observed.

    For a Gaussian column, that is the cell's z-score. Covariates and the row effect are left out.
    """
    z, total = modes(parameters, chunk), parameters.total_variance()
    noise = np.maximum(total * (1 - standardized.communalities(parameters)), 1e-12 * total)[:, None]
    values = parameters.component_factors @ z[: parameters.n_components]
    observed = np.ones_like(values)
    for block, part, cells in zip(parameters.blocks, parameters.parts, chunk.cells, strict=True):
        at, terms = (
            block.variables,
            cells.density(part.family).terms(cells.values, part.latent(z, chunk.known), part.aux),
        )
        # A zero of a zero-inflated count can have a slope and no curvature.
        least = np.minimum(terms.slope**2, 0.25 / noise[at]) + 1e-300
        values[at] += terms.slope * np.sqrt(noise[at]) / np.sqrt(np.maximum(terms.curvature, least))
        observed[at] = cells.masked(observed[at])
    return values * observed * standardized.standardizer(parameters)[:, None], observed


def squared_cosines(parameters: Parameters, pattern: Array, chunk: Chunk) -> Array:
    """(d + 1, rows) With each column of the standardised `pattern`, and then with their span."""
    values, observed = standardized_values(parameters, chunk)
    weights, d = standardized.column_weights(parameters.blocks)[:, None], pattern.shape[1]
    along = (values.T @ (weights * pattern))[..., None]
    gram = (observed.T @ (weights * stacked.outer_rows(pattern))).reshape(-1, d, d) + 1e-12 * np.eye(d)
    each = along[..., 0] ** 2 / gram.diagonal(axis1=1, axis2=2)
    together = (along * np.linalg.solve(gram, along)).sum((1, 2))
    length = (weights * values**2).sum(0)
    return np.minimum(np.vstack([each.T, together]) / np.where(length > 0, length, np.nan), 1)
