"""Standard errors and intervals from refits to resampled rows."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mtpca.analysis.uncertainty import estimates
from mtpca.analysis.uncertainty.design import Design
from mtpca.analysis.uncertainty.estimates import Estimates, Spread
from mtpca.data.sums import sum_rows
from mtpca.data.table.sources import as_table
from mtpca.estimator import MTPCA
from mtpca.fitting.methods import CORRECTED
from mtpca.fitting.refinement import Refinement
from mtpca.fitting.settings import Settings
from mtpca.fitting.solve import Solution, solve
from mtpca.model.cells import LoadedRows
from mtpca.results.findings.adjustment import unseen_coefficients
from mtpca.results.model import Model
from mtpca.support.errors import InputError, check_count, listing, noting, warn
from mtpca.support.numerics.arrays import Array
from mtpca.support.processes import check_jobs, process_map
from mtpca.support.progress import progress as with_progress
from mtpca.support.randomness import Seed, generator

if TYPE_CHECKING:
    import xarray as xr

# A component whose resamples lie further than this cosine from it, one time in ten, is unstable.
STABLE_COSINE = 0.85


def total_weight(rows: LoadedRows) -> float:
    return float(rows.n_rows if rows.weights is None else rows.weights.sum())


def resample(rows: LoadedRows, rng: np.random.Generator, size: float | None = None) -> LoadedRows:
    """`size` rows drawn with replacement; by default as many as the weights stand for."""
    total = total_weight(rows)
    size = round(min(total if size is None else size, 2.0**62))
    if rows.weights is None:
        drawn, counts = np.unique(rng.integers(rows.n_rows, size=size), return_counts=True)
    else:
        present = np.flatnonzero(rows.weights)
        counts = rng.multinomial(size, rows.weights[present] / total)
        drawn, counts = present[counts > 0], counts[counts > 0]
    return rows.take(drawn).weighted(counts.astype(float))


class Refit(NamedTuple):
    """All that a worker needs to repeat a fit."""

    rows: LoadedRows
    settings: Settings
    names: list[str]
    fitted: Solution
    design: Design | None = None  # None where rows, or their repeats, are drawn one by one

    def to(self, rows: LoadedRows) -> Estimates:
        with noting(silent=True):
            sums = sum_rows(rows, self.settings.estimator.stabilized)
            # From the fit, so that a resample stays on its mode.
            refinement = Refinement(rows, start=None if self.settings.sparse else self.fitted.parameters)
            solution = solve(rows.blocks, sums, self.settings, self.names, refinement)
        found = estimates.estimates_of(solution, self.fitted.axes)
        found["latent_mean"][sums.observed <= 0] = np.nan
        if sums.known is not None and sums.known.n_covariates:
            # A resample can lack a level of a covariate.
            found["coefficients"][unseen_coefficients(sums.known)] = np.nan
        return found

    def _redrawn(self, rng: np.random.Generator) -> LoadedRows:
        if self.design is None:
            return resample(self.rows, rng)
        weights = self.design.redrawn(rng) * (1 if self.rows.weights is None else self.rows.weights)
        if not weights.any():
            raise InputError("A resample drew only rows without weight.")
        present = np.flatnonzero(weights)
        return self.rows.take(present).weighted(weights[present])

    def to_resample(self, seed: int) -> Estimates | InputError:
        try:
            return self.to(self._redrawn(np.random.default_rng(seed)))
        except InputError as error:  # such as a penalty that empties a component of this resample
            return error


def bootstrap(
    fit: MTPCA,
    X: Any,
    n_resamples: int = 200,
    *,
    sample_weight: Any = None,
    level: float = 0.95,
    random_state: Seed = None,
    n_jobs: int | None = None,
    progress: bool = True,
    strata: Any = None,
    clusters: Any = None,
    lonely_strata: str = "refuse",
) -> xr.Dataset:
    """Percentile intervals and standard errors for a fit's loadings, variances, means and coefficients.

    Each resample keeps the fit's families, levels, dimension and settings. Its components are matched
    to the fit's by sign and order. The intervals show sampling error, not an estimator's bias.

    Parameters
    ----------
    fit : MTPCA
        A fitted model.
    X : table
        The table that was fitted, in memory.
    n_resamples : int
        The number of resamples.
    sample_weight : array or column name, optional
        The weights that the fit was given.
    level : float
        The coverage of the intervals.
    random_state : int or numpy Generator, optional
        The seed. Even without one, the same input gives the same output, whatever `n_jobs` is.
    n_jobs : int, optional
        The number of processes, or -1 for one per core. The default uses every core if the work would
        take over ten seconds.
    progress : bool
        Show a progress bar on standard error.
    strata : column name or array, optional
        Each row's stratum.
    clusters : column name or array, optional
        Each row's cluster. Whole clusters are resampled within strata, by Rao and Wu's method.
    lonely_strata : str
        As for `intervals`, but for "average".

    Returns
    -------
    xarray.Dataset
        `loadings`, `standardized_loadings`, `explained_variance`, `explained_variance_ratio`,
        `communalities` and `latent_mean`; and `coefficients` and `component_correlation` if the fit has
        them. Each also comes with the endings `_se`, `_lower` and `_upper`. `selection_frequency` is the
        share of resamples in which a loading was not zero.

    Examples
    --------
    >>> import mtpca
    >>> table = mtpca.datasets.load_pbc()[["albumin", "bili", "copper", "ast"]]
    >>> found = mtpca.bootstrap(mtpca.MTPCA(1).fit(table), table, n_resamples=50)
    >>> (found["standardized_loadings_lower"].sel(component="PC1") > 0).values.tolist()
    [False, True, True, True]
    """
    model, table = estimates.checked_model("bootstrap", fit, level), as_table(X)
    check_count("n_resamples", n_resamples, 2)
    check_jobs(n_jobs)
    if lonely_strata == "average":
        raise InputError(
            "lonely_strata='average' would need negative weights here. Use intervals, or 'adjust'."
        )
    rows, design = estimates.own_rows(model, table, sample_weight), None
    if strata is not None or clusters is not None or (model.settings.sampling and model.weighted):
        design = Design.of(model, table, rows.weights, strata, clusters, lonely_strata)
    refit = Refit(rows, model.settings, list(model.schema.variable_names), model.solution, design)
    seeds = generator(random_state).integers(2**63, size=n_resamples).tolist()
    by_moments = model.settings.estimator is CORRECTED
    quick = refit._replace(settings=replace(model.settings, method="moments")) if by_moments else refit
    estimates.compare_with_fit(quick.to(rows), model, by_moments)
    # Where the sample showed nothing to correct, the fit is that of the moments.
    refit = refit if model.solution.added_variance else quick
    outcomes = process_map(refit.to_resample, seeds, n_jobs)
    draws = _stacked(with_progress(outcomes, "Bootstrap", n_resamples, progress))
    _warn_of_unstable_components(draws, model)
    spreads = {name: _percentiles(values, float(level)) for name, values in draws.items()}
    attributes = {
        "n_resamples": len(draws["loadings"]),
        "level": float(level),
        **(design.attributes if design else {}),
    }
    sums = sum_rows(rows, model.settings.estimator.stabilized)
    return estimates.to_dataset(model, sums, spreads, (draws["loadings"] != 0).mean(0), attributes)


def _stacked(outcomes: Iterable[Estimates | InputError]) -> Estimates:
    """The resamples that could be fitted, along a new first axis."""
    fitted, failed = [], []
    for outcome in outcomes:
        if isinstance(outcome, InputError):
            failed.append(outcome)
        else:
            fitted.append(outcome)
    if failed:
        message = f"{len(failed)} of {len(failed) + len(fitted)} resamples could not be fitted"
        if len(failed) >= len(fitted):
            raise InputError(f"{message}. {failed[0]}")
        warn(f"{message} and were left out, so the intervals may be too narrow. {failed[0]}")
    return {name: np.array([found[name] for found in fitted]) for name in fitted[0]}


def _warn_of_unstable_components(draws: Estimates, model: Model) -> None:
    cosines = np.einsum("bpd,dp->bd", draws["loadings"], model.solution.axes.components)
    if len(unstable := np.flatnonzero(np.quantile(cosines, 0.1, axis=0) < STABLE_COSINE)):
        warn(
            f"Resamples disagree on the direction of {listing(model.component_names[k] for k in unstable)}, "
            "as when two variances are close or a component is noise. Those intervals are rough."
        )


def _percentiles(values: Array, level: float) -> Spread:
    if not values.size:
        return Spread(values[0], values[0], values[0])
    quantile = np.nanquantile if np.isnan(values).any() else np.quantile
    # The (B + 1)α-th smallest: numpy's default would cover one point less at 200 resamples.
    ends = quantile(values, [(1 - level) / 2, (1 + level) / 2], axis=0, method="weibull")
    return Spread(np.nanstd(values, axis=0, ddof=1), *ends)
