"""What the report says of a fit."""

from __future__ import annotations

import unicodedata
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mtpca.analysis.structure.assessment import Assessment
from mtpca.model.families import FAMILIES
from mtpca.report.covariates import adjustment_sections
from mtpca.report.figures import fit_plots
from mtpca.report.methods import CITATION, methods_paragraph
from mtpca.report.page import Part, Section, render, write_page
from mtpca.results import frames, supplementary
from mtpca.results.adjustments import adjustment_sentences, uncounted_rows
from mtpca.results.concerns.checks import concerns_of
from mtpca.results.findings.mending import mended_lines
from mtpca.results.misfit import ResidualCorrelations
from mtpca.results.model import Model
from mtpca.results.naming import percent, shortened, variable_labels
from mtpca.results.paper_table import paper_table
from mtpca.results.summary import headline, unused_columns
from mtpca.support.errors import InputError, noting

if TYPE_CHECKING:
    import xarray as xr

    from mtpca.estimator import MTPCA

# The conclusion describes this many components, each by its strongest correlations above a floor.
DESCRIBED_COMPONENTS, NAMED_VARIABLES, NOTABLE_CORRELATION = 5, 6, 0.3
LONGEST_NAME = 60
REVERSED = "Reversed: an exponential column's W is its log rate, so a positive loading means smaller values."


def write_report(
    fit: MTPCA,
    X: Any,
    path: str | PathLike[str],
    *,
    title: str = "Mixed-type PCA",
    color: Any = None,
    intervals: xr.Dataset | None = None,
    sample_weight: Any = None,
) -> None:
    """Write one HTML page on a fit, with its plots and tables. The page needs no other file.

    Parameters
    ----------
    fit : MTPCA
        A fitted model.
    X : table
        The rows to plot, with the fit's columns.
    path : str or Path
        The file. One that exists is replaced.
    title : str
        The page's heading.
    color : column name or array, optional
        What colours the rows: any column of X, in the fit or not, or one value per row.
    intervals : xarray.Dataset, optional
        From `mtpca.intervals` or `mtpca.bootstrap`, to show with the loadings and coefficients.
    sample_weight : array or column name, optional
        The weights that the fit was given, for the fit indices of stated factors.

    Examples
    --------
    >>> import mtpca
    >>> table = mtpca.datasets.load_pbc()
    >>> fit = mtpca.MTPCA(1).fit(table[["albumin", "bili", "copper", "ast"]])
    >>> mtpca.write_report(fit, table, "report.html", title="Liver tests", color="stage")
    """
    write_fit_page(fit, X, path, title, color=color, intervals=intervals, sample_weight=sample_weight)


def write_fit_page(fit: MTPCA, X: Any, path: str | PathLike[str], title: str, **contents: Any) -> None:
    """`contents` are those of `fit_sections`, of which a command has some at hand."""
    write_page(render(title, fit_conclusion(fit), fit_sections(fit, X, **contents)), path)


def fit_conclusion(fit: MTPCA) -> str:
    """The fit in a few lines: its size, how much it explains, and what each component follows."""
    model = fit.model_
    lines = [
        f"{headline(model)}.",
        *uncounted_rows(model),
        *adjustment_sentences(model),
        f"The fit explains {percent(sum(fit.explained_variance_ratio_))} of the standardised variance.",
    ]
    described = {name: f" ({_in_a_sentence(label)})" for name, label in model.schema.descriptions}
    names = [
        _in_a_sentence(name) + described.get(variable, "")
        for name, variable in zip(variable_labels(model), model.schema.variable_names, strict=True)
    ]
    shown = fit.standardized_loadings_ if model.stated else fit.correlations_
    for component, correlations in zip(model.component_names[:DESCRIBED_COMPONENTS], shown, strict=False):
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
    if count := len(concerns_of(model)):
        lines.append(f"Read the {'concern' if count == 1 else f'{count} concerns'} about the model, below.")
    if count := len(_other_notes(model)):
        lines.append(f"Read the {'warning' if count == 1 else f'{count} warnings'} at the end of this page.")
    return "\n".join(" ".join(line.split()) for line in lines)


def _other_notes(model: Model) -> list[str]:
    """Release 0.2 kept each finding among the notes too."""
    return [note for note in model.notes if note not in {finding.message for finding in model.findings}]


def _findings(model: Model) -> list[Section]:
    found = {
        "What may mislead": [f.message for f in model.findings],
        "Concerns": [concern.message for concern in concerns_of(model)],
        "What was mended": mended_lines(model.mended),
    }
    return [Section(title, lines) for title, lines in found.items() if lines]


def _descriptions(model: Model) -> list[Section]:
    labels = pd.DataFrame(model.schema.descriptions, columns=["column", "label"]).set_index("column")
    labels = labels[
        labels.index.isin([column.name for column in model.schema.columns if not column.left_out])
    ]
    return [Section("Variable labels", labels)] if len(labels) else []


