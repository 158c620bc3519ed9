"""A fit as text to read, in a terminal or a notebook."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Sequence
from html import escape
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mtpca.model.families import FAMILIES
from mtpca.results import supplementary
from mtpca.results.adjustments import adjustment_sentences, coefficient_caption, coefficient_table
from mtpca.results.findings.finding import Finding
from mtpca.results.frames import loadings_frame
from mtpca.results.misfit import ResidualCorrelations
from mtpca.results.model import Model
from mtpca.results.naming import one_line
from mtpca.results.paper_table import paper_table
from mtpca.results.typesetting import NAME_WIDTH, Sheet

if TYPE_CHECKING:
    import xarray as xr

SUMMARY_VARIABLES, SUMMARY_COVARIATES = 60, 8


def headline(model: Model) -> str:
    settings, d, p = model.settings, model.settings.n_components, len(model.schema.used)
    kind = "sparse " if settings.sparse else f"{settings.rotation} " if settings.rotation and d > 1 else ""
    return (
        f"{d} {kind}component{'s' * (d > 1)} of {model.n_rows:,}{' weighted' * model.weighted} rows and "
        f"{p:,} column{'s' * (p > 1)}, "
        + ("at the posterior's centre" if model.from_posterior else f"by the {settings.method!r} method")
    )


def variable_table(model: Model) -> pd.DataFrame:
    """Each variable's family, loadings and explained share, as text. An exact zero is a dot."""
    table = loadings_frame(model).map(lambda loading: f"{loading:.3f}" if loading else ".")
    meanings = {
        column.name: f" (1 = {column.levels[1]})" for column in model.schema.used if column.is_recoded_binary
    }
    families = [
        family + meanings.get(name, " (reversed)" * (FAMILIES[family].direction < 0))
        for name, family in zip(table.index, model.families, strict=True)
    ]
    table.insert(0, "family", families)
    return table.assign(explained=[f"{share:.0%}" for share in model.solution.communalities])


def remarks(model: Model) -> list[str]:
    """What a reader of the loadings must know."""
    lines = ["Explained: the components' share of a variable's latent variance, noise included."]
    if (model.solution.direction < 0).any():
        lines.append(
            "Reversed: an exponential column's W is its log rate, so a positive loading means smaller values."
        )
    for column in model.schema.columns:
        if column.names_rows:
            lines.append(f"Rows are named by {column.name!r}.")
    if dropped := [f"{c.name} ({c.reason})" for c in model.schema.columns if c.left_out]:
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


def finding_lines(findings: Sequence[Finding]) -> list[str]:
    return ["", "What may mislead:", *(f"- {finding.message}" for finding in findings)] if findings else []


def _shortened(names: list[str]) -> list[str]:
    """Without their middles, so that one survey question does not widen every line. They stay distinct."""
    half = NAME_WIDTH // 2
    short = {name: name if len(name) <= NAME_WIDTH else f"{name[:half]}…{name[-half:]}" for name in names}
    uses = Counter(short.values())
    return [short[name] if uses[short[name]] == 1 else name for name in names]


def _text_table(frame: pd.DataFrame) -> str:
    """A frame of strings in aligned columns. The index and the columns of words are flush left."""
    columns = [(str(frame.index.name or ""), _shortened(list(map(str, frame.index))), True)]
    columns += [(str(name), list(cells), name in ("family", "reason")) for name, cells in frame.items()]
    padded = []
    for name, cells, flush_left in columns:
        texts = [name, *map(one_line, cells)]
        width = max(map(len, texts))
        padded.append([text.ljust(width) if flush_left else text.rjust(width) for text in texts])
    return "\n".join("  ".join(line).rstrip() for line in zip(*padded, strict=True))


def _text_and_html(part: str | pd.DataFrame | Sheet) -> tuple[str, str]:
    if isinstance(part, str):
        return part, f"<p>{escape(part)}</p>"
    if isinstance(part, Sheet):
        return f"\n{part.to_text()}\n", part._repr_html_()
    return f"\n{_text_table(part)}\n", part.to_html()


class Summary(str):
    """Text that shows as it prints, and as a table in a notebook."""

    html: str = ""

    @classmethod
    def of(cls, model: Model, intervals: xr.Dataset | None = None) -> Summary:
        table, lines = variable_table(model), remarks(model)
        if len(table) > SUMMARY_VARIABLES:
            strongest = np.argsort(-model.solution.communalities, kind="stable")[:SUMMARY_VARIABLES]
            lines.insert(0, f"Shown are the {SUMMARY_VARIABLES} best explained of {len(table):,} variables.")
            table = table.iloc[np.sort(strongest)]
        misfit = ResidualCorrelations.kept_by(model)
        variances = [f"{variance:#.4g}".rstrip(".") for variance in model.solution.axes.variances]
        table = pd.concat([table, pd.DataFrame([["", *variances, ""]], ["(variance)"], table.columns)])
        return cls.of_parts(
            f"MTPCA: {headline(model)}",
            *adjustment_sentences(model),
            paper_table(model, intervals, most=SUMMARY_VARIABLES),
            *([] if misfit is None else [*misfit.sentences(), ""]),
            *supplementary.as_text(model, SUMMARY_VARIABLES),
            "Loadings of length one on the latent scale:",
            table.rename_axis("variable"),
            *lines,
            *_coefficients(model, intervals),
            *finding_lines(model.findings),
        )

    @classmethod
    def of_parts(cls, *parts: str | pd.DataFrame | Sheet) -> Summary:
        """Lines of text and frames of strings, in order."""
        texts, html = zip(*map(_text_and_html, parts), strict=True)
        summary = cls("\n".join(texts).rstrip("\n"))
        # Jupyter would typeset what lies between two dollar signs.
        summary.html = f'<div class="tex2jax_ignore mathjax_ignore">{"".join(html)}</div>'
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
