"""What the report says of a fit."""

from __future__ import annotations

import unicodedata
from os import PathLike
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mtpca import plots
from mtpca.plots.components import loadings_size
from mtpca.plots.rows import BIPLOT_SIZE, MOST_LABELS
from mtpca.plots.style import COLOURS, detached_axes, shortened, variable_labels
from mtpca.report.page import Part, Plot, Section, render, write_page
from mtpca.results import frames
from mtpca.results.model import Model
from mtpca.results.summary import headline, remarks, variable_table
from mtpca.runtime.errors import noting
from mtpca.table.sources import Table, as_table
from mtpca.table.values import distinct

if TYPE_CHECKING:
    from mtpca.estimator import MTPCA

# The conclusion describes this many components, each by its strongest correlations above a floor.
DESCRIBED_COMPONENTS, NAMED_VARIABLES, NOTABLE_CORRELATION = 5, 6, 0.3
LONGEST_NAME = 60


def write_report(
    fit: MTPCA, X: Any, path: str | PathLike[str], *, title: str = "Mixed-type PCA", color: Any = None
) -> None:
    """Write one HTML page on a fit. X's rows are plotted, coloured as in `plots.scores`."""
    write_page(render(title, fit_conclusion(fit), fit_sections(fit, X, color)), path)


def fit_conclusion(fit: MTPCA) -> str:
    """The fit in a few lines: its size, how much it explains, and what each component follows."""
    model = fit.model_
    lines = [
        f"{headline(model)}.",
        f"The fit explains {frames.explained_share(model).mean():.0%} of a variable's latent variance, "
        "on average.",
    ]
    names = [_in_a_sentence(name) for name in variable_labels(model)]
    for component, correlations in zip(
        model.component_names[:DESCRIBED_COMPONENTS], fit.correlations_, strict=False
    ):
        strongest = np.argsort(-np.abs(correlations), kind="stable")[:NAMED_VARIABLES]
        sides = [
            f"{verb} with {', '.join(names[j] for j in side)}"
            for verb, sign in (("rises", 1), ("falls", -1))
            if len(side := strongest[sign * correlations[strongest] >= NOTABLE_CORRELATION])
        ]
        lines.append(f"{component} {'; it '.join(sides) or 'follows no variable closely'}.")
    if count := len(model.findings):
        lines.append(
            f"{count} thing{'s' * (count > 1)} in this table may mislead: read the next section first."
        )
    if count := len(_other_notes(model)):
        lines.append(f"Read the {'warning' if count == 1 else f'{count} warnings'} at the end of this page.")
    return "\n".join(" ".join(line.split()) for line in lines)


def _other_notes(model: Model) -> list[str]:
    """The warnings that are not findings. The command line rewords a remedy, so the evidence tells."""
    return [note for note in model.notes if not note.startswith(tuple(f.evidence for f in model.findings))]


def _findings(model: Model) -> list[Section]:
    return [Section("What may mislead", [f.message for f in model.findings])] if model.findings else []


def _in_a_sentence(name: str) -> str:
    """A name that is written right to left is set apart, or it would swap places with its neighbours."""
    name = shortened(name, LONGEST_NAME)
    return f"\u2068{name}\u2069" if {"R", "AL"} & set(map(unicodedata.bidirectional, name)) else name


def fit_sections(fit: MTPCA, X: Any, color: Any = None) -> list[Section]:
    """Findings, columns, plots, tables and warnings, in that order."""
    model = fit.model_
    with noting() as scoring_notes:
        figures = _plots(fit, as_table(X), color)
    notes = list(dict.fromkeys([*_other_notes(model), *scoring_notes]))
    return [
        *_findings(model),
        Section("Columns and families", fit.columns_),
        Section("Plots", *figures),
        Section("Tables", *_tables(model)),
        Section("Warnings", notes or "None."),
    ]


def _plots(fit: MTPCA, table: Table, color: Any) -> list[Plot]:
    model = fit.model_
    color = _grouping_column(model, table) if color is None else color
    labels = table.n_rows <= MOST_LABELS
    rows = "Each point is a row. Rows with equal scores share a point."
    if table.n_rows < model.n_rows:
        rows = f"Each point is one of {table.n_rows:,} rows; the fit used {model.n_rows:,}."

    def plot(ax: Axes, caption: str) -> Plot:
        return Plot(cast(Figure, ax.figure), caption)

    pairs = [(1, 2), (1, 3)] if fit.n_components_ > 2 else [(1, 2)]
    return [
        plot(
            plots.scree(fit, detached_axes((7.0, 3.4))),
            "Scree. Components that stand above the level tail carry structure.",
        ),
        plot(
            plots.loadings(fit, detached_axes(loadings_size(fit))),
            "Loadings. As a score rises, red variables rise and blue ones fall.",
        ),
        *(
            plot(plots.scores(fit, table, color, pair, labels, detached_axes()), f"Scores. {rows}")
            for pair in pairs
        ),
        plot(
            plots.biplot(fit, table, ax=detached_axes(BIPLOT_SIZE)),
            "Biplot. An arrow is a variable's latent correlation with the components.",
        ),
    ]


def _grouping_column(model: Model, table: Table) -> str | None:
    """A column of a few groups to colour by: one that the user set aside, or else a label."""
    position = model.schema.locate(table)
    set_aside = [column for column in model.schema.columns if column.family is None and column.declared]
    labels = [column for column in model.schema.used if len(column.variable_names) > 1]
    for column in (*set_aside, *labels):
        if (j := position.get(column.name)) is not None:
            n_groups = len(distinct(table.cells(j, slice(None)))[1])
            if 1 < n_groups <= len(COLOURS):
                return table.names[j]
    return None


def _tables(model: Model) -> list[Part]:
    solution, components = model.solution, pd.Index(model.component_names, name="component")
    variables = pd.Index(variable_labels(model), name="variable")
    variances = pd.DataFrame({"variance": solution.axes.variances}, components)
    oblique = not np.array_equal(solution.axes.correlation, np.eye(len(components)))
    if oblique:
        variances[model.component_names] = solution.axes.correlation
    return [
        f"The components' variances{' and correlations' * oblique}:",
        variances,
        "Loadings:",
        variable_table(model),
        remarks(model),
        "Latent correlations with the components, noise included. Positive always means larger values:",
        pd.DataFrame(solution.correlations.T, variables, model.component_names).map("{:z.3f}".format),
    ]
