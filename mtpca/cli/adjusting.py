"""The flags for covariates, exposure and survey designs, and the files that they add."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mtpca.analysis.selection.dimension import select_components
from mtpca.analysis.selection.inputs import FEWEST_CLUSTERS, SETTINGS
from mtpca.analysis.uncertainty.intervals import intervals, to_frame
from mtpca.cli.tables import TableFile
from mtpca.data.table.weights import Carried
from mtpca.estimator import MTPCA
from mtpca.io.words import tidy
from mtpca.io.writing import write_csv
from mtpca.results.frames import coefficients_frame
from mtpca.support.errors import InputError, warn
from mtpca.support.numerics.arrays import Array

if TYPE_CHECKING:
    import xarray as xr


def known_columns(flags: Mapping[str, Any]) -> dict[str, Any]:
    """`MTPCA`'s covariates, exposure and supplementary columns."""
    exposure = None if flags["exposure"] is None else tidy(flags["exposure"])
    return {
        "covariates": [tidy(name) for name in flags["covariate"]] or None,
        "exposure": exposure,
        "supplementary": [tidy(name) for name in flags["supplementary"]] or None,
        "missing_covariates": flags["missing_covariates"],
    }


def known_names(flags: Mapping[str, Any]) -> list[str]:
    return [
        tidy(name)
        for name in (*flags["covariate"], flags["exposure"], *flags["supplementary"])
        if name is not None
    ]


def design_columns(flags: Mapping[str, Any]) -> dict[str, str]:
    return {role: tidy(flags[role]) for role in ("strata", "clusters") if flags.get(role) is not None}


def choose_by_clusters(fit: MTPCA, table: TableFile, weights: Any, flags: Mapping[str, Any]) -> None:
    """With --clusters, set an automatic dimension: the estimator would take every row as new evidence."""
    design = design_columns(flags)
    if fit.n_components != "auto" or "clusters" not in design or table.whole is None:
        return
    # Surveys often number the clusters afresh in each stratum.
    clusters = table.whole.groupby(list(design.values()), dropna=False, observed=True).ngroup().to_numpy()
    if clusters.max() + 1 >= FEWEST_CLUSTERS:
        settings = {name: value for name, value in fit.get_params().items() if name in SETTINGS}
        choice = select_components(
            table.whole, "parallel", sample_weight=weights, clusters=clusters, **settings
        )
        fit.set_params(n_components=max(choice.n_components, 1))


def asks_for_intervals(flags: Mapping[str, Any]) -> bool:
    return bool(flags.get("intervals") or design_columns(flags))


def added_files(flags: Mapping[str, Any]) -> tuple[str, ...]:
    return (*["coefficients.csv"] * bool(flags["covariate"]), *["intervals.csv"] * asks_for_intervals(flags))


def file_intervals(
    fit: MTPCA, table: TableFile, weights: Array | Carried | None, flags: Mapping[str, Any], for_report: bool
) -> xr.Dataset | None:
    """If they are asked for, or if a report is to show coefficients."""
    if not (asks_for_intervals(flags) or (for_report and flags["covariate"])):
        return None
    try:
        strata, clusters = map(design_columns(flags).get, ("strata", "clusters"))
        return intervals(
            fit,
            table.for_fitting(),
            weights,
            strata,
            clusters,
            random_state=flags["seed"],
            lonely_strata=flags["lonely_strata"],
            robust=flags.get("robust") or None,
        )
    except InputError as error:
        if asks_for_intervals(flags):
            raise
        warn(f"The coefficients have no intervals. {error}")
        return None


def write_files(fit: MTPCA, found: xr.Dataset | None, folder: Path, flags: Mapping[str, Any]) -> None:
    if flags["covariate"]:
        write_csv(coefficients_frame(fit.model_), folder / "coefficients.csv")
    if found is not None and asks_for_intervals(flags):
        write_csv(to_frame(found), folder / "intervals.csv")


def intervals_as_json(found: xr.Dataset | None) -> dict[str, Any]:
    return {} if found is None else {"intervals": to_frame(found).reset_index().to_dict("records")}
