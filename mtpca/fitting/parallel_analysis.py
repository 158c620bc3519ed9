"""Parallel analysis from the sums alone.

Horn's rule sets each eigenvalue against those of independent columns. But a strong component pushes
the later eigenvalues under that line. So here k components are fitted and taken out first, and the
correlations that they leave are set against the largest eigenvalue of independent columns.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mtpca.data.sums import Sums
from mtpca.fitting.low_rank import Diagonal, fit_factors
from mtpca.fitting.residuals import Residuals
from mtpca.fitting.settings import Settings
from mtpca.model.cells import Block, by_variable
from mtpca.support.errors import warn
from mtpca.support.numerics import eigen
from mtpca.support.numerics.arrays import Array
from mtpca.support.remedies import Remedy

# The 95th percentile of Tracy and Widom's law for real matrices.
TRACY_WIDOM_95 = 0.9793
# With enough rows the slightest misfit is significant. So a component must stand out from the noise
# of a table with at most this many rows a variable.
ROWS_PER_VARIABLE = 250
# A label's levels only pass for binary columns. That puts their correlations out by up to about this
# multiple of their squares, however many rows there are.
LABEL_ERROR = 0.2
MOST_COMPONENTS = 50
NO_STRUCTURE = "The table shows no structure: its columns are no more related than independent ones would be."


class Deflation(NamedTuple):
    factors: Array  # (p, k) loadings of the variables' normals
    leftover: float  # the largest eigenvalue of the correlations that they leave
    threshold: float  # what it must exceed to be one more component
    effect: Array  # (p, 1) their loadings on a row effect, else (p, 0)

    @property
    def all_factors(self) -> Array:
        return np.hstack([self.factors, self.effect])

    @property
    def leaves_structure(self) -> bool:
        return self.leftover > self.threshold


def judged_rows(pairs: Residuals) -> float:
    return min(pairs.n_rows, ROWS_PER_VARIABLE * pairs.n_free)


def noise_edge(pairs: Residuals) -> float:
    """What the largest eigenvalue of independent columns' correlations, less one, seldom exceeds.

    It is Johnstone's approximation for a covariance matrix, which errs high for correlations.
    """
    n = max(judged_rows(pairs) - 1, 1)
    rows, columns = np.sqrt(n - 0.5), np.sqrt(pairs.n_free - 0.5)
    spread = (rows + columns) * (1 / rows + 1 / columns) ** (1 / 3)
    return float(((rows + columns) ** 2 + TRACY_WIDOM_95 * spread) / n - 1)


def _label_error(pairs: Residuals, factors: Array) -> float:
    blocks = pairs.associations.blocks
    level = by_variable(blocks, (block.family.joint for block in blocks))
    if not (level.any() and factors.any()):
        return 0.0
    squares = pairs.scale * (factors @ factors.T) ** 2 * (level | level[:, None])
    return LABEL_ERROR * float(eigen.leading(squares, 1)[0][0])


def deflate(
    pairs: Residuals, most: int, least_edge: Callable[[Array], float] = lambda _: 0.0
) -> list[Deflation]:
    """Take out 0, 1, 2, ... components, until only noise is left or there are `most`.

    Only pairs count, so any column may have noise of its own. `least_edge` is for rows that are not
    independent: what noise can reach, beside the standardised loadings that have been taken out.
    """
    weight, p = pairs.n_rows * pairs.scale**2, len(pairs.scale)
    free_diagonal = Diagonal(lambda shared: shared, np.zeros(p), np.ones(p))
    factors: Array = np.empty((p, 0))
    correlation, size, effect = (
        pairs.associations.correlation,
        pairs.associations.size,
        pairs.associations.first_effect(),
    )
    steps = []
    while True:
        k, fitted = factors.shape[1], np.hstack([factors, effect])
        if fitted.size:
            fitted = fit_factors(correlation, weight, free_diagonal, fitted, size)
        factors, effect = fitted[:, :k], fitted[:, k:]
        values, vectors = eigen.leading(pairs.residual(fitted), 1)
        edge = max(noise_edge(pairs), least_edge(fitted * pairs.associations.strength[:, None]))
        threshold = edge + _label_error(pairs, factors)
        step = Deflation(factors, max(float(values[0]), 0.0), threshold, effect)
        steps.append(step)
        if not step.leaves_structure or factors.shape[1] == most:
            return steps
        # The floor keeps the start of a barely measured variable in range.
        further = np.sqrt(step.leftover) * vectors / np.maximum(pairs.associations.strength, 0.3)[:, None]
        factors = np.hstack([factors, further])


def automatic_dimension(blocks: tuple[Block, ...], sums: Sums, settings: Settings) -> int:
    """Parallel analysis, but at least one. It reads no rows and draws nothing, so streamed fits agree."""
    pairs = Residuals.of(blocks, sums, settings)
    steps = deflate(pairs, most_components(pairs, MOST_COMPONENTS))
    if len(steps) == 1:
        warn(f"{NO_STRUCTURE} One component was fitted all the same; do not interpret it.")
    elif len(steps) > MOST_COMPONENTS and steps[-1].leaves_structure:
        warn(
            f"{Remedy('n_components', 'auto')} stops at {MOST_COMPONENTS}, and the table holds more. "
            "Give a number."
        )
    return max(len(steps) - 1, 1)


def most_components(pairs: Residuals, limit: int) -> int:
    return max(1, min(int(limit), pairs.n_free - 1))
