"""What a model leaves of the latent correlations, and how much of that chance would leave.

Complete Gaussian columns have the normal theory. For any other table, the noise of the correlations is
measured: each group of rows is given a little more weight in turn, as in the jackknife.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mtpca.analysis.uncertainty import jackknife, normal_theory
from mtpca.analysis.uncertainty.design import Design
from mtpca.analysis.uncertainty.estimates import check_own_rows, own_rows
from mtpca.data.encoded import EncodedTable
from mtpca.data.sums import Sums
from mtpca.fitting.associations import Associations
from mtpca.fitting.observed_pairs import MOST_KEPT_VARIABLES, ObservedPairs, implied_loadings
from mtpca.fitting.parameter_map import Pattern
from mtpca.fitting.structure import fitted_pattern, unknown_pairs
from mtpca.fitting.tangents import Tangents
from mtpca.model.cells import with_counts, with_units
from mtpca.model.families.base import MIN_NOISE_SHARE, shared_variance
from mtpca.results.model import Model
from mtpca.support.errors import InputError, warn
from mtpca.support.numerics.arrays import Array, Indices, Mask
from mtpca.support.remedies import Remedy

GROUPS = 100
MOST_MOVES = 5000


@dataclass(frozen=True)
class FisherMetric:
    """Lengths of changes to Σ. Their squares approximate the discrepancy of maximum likelihood."""

    tangents: Tangents
    weight: Array  # W

    @cached_property
    def root(self) -> Array:
        return self.tangents.split(self.weight)[0]

    def unexplained(self, change: Array) -> Array:
        """(..., p, p) The part that no step of the parameters can follow."""
        return change - self.tangents.change(
            self.tangents.along(self.weight, change) @ self.root @ self.root.T
        )

    def products(self, changes: Array) -> Array:
        """Of (k, p, p) changes with one another."""
        root = np.linalg.cholesky(self.weight)
        flat = (root.T @ changes @ root).reshape(len(changes), -1)
        return flat @ flat.T / 2

    def square(self, change: Array) -> float:
        return float(self.products(change[None])[0, 0])


@dataclass(frozen=True)
class Discrepancy:
    """Arrays are of the `variables` that count: all but each label's most common level."""

    model: Model
    associations: Associations
    normal: bool  # whether the normal theory applies
    nudged: list[jackknife.Nudged]

    @classmethod
    def of(
        cls,
        model: Model,
        X: Any,
        sample_weight: Any,
        strata: Any,
        clusters: Any,
        lonely_strata: str,
        robust: bool | None,
    ) -> Discrepancy:
        _check(model)
        encoded, designed = model.under_schema(X, sample_weight), strata is not None or clusters is not None
        if normal := normal_theory.chosen(model, encoded, designed, robust):
            check_own_rows(model, encoded)
        sums, nudged = (
            (encoded.sums, []) if normal else _nudged(model, encoded, strata, clusters, lonely_strata)
        )
        return cls(
            model, Associations.of(model.schema.blocks, sums, model.settings.size_factor), normal, nudged
        )

    @property
    def name(self) -> str:
        return "maximum likelihood" if self.normal else "robust"

    @property
    def variables(self) -> Indices:
        return self.associations.free_variables

    @property
    def n_rows(self) -> float:
        return float(self.associations.sums.observed.max()) - len(self.model.schema.covariate_names)

    @cached_property
    def unknown(self) -> Mask:
        unknown = unknown_pairs(self.model.schema.blocks, self.associations.sums)
        return unknown[np.ix_(self.variables, self.variables)] | np.eye(len(self.variables), dtype=bool)

    @cached_property
    def within_columns(self) -> Mask:
        schema = self.model.schema
        owner = np.repeat(range(len(schema.used)), [len(c.variable_names) for c in schema.used])[
            self.variables
        ]
        return owner[:, None] == owner

    @property
    def n_pairs(self) -> int:
        return int((~self.unknown).sum()) // 2

    @cached_property
    def pattern(self) -> Pattern:
        axes = self.model.solution.axes
        pattern = fitted_pattern(axes, self.model.settings) or Pattern.of_zeros(np.ones_like(axes.pattern))
        return pattern._replace(loadings=pattern.loadings[self.variables])

    @cached_property
    def _loadings(self) -> Array:
        return implied_loadings(self.model.solution.parameters)[self.variables]

    @cached_property
    def implied(self) -> Array:
        """Σ."""
        return self._loadings @ self._loadings.T + np.diag(1 - shared_variance(self._loadings))

    def _correlations(self, associations: Associations) -> Array:
        found = ObservedPairs.of(associations, self.model.solution.parameters).correlations
        return np.where(self.unknown, self.implied, found[np.ix_(self.variables, self.variables)])

    @cached_property
    def observed(self) -> Array:
        return self._correlations(self.associations)

    @cached_property
    def noise(self) -> Array:
        """(groups, p, p) Changes to `observed`, whose outer products add up to its covariance."""
        whole, sized, moves = self.associations.sums, self.model.settings.size_factor, []
        for sums, step in self.nudged:
            moved = Associations.of(self.associations.blocks, sums.times(whole.weight / sums.weight), sized)
            moves.append((self._correlations(moved) - self.observed) / step)
        return np.array(moves)

    @cached_property
    def tangents(self) -> Tangents:
        solution, size = self.model.solution, self.associations.size
        pattern = self._loadings @ np.linalg.inv(np.linalg.cholesky(solution.axes.correlation))
        effect = np.empty((len(solution.mean), 0))
        if size is not None:
            effect = (np.minimum(size, 1 / np.sqrt(solution.parameters.total_variance())))[:, None]
        found = Tangents.of(
            pattern, solution.axes.correlation, self.pattern, self.unknown, effect[self.variables]
        )
        if len(found.first) > MOST_MOVES:
            raise InputError(
                f"This model has {len(found.first):,} parameters and pairs that are never observed together, "
                f"and its fit can be tested up to {MOST_MOVES:,}. Use residual_correlations."
            )
        return found

    @cached_property
    def degrees_of_freedom(self) -> int:
        p, sized = (
            len(self.variables),
            with_counts(self.model.schema.blocks) & self.model.settings.size_factor,
        )
        rank = (
            Tangents.generic(self.pattern, self.unknown, sized[self.variables]).split(np.eye(p))[0].shape[1]
        )
        return p * (p + 1) // 2 - rank

    def _metric(self, further_noise: Array | float) -> FisherMetric:
        lacking = 0 if self.normal else np.maximum(MIN_NOISE_SHARE - 1 + shared_variance(self._loadings), 0)
        extra = np.eye(len(self.variables)) * (lacking + further_noise)
        return FisherMetric(self.tangents, np.linalg.inv(self.implied + extra))

    @cached_property
    def latent(self) -> FisherMetric:
        """As if the latent values had been seen. Indices then mean the same for every family."""
        return self._metric(0.0)

    @cached_property
    def efficient(self) -> FisherMetric:
        """In which all correlations are about equally noisy, so that a coarse column cannot drown a test."""
        associations, observed = self.associations, self.associations.sums.observed
        # A count's correlations already include the noise of counting.
        seen = (
            np.where(with_counts(associations.blocks), 1, associations.strength**2)
            * observed
            / observed.max()
        )
        return self._metric(1 / seen[self.variables].clip(1e-6, 1) - 1)


