"""The figures that get standard errors, and the dataset that holds them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mtpca.data.encoded import EncodedTable
from mtpca.data.sums import Sums
from mtpca.estimator import model_of
from mtpca.fitting.axes import Axes
from mtpca.fitting.solve import Solution
from mtpca.model.cells import LoadedRows
from mtpca.model.figures import DIMENSIONS
from mtpca.results.findings.adjustment import unestimable
from mtpca.results.model import Model
from mtpca.support.errors import InputError, listing, warn
from mtpca.support.numerics.arrays import Array

if TYPE_CHECKING:
    import xarray as xr

Estimates = dict[str, Array]


class Spread(NamedTuple):
    se: Array
    lower: Array
    upper: Array


def estimates_of(solution: Solution, reference: Axes) -> Estimates:
    """With the components matched to `reference` by sign and order."""
    figures = replace(solution, axes=solution.axes.matched(reference)).figures
    return {name: values[0].copy() for name, values in figures.by_name().items()}


def fitted_estimates(model: Model) -> Estimates:
    axes = model.solution.axes
    exact = {"loadings": axes.components.T.copy(), "explained_variance": axes.variances.copy()}
    return estimates_of(model.solution, axes) | exact


def checked_model(function: str, fit: object, level: object) -> Model:
    model = model_of(function, fit)
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.95, not {level!r}.")
    return model


def own_rows(model: Model, X: Any, sample_weight: Any) -> LoadedRows:
    rows = model.encode(X, sample_weight)
    n_rows = rows.n_rows if rows.weights is None else int(np.count_nonzero(rows.weights))
    check_own_table(model, n_rows, rows.weights is not None and not model.n_dropped)
    return rows


def check_own_rows(model: Model, encoded: EncodedTable) -> None:
    """Without holding them."""
    check_own_table(model, encoded.total(bool, max)[0], encoded.weighing.source is not None)


def check_own_table(model: Model, n_rows: int, weighted: bool) -> None:
    if weighted and not model.weighted:
        raise InputError("This fit was not weighted. Drop sample_weight here, or fit again with it.")
    if n_rows != model.n_rows:
        raise InputError(
            f"The fit was given {model.n_rows:,} rows, and this table has {n_rows:,}. Pass its own table."
        )


def warn_of_another_table(model: Model) -> None:
    if model.from_posterior:
        warn(
            f"This fit is a posterior's centre, and these intervals describe the {model.settings.method!r} "
            "estimator. The validation's intervals(centre=True) gives the posterior's own."
        )
    else:
        warn("This table does not reproduce the fit, so the intervals are not the fit's. Pass its own table.")


def compare_with_fit(refitted: Estimates, model: Model, by_moments: bool) -> None:
    """`by_moments` says how it was refitted. A likelihood's quadrature has an error of its own."""
    solution, method = model.solution, model.settings.estimator
    if by_moments and solution.moment_loadings is not None and not model.from_posterior:
        same = np.allclose(refitted["standardized_loadings"].T, solution.moment_loadings, atol=0.005)
    else:
        tolerance = 0.05 if method.by_likelihood else 0.01
        same = np.allclose(refitted["explained_variance"], solution.axes.variances, rtol=tolerance, atol=1e-4)
    if not same:
        warn_of_another_table(model)


def to_dataset(
    model: Model, sums: Sums, spreads: Mapping[str, Spread], selected: Array, attributes: Mapping[str, Any]
) -> xr.Dataset:
    """`selected` is how often each loading was not zero."""
    import xarray as xr

    names, components = model.schema.variable_names, model.component_names
    coordinates: dict[str, Any] = {
        "variable": names,
        "component": components,
        "family": ("variable", model.families),
    }
    shown, spreads = fitted_estimates(model), dict(spreads)
    if np.array_equal(model.solution.axes.correlation, np.eye(len(components))):
        del shown["component_correlation"]
    else:
        coordinates["other_component"] = components
    if model.schema.covariate_names:
        coordinates["covariate"] = model.schema.covariate_names
        spreads["coefficients"] = _where_estimable(spreads["coefficients"], model, sums)
    else:
        del shown["coefficients"]
    variables = {}
    for name, estimate in shown.items():
        variables[name] = DIMENSIONS[name], estimate
        variables |= {f"{name}_{part}": (DIMENSIONS[name], v) for part, v in spreads[name]._asdict().items()}
    variables["selection_frequency"] = DIMENSIONS["loadings"], selected
    return xr.Dataset(variables, coordinates, {"method": model.settings.method, **attributes})


def _where_estimable(spread: Spread, model: Model, sums: Sums) -> Spread:
    """Such a coefficient barely moves with the rows, which would pass for precision."""
    blind = unestimable(model.schema, sums)
    if blind.any():
        names = (model.schema.variable_names[j] for j in np.flatnonzero(blind.any(1)))
        warn(
            f"The data do not determine {blind.sum():,} coefficient(s) of {listing(names)}, so their "
            "standard errors and intervals are NaN. The fit's findings say why."
        )
    return Spread(*(np.where(blind, np.nan, values) for values in spread))
