"""Sums → latent covariance → axes: the path that every fit, fold and resample takes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from mtpca.data.sums import Sums
from mtpca.fitting import axes, likelihood, moments, paper, sparse, sparse_search, structure
from mtpca.fitting.adjustment import check_adjustments, residual_sums
from mtpca.fitting.axes import Axes
from mtpca.fitting.observed_pairs import MOST_KEPT_VARIABLES, ObservedPairs
from mtpca.fitting.parameter_map import ParameterMap, Pattern, Units
from mtpca.fitting.pattern_fit import estimator_of
from mtpca.fitting.refinement import Refinement
from mtpca.fitting.residuals import Residuals
from mtpca.fitting.settings import Settings
from mtpca.model import standardized
from mtpca.model.cells import Block, with_units
from mtpca.model.draws import Draws
from mtpca.model.figures import Figures
from mtpca.model.parameters import Known, Parameters, empty_aux
from mtpca.support.errors import InputError, check_count, listing, noting, warn
from mtpca.support.numerics.arrays import Array
from mtpca.support.remedies import Remedy, argument, either

# Enough of the spectrum for a scree plot, past the components in use.
SPARE_EIGENVALUES = 20
# A component that explains less of all variables together, in units of one variable, is empty.
EMPTY_COMPONENT = 1e-4


@dataclass(frozen=True)
class Solution:
    """A fitted model without names. A column with units is mean + scale × (U Z + noise)."""

    blocks: tuple[Block, ...]
    mean: Array  # (p,) μ, where the covariates are zero and the exposure is one
    scale: Array  # (p,)
    aux: Array  # (m, p) as in `Parameters`
    axes: Axes
    covariance_root: Array  # (p, any) Σ̂ is this times its transpose
    spectrum: Array  # the leading eigenvalues for a scree plot, beyond d too
    coefficients: Array | None = None  # (p, k) of the covariates, and then of any log exposure
    known_mean: Array | None = None  # (k,) of those scores, in the fitted rows
    known_covariance: Array | None = None  # (k, k)
    exposed: bool = False
    size_deviation: float | None = None  # of the row effect
    pairs: ObservedPairs | None = None  # of the fitted table
    # Of a fit that the likelihood refined: the `standardized_loadings` that the moments alone gave.
    moment_loadings: Array | None = None
    added_variance: float = 0.0  # see `Corrected`

    @property
    def parameters(self) -> Parameters:
        """Built at each reading, since a user may have edited `components_` in place."""
        parameters = Parameters(self.blocks, self.mean, self.axes.factors * self.scale[:, None], self.aux)
        if self.coefficients is not None and self.known_mean is not None:
            known = Known(self.coefficients, self.known_mean, self.exposed)
            parameters = replace(
                parameters, mean=self.mean + self.coefficients @ self.known_mean, known=known
            )
        return parameters if self.size_deviation is None else parameters.with_size(self.size_deviation)

    def holding(self, parameters: Parameters, axes: Axes) -> Solution:
        """With these parameters, whose L is given as `axes`."""
        known = parameters.known
        return replace(
            self,
            mean=parameters.intercept.copy(),
            aux=parameters.aux,
            axes=axes,
            coefficients=None if known is None else known.coefficients.copy(),
            known_mean=None if known is None else known.centre,
            exposed=known is not None and known.exposed,
            size_deviation=parameters.size_deviation if parameters.sized else None,
        )

    def mapped(self, sums: Sums, settings: Settings) -> tuple[ParameterMap, Array]:
        """The map of its free parameters, and their values."""
        parameters = self.parameters
        pattern = structure.fitted_pattern(self.axes, settings)
        mapping = ParameterMap.of(
            parameters, Units.of(parameters, sums), self.scale, settings.noise_rule, pattern
        )
        return mapping, mapping.free(parameters)

    @property
    def figures(self) -> Figures:
        pattern = self.axes.pattern * self.scale[:, None]
        return Figures(Draws.of(self.parameters), pattern[None], self.axes.correlation[None], self.scale)

    @property
    def covariate_coefficients(self) -> Array:
        """(p, q)"""
        return self.figures.coefficients[0]

    @property
    def noise_variance(self) -> Array:
        return self.parameters.noise_variance() / self.scale**2

    @property
    def direction(self) -> Array:
        """−1 for a variable whose observed values fall as its W rises, else 1."""
        return standardized.directions(self.blocks)

    @property
    def correlations(self) -> Array:
        """(d, p), of each noisy latent value with each component, signed as the observed values go."""
        return self.axes.correlation @ self.standardized_loadings + 0.0

    @property
    def standardized_loadings(self) -> Array:
        """(d, p)"""
        return self.figures.standardized_loadings[0].T

    @property
    def communalities(self) -> Array:
        return self.figures.communalities[0]

    @property
    def explained_variance_ratio(self) -> Array:
        return self.figures.explained_variance_ratio[0]


@dataclass(frozen=True)
class Dense:
    """A fit before sparsity and rotation. A path of sparse fits shares one."""

    sums: Sums  # less what the covariates explain
    refinement: Refinement | None
    scale: Array
    associations: moments.Associations | None  # the paper's estimator has none
    parameters: Parameters
    root: Array  # of Σ̂
    spectrum: Array
    names: Sequence[str]
    pattern: Pattern | None = None  # if one was stated
    by_moments: Parameters | None = None  # where the likelihood started
    added_variance: float = 0.0
    sparse_solutions: dict[Any, Array] = field(default_factory=dict, init=False)

    @classmethod
    def of(
        cls,
        blocks: tuple[Block, ...],
        sums: Sums,
        settings: Settings,
        names: Sequence[str],
        refinement: Refinement | None = None,
    ) -> Dense:
        """`names` label the variables in warnings. Only the likelihood needs a `refinement`."""
        settings = resolved(settings, refinement)
        d, p, noise, method = settings.n_components, len(names), settings.noise_rule, settings.estimator
        most = p - sum(block.family.joint for block in blocks)
        table = either(f"a table with n_features = {most}", "these columns")  # scikit-learn's words
        if settings.factors is None:
            check_count("n_components", d, 1, most, f"all that {table} can support")
        sparse.sparsity(d, p, settings.n_nonzero, settings.penalty)
        check_adjustments(blocks, sums, settings)
        has_units, sums = with_units(blocks), residual_sums(blocks, sums)
        scale = np.where(has_units & settings.standardize, np.sqrt(sums.variance), 1.0)
        _warn_of_strangers(sums, names)
        by_moments, added_variance, pattern = None, 0.0, None
        if method.stabilized:
            associations = moments.Associations.of(blocks, sums, settings.size_factor)
            estimator = estimator_of(associations, scale, settings, names)
            parameters, pattern = estimator.estimate, estimator.signed_pattern
            spectrum = associations.spectrum(min(most, d + SPARE_EIGENVALUES), parameters.size_deviation)
            if method.by_likelihood:
                assert refinement is not None
                by_moments, mapping = (
                    parameters,
                    ParameterMap.of(parameters, Units.of(parameters, sums), scale, noise, pattern),
                )
                free, added_variance = refinement.refined(
                    estimator, mapping, mapping.free(parameters), settings
                )
                parameters = likelihood.reported(mapping, free, sums)
            root = axes.principal(parameters.component_factors / scale[:, None]).factors
        else:
            _refuse_censored(sums, names)
            mean, root, noise_variance = paper.estimate(blocks, sums, d, scale, noise, names)
            aux, associations, spectrum = empty_aux(blocks, p), None, (root**2).sum(0)
            aux[0, has_units] = np.log(noise_variance * scale[has_units] ** 2)
            parameters = Parameters(blocks, mean, root[:, :d] * scale[:, None], aux)
        if pattern is None:
            _warn_of_empty_components(parameters)
        return cls(
            sums,
            refinement,
            scale,
            associations,
            parameters,
            root,
            spectrum,
            names,
            pattern,
            by_moments,
            added_variance,
        )

    def solution(self, settings: Settings, compiled: bool = False) -> Solution:
        """Made sparse and rotated."""
        settings = resolved(settings, self.refinement)
        final, root, scale, blocks = self.parameters, self.root, self.scale, self.parameters.blocks
        if settings.sparse:
            final, found, root = self._sparse(settings, compiled)
        elif self.pattern is not None:
            found = structure.stated_axes(final.component_factors / scale[:, None], self.pattern)
            found = structure.signed_by_first(found, blocks, settings, self.names)
            structure.warn_of_edges(final, found, scale, settings, self.names)
        else:
            found = axes.principal(final.component_factors / scale[:, None])
        if settings.rotation is not None:
            standardizer, weights = standardized.standardizer(final), standardized.column_weights(blocks)
            found = axes.rotated(found, settings.rotation, scale * standardizer, weights)
        # A reversed view would take another path through BLAS than its saved and loaded copy does.
        solution = Solution(blocks, final.mean, scale, final.aux, found, root.copy(), self.spectrum.copy())
        covariance = None if self.sums.known is None else self.sums.known.whole.covariance[0]
        return replace(
            solution.holding(final, found), known_covariance=covariance, added_variance=self.added_variance
        )

    def with_comparisons(self, solution: Solution, settings: Settings) -> Solution:
        """With the table's own correlations, unless it is very wide, and what the moments alone gave."""
        if len(self.scale) <= MOST_KEPT_VARIABLES:
            associations = (
                self.associations or Residuals.of(solution.blocks, self.sums, settings).associations
            )
            solution = replace(solution, pairs=ObservedPairs.of(associations, solution.parameters))
        if self.by_moments is None:
            return solution
        root = axes.principal(self.by_moments.component_factors / self.scale[:, None]).factors
        with noting(silent=True):
            quick = replace(self, parameters=self.by_moments, root=root).solution(
                replace(settings, method="moments")
            )
        quick = replace(quick, axes=quick.axes.matched(solution.axes))
        return replace(solution, moment_loadings=quick.standardized_loadings)

    def _sparse(self, settings: Settings, compiled: bool) -> tuple[Parameters, Axes, Array]:
        final, root, scale, noise = self.parameters, self.root, self.scale[:, None], settings.noise_rule
        d, p = settings.n_components, len(scale)
        counts, penalties = sparse.sparsity(d, p, settings.n_nonzero, settings.penalty)
        keep_order = len(set(counts)) > 1 or len(set(penalties)) > 1
        needs_ridge = sparse.rank(root) < (p if self.associations else max(count or 1 for count in counts))
        ridge = sparse.default_ridge(root) * needs_ridge
        # Where the likelihood refits the loadings, their values here say little of the fit.
        as_they_stand = self.associations and not settings.estimator.rereads_rows
        if as_they_stand and settings.n_nonzero is not None and p <= sparse_search.MOST_VARIABLES:
            misfit = partial(self._misfit, keep_order, noise)
            search = sparse_search.SparseSearch(root, ridge, misfit, compiled, self.sparse_solutions)
            components = search.best(tuple(count or p for count in counts))
        else:
            components = sparse.sparse_axes(root, d, counts, penalties, ridge, compiled)
        sparse.warn_if_short(components, counts)
        found = axes.along(components, root, keep_order)
        if self.associations:
            final = self._with_axes(found, noise)
        if settings.estimator.rereads_rows:
            assert self.refinement is not None
            pattern = Pattern.of_zeros(found.components.T)
            mapping = ParameterMap.of(final, Units.of(final, self.sums), self.scale, noise, pattern)
            free = self.refinement.climbed(self.sums, mapping, mapping.free(final), [])
            final = likelihood.reported(mapping, free, self.sums)
            found = axes.of_columns(final.component_factors / scale, keep_order)
            root = found.factors
        return final, found, root

    def _with_axes(self, found: Axes, noise: str | float) -> Parameters:
        assert self.associations
        final = moments.with_components(
            self.associations, self.parameters, found.factors * self.scale[:, None]
        )
        tied = with_units(final.blocks) & (noise != "column")
        return replace(final, aux=np.where(tied, self.parameters.aux, final.aux))

    def _misfit(self, keep_order: bool, noise: str | float, components: Array) -> float:
        assert self.associations
        other = self._with_axes(axes.along(components, self.root, keep_order), noise)
        return sparse_search.misfit(self.parameters, other, self.associations.strength)


