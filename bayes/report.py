"""A validation as one HTML page: the verdict, its evidence, and then the fit itself."""

from __future__ import annotations

from os import PathLike

import numpy as np

from bayes import plots
from bayes.evidence import wording
from bayes.evidence.checked_fit import LATENT_LOADINGS, CheckedFit
from bayes.evidence.checks import NO_MISS
from bayes.evidence.loadings import beside_the_moments, moments_remark
from mtpca.analysis.structure.assessment import Assessment
from mtpca.plots.style import detached_axes
from mtpca.report import Plot, Section, fit_sections, render, write_page
from mtpca.report.methods import methods_paragraph
from mtpca.results.summary import headline
from mtpca.results.typesetting import Sheet

PLOTTED_COMPONENTS, FEW_DIFFERENCES, MOST_LISTED = 4, 2, 50
ENDS_OF = {"lower": "posterior_lower", "upper": "posterior_upper"}
_GROUPS = {
    "differs": "Past the tolerance and outside the posterior's interval. Do not report these from the fit",
    "undetermined": "Past the tolerance, but the data do not say which value is right. Give these only "
    "with their intervals",
    "tied": "Axes that the posterior leaves free to turn. These do not count against the fit",
}


def _at_most(sentences: list[str]) -> list[str]:
    more = len(sentences) - MOST_LISTED
    return sentences[:MOST_LISTED] + [f"And {more:,} more."] * (more > 0)


def _differences(check: CheckedFit) -> list[Section]:
    """In groups, of which the first is the one that the verdict counts."""
    judgement, parts = check.judgement, list[str | list[str]]()
    statuses = judgement.statuses()
    statuses = statuses.mask((statuses == "differs") & ~judgement.differing(), "undetermined")
    for status, meaning in _GROUPS.items():
        if len(figures := wording.worst_first(judgement, statuses == status)):
            parts.append(f"{meaning} ({len(figures):,} of {len(statuses):,} figures, worst first):")
            parts.append(_at_most([wording.sentence(row) for row in figures.itertuples()]))
    if parts and not check.diagnostics.usable:
        parts.insert(0, "The chains cannot be trusted, and so neither can the posterior's values below.")
    return [Section("What differs", *parts)] if parts else []


def _resting_on_the_prior(check: CheckedFit) -> list[Section]:
    if not len(resting := check.figures.query("rests_on_prior")):
        return []
    lead = (
        "The data alone do not fix these figures. Each line says what a prior on the loadings with twice the "
        "scale would do. Prefer figures that are not listed here, or say which prior you used."
    )
    lines = [wording.prior_sentence(row) for row in resting.itertuples()]
    return [Section("What rests on the prior", lead, _at_most(lines))]


def _concerns(check: CheckedFit) -> list[Section]:
    """The fit's findings have a section of their own."""
    findings = check.judgement.frame.model.findings
    messages = [concern.message for concern in check.doubts if concern not in findings]
    return [Section("Concerns", messages)] if messages else []


def _moments(check: CheckedFit) -> list[Section]:
    if "moments" not in (table := beside_the_moments(check.judgement)):
        return []
    table = table[table["lower"] < table["upper"]]  # without the zeros that the model fixes
    furthest = np.argsort(-(table["moments"] - table["posterior"]).abs().to_numpy(), kind="stable")
    shown = table.iloc[np.sort(furthest[:MOST_LISTED])].rename(columns=lambda name: ENDS_OF.get(name, name))
    title = "Standardised loadings" + f": the {MOST_LISTED} that differ most" * (len(table) > MOST_LISTED)
    return [
        Section(
            "What the moments alone would give", moments_remark(table), Sheet.of(shown, title, forms=".2f")
        )
    ]


def write_report(check: CheckedFit, path: str | PathLike[str], assessment: Assessment | None = None) -> None:
    model = check.fit.model_
    # A fit that was edited after its validation is no longer the one that the intervals are of.
    judged = check.judgement.frame.model.solution
    edited = not np.array_equal(judged.standardized_loadings, model.solution.standardized_loadings)
    intervals = None if edited else check.shown_intervals
    tall = plots.list_size(min(len(model.schema.variable_names), plots.MOST_VARIABLES))
    sections = fit_sections(check.fit, check.X, None, intervals, assessment, check.sample_weight)
    of_fit = {section.heading: section for section in sections}
    figures, tables, warnings = (of_fit.pop(heading) for heading in ("Plots", "Tables", "Warnings"))
    of_fit.pop("Concerns", None)
    findings, loadings = (
        [of_fit.pop(name)] if name in of_fit else [] for name in ("What may mislead", "Standardised loadings")
    )
    of_fit["Methods"] = Section("Methods", methods_paragraph(check), *of_fit["Methods"].parts[1:])
    evidence = Section(
        "Fit against posterior",
        check.component_table(),
        "Congruence is the cosine between the fit's loadings and the posterior's.",
        *(
            Plot.of(
                plots.loadings(check, k, detached_axes(tall)),
                f"The loadings on {name}, scaled to length one as in loadings.csv, over their intervals.",
            )
            for k, name in enumerate(model.component_names[:PLOTTED_COMPONENTS], 1)
        ),
        Plot.of(plots.scores(check, detached_axes()), "Points on the line are rows on which the two agree."),
        Plot.of(plots.ellipses(check, ax=detached_axes()), "How well each row's place is known."),
        Plot.of(
            plots.scree(check, detached_axes()),
            "The components' variances. A binary column that is almost determined can inflate the fit's.",
        ),
    )
    checks = Section(
        "Predictive checks",
        check.checks.findings or NO_MISS,
        Plot.of(
            plots.predictive(check, detached_axes(plots.list_size(plots.MOST_CHECKS))),
            "The table's statistics that lie furthest from those of tables simulated from the posterior.",
        ),
    )
    notes = [*(note for part in warnings.parts if isinstance(part, list) for note in part), *check.notes]
    sections = [
        *_differences(check),
        *findings,
        *_concerns(check),
        *loadings,
        *_resting_on_the_prior(check),
        checks,
        evidence,
        *_moments(check),
        *of_fit.values(),
        Section("Plots of the fit", *figures.parts),
        Section("Tables", f"{LATENT_LOADINGS}:", check.loading_table(), *tables.parts),
        Section("Warnings", list(dict.fromkeys(notes)) or "None."),
    ]
    # The next section lists them all, and a long list would push the rest of the conclusion off a phone.
    few = sum(line.startswith("- ") for line in check.conclusion) <= FEW_DIFFERENCES
    conclusion = [
        *(line.removeprefix("- ") for line in check.conclusion if few or not line.startswith("- ")),
        f"Fit: {headline(model)}.",
        f"Chains: {check.diagnostics}.",
    ]
    write_page(render("Validation of a mixed-type PCA", "\n".join(conclusion), sections), path)