def _in_a_sentence(name: str) -> str:
    """A name that is written right to left is set apart, or it would swap places with its neighbours."""
    name = shortened(name, LONGEST_NAME)
    return f"\u2068{name}\u2069" if {"R", "AL"} & set(map(unicodedata.bidirectional, name)) else name


def fit_sections(
    fit: MTPCA,
    X: Any,
    color: Any = None,
    intervals: xr.Dataset | None = None,
    assessment: Assessment | None = None,
    sample_weight: Any = None,
) -> list[Section]:
    """Findings if there are any, the table of a paper, plots, columns, tables, methods and warnings."""
    model = fit.model_
    with noting() as scoring_notes:
        figures = fit_plots(fit, X, color).values()
        adjustments = adjustment_sections(fit, X, intervals)
        misfit = [*_indices(model, X, sample_weight, assessment), *_pairs(model), *_rows(model, X)]
    notes = list(dict.fromkeys([*_other_notes(model), *scoring_notes]))
    return [
        *_findings(model),
        Section("Standardised loadings", paper_table(model, intervals)),
        *([Section("Supplementary columns", *placed)] if (placed := supplementary.as_text(model)) else []),
        *_descriptions(model),
        Section("How well it fits", *misfit),
        Section("Plots", *figures),
        *adjustments,
        Section("Columns and families", fit.columns_),
        Section("Tables", *_tables(model)),
        Section("Methods", methods_paragraph(fit), CITATION),
        Section("Warnings", notes or "None."),
    ]


def _indices(model: Model, X: Any, sample_weight: Any, assessment: Assessment | None) -> list[Part]:
    """A stated model gets them unasked, if X is its table."""
    if assessment is None and model.stated:
        try:
            assessment = Assessment.of(model, X, sample_weight)
        except InputError as error:
            return [f"There are no fit indices. {error}"]
    sheets = assessment.sheets().values() if assessment else ()
    return [part for sheet in sheets for part in (f"{sheet.title}:", sheet)]


def _pairs(model: Model) -> list[Part]:
    if (misfit := ResidualCorrelations.kept_by(model)) is None:
        wide = (
            "This fit keeps no correlations of its table: `mtpca.residual_correlations(fit, X)` gives them."
        )
        return [wide] * (model.solution.pairs is None)
    worst = misfit.worst.rename(columns={"standard_error": "error"})
    worst.index = pd.Index(worst["variable"] + " with " + worst["other_variable"], name="pair")
    return [
        " ".join(misfit.sentences()),
        "The pairs whose latent correlations the components explain worst, allowing for their errors:",
        worst[["residual", "observed", "fitted", "error"]].map("{:z.2f}".format),
    ]


def _rows(model: Model, X: Any) -> list[Part]:
    if not len(quality := frames.quality_frame(model, X)["cos2"].dropna()):
        return []
    low, middle, high = quality.quantile([0.25, 0.5, 0.75])
    return [
        f"The components show {middle:.0%} of the median row's squared distance from the centre (its cos²). "
        f"The middle half of the plotted rows lie between {low:.0%} and {high:.0%}."
    ]


def _tables(model: Model) -> list[Part]:
    solution, components = model.solution, pd.Index(model.component_names, name="component")
    variables = pd.Index(variable_labels(model), name="variable")
    parts: list[Part] = []
    if solution.axes.oblique:
        parts += [
            "Latent correlations with the components, or structure. Positive always means larger values:",
            pd.DataFrame(solution.correlations.T, variables, model.component_names).map("{:z.3f}".format),
        ]
    return [
        *parts,
        "Each variable's contribution to a component. A column adds up to 100%:",
        pd.DataFrame(frames.contributions(model).T, variables, model.component_names).map(percent),
        "The components' variances on the latent scale:",
        pd.DataFrame({"variance": solution.axes.variances}, components),
        "Loadings of length one on the latent scale, as in loadings.csv:",
        _unit_loadings(model),
        ["Explained: the components' share of a variable's latent variance, noise included."]
        + [REVERSED] * bool((solution.direction < 0).any())
        + unused_columns(model),
    ]


def _unit_loadings(model: Model) -> pd.DataFrame:
    """Each variable's family, loadings and explained share, as text. An exact zero is a dot."""
    table = frames.loadings_frame(model).map(lambda loading: f"{loading:.3f}" if loading else ".")
    meanings = {
        column.name: f" (1 = {column.levels[1]})" for column in model.schema.used if column.is_recoded_binary
    }
    families = [
        family + meanings.get(name, " (reversed)" * (FAMILIES[family].direction < 0))
        for name, family in zip(table.index, model.families, strict=True)
    ]
    table.insert(0, "family", families)
    return table.assign(explained=[f"{share:.0%}" for share in model.solution.communalities])
