"""The files for a paper that `fit` and `validate` write when asked: the table of loadings, and the plots."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from mtpca.analysis.loadings_table import loadings_table
from mtpca.estimator import MTPCA
from mtpca.results.typesetting import WRITERS
from mtpca.support.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

table_flag = click.option(
    "--table",
    multiple=True,
    type=click.Choice(list(WRITERS), case_sensitive=False),
    help="Also write the standardised loadings, as a paper prints them, to table.FORMAT in --out. "
    "May be repeated.",
)
plots_flag = click.option(
    "--plots",
    multiple=True,
    type=click.Choice(["svg", "pdf", "png"], case_sensitive=False),
    help="Also write each plot of the report to the folder plots in --out. May be repeated.",
)


def asked_files(given: Mapping[str, Any], out: str | None) -> tuple[str, ...]:
    names = (
        *(f"table.{ending}" for ending in dict.fromkeys(given["table"])),
        *["plots"] * bool(given["plots"]),
    )
    if names and out is None:
        raise InputError("--table and --plots write files. Name a folder for them with --out.")
    return names


def write_files(
    fit: MTPCA, rows: Any, folder: Path, given: Mapping[str, Any], intervals: xr.Dataset | None = None
) -> None:
    """`rows` are those to plot."""
    for ending in given["table"]:
        loadings_table(fit, intervals).save(folder / f"table.{ending}")
    if given["plots"]:
        from mtpca.report.covariates import coefficient_plots
        from mtpca.report.figures import fit_plots, save_figure

        (folder / "plots").mkdir()
        for name, plot in (fit_plots(fit, rows) | coefficient_plots(fit, intervals)).items():
            for ending in given["plots"]:
                save_figure(plot.figure, folder / "plots" / f"{name}.{ending}")
