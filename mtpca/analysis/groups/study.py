"""A fit's own rows, with what is asked about them: their predictors or groups, and their clusters."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mtpca.analysis.groups.predictors import Predictors
from mtpca.analysis.groups.regression import Nesting
from mtpca.analysis.uncertainty.estimates import own_rows
from mtpca.analysis.uncertainty.intervals import STABLE_ANGLE
from mtpca.analysis.uncertainty.sandwich import BATCH, MOST_PARAMETERS, Sandwich
from mtpca.data.sums import sum_rows
from mtpca.data.table.row_values import row_groups, row_values
from mtpca.data.table.sources import as_table
from mtpca.estimator import model_of
from mtpca.fitting.structure import pair_factors
from mtpca.model.cells import LoadedRows
from mtpca.model.draws import Draws
from mtpca.results.model import Model
from mtpca.support.errors import InputError, listing, warn
from mtpca.support.numerics.arrays import Array, Indices, Mask
from mtpca.support.remedies import Remedy, argument

# The curvature of a long table's likelihood is taken from about so many rows, in at least so many clusters.
SAMPLED_ROWS, SAMPLED_CLUSTERS = 2000, 30
# A predictor is determined by others if they leave less of its variance than this.
DETERMINED = 1e-10
# The standard deviation of an angle within 45°. Past that, an axis would be taken for another one.
WIDEST_ANGLE = np.pi / 2 / 12**0.5
STEP = 1e-4


class Basis(NamedTuple):
    """Orthonormal rows that span the intercept and the fit's covariates, and then the predictors."""

    design: Array  # (q, rows)
    reading: Array  # (k, q) what takes coefficients on `design` to those of the predictors
    kept: Mask  # which predictors have a coefficient

    @property
    def own(self) -> slice:
        """The predictors' rows of `design`."""
        return slice(len(self.design) - len(self.reading), None)


def _check_units(model: Model, rows: LoadedRows) -> None:
    """A measurement that was rescaled or centred after the fit would give wrong scores."""
    if model.settings.noise_rule != "column":  # other noises need not reproduce a column's variance
        return
    parameters, chunk, changed = model.solution.parameters, rows.chunk, []
    weights, variance = (
        np.ones(rows.n_rows) if rows.weights is None else rows.weights,
        parameters.total_variance(),
    )
    for block, part, cells in zip(rows.blocks, parameters.parts, chunk.cells, strict=True):
        if block.family.censorable and cells.side is None:
            squares = cells.masked(block.family.stabilize(cells.values) - part.baseline(chunk.known)) ** 2
            ratio = (
                squares
                @ weights
                / (cells.masked(np.ones_like(squares)) @ weights)
                / variance[block.variables]
            )
            changed += [model.schema.variable_names[j] for j in block.variables[(ratio < 0.5) | (ratio > 2)]]
    if changed:
        warn(
            f"The mean or spread of {listing(changed)} is far from the fit's, so these results are not to be "
            "trusted. Pass the table as it was fitted, in the same units, or fit again."
        )


