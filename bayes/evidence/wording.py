"""A judgement in words: what differs, by how much, and what to do."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes.evidence.agreement import LEAST_CONGRUENCE
from bayes.evidence.judgement import AXIS, LENGTH, LIKELIHOOD, ORDER, RIVAL_GAP, SCALE, Judgement
from mtpca.results.findings.finding import Finding
from mtpca.results.model import Model
from mtpca.support.remedies import Remedy, either

SHOWN = 6
_IN_FULL = {"loading": "unit-length loading"}
BOUNDED = {
    "standardised loading": "standardised loadings",
    "communality": "communalities",
    "share explained": "shares explained",
}
COEFFICIENT = "coefficient for "


def worst_first(judgement: Judgement, chosen: pd.Series) -> pd.DataFrame:
    figures = judgement.figures[chosen]
    return figures.iloc[np.argsort(-(figures["gap"] / figures["tolerance"]).to_numpy(), kind="stable")]


def printed(figures: pd.DataFrame) -> pd.Series:
    """Which figures a paper prints with their intervals."""
    return figures["figure"].isin(["variance", *BOUNDED]) | figures["figure"].str.startswith(COEFFICIENT)


def subject(row: Any) -> str:
    where = (
        f"{row.variable!r} on {row.component}"
        if row.variable and row.component
        else row.component or repr(row.variable)
    )
    figure = _IN_FULL.get(row.figure, row.figure)
    return f"{figure} of {where}" if row.variable or row.component else figure


_SENTENCES = {
    LIKELIHOOD: "The log-likelihood per cell is {gap:.3g} under the posterior's; {tolerance:g} is allowed.",
    AXIS: "{component} is turned {gap:.0f}° from the posterior's axis; {tolerance:g}° is allowed.",
    ORDER: "{component} is out of order: the next component is {fit:.2g} times as large.",
    LENGTH: "The row of {component} in components_ has the length {fit:.2f}, and not one.",
    SCALE: "The scale of {variable!r} is {fit:.3g}, and the table's is {posterior:.3g}.",
    "congruence": "The loadings on {component} have a congruence of only {fit:.2f} with the posterior's.",
    "scores": "The scores on {component} lie {gap:.2f} standard deviations from the posterior's.",
}


def _digits(row: Any) -> int:
    """Enough to tell two values apart, however large the column's own mean is. A loading gets two."""
    width = max(row.upper - row.lower, 1e-12)
    return int(np.clip(1 - np.floor(np.log10(width)), 2 * (width < 2), 12))


def sentence(row: Any) -> str:
    if row.figure in _SENTENCES:
        swapped = row.figure == AXIS and row.gap > 60
        return (
            _SENTENCES[row.figure].format(**row._asdict()) + " The components are in another order." * swapped
        )
    digits = _digits(row)
    fit, middle, lower, upper = (
        f"{value:z,.{digits}f}" for value in (row.fit, row.posterior, row.lower, row.upper)
    )
    return f"The {subject(row)} is {fit}, and the posterior's is {middle} ({lower} to {upper})."


def _in_turns(figures: pd.DataFrame) -> pd.DataFrame:
    """The worst of each kind come before the second worst of any."""
    rank = figures.groupby("figure").cumcount().to_numpy()
    return figures.iloc[np.sort(np.argsort(rank, kind="stable")[:SHOWN])]


def _remedy(model: Model) -> str:
    if model.settings.sparse:
        return "Allow more non-zero loadings, validate the dense fit"
    if successor := model.settings.estimator.successor:
        return f"Refit with {Remedy('method', successor)} and validate again"
    return "Try another number of components"


class Answer(NamedTuple):
    """Whether the estimator found the model's answer."""

    reason: str  # the sentence after the verdict
    advice: list[str]
    remarks: list[str]
    figures: pd.DataFrame  # those that decide, worst first

    def sentences(self) -> list[str]:
        return [sentence(row) for row in _in_turns(self.figures).itertuples()]


def split_components(judgement: Judgement) -> list[str]:
    """Those that another mode changes. Chains that sit in two modes are not usable, and still show this."""
    return list(judgement.determination.index[judgement.determination["rival"] > RIVAL_GAP])


