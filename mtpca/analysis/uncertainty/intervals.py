"""Standard errors and intervals by linearisation, without resampling rows."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import stats

from mtpca.analysis.uncertainty import estimates, jackknife, normal_theory
from mtpca.analysis.uncertainty.design import Design
from mtpca.analysis.uncertainty.estimates import Estimates, Spread
from mtpca.analysis.uncertainty.sandwich import MOST_PARAMETERS, Sandwich
from mtpca.data.encoded import EncodedTable
from mtpca.data.known_sums import indicators
from mtpca.data.sums import Sums
from mtpca.estimator import MTPCA
from mtpca.fitting.corrected import is_short
from mtpca.model.cells import Chunk, LoadedRows, Rows, with_counts
from mtpca.model.figures import DIMENSIONS
from mtpca.results.model import Model
from mtpca.support.errors import InputError, check_count, listing, warn
from mtpca.support.numerics.arrays import Array
from mtpca.support.progress import progress
from mtpca.support.randomness import Seed, generator
from mtpca.support.remedies import Remedy, either

if TYPE_CHECKING:
    import xarray as xr

# A component whose direction has a larger standard error, in radians, is not linear in the data.
STABLE_ANGLE = 0.3
# Past this communality, the estimators' bounds and penalties hold a column more than its data do.
HELD_COMMUNALITY = 0.94
FEWEST_LEVEL_ROWS = 10
# Near one, Fisher's z is too steep to be linear over an interval, whose other end it would throw far out.
MOST_SKEW = 1.5


def intervals(
    fit: MTPCA,
    X: Any,
    sample_weight: Any = None,
    strata: Any = None,
    clusters: Any = None,
    *,
    level: float = 0.95,
    n_groups: int | None = None,
    random_state: Seed = None,
    lonely_strata: str = "refuse",
    robust: bool | None = None,
) -> xr.Dataset:
    """Standard errors and t intervals for a fit's loadings, variances, means and coefficients.

    A fit whose `method_` is "likelihood" gets the sandwich estimator. The others get a jackknife over groups
    of rows, to which a "corrected" fit adds the error of its sample.
    Neither assumes that the model is right, and neither removes an estimator's bias.

    Parameters
    ----------
    fit : MTPCA
        A fitted model.
    X : table
        The table that was fitted. It may be a Dask table, without strata or clusters.
    sample_weight : array or column name, optional
        The weights that the fit was given.
    strata : column name or array, optional
        Each row's stratum.
    clusters : column name or array, optional
        Each row's cluster. Clusters are taken as drawn with replacement within their strata.
    level : float
        The coverage of the intervals.
    n_groups : int, optional
        The number of groups of the jackknife. The default is 100, and falls to 20 at 100,000 rows. A
        standard error is itself uncertain by 1 / √(2 n_groups) of its size. The intervals allow for that.
    random_state : int or numpy Generator, optional
        The seed of those groups. Even without one, the same input gives the same output.
    lonely_strata : str
        For a stratum with one cluster, as in R's survey: "refuse"; "adjust", which sets it against the mean
        of all; "average", which gives it the others' mean variance; "certainty" or "remove", which give none.
    robust : bool, optional
        Stated `factors` of complete Gaussian columns, without a design, get the errors that such analyses
        report: from the expected information, which assumes the model. True gives them the errors above.
        False gives an exploratory fit of such columns those of the expected information.

    Returns
    -------
    xarray.Dataset
        The same variables as `bootstrap` gives. `selection_frequency` is NaN for a sparse fit.

    Examples
    --------
    >>> import mtpca
    >>> table = mtpca.datasets.load_pbc()[["albumin", "bili", "copper", "ast", "age"]]
    >>> fit = mtpca.MTPCA(1, method="likelihood", covariates="age").fit(table)
    >>> albumin = mtpca.intervals(fit, table).sel(variable="albumin", covariate="age")
    >>> bool(albumin["coefficients_upper"] < 0)  # it falls with age
    True
    """
    model, rng = estimates.checked_model("intervals", fit, level), generator(random_state)
    if n_groups is not None:
        check_count("n_groups", n_groups, 2)
    n_groups = n_groups or jackknife.default_groups(model.n_rows)
    encoded, method = model.under_schema(X, sample_weight), model.settings.estimator
    sandwich = method.rereads_rows and (
        fit.method != "auto" or model.solution.parameters.table.size <= MOST_PARAMETERS
    )
    if method.rereads_rows and not sandwich:
        warn("This fit has too many parameters for the sandwich, so it gets the errors of the moments.")
    designed, source = strata is not None or clusters is not None, {}
    normal = (robust is not None or model.settings.factors is not None) and normal_theory.chosen(
        model, encoded, designed, robust
    )
    short = is_short(model.n_rows, len(model.schema.variable_names))
    if not encoded.in_memory and not normal and (designed or (sandwich and not short)):
        raise InputError(
            f"With strata, clusters or {Remedy('method', 'likelihood')}, intervals need the table in "
            f"memory{either(', not in partitions.', '. Add --intervals, which loads the file.')}"
        )
    if normal:
        estimates.check_own_rows(model, encoded)
        sums, source = encoded.sums, {"standard_errors": "expected information"}
        expected, degrees = Sandwich.of(model, sums), float(sums.observed.max() - 1)
        errors = expected.errors_from(normal_theory.covariance(expected))
    elif not encoded.in_memory and sandwich:
        (rows, design), sums = _gathered(model, encoded), encoded.sums
        errors, degrees = Sandwich.of(model, sums).errors(rows, design), design.degrees_of_freedom
    elif not encoded.in_memory:
        n_groups = min(n_groups, model.n_rows)
        sums, nudged = jackknife.nudged_partitions(model, encoded, n_groups, int(rng.integers(2**32)))
        errors, degrees = _by_jackknife(model, sums, nudged, n_groups), n_groups - 1.0
    else:
        rows, sums = estimates.own_rows(model, encoded, sample_weight), encoded.sums
        design = Design.of(model, encoded.table, rows.weights, strata, clusters, lonely_strata)
        degrees, source = design.degrees_of_freedom, design.attributes
        if sandwich:
            errors = Sandwich.of(model, sums).errors(rows, design)
        else:
            if n_groups < len(design.stratum):
                degrees = min(degrees, n_groups - 1)
            n_groups = min(n_groups, len(design.stratum))
            moves = jackknife.nudged_rows(rows, sums, method.stabilized, design, n_groups, rng)
            errors = _by_jackknife(model, sums, moves, n_groups)
    # Residuals are smaller than errors, by the coefficients that were fitted to them.
    inflation = (model.n_rows - 1) / max(model.n_rows - 1 - len(model.schema.covariate_names), 1)
    errors = {name: values * np.sqrt(inflation) for name, values in errors.items()}
    _warn_of_limits(model, errors)
    reach = float(stats.t.ppf((1 + level) / 2, degrees))
    spreads = {
        name: _spread(name, values, errors[name], reach)
        for name, values in estimates.fitted_estimates(model).items()
    }
    selected = np.full(errors["loadings"].shape, np.nan if model.settings.sparse else 1.0)
    return estimates.to_dataset(
        model, sums, spreads, selected, {"level": float(level), "degrees_of_freedom": degrees, **source}
    )


def _gathered(model: Model, encoded: EncodedTable) -> tuple[LoadedRows, Design]:
    """The rows of a short table in partitions, each drawn on its own."""
    n_rows, chunk = encoded.total(_loaded, Chunk.__add__)
    estimates.check_own_table(model, n_rows, encoded.weighing.source is not None)
    units, repeats = np.arange(len(chunk)), None if model.settings.sampling else chunk.weights
    return LoadedRows(model.schema.blocks, chunk), Design(units, 0 * units, repeats)


def _loaded(rows: Rows) -> Chunk:
    return rows.load().chunk


def _by_jackknife(model: Model, sums: Sums, nudged: Iterable[jackknife.Nudged], count: int) -> Estimates:
    centre = jackknife.solved(model, sums)
    estimates.compare_with_fit(centre, model, by_moments=True)
    squares = {name: np.zeros_like(values) for name, values in centre.items()}
    for moved in progress(nudged, "Intervals", count):
        for name, values in jackknife.deviation(model, sums, centre, moved).items():
            squares[name] += values**2
    return {name: np.sqrt(values * (1 + model.solution.added_variance)) for name, values in squares.items()}


def _spread(name: str, estimate: Array, error: Array, reach: float) -> Spread:
    """Symmetric on a scale where the estimate has no bounds."""
    steps = np.multiply.outer([-reach, reach], error)
    if name == "explained_variance":
        ends = estimate * np.exp(np.clip(steps / estimate, -100, 100))
    elif name in ("communalities", "explained_variance_ratio"):
        # A share is a squared correlation, and may well be zero.
        root = np.sqrt(estimate.clip(1e-12, 1 - 1e-12))
        ends = np.tanh(np.arctanh(root) + steps / (2 * root * (1 - root**2))).clip(0) ** 2
        ends[0] = np.maximum(ends[0], estimate + MOST_SKEW * steps[0])
    elif name in ("standardized_loadings", "component_correlation") and np.abs(estimate).max() <= 1:
        inner = estimate.clip(-1 + 1e-12, 1 - 1e-12)
        ends = np.where(error > 0, np.tanh(np.arctanh(inner) + steps / (1 - inner**2)), estimate)
        ends = ends.clip(*(estimate + MOST_SKEW * steps))
    else:
        ends = np.clip(estimate + steps, -1, 1) if name == "loadings" else estimate + steps
    return Spread(error, *ends)


def _rare_levels(model: Model) -> list[str]:
    mean, covariance = model.solution.known_mean, model.solution.known_covariance
    if mean is None or covariance is None:
        return []
    binary = indicators(mean, covariance.diagonal())
    return [
        column.name
        for column, at in model.schema.known_scores
        if binary[at].all() and min(*mean[at], 1 - mean[at].sum()) * model.n_rows < FEWEST_LEVEL_ROWS - 0.5
    ]


def _warn_of_limits(model: Model, errors: Estimates) -> None:
    if len(unstable := np.flatnonzero(np.linalg.norm(errors["loadings"], axis=0) > STABLE_ANGLE)):
        warn(
            f"The data leave the direction of {listing(model.component_names[k] for k in unstable)} "
            "uncertain, as when two variances are close or a component is noise. Those intervals are rough."
        )
    held = (model.solution.communalities > HELD_COMMUNALITY) & ~with_counts(model.schema.blocks)
    if held.any():
        warn(
            f"The components nearly determine {listing(np.array(model.schema.variable_names)[held])}. "
            "The estimator limits such loadings, so their intervals may be too narrow."
        )
    if rare := _rare_levels(model):
        warn(
            f"Fewer than {FEWEST_LEVEL_ROWS} rows have some level of {listing(rare)}. The intervals of its "
            "coefficients may be too narrow. Group the rare levels."
        )
    if model.settings.sparse:
        warn(
            "These intervals take the zeros of a sparse fit as known, and so are too narrow if other "
            "variables could have been chosen. bootstrap allows for that choice."
        )


def to_frame(found: xr.Dataset) -> pd.DataFrame:
    """One line for each estimate, with its standard error and interval."""
    frames = []
    for name, dimensions in DIMENSIONS.items():
        if name in found:
            parts = {name: "estimate"} | {f"{name}_{part}": part for part in Spread._fields}
            frame = found[list(parts)].reset_coords(drop=True).to_dataframe(dimensions).rename(columns=parts)
            labels = frame.index.to_frame(index=False)
            variable = labels.pop("variable") if "variable" in labels else ""
            term = [" with ".join(row) for row in labels.to_numpy()]
            frames.append(frame.reset_index(drop=True).assign(quantity=name, variable=variable, term=term))
    return pd.concat(frames).set_index("quantity")[["variable", "term", "estimate", *Spread._fields]]