@dataclass(frozen=True)
class Study:
    model: Model
    rows: LoadedRows  # all that were fitted
    all_nesting: Nesting  # of those
    predictors: Predictors
    used: Indices  # the places in `rows` of those with every predictor
    cluster_name: str | None

    @classmethod
    def of(cls, function: str, fit: Any, X: Any, given: Any, clusters: Any, sample_weight: Any) -> Study:
        model, table = model_of(function, fit), as_table(X)
        if (count := model.solution.parameters.table.size) > MOST_PARAMETERS:
            raise InputError(
                f"This fit has about {count:,} parameters, and {function} takes up to {MOST_PARAMETERS:,}. "
                "Fit fewer columns or components."
            )
        rows = own_rows(model, table, sample_weight)
        _check_units(model, rows)
        predictors = Predictors.of(model.schema, table, given, rows.weights, function == "invariance")
        weights, cluster, name = np.ones(rows.n_rows) if rows.weights is None else rows.weights, None, None
        if clusters is not None:
            values = row_values(table, clusters, "clusters")
            cluster, name = row_groups(table, values, "clusters")[0], str(values.name or "clusters")
        counted = np.flatnonzero(weights)
        nesting = Nesting(weights, cluster, model.settings.sampling).take(counted)
        rows = rows if len(counted) == rows.n_rows else rows.take(counted)
        return cls(model, rows, nesting, predictors, np.searchsorted(counted, predictors.rows), name)

    @cached_property
    def nesting(self) -> Nesting:
        return self.all_nesting.take(self.used)

    @property
    def n_clusters(self) -> int | None:
        return None if self.nesting.cluster is None else len(self.nesting.repeats)

    @cached_property
    def pairs(self) -> Mask:
        """(scores,) Those of a pair's correlated residual. They are noise, so nothing moves them."""
        pairs = pair_factors(self.model.settings)
        return np.pad(pairs & ~pairs.all(), (0, int(self.model.settings.size_factor)))

    @cached_property
    def shown(self) -> Indices:
        """The other components."""
        return np.flatnonzero(~self.pairs[: self.model.settings.n_components])

    @property
    def component_names(self) -> list[str]:
        return [self.model.component_names[k] for k in self.shown]

    @property
    def modelled(self) -> list[str]:
        """The predictors, groups or clusters that are among the fit's own columns."""
        return [
            name
            for name in (*self.predictors.columns, self.cluster_name)
            if name in self.model.schema.variables
        ]

    @cached_property
    def measuring(self) -> LoadedRows:
        """`rows`, with gaps in place of a column that would otherwise be explained by itself."""
        if not self.modelled:
            return self.rows
        warn(
            f"The fit models {listing(self.modelled)}, which therefore shaped the components. Here the "
            "scores are measured by the other columns. It is better to fit again with "
            f"{Remedy.ignore(*self.modelled)}."
        )
        kept = np.ones(len(self.model.schema.variable_names), bool)
        for name in self.modelled:
            kept[self.model.schema.variables[name]] = False
        cells = tuple(
            own._replace(observed=~np.isnan(own.with_nan()) & kept[block.variables, None])
            for block, own in zip(self.rows.blocks, self.rows.chunk.cells, strict=True)
        )
        return LoadedRows(self.rows.blocks, replace(self.rows.chunk, cells=cells))

    @cached_property
    def basis(self) -> Basis:
        """The components are what the covariates leave, so the predictors are adjusted for those too."""
        known, names = self.rows.chunk.known, np.array(self.predictors.names, object)
        share = self.nesting.weights / self.nesting.weights.sum()

        def standardized(values: Array) -> tuple[Array, Array]:
            centred = (values - (values @ share)[:, None]) * np.sqrt(share)
            size = np.maximum(np.linalg.norm(centred, axis=1), 1e-12 * np.abs(values).max(1) + 1e-300)
            return centred / size[:, None], size

        fixed, (left, size) = np.sqrt(share)[None], standardized(self.predictors.values)
        varies = (left**2).sum(1) > 0.5
        if known is not None:
            covariates = standardized(known[: len(self.model.schema.covariate_names), self.used])[0]
            _, lengths, span = np.linalg.svd(covariates, full_matrices=False)
            fixed = np.vstack([fixed, span[lengths**2 > DETERMINED]])
        left -= left @ fixed.T @ fixed
        kept = ((left**2).sum(1) > DETERMINED) | ~varies
        self._report_taken_out(names, kept)
        if len(fixed) + kept.sum() + 1 >= self.nesting.n_rows or kept.sum() > len(share):
            raise InputError(f"{len(share):,} rows are too few for {kept.sum()} coefficients. Use fewer.")
        own, triangle = np.linalg.qr(left[kept].T)
        if len(idle := names[kept][triangle.diagonal() ** 2 < DETERMINED]):
            raise InputError(
                f"The other predictors determine {listing(idle)}, so the effects cannot be told apart. Leave "
                "one out. In an interaction, merge levels until each pair of them has rows."
            )
        reading = np.pad(np.linalg.inv(triangle) / size[kept, None], [(0, 0), (len(fixed), 0)])
        design = np.vstack([fixed, own.T]) / np.sqrt(share)
        self._check_clusters(design)
        return Basis(design, reading, kept)

    def _report_taken_out(self, names: np.ndarray, kept: Mask) -> None:
        if kept.all():
            return
        message = (
            f"The fit's covariates took the effect of {listing(names[~kept])} out of the components. To "
            f"describe it, fit again without it among {argument('covariates')}."
        )
        if not kept.any():
            raise InputError(message)
        warn(message)

    def _check_clusters(self, design: Array) -> None:
        nesting, count = self.nesting, self.n_clusters
        if count is None:
            return
        means = nesting.by_unit(design * nesting.weights) / nesting.by_unit(nesting.weights)
        within = design - means[:, nesting.unit]
        n_within = int((np.linalg.eigvalsh(within @ within.T / within.shape[1]) > DETERMINED).sum())
        if count <= len(design) - n_within:
            raise InputError(
                f"The {count} cluster(s) leave nothing to compare: the predictors "
                "and covariates tell them all apart. Use fewer of those, or gather more clusters."
            )
        if nesting.n_rows - count - n_within < 1:
            raise InputError(
                "The clusters hardly have two rows, so their variance cannot be "
                f"told from the rows' own. Leave out {argument('clusters')}."
            )

    @cached_property
    def sandwich(self) -> Sandwich:
        return Sandwich.of(self.model, sum_rows(self.rows, stabilized=True))

    @cached_property
    def root(self) -> Array:
        """What takes z to components of variance one, and then any row effect."""
        root, d = np.eye(self.model.solution.parameters.n_scores), len(self.model.component_names)
        root[:d, :d] = np.linalg.cholesky(self.model.solution.axes.correlation)
        return root

    @cached_property
    def root_slopes(self) -> Array:
        """(free values, d, d) How the components' part of `root` would follow the fit, as the axes turn."""
        sandwich, count = self.sandwich, self.sandwich.mapping.n_free
        standardizer = np.abs(sandwich.model.solution.figures.draws.standardizer)

        def roots(moves: Array) -> Array:
            # A column's standard deviation, by which the axes weigh it, follows its parameters.
            draws = Draws(sandwich.mapping.like, sandwich.mapping.tables(sandwich.free + moves))
            stretch = np.log(standardizer / np.abs(draws.standardizer)) * sandwich.scaled
            return np.linalg.pinv(sandwich.turned(np.hstack([moves, stretch]))[1])

        batches = (STEP * np.eye(min(BATCH, count - first), count, first) for first in range(0, count, BATCH))
        return (np.concatenate([roots(moves) for moves in batches]) - roots(np.zeros((1, count)))) / STEP

    def steadied_root_slopes(self, variances: Array) -> Array:
        """`variances` are those that `root_slopes` gives the root's entries.

        Where the axes are nearly free to turn, a linear error has no bound, though the true one has.
        """
        angles = np.sqrt(variances).reshape(self.root_slopes.shape[1:])
        if len(unstable := np.flatnonzero(angles.max(1) > STABLE_ANGLE)):
            warn(
                f"The data leave the direction of {listing(self.model.component_names[k] for k in unstable)} "
                "uncertain, so those intervals are wide and rough. Another rotation may be steadier."
            )
        return self.root_slopes * (WIDEST_ANGLE / np.maximum(angles, WIDEST_ANGLE))


def sampled(nesting: Nesting, group: Indices | None = None) -> tuple[Indices, Array]:
    """Some whole units, from each group alike: their rows, and how many of its kind each row stands for."""
    group = np.zeros(len(nesting.unit), int) if group is None else group
    chance = np.zeros(len(nesting.repeats))
    for code in range(n_groups := group.max() + 1):
        units = np.unique(nesting.unit[group == code])
        wanted = max(SAMPLED_ROWS / min(n_groups, 5) / (group == code).sum(), SAMPLED_CLUSTERS / len(units))
        chance[units] = np.maximum(chance[units], 1 if wanted > 0.5 else wanted)
    rows = np.flatnonzero((np.random.default_rng(0).random(len(chance)) < chance)[nesting.unit])
    return rows, 1 / chance[nesting.unit[rows]]
