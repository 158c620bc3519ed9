"""A fit as text to read, in a terminal or a notebook."""

from __future__ import annotations

import re
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Sequence
from html import escape
from typing import TYPE_CHECKING

import pandas as pd

from mtpca.data.table.schema import UNSTATED
from mtpca.fitting.structure import pair_factors
from mtpca.results import supplementary
from mtpca.results.adjustments import (
    adjustment_sentences,
    coefficient_caption,
    coefficient_table,
    uncounted_rows,
)
from mtpca.results.concerns.checks import concerns_of
from mtpca.results.findings.finding import Finding
from mtpca.results.findings.mending import mended_lines
from mtpca.results.misfit import ResidualCorrelations
from mtpca.results.model import Model
from mtpca.results.naming import shortened_apart
from mtpca.results.paper_table import paper_table
from mtpca.results.typesetting import NARROWEST, WIDTH, Sheet, in_a_notebook
from mtpca.support.errors import listing

if TYPE_CHECKING:
    import xarray as xr

SUMMARY_VARIABLES, SUMMARY_COVARIATES, NAMED_IN_A_FAMILY = 60, 8, 12


def headline(model: Model) -> str:
    settings, d, p = model.settings, model.settings.n_components, len(model.schema.used)
    kind = "sparse " if settings.sparse else f"{settings.rotation} " if settings.rotation and d > 1 else ""
    subset = f"a random {model.posterior_rows:,} of " if model.posterior_rows else ""
    counted = f"{d} {kind}component{'s' * (d > 1)}"
    if settings.factors:
        pairs = int(pair_factors(settings).sum())
        counted = f"{d - pairs} stated factor{'s' * (d - pairs != 1)}"
        counted += f" and {pairs} correlated pair{'s' * (pairs > 1)}" * bool(pairs)
    return (
        f"{counted} of {subset}{model.n_analysed:,}{' weighted' * model.weighted} "
        f"rows and {p:,} column{'s' * (p > 1)}, "
        + ("at the posterior's centre" if model.from_posterior else f"by the {settings.method!r} method")
    )


def _families(model: Model) -> pd.DataFrame:
    members: dict[str, list[str]] = {}
    names = shortened_apart([column.name for column in model.schema.used], NARROWEST)
    for column, name in zip(model.schema.used, names, strict=True):
        members.setdefault(column.distribution.name, []).append(name)
    listed = [
        ", ".join(names[:NAMED_IN_A_FAMILY])
        + f" and {len(names) - NAMED_IN_A_FAMILY:,} more" * (len(names) > NAMED_IN_A_FAMILY)
        for names in members.values()
    ]
    return pd.DataFrame({"columns": listed}, pd.Index(members, name="family"))


def unused_columns(model: Model) -> list[str]:
    lines = [f"Rows are named by {column.name!r}." for column in model.schema.columns if column.names_rows]
    left_out = [column for column in model.schema.columns if column.left_out]
    if unstated := [column.name for column in left_out if column.reason == UNSTATED]:
        lines.append(f"In no factor: {listing(unstated, SUMMARY_VARIABLES)}.")
    if dropped := [f"{c.name} ({c.reason})" for c in left_out if c.reason != UNSTATED]:
        more = ", ..." if len(dropped) > SUMMARY_VARIABLES else "."
        lines.append(f"Left out: {', '.join(dropped[:SUMMARY_VARIABLES])}{more}")
    return lines


def _coefficients(model: Model, intervals: xr.Dataset | None) -> list[str | pd.DataFrame]:
    if not model.schema.covariate_names:
        return []
    table = coefficient_table(model, intervals)
    shown = table.iloc[:SUMMARY_VARIABLES, :SUMMARY_COVARIATES]
    rest = (
        [] if shown.shape == table.shape else [f"Shown are {shown.size} of the {table.size:,} coefficients."]
    )
    return ["", coefficient_caption(intervals), shown, *rest]


def finding_lines(findings: Sequence[Finding], heading: str = "What may mislead") -> list[str]:
    return ["", f"{heading}:", *(f"- {finding.message}" for finding in findings)] if findings else []


def _wrapped(line: str) -> str:
    """Only at spaces, so that a name or a flag can still be copied."""
    if len(line) <= WIDTH:
        return line
    indent = "  " * line.startswith("- ")
    return textwrap.fill(
        line, WIDTH, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )


def _text_and_html(part: str | pd.DataFrame | Sheet) -> tuple[str, str]:
    if isinstance(part, str):
        return "\n".join(map(_wrapped, part.split("\n"))), f"<p>{escape(part)}</p>"
    sheet = part if isinstance(part, Sheet) else Sheet.of(part)
    return f"\n{sheet.to_text()}\n", sheet._repr_html_()


class Summary(str):
    """Text that shows as it prints, and as a table in a notebook."""

    html: str = ""

    @classmethod
    def of(cls, model: Model, intervals: xr.Dataset | None = None) -> Summary:
        misfit = ResidualCorrelations.kept_by(model)
        variances = zip(model.component_names, model.solution.axes.variances, strict=True)
        listed = ", ".join(f"{name} {variance:#.4g}".rstrip(".") for name, variance in variances)
        return cls.of_parts(
            f"MTPCA: {headline(model)}",
            *uncounted_rows(model),
            *mended_lines(model.mended),
            *adjustment_sentences(model),
            paper_table(model, intervals, most=SUMMARY_VARIABLES),
            *([] if misfit is None else misfit.sentences()),
            f"Variances on the latent scale: {listed}.",
            _families(model),
            *unused_columns(model),
            "",
            *supplementary.as_text(model, SUMMARY_VARIABLES),
            *_coefficients(model, intervals),
            *finding_lines(model.findings),
            *finding_lines(concerns_of(model), "Concerns"),
        )

    @classmethod
    def of_parts(cls, *parts: str | pd.DataFrame | Sheet) -> Summary:
        """Lines of text and tables, in order."""
        texts, html = zip(*map(_text_and_html, parts), strict=True)
        summary = cls(re.sub("\n\n\n+", "\n\n", "\n".join(texts)).strip("\n"))
        summary.html = in_a_notebook("".join(html))
        return summary

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self.html


class Printable(ABC):
    """A result that shows as its summary."""

    @abstractmethod
    def summary(self) -> Summary: ...

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().html
