"""The plots of a report, by name, and each as a file of its own."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

import matplotlib
from matplotlib.figure import Figure

from mtpca import plots
from mtpca.data.table.schema import SUPPLEMENTARY
from mtpca.data.table.sources import Table, as_table
from mtpca.data.table.values import distinct
from mtpca.plots.components import loadings_size
from mtpca.plots.paths import paths_size
from mtpca.plots.rows import BIPLOT_SIZE, MOST_LABELS
from mtpca.plots.style import COLOURS, detached_axes
from mtpca.plots.variables import CIRCLE_SIZE
from mtpca.report.page import Plot, save_svg
from mtpca.results.model import Model
from mtpca.results.supplementary import current_places
from mtpca.support.errors import warn

if TYPE_CHECKING:
    from mtpca.estimator import MTPCA

MOST_PATHS = 100


def fit_plots(fit: MTPCA, X: Any, color: Any = None) -> dict[str, Plot]:
    """In the order of the report. Rows are coloured by `color`, or else by a column of groups."""
    model, table, d = fit.model_, as_table(X), fit.n_components_
    groups = _grouping_column(model, table) if color is None else None
    color, ellipses = groups if color is None else color, groups is not None and d > 1
    labels = table.n_rows <= MOST_LABELS
    rows = "Each point is a row. Rows with equal scores share a point."
    if table.n_rows < model.n_rows:
        rows = f"Each point is one of {table.n_rows:,} rows; the fit used {model.n_rows:,}."
    if ellipses:
        rows += " A diamond is a group's mean, and an ellipse would hold 95% of a normal group."
        rows += " Both ignore the weights." * model.weighted
    places = current_places(model)
    rows += " Squares are the means of supplementary levels." * any(p.level is not None for p in places)
    dashed = " Dashed arrows are supplementary." * any(p.level is None for p in places)
    found = {}
    if model.stated and len(model.schema.variable_names) <= MOST_PATHS:
        found["paths"] = Plot.of(
            plots.path_diagram(fit, detached_axes(paths_size(fit))),
            "The stated model. A straight arrow is a standardised loading, and a curved one a correlation.",
        )
    found["scree"] = Plot.of(
        plots.scree(fit, detached_axes((7.0, 3.4))),
        "Scree. Components that stand above the level tail carry structure.",
    )
    found["heatmap"] = Plot.of(
        plots.heatmap(fit, detached_axes(loadings_size(fit))),
        "Standardised loadings. As a score rises, red variables rise and blue ones fall.",
    )
    if d > 1:
        found["circle"] = Plot.of(
            plots.circle(fit, ax=detached_axes(CIRCLE_SIZE)),
            "Correlation circle. A variable on the dotted line is wholly explained by these components."
            + dashed,
        )
    for name, pair in [("scores", (1, 2)), ("scores-1-3", (1, 3))][: 1 + (d > 2)]:
        found[name] = Plot.of(
            plots.scores(fit, table, color, pair, labels, detached_axes(), ellipses), f"Scores. {rows}"
        )
    found["biplot"] = Plot.of(
        plots.biplot(fit, table, ax=detached_axes(BIPLOT_SIZE)),
        "Biplot. An arrow is a variable's latent correlation with the components." + dashed,
    )
    return found


def save_figure(figure: Figure, path: Path) -> None:
    """As SVG, PDF or PNG. Text stays text that an editor can change, and the same fit gives the same file."""
    if path.suffix == ".svg":
        save_svg(figure, path, dpi=300)
        return
    # Journals refuse matplotlib's default Type 3 fonts.
    with matplotlib.rc_context({"pdf.fonttype": 42}), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        figure.savefig(path, dpi=300, metadata={"CreationDate": None} if path.suffix == ".pdf" else None)
    if any("Glyph" in str(each.message) for each in caught):
        warn("The font lacks some letters of the names, which show as boxes in PDF and PNG. SVG keeps them.")


def _grouping_column(model: Model, table: Table) -> str | None:
    """A column of a few groups to colour by: one that the user set aside, or else a label."""
    position = model.schema.locate(table)
    set_aside = [column for column in model.schema.columns if column.family is None and column.declared]
    set_aside.sort(key=lambda column: column.role != SUPPLEMENTARY)
    labels = [column for column in model.schema.used if len(column.variable_names) > 1]
    for column in (*set_aside, *labels):
        # What the fit adjusts for cannot separate the scores.
        if column not in model.schema.known and (j := position.get(column.name)) is not None:
            n_groups = len(distinct(table.cells(j, slice(None)))[1])
            if 1 < n_groups <= len(COLOURS):
                return table.names[j]
    return None
