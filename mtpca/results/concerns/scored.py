"""A table's rows with their scores, beside rows drawn from the fit.

A statistic of estimated scores has no simple law: they shrink, and a few yes/no columns leave them in
lumps. The drawn rows have the same families, gaps, limits and covariates, so they show what to expect.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from mtpca.model.cells import FILLER, Cells, Chunk, by_variable
from mtpca.model.inference.modes import modes
from mtpca.model.inference.prediction import draw_cells
from mtpca.model.parameters import Parameters
from mtpca.results.concerns.tolerances import READ_LOADING
from mtpca.results.model import Model
from mtpca.support.numerics.arrays import Array, Indices

FEWEST_DRAWN, MOST_CELLS = 1000, 1_000_000


class Scored(NamedTuple):
    cells: Array  # (p, rows), NaN at gaps
    stabilized: Array  # likewise
    z: Array  # (scores, rows) the modes
    known: Array  # (k, rows) the covariates, and then any log exposure
    shares: Array  # (rows,) the weights, which add up to one

    @classmethod
    def of(cls, parameters: Parameters, chunk: Chunk) -> Scored:
        blocks, n = parameters.blocks, len(chunk)
        cells = [each.with_nan() for each in chunk.cells]
        stabilized = [block.family.stabilize(each) for block, each in zip(blocks, cells, strict=True)]
        weights = np.ones(n) if chunk.weights is None else chunk.weights
        return cls(
            by_variable(blocks, (each.T for each in cells), (n,)).T.copy(),
            by_variable(blocks, (each.T for each in stabilized), (n,)).T.copy(),
            modes(parameters, chunk),
            np.empty((0, n)) if chunk.known is None else chunk.known,
            weights / weights.sum(),
        )


def residuals(values: Array, predictors: Array, shares: Array) -> Array:
    """What a weighted regression on a constant and `predictors` leaves. Rows are on the last axis."""
    centred = predictors - (predictors @ shares)[:, None]
    design = centred / (np.sqrt(centred**2 @ shares)[:, None] + 1e-100)
    values = values - (values @ shares)[..., None]
    weighted = design * shares
    return values - values @ weighted.T @ np.linalg.pinv(weighted @ design.T, 1e-10, hermitian=True) @ design


def centred_cells(values: Array, shares: Array) -> Array:
    """Each line less the mean of its observed values, with zeros at its gaps."""
    seen = ~np.isnan(values)
    means = np.nan_to_num(values) @ shares / np.maximum(seen @ shares, 1e-9)
    return np.where(seen, values - means[:, None], 0)


def standard(values: Array, shares: Array) -> Array:
    """With mean zero and variance one along the last axis."""
    centred = values - (values @ shares)[..., None]
    return centred / (np.sqrt(centred**2 @ shares)[..., None] + 1e-100)


def variance_of_sum(terms: Array, groups: Indices) -> tuple[Array, float]:
    """Of each line of centred `terms`, if the groups are what was drawn; and its degrees of freedom."""
    sizes = np.bincount(groups)
    count = float(sizes.sum() ** 2 / (sizes @ sizes))
    totals = np.array([np.bincount(groups, line) for line in terms])
    return (totals**2).sum(1) * count / max(count - 1, 1e-9), count - 1


@dataclass(frozen=True)
class ScoredRows:
    model: Model
    chunk: Chunk
    names: pd.Index | None = None  # of the rows; None for a weighted sample in no order
    labels: Mapping[str, pd.Series] = field(default_factory=dict)  # columns that the fit does not use
    clusters: Indices | None = None  # as the user gave them
    strata: Indices | None = None

    @cached_property
    def parameters(self) -> Parameters:
        return self.model.solution.parameters

    @cached_property
    def table(self) -> Scored:
        return Scored.of(self.parameters, self.chunk)

    @cached_property
    def drawn(self) -> Scored:
        n, rng, parameters = len(self.chunk), np.random.default_rng(0), self.parameters
        count = n * -(-min(FEWEST_DRAWN, MOST_CELLS // len(parameters.mean) + 1) // n)
        like = self.chunk[np.searchsorted(self.table.shares.cumsum(), (np.arange(count) + 0.5) / count)]
        values = draw_cells(parameters, rng.standard_normal((parameters.n_scores, count)), rng, like.known)
        cells = []
        for block, model in zip(parameters.blocks, like.cells, strict=True):
            drawn, side = values[block.variables], None
            if model.side is not None:
                low, high = limits(model)
                drawn, side = drawn.clip(low, high), 1.0 * (drawn > high) - (drawn < low)
            seen = block.family.holds(drawn) & (True if model.observed is None else model.observed)
            cells.append(Cells(np.where(seen, drawn, FILLER), None if seen.all() else seen, side))
        return Scored.of(parameters, Chunk(tuple(cells), None, like.known, like.exposed))

    @cached_property
    def design_effect(self) -> float:
        """By how much the given clusters raise the variance of a mean score."""
        if self.clusters is None:
            return 1.0
        terms = standard(self.table.z, self.table.shares) * self.table.shares
        return max(float((variance_of_sum(terms, self.clusters)[0] / (terms**2).sum(1)).max()), 1.0)

    @cached_property
    def n_independent(self) -> float:
        """The number of independent rows that would tell as much."""
        weights = self.chunk.weights
        if weights is None or self.model.settings.sampling or self.names is None:
            return float(1 / (self.table.shares @ self.table.shares) / self.design_effect)
        return float(weights.sum() / self.design_effect)

    @property
    def error(self) -> float:
        """Of a difference between the two tables, in the mean of something with variance one."""
        return float(np.sqrt(1 / self.n_independent + 1 / len(self.drawn.shares)))

    def component_nearest(self, direction: Array) -> str:
        """The name of the component that correlates most with this direction of z."""
        axes = np.linalg.cholesky(self.model.solution.axes.correlation)
        return self.model.component_names[int(np.abs(axes @ direction[: len(axes)]).argmax())]

    @cached_property
    def correlations(self) -> Array:
        """(p, d) Of each variable with z, signed as its values go."""
        solution = self.model.solution
        return solution.standardized_loadings.T @ np.linalg.cholesky(solution.axes.correlation)

    def columns_along(self, direction: Array) -> tuple[str, ...]:
        """Those that a reader would count in a component of this direction, strongest first."""
        sizes = np.abs(self.correlations @ direction)
        return self.columns_of([j for j in np.argsort(-sizes) if sizes[j] >= READ_LOADING])

    def columns_of(self, variables: Indices | list[int]) -> tuple[str, ...]:
        return columns_of(self.model, variables)


def columns_of(model: Model, variables: Indices | list[int]) -> tuple[str, ...]:
    """The columns behind these variables, each once."""
    owners = [column.name for column in model.schema.used for _ in column.variable_names]
    return tuple(dict.fromkeys(owners[j] for j in variables))


def limits(cells: Cells) -> tuple[Array, Array]:
    """(k, 1) Each column's innermost limits. Cut off at those, a table and a drawn one are known alike."""
    side = 0 if cells.side is None else cells.side
    low = np.where(side < 0, cells.values, -np.inf).max(1, keepdims=True)
    high = np.where(side > 0, cells.values, np.inf).min(1, keepdims=True)
    return low, np.maximum(high, low)