def _check(model: Model) -> None:
    settings, p = model.settings, len(model.schema.variable_names)
    if settings.paper or (settings.noise_rule != "column" and with_units(model.schema.blocks).any()):
        raise InputError(
            "The test of fit is that of factor analysis, in which each column has its own noise. Fit with "
            f"{Remedy('method', 'auto') if settings.paper else Remedy('noise', 'column')}."
        )
    if p > MOST_KEPT_VARIABLES:
        raise InputError(
            f"The fit of {p:,} variables cannot be tested: the limit is {MOST_KEPT_VARIABLES}. "
            "Use residual_correlations."
        )
    if settings.sparse:
        warn("The zeros of a sparse fit were chosen from these rows, so its test of fit is too lenient.")


def _nudged(
    model: Model, encoded: EncodedTable, strata: Any, clusters: Any, lonely_strata: str
) -> tuple[Sums, list[jackknife.Nudged]]:
    if not encoded.in_memory and strata is None and clusters is None:
        return jackknife.nudged_partitions(model, encoded, min(GROUPS, model.n_rows), 0)
    rows = own_rows(model, encoded, None)
    design = Design.of(model, encoded.table, rows.weights, strata, clusters, lonely_strata)
    count, rng = min(GROUPS, len(design.stratum)), np.random.default_rng(0)
    if count < 3:
        raise InputError(f"A test of fit needs at least three rows or clusters, and there are {count}.")
    return encoded.sums, list(jackknife.nudged_rows(rows, encoded.sums, True, design, count, rng))
