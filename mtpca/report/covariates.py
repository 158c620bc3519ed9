"""The report's section on what a fit adjusted for."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from matplotlib.figure import Figure

from mtpca.analysis.uncertainty.intervals import intervals as linearised
from mtpca.plots.covariates import coefficients, coefficients_size
from mtpca.report.page import Part, Plot, Section
from mtpca.results.adjustments import adjustment_sentences, coefficient_caption, coefficient_table
from mtpca.support.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

    from mtpca.estimator import MTPCA

PANELS, MOST_FIGURES = 3, 4


def coefficient_plots(fit: MTPCA, intervals: xr.Dataset | None) -> dict[str, Plot]:
    names, found = list(fit.covariate_names_)[: PANELS * MOST_FIGURES], {}
    caption = "Coefficients. Positive means larger values, and a Gaussian column's are divided by its scale."
    if intervals is not None:
        caption += f" Lines are {100 * intervals.attrs['level']:g}% intervals."
    if len(names) < len(fit.covariate_names_):
        caption += f" The first {len(names)} of {len(fit.covariate_names_):,} are drawn."
    for number, start in enumerate(range(0, len(names), PANELS), start=1):
        some = names[start : start + PANELS]
        figure = Figure(figsize=coefficients_size(fit, len(some)), layout="constrained")
        for name, ax in zip(some, figure.subplots(1, len(some), sharey=True, squeeze=False)[0], strict=True):
            coefficients(fit, name, intervals, ax)
        found["coefficients" + f"-{number}" * (number > 1)] = Plot(figure, caption)
    return found


def adjustment_sections(fit: MTPCA, X: Any, intervals: xr.Dataset | None) -> list[Section]:
    """Without `intervals`, those of independent rows are worked out if X is the fit's whole table."""
    model = fit.model_
    parts: list[Part] = [*adjustment_sentences(model)]
    if model.schema.covariate_names:
        if intervals is None:
            try:
                intervals = linearised(fit, X)
                parts.append("The intervals take the rows as independent.")
            except InputError:
                parts.append("To show intervals, pass those of mtpca.intervals to write_report.")
        parts += coefficient_plots(fit, intervals).values()
        table = coefficient_table(model, intervals)
        parts.append(coefficient_caption(intervals))
        parts += [table.iloc[:, start : start + PANELS] for start in range(0, table.shape[1], PANELS)]
    return [Section("Adjustments", *parts)] if parts else []
