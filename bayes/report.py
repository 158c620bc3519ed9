"""A validation as one HTML page: the verdict, its evidence, and then the fit itself."""

from __future__ import annotations

from os import PathLike
from typing import cast

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayes import plots
from bayes.evidence.record import Evidence
from mtpca.interface import headline
from mtpca.interface.display import Plot, Section, detached_axes, fit_sections, render, write_page

PLOTTED_COMPONENTS, MOST_DIFFERENCES = 4, 100


def _plot(ax: Axes, caption: str) -> Plot:
    return Plot(cast(Figure, ax.figure), caption)


def write_report(check: Evidence, path: str | PathLike[str]) -> None:
    model = check.fit.model_
    tall = plots.list_size(min(len(model.schema.variable_names), plots.MOST_VARIABLES))
    of_fit = {section.heading: section for section in fit_sections(check.fit, check.X)}
    figures, tables, warnings = (of_fit.pop(heading) for heading in ("Plots", "Tables", "Warnings"))
    evidence = Section(
        "Fit against posterior",
        check.component_table(),
        "Congruence is the cosine between the fit's loadings and the posterior's.",
        *(
            _plot(
                plots.loadings(check, k, detached_axes(tall)), f"The loadings on PC{k}, over their intervals."
            )
            for k in range(1, min(model.settings.n_components, PLOTTED_COMPONENTS) + 1)
        ),
        _plot(plots.scores(check, detached_axes()), "Points on the line are rows on which the two agree."),
        _plot(plots.ellipses(check, ax=detached_axes()), "How well each row's place is known."),
        _plot(
            plots.scree(check, detached_axes()),
            "The components' variances. A binary column that is almost determined can inflate the fit's.",
        ),
    )
    checks = Section(
        "Predictive checks",
        check.checks.findings or "Nothing stands out.",
        _plot(
            plots.predictive(check, detached_axes(plots.list_size(plots.MOST_CHECKS))),
            "The table's statistics that lie furthest from those of tables simulated from the posterior.",
        ),
    )
    differences = check.differences
    found = Section(
        "What differs",
        f"Of {len(check.figures):,} figures, {len(differences):,} are past their limit, worst first.",
        differences[["status", "finding"]].head(MOST_DIFFERENCES),
    )
    resting = check.figures.query("rests_on_prior")[
        ["figure", "variable", "component", "posterior", "prior_shift"]
    ]
    prior = Section(
        "What rests on the prior",
        "Doubling the scale of the loadings' prior would move these figures by about the last column. "
        "Quote figures that are not listed here.",
        resting.rename(columns={"prior_shift": "would move by"})
        .head(MOST_DIFFERENCES)
        .reset_index(drop=True),
    )
    notes = [*(note for part in warnings.parts if isinstance(part, list) for note in part), *check.notes]
    sections = [
        *[found] * (len(differences) > 0),
        evidence,
        *[prior] * (len(resting) > 0),
        checks,
        *of_fit.values(),
        Section("Plots of the fit", *figures.parts),
        Section(
            "Tables",
            "Loadings, with the posterior's mean and 95% interval:",
            check.loading_table(),
            *tables.parts,
        ),
        Section("Warnings", list(dict.fromkeys(notes)) or "None."),
    ]
    conclusion = [
        *(line.removeprefix("- ") for line in check.conclusion),
        f"Fit: {headline(model)}.",
        f"Chains: {check.diagnostics}.",
    ]
    write_page(render("Validation of a mixed-type PCA", "\n".join(conclusion), sections), path)
