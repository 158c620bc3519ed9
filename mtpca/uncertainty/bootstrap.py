"""Standard errors and intervals from refits to resampled rows."""

from __future__ import annotations

from collections.abc import Iterable
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mtpca.estimator import MTPCA
from mtpca.fitting.axes import match_axes
from mtpca.fitting.settings import Settings
from mtpca.fitting.solve import solve
from mtpca.fitting.sums import sum_rows
from mtpca.latent.cells import LoadedRows
from mtpca.numerics.arrays import Array
from mtpca.results.model import Model
from mtpca.runtime.errors import InputError, check_count, listing, noting, warn
from mtpca.runtime.processes import check_jobs, process_map
from mtpca.runtime.progress import progress as with_progress
from mtpca.runtime.randomness import Seed, generator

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


class Estimates(NamedTuple):
    loadings: Array  # (p, d)
    explained_variance: Array  # (d,)
    latent_mean: Array  # (p,) NaN for a variable that none of the rows observe


DIMENSIONS = {
    "loadings": ("variable", "component"),
    "explained_variance": ("component",),
    "latent_mean": ("variable",),
}


class Refit(NamedTuple):
    """All that a worker needs to repeat a fit."""

    rows: LoadedRows
    settings: Settings
    names: list[str]
    reference: Array  # (d, p) the fit's components

    def to(self, rows: LoadedRows) -> Estimates:
        with noting(silent=True):
            sums = sum_rows(rows, self.settings.estimator.stabilized)
            solution = solve(rows.blocks, sums, self.settings, self.names, rows)
        order, signs = match_axes(solution.axes.components, self.reference)
        return Estimates(
            solution.axes.components[order].T * signs + 0.0,
            solution.axes.variances[order],
            np.where(sums.observed > 0, solution.mean, np.nan),
        )

    def to_resample(self, seed: int) -> Estimates | InputError:
        try:
            return self.to(resample(self.rows, np.random.default_rng(seed)))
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
) -> xr.Dataset:
    """Percentile intervals and standard errors for a fit's loadings, variances and means.

    Each resample keeps the fit's families, levels, dimension and settings. Its components are matched
    to the fit's by sign and order.

    Parameters
    ----------
    fit, X, sample_weight : a fit, with its own table and weights. A weight counts as repeated rows.
    level : the intervals' coverage.
    random_state : the same input gives the same output even when None, and whatever `n_jobs` is.
    n_jobs : processes; -1 for one per core. None uses every core if the work would take over ten seconds.
    progress : show a bar on standard error.

    Returns
    -------
    `loadings` (variable, component), `explained_variance` (component) and `latent_mean` (variable), each
    also with `_se`, `_lower` and `_upper`; and `selection_frequency`, how often a loading was not zero.
    """
    _check_arguments(fit, n_resamples, level, n_jobs)
    model = fit.model_
    refit = Refit(
        _own_rows(model, X, sample_weight),
        model.settings,
        list(model.schema.variable_names),
        model.solution.axes.components,
    )
    seeds = generator(random_state).integers(2**63, size=n_resamples).tolist()
    _warn_of_another_table(refit.to(refit.rows), model)
    outcomes = process_map(refit.to_resample, seeds, n_jobs)
    draws = _stacked(with_progress(outcomes, "Bootstrap", n_resamples, progress))
    _warn_of_unstable_components(draws, model)
    return _dataset(draws, model, float(level))


def _check_arguments(fit: object, n_resamples: object, level: object, n_jobs: object) -> None:
    if not isinstance(fit, MTPCA):
        raise InputError(f"bootstrap takes a fitted MTPCA and then its table, not a {type(fit).__name__}.")
    check_count("n_resamples", n_resamples, 2)
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.95, not {level!r}.")
    check_jobs(n_jobs)


def _own_rows(model: Model, X: Any, sample_weight: Any) -> LoadedRows:
    rows = model.encode(X, sample_weight)
    if rows.weights is not None and not model.weighted:
        raise InputError("This fit was not weighted. Drop sample_weight here, or fit again with it.")
    n_rows = rows.n_rows if rows.weights is None else np.count_nonzero(rows.weights)
    if n_rows != model.n_rows:
        raise InputError(
            f"The fit was given {model.n_rows:,} rows, and this table has {n_rows:,}. Pass its own table."
        )
    return rows


def _warn_of_another_table(whole: Estimates, model: Model) -> None:
    if not np.allclose(whole.explained_variance, model.solution.axes.variances, rtol=0.01, atol=1e-4):
        warn("This table does not reproduce the fit, so the intervals are not the fit's. Pass its own table.")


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
    return Estimates(*map(np.array, zip(*fitted, strict=True)))


def _warn_of_unstable_components(draws: Estimates, model: Model) -> None:
    cosines = np.einsum("bpd,dp->bd", draws.loadings, model.solution.axes.components)
    if len(unstable := np.flatnonzero(np.quantile(cosines, 0.1, axis=0) < STABLE_COSINE)):
        warn(
            f"Resamples disagree on the direction of {listing(model.component_names[k] for k in unstable)}, "
            "as when two variances are close or a component is noise. Those intervals are rough."
        )


def _dataset(draws: Estimates, model: Model, level: float) -> xr.Dataset:
    import xarray as xr

    axes, variables = model.solution.axes, {}
    fitted = Estimates(axes.components.T, axes.variances, model.solution.mean)
    for (name, dimensions), estimate, values in zip(DIMENSIONS.items(), fitted, draws, strict=True):
        quantile = np.nanquantile if np.isnan(values).any() else np.quantile
        # The (B + 1)α-th smallest: numpy's default would cover one point less at 200 resamples.
        lower, upper = quantile(values, [(1 - level) / 2, (1 + level) / 2], axis=0, method="weibull")
        variables[name] = dimensions, estimate.copy()
        variables[f"{name}_se"] = dimensions, np.nanstd(values, axis=0, ddof=1)
        variables[f"{name}_lower"], variables[f"{name}_upper"] = (dimensions, lower), (dimensions, upper)
    variables["selection_frequency"] = DIMENSIONS["loadings"], (draws.loadings != 0).mean(0)
    coordinates = {
        "variable": model.schema.variable_names,
        "component": model.component_names,
        "family": ("variable", model.families),
    }
    attributes = {"method": model.settings.method, "n_resamples": len(draws.loadings), "level": level}
    return xr.Dataset(variables, coordinates, attributes)