def solve(
    blocks: tuple[Block, ...],
    sums: Sums,
    settings: Settings,
    names: Sequence[str],
    refinement: Refinement | None = None,
) -> Solution:
    return Dense.of(blocks, sums, settings, names, refinement).solution(settings)


def resolved(settings: Settings, refinement: Refinement | None) -> Settings:
    """With the method that runs."""
    if refinement is not None:
        return refinement.resolved(settings)
    if settings.estimator.rereads_rows:
        raise InputError(
            f"{Remedy('method', 'likelihood')} reads the rows many times, and these were not kept. "
            f"Use fit, or {Remedy('method', 'moments')}."
        )
    return settings.running("moments")


def _refuse_censored(sums: Sums, names: Sequence[str]) -> None:
    if sums.limits is not None:
        censored = listing(np.compress(sums.limits[:, 0].any(0), names).tolist())
        raise InputError(
            f"{Remedy('method', 'paper')} takes no censored cells, and {censored} has some. "
            f"Use {Remedy('method', 'moments')}."
        )


def _warn_of_strangers(sums: Sums, names: Sequence[str]) -> None:
    if sums.count.all():
        return
    pairs = (
        f"{names[j]} with {names[k]}"
        for j, k in zip(*np.nonzero(np.triu(sums.pair_count == 0, 1)), strict=True)
    )
    warn(f"Some columns are never observed together, so only other columns link them: {listing(pairs)}.")


def _warn_of_empty_components(parameters: Parameters) -> None:
    standardised = parameters.component_factors / np.sqrt(parameters.total_variance())[:, None]
    supported = int((np.linalg.svd(standardised, compute_uv=False) ** 2 > EMPTY_COMPONENT).sum())
    if supported < parameters.n_components:
        warn(
            f"The table supports {supported} component(s), not {parameters.n_components}. "
            f"The rest have almost no variance and arbitrary loadings. Lower {argument('n_components')}."
        )
