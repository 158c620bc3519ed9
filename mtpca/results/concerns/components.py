"""Components that the fit leaves out, from the residual correlations. This needs no rows."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from mtpca.fitting.observed_pairs import ObservedPairs, implied_correlations
from mtpca.fitting.structure import pair_factors
from mtpca.model.standardized import column_weights
from mtpca.results.concerns.scored import columns_of
from mtpca.results.concerns.tolerances import READ_LOADING, SHARE_EXPLAINED
from mtpca.results.findings.finding import Finding
from mtpca.results.model import Model
from mtpca.support.errors import listing
from mtpca.support.numerics.arrays import Array
from mtpca.support.remedies import Remedy

FEWEST_COLUMNS = 3
# A wide table's components all have small shares, so one also counts if it is this part of the last one kept.
OF_THE_SMALLEST = 0.5
# The first eigenvalue of p × p independent standard errors is near 2 √p. Ours are only roughly known.
CHANCE_FACTOR, CHANCE_MARGIN = 2.2, 1.5
# Of one row. The errors of the margins remain when the components explain nearly everything.
LEAST_ERROR = 0.25
MOST_FURTHER, STEPS = 8, 30
STATED = "Read the modification indices, and state a factor for what those columns share.", ()


def _next_component(residuals: Array, precision: Array, start: Array) -> Array:
    """The loadings that best fit the residuals, by weighted least squares. No diagonal is known."""
    loadings = start * np.sqrt(max(float(start @ residuals @ start), 1e-4))
    for _ in range(STEPS):
        best = (residuals * precision) @ loadings / (precision @ loadings**2 + 1)
        loadings = (loadings + best.clip(-1, 1)) / 2
    return loadings


def missing_components(model: Model, pairs: ObservedPairs, design_effect: float = 1.0) -> Iterator[Finding]:
    weights, d = column_weights(model.schema.blocks), model.settings.n_components
    residuals = np.nan_to_num(pairs.correlations - implied_correlations(model.solution.parameters))
    errors = np.sqrt((pairs.errors**2 + LEAST_ERROR**2 / model.n_rows) * design_effect)
    strength = np.nan_to_num(1 / errors)
    chance = CHANCE_FACTOR * len(weights) ** 0.5 + CHANCE_MARGIN
    smallest = float(model.solution.explained_variance_ratio[~pair_factors(model.settings)].min())
    found: list[tuple[float, tuple[str, ...]]] = []
    for _ in range(min(MOST_FURTHER, len(model.schema.used) // 2 - d + 1)):
        values, vectors = np.linalg.eigh(residuals * strength)
        if values[-1] < chance:
            break
        loadings = _next_component(residuals, strength**2, vectors[:, -1])
        share, order = float(np.average(loadings**2, weights=weights)), np.argsort(-np.abs(loadings))
        names = columns_of(model, order[np.abs(loadings[order]) >= READ_LOADING])
        if len(names) >= FEWEST_COLUMNS and share >= min(SHARE_EXPLAINED, OF_THE_SMALLEST * smallest):
            found.append((share, names))
        residuals = residuals - np.outer(loadings, loadings)
    if found:
        (share, names), count = max(found), len(found)
        yield Finding(
            "missing_component",
            names,
            f"{'A component is' if count == 1 else f'{count} components are'} missing: "
            f"{'it' if count == 1 else 'the largest'} would explain about {share:.0%}, and the smallest one "
            f"kept explains {smallest:.0%}. The communalities of {listing(names, 3)} are too low.",
            *(
                ("Fit with {}.", (Remedy("n_components", d + count),))
                if model.settings.factors is None
                else STATED
            ),
        )