def reading(judgement: Judgement, concerns: Sequence[Finding], subset: bool) -> Answer:
    verdict, diagnostics, statuses = judgement.verdict(), judgement.diagnostics, judgement.statuses()
    figures, none = judgement.figures, judgement.figures.iloc[:0]
    centre = f"report the posterior's own estimates with {either('to_fit()', '--posterior-fit')}."
    vague = " and ".join(judgement.undetermined() * diagnostics.usable or split_components(judgement))
    remarks = ["The verdict is not settled: a figure is within Monte Carlo error of its limit."] * (
        diagnostics.usable and not judgement.settled
    )
    if judgement.missed_mode:
        missed = f"The chains missed a mode whose log-likelihood is higher by {judgement.missed_mode:,.0f}."
        remarks.insert(0, f"{missed} Sample again.")

    if verdict == "agrees" and concerns:
        count = f"{len(concerns)} concerns put" if len(concerns) > 1 else "a concern puts"
        return Answer(f"But {count} the figures in doubt.", [], remarks, none)
    if verdict == "agrees":
        advice = "Quote the fit, with the posterior's intervals."
        return Answer("No concern puts the figures in doubt.", [advice], remarks, none)
    if verdict == "differs":
        differing = worst_first(judgement, judgement.differing())
        return Answer(
            f"{len(differing):,} of the quick fit's {len(figures):,} figures are past their tolerances.",
            [f"{_remedy(judgement.frame.model)}, or {centre}"],
            [*_better_mode(judgement), *remarks],
            differing,
        )
    if not diagnostics.usable:
        untrusted = f"The chains cannot be trusted: {diagnostics}."
        remarks = [
            f"Even so, this is settled. {sentence(row)}"
            for row in figures[(figures["figure"] == LIKELIHOOD) & (statuses == "differs")].itertuples()
        ]
        if vague:
            return Answer(f"The data do not determine {vague}.", [], [untrusted, *remarks], none)
        return Answer(untrusted, [diagnostics.cause], remarks, none)
    if vague or judgement.missed_mode:
        return Answer(f"The data do not determine {vague}." if vague else remarks.pop(0), [], remarks, none)
    return Answer(
        "The data do not determine some figures well enough to confirm them.",
        [("Raise max_rows" if subset else "Give them only with their intervals") + f", or {centre}"],
        remarks,
        worst_first(judgement, statuses == "undetermined"),
    )


def _better_mode(judgement: Judgement) -> list[str]:
    figures = judgement.figures
    other = figures[(figures["figure"] == "congruence") & (figures["fit"] < LEAST_CONGRUENCE)]
    gain = figures.loc[figures["figure"] == LIKELIHOOD, "gap"].item() * judgement.n_cells
    if other.empty or gain < 3 or judgement.frame.model.settings.sparse:
        return []
    return [
        f"There is a better mode than the fit's. It has another {' and '.join(other['component'])}, and its "
        f"log-likelihood is higher by {gain:,.0f}. A refit that starts near this fit may not reach it."
    ]


def growth(row: Any) -> float:
    """Of a variance, under a prior of twice the scale. It can at most quadruple."""
    return float(np.expm1(min(row.prior_shift / row.posterior, np.log(4))))


def prior_sentence(row: Any) -> str:
    move = (
        f"rise by about {growth(row):.0%}"
        if row.figure == "variance"
        else f"move by about {row.prior_shift:z.{_digits(row)}f}"
    )
    return f"The {subject(row)} is {row.posterior:z,.{_digits(row)}f} in the posterior, and would {move}."


def prior_remark(row: Any) -> str:
    return (
        f"The variance of {row.component} rests on the prior: doubling the prior's scale would raise it by "
        f"about {growth(row):.0%}."
    )


def steady_figures(resting: pd.DataFrame) -> str:
    steady = [plural for name, plural in BOUNDED.items() if name not in set(resting["figure"])]
    return f"These do not rest on the prior, so prefer them: {', '.join(steady)}." * bool(steady)


def prior_remarks(judgement: Judgement) -> list[str]:
    return [
        prior_remark(row)
        for row in judgement.figures.query("rests_on_prior and figure == 'variance'").itertuples()
    ]
