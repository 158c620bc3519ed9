"""A model's numbers with their labels: as a dataset and as frames."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mtpca.data.table.sources import as_table
from mtpca.model.inference.representation import squared_cosines
from mtpca.model.standardized import column_weights
from mtpca.results.model import Model

if TYPE_CHECKING:
    import xarray as xr


def family_parameters(model: Model) -> dict[str, dict[str, Any]]:
    solution = model.solution
    found: dict[str, dict[str, Any]] = {}
    for column in model.schema.used:
        family, j = column.distribution, model.schema.variables[column.name].start
        for name, values in family.named(solution.aux[: column.n_aux, j]).items():
            values = values / solution.scale[j] ** 2
            found.setdefault(column.name, {})[name] = values if family.has_levels else float(values[0])
    return found


def contributions(model: Model) -> np.ndarray:
    """(d, p) Each variable's share of a component's squared standardised loadings."""
    squares = model.solution.standardized_loadings**2 * column_weights(model.schema.blocks)
    return squares / np.maximum(squares.sum(1, keepdims=True), 1e-300)


def loadings_frame(model: Model) -> pd.DataFrame:
    index = pd.Index(model.schema.variable_names, name="variable")
    return pd.DataFrame(model.solution.axes.components.T, index=index, columns=model.component_names)


def coefficients_frame(model: Model) -> pd.DataFrame:
    index = pd.Index(model.schema.variable_names, name="variable")
    return pd.DataFrame(
        model.solution.covariate_coefficients, index=index, columns=model.schema.covariate_names
    )


def scores_frame(model: Model, X: Any) -> pd.DataFrame:
    table = as_table(X)
    return pd.DataFrame(model.scores(table), index=model.row_labels(table), columns=model.component_names)


def quality_frame(model: Model, X: Any) -> pd.DataFrame:
    table, parameters, pattern = (
        as_table(X),
        model.solution.parameters,
        model.solution.standardized_loadings.T,
    )
    names = [*model.component_names, "cos2"]
    cosines = model.each_row(table, lambda chunk, _: squared_cosines(parameters, pattern, chunk), len(names))
    return pd.DataFrame(cosines, index=model.row_labels(table), columns=names)


def to_dataset(model: Model, X: Any = None) -> xr.Dataset:
    import xarray as xr

    solution, names, components = model.solution, model.schema.variable_names, model.component_names
    variables: dict[str, Any] = {
        "loadings": (("variable", "component"), solution.axes.components.T),
        "correlations": (("variable", "component"), solution.correlations.T),
        "explained_variance": ("component", solution.axes.variances),
        "component_correlation": (("component", "other_component"), solution.axes.correlation),
        "latent_mean": ("variable", solution.mean),
        "scale": ("variable", solution.scale),
        "noise_variance": ("variable", solution.noise_variance),
        "explained_share": ("variable", solution.communalities),
        "standardized_loadings": (("variable", "component"), solution.standardized_loadings.T),
        "communalities": ("variable", solution.communalities),
        "explained_variance_ratio": ("component", solution.explained_variance_ratio),
        "contributions": (("variable", "component"), contributions(model).T),
        "latent_covariance": (
            ("variable", "other_variable"),
            solution.covariance_root @ solution.covariance_root.T,
        ),
    }
    coordinates = {
        "variable": names,
        "other_variable": names,
        "component": components,
        "other_component": components,
        "family": ("variable", model.families),
    }
    if model.schema.covariate_names:
        variables["coefficients"] = ("variable", "covariate"), solution.covariate_coefficients
        coordinates["covariate"] = model.schema.covariate_names
    if model.settings.size_factor:
        variables["size_variance"] = (), solution.parameters.size_deviation**2
    if X is not None:
        table = as_table(X)
        variables["scores"] = ("observation", "component"), model.scores(table)
        variables["score_standard_errors"] = ("observation", "component"), model.standard_errors(table)
        if model.settings.size_factor:
            variables["row_effects"] = "observation", model.row_effects(table)
        labels = model.row_labels(table)
        # Beside a gap, whole numbers would become floats.
        coordinates["observation"] = labels.to_numpy(
            object if labels.dtype.kind in "iu" and labels.hasnans else None
        )
    return xr.Dataset(variables, coordinates, {"method": model.settings.method, "n_rows": model.n_analysed})
