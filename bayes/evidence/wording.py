"""A judgement in words: what differs, by how much, and what to do."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from bayes.evidence.agreement import LEAST_CONGRUENCE
from bayes.evidence.judgement import AXIS, LENGTH, LIKELIHOOD, ORDER, RIVAL_GAP, SCALE, Judgement
from mtpca.results.model import Model
from mtpca.support.errors import listing

SHOWN = 6
VAGUE_ANGLE, NEARLY_DETERMINED = 30.0, 0.85
_IN_FULL = {"loading": "unit-length loading"}
BOUNDED = {
    "standardised loading": "standardised loadings",
    "communality": "communalities",
    "share explained": "shares explained",
}
POSTERIOR = "report the posterior's own estimates (to_fit(), or --posterior-fit)"


def worst_first(judgement: Judgement, chosen: pd.Series) -> pd.DataFrame:
    figures = judgement.figures[chosen]
    return figures.iloc[np.argsort(-(figures["gap"] / figures["tolerance"]).to_numpy(), kind="stable")]


def _subject(row: Any) -> str:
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
    return f"The {_subject(row)} is {fit}, and the posterior's is {middle} ({lower} to {upper})."


def _listed(figures: pd.DataFrame) -> list[str]:
    """The worst of each kind come before the second worst of any."""
    rank = figures.groupby("figure").cumcount().to_numpy()
    shown = figures.iloc[np.sort(np.argsort(rank, kind="stable")[:SHOWN])]
    more = [f"- And {len(figures) - SHOWN:,} more, which the report and `differences` list."] * (
        len(figures) > SHOWN
    )
    return [*(f"- {sentence(row)}" for row in shown.itertuples()), *more]


def remedy(model: Model) -> str:
    if model.settings.sparse:
        return f"Allow more non-zero loadings, validate the dense fit, or {POSTERIOR}."
    if successor := model.settings.estimator.successor:
        return f"Refit with method {successor!r} and validate again, or {POSTERIOR}."
    return f"Try another number of components and read the predictive checks, or {POSTERIOR}."


def conclusion(judgement: Judgement, subset: bool) -> list[str]:
    verdict, diagnostics, statuses = judgement.verdict(), judgement.diagnostics, judgement.statuses()
    figures, doubts = judgement.figures, _doubts(judgement)
    if verdict == "agrees":
        lines = [
            "Verdict: agrees. What the quick fit reports can be quoted in place of the posterior.",
            "Quote the fit, with the posterior's intervals.",
        ]
    elif verdict == "differs":
        differing = worst_first(judgement, judgement.differing())
        lines = [
            f"Verdict: differs. {len(differing):,} of the quick fit's {len(figures):,} figures cannot "
            "be quoted in place of the posterior's.",
            remedy(judgement.frame.model),
            *_better_mode(judgement),
            *_listed(differing),
            *doubts,
        ]
    elif not diagnostics.usable:
        split, untrusted = (
            [line for line in doubts if "two modes" in line],
            f"The chains cannot be trusted: {diagnostics}.",
        )
        first, *lines = [*split, untrusted] if split else [untrusted, diagnostics.cause]
        lines.insert(0, f"Verdict: inconclusive. {first}")
        return lines + [
            f"Even so, this is settled. {sentence(row)}"
            for row in figures[(figures["figure"] == LIKELIHOOD) & (statuses == "differs")].itertuples()
        ]
    elif doubts:
        lines = [f"Verdict: inconclusive. {doubts[0]}", *doubts[1:]]
    else:
        lines = [
            "Verdict: inconclusive. The data do not determine these figures well enough to confirm them.",
            ("Raise max_rows" if subset else "Quote them only with their intervals") + f", or {POSTERIOR}.",
            *_listed(worst_first(judgement, statuses == "undetermined")),
        ]
    if not judgement.settled:
        lines.append("The verdict is not settled: a figure is within Monte Carlo error of its limit.")
    axes = figures[(figures["figure"] == AXIS) & ((statuses == "tied") | (figures["upper"] > VAGUE_ANGLE))]
    if len(axes) and not (statuses[axes.index] == "differs").any():
        named = " and ".join(axes["component"])
        if judgement.frame.model.settings.rotation or len(axes) == 1:
            lines.append(f"The posterior is vague about the direction of {named} among the components.")
        else:
            lines.append(f"The posterior cannot tell the variances of {named} apart.")
        lines[-1] += " So only the space that they span was compared. Read them together."
    return lines + _prior(judgement)


def _doubts(judgement: Judgement) -> list[str]:
    each = judgement.determination.loc[judgement.undetermined()]
    lines = [
        f"The data do not determine {name}: its draws have a congruence of only {congruence:.2f} with their "
        "own centre. Use fewer components, or more rows."
        for name, congruence in each.loc[each["rival"] <= RIVAL_GAP, "congruence"].items()
    ]
    if len(split := each.index[each["rival"] > RIVAL_GAP]):
        lines.append(
            f"The data do not determine {' and '.join(split)}: the posterior has two modes, in which "
            "different structures compete. Try one component more, or one fewer."
        )
    if judgement.missed_mode:
        lines.append(
            f"The chains missed a better mode, whose log-likelihood is higher by "
            f"{judgement.missed_mode:,.0f}. Sample again."
        )
    return lines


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


def _growth(row: Any) -> float:
    """Of a variance, under a prior of twice the scale. It can at most quadruple."""
    return float(np.expm1(min(row.prior_shift / row.posterior, np.log(4))))


def prior_sentence(row: Any) -> str:
    move = (
        f"rise by about {_growth(row):.0%}"
        if row.figure == "variance"
        else f"move by about {row.prior_shift:z.{_digits(row)}f}"
    )
    return f"The {_subject(row)} is {row.posterior:z,.{_digits(row)}f} in the posterior, and would {move}."


def _prior(judgement: Judgement) -> list[str]:
    figures, frame = judgement.figures, judgement.frame
    resting = figures[figures["rests_on_prior"]]
    variances = resting[resting["figure"] == "variance"]
    lines = [
        f"The variance of {row.component} rests on the prior: doubling the prior's scale would raise it by "
        f"about {_growth(row):.0%}. The verdict allows for that."
        for row in variances.itertuples()
    ]
    if not lines:
        return []
    communalities = (frame.centre.standardized[0] ** 2).sum(1)
    bound = [j for j in np.argsort(-communalities) if communalities[j] > NEARLY_DETERMINED]
    if names := [frame.model.schema.variable_names[j] for j in bound]:
        lines.append(
            f"The components nearly determine {listing(names, 5)}, so only the prior bounds such a loading."
        )
    if steady := [plural for name, plural in BOUNDED.items() if name not in set(resting["figure"])]:
        lines.append(f"These do not rest on the prior, so prefer them: {', '.join(steady)}.")
    return lines
