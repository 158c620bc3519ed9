"""A validation on one screen: three questions, their answers, and what to do."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import pandas as pd

from bayes.evidence import wording
from bayes.evidence.concerns import OF_THE_DATA
from bayes.evidence.judgement import Judgement
from mtpca.results.findings.finding import Finding
from mtpca.support.remedies import either

LINES, WIDTH, LINES_OF_A_POINT = 20, 100, 3
VERDICT, ESTIMATOR, MODEL, DATA, ADVICE, MORE = range(6)
SHOWN_COVARIATES = 3


class Point(NamedTuple):
    section: int
    text: str
    heading: bool = False

    def lines(self) -> list[str]:
        first, rest = ("", "  ") if self.heading else ("  - ", "    ")
        return textwrap.wrap(
            self.text,
            WIDTH,
            initial_indent=first,
            subsequent_indent=rest,
            max_lines=LINES_OF_A_POINT,
            placeholder=" ...",
            break_on_hyphens=False,
        )


def _figure(row: pd.Series) -> Point:
    return Point(DATA, wording.sentence(row))


def _coefficients(figures: pd.DataFrame) -> list[Point]:
    """Of each covariate, the one that lies furthest from zero in its interval's width."""
    each = figures[figures["figure"].str.startswith(wording.COEFFICIENT)]
    clarity = (each["posterior"].abs() / (each["upper"] - each["lower"] + 1e-300)).sort_values(
        ascending=False
    )
    clearest = each.loc[clarity.index].drop_duplicates("figure")
    return [_figure(row) for _, row in clearest.head(SHOWN_COVARIATES).iterrows()]


def _widest(figures: pd.DataFrame) -> Iterator[Point]:
    for name in ("share explained", "standardised loading"):
        each = figures[figures["figure"] == name]
        yield _figure(each.iloc[int((each["upper"] - each["lower"]).argmax())])


def _answer(concerns: Sequence[Finding], otherwise: str) -> str:
    kinds = dict.fromkeys(concern.kind.replace("_", " ") for concern in concerns)
    return f"No: {', '.join(kinds)}." if kinds else otherwise


def overview(
    judgement: Judgement, concerns: Sequence[Finding], read: wording.Answer, about: list[str]
) -> list[Point]:
    """`about` says what was compared."""
    verdict, figures, usable = judgement.verdict(), judgement.figures, judgement.diagnostics.usable
    weak = [concern for concern in concerns if concern.kind in OF_THE_DATA]
    found = {"agrees": f"Yes, in all {len(figures):,} figures.", "differs": "No."}.get(verdict, "Not known.")
    fixed = "Yes." if len(weak) == len(concerns) else "Yes, if the model is right."
    if not usable or (verdict == "inconclusive" and len(read.figures)):
        fixed = "Not all." if usable else "Not known."
    suits = _answer([each for each in concerns if each not in weak], "Yes, as far as the checks can see.")
    more = either(
        "concerns, differences, summary(details=True) and write_report()", "--details, --json and --out"
    )
    chosen = [
        Point(VERDICT, f"Verdict: {verdict}. {read.reason}", True),
        *(Point(VERDICT, text, True) for text in about),
        Point(ESTIMATOR, f"Did the estimator find the model's answer? {found}", True),
        Point(MODEL, f"Does the model suit the table? {suits}", True),
        Point(DATA, f"Do the data fix the figures? {_answer(weak, fixed)}", True),
        Point(ADVICE, "What to do:", True),
        Point(MORE, f"The rest is in {more}.", True),
    ]

    # Each entry is shown whole or not at all, the most needed first.
    doubts = [
        [Point(DATA if each in weak else MODEL, each.evidence), Point(ADVICE, each.remedy)]
        for each in concerns
    ]
    own = [[Point(ESTIMATOR, text)] for text in read.remarks]
    differing = [[Point(ESTIMATOR, text)] for text in read.sentences()]
    coefficients = [[point] for point in _coefficients(figures) * usable]
    said = " ".join(each.evidence for each in concerns)
    context = [Point(DATA, text) for text in wording.prior_remarks(judgement) if text not in said]
    wanted = [
        [Point(ADVICE, text) for text in read.advice],
        *doubts[:1],
        *differing[:1],
        *([Point(DATA, each.evidence)] for each in weak[:1]),  # or a figure would read as the reason for "No"
        *coefficients[:1],
        *own,
        *doubts[1:],
        *differing[1:3],
        *coefficients[1:],
        *([point] for point in [*context, *_widest(figures)] * usable),
        *differing[3:],
    ]
    for entry in wanted:
        new = [point for point in entry if point.text not in {each.text for each in chosen}]
        if sum(len(point.lines()) for point in (*chosen, *new)) <= LINES:
            chosen += new
    if sum(point.section == ADVICE for point in chosen) == 1:
        chosen = [point for point in chosen if point.section != ADVICE]
    return sorted(chosen, key=lambda point: point.section)
