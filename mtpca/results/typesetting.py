"""A table of estimates, set as text, HTML, Markdown or LaTeX. Users' names stay text in each."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from html import escape
from typing import NamedTuple

import numpy as np
import pandas as pd

from mtpca.results.naming import one_line, shortened_apart

NAME_WIDTH = 41
# LaTeX: the most lines that fit on a page, and the longest name that needs no wrapping.
PAGE_LINES, UNWRAPPED = 40, 36

_MARKDOWN_SIGNS = re.compile(r"""[\\`*_{}\[\]<>|$~^&#!@:"']|(?<=www)\.|(?<=-)-|(?<=\.)\.""")
_LATEX_SIGNS = str.maketrans(
    {sign: f"\\{sign}" for sign in "&%$#_{}"}
    | {sign: f"{{{sign}}}" for sign in "[]*"}  # after a line's end, they would be read as its options
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "`": r"\textasciigrave{}",
        "≤": r"$\leq$",
        "≥": r"$\geq$",
        "−": "$-$",
    }
)


class Entry(NamedTuple):
    value: float
    lower: float = np.nan
    upper: float = np.nan
    salient: bool | None = None  # None for a number that is not a loading
    share: bool = False

    def figures(self, minus: str) -> tuple[str, str]:
        """The estimate, and its interval or nothing."""
        value, lower, upper = (
            format(number, "z.1%" if self.share else "z.2f").replace("-", minus) for number in self[:3]
        )
        if self.value == 0 and self.salient is not None:
            value = "0"  # exactly, as in a sparse fit
        return value, "" if np.isnan(self.lower) else f"[{lower}, {upper}]"


class Line(NamedTuple):
    name: str
    level: str | None  # set under its label's name
    entries: list[Entry | None]

    @property
    def shown(self) -> str:
        return self.name if self.level is None else self.level


@dataclass(frozen=True, repr=False)
class Sheet:
    title: str
    headings: list[str]
    body: list[Line]
    foot: list[Line]
    notes: list[str]
    faint_below: float

    @property
    def lines(self) -> list[Line]:
        return [*self.body, *self.foot]

    def note(self, style: str) -> str:
        """`style` says how small loadings are shown."""
        faint = f"Loadings below {self.faint_below:g} in size are {style}."
        return " ".join([*self.notes, *[faint] * (self.faint_below > 0)])

    def to_frame(self) -> pd.DataFrame:
        """The numbers, unrounded. A label's levels are named in the second level of the index."""
        columns = {}
        for k, heading in enumerate(self.headings):
            numbers = np.array([(line.entries[k] or Entry(np.nan))[:3] for line in self.lines])
            columns[heading] = numbers[:, 0]
            if not np.isnan(numbers[:, 1]).all():
                columns[f"{heading}_lower"], columns[f"{heading}_upper"] = numbers[:, 1:].T
        names = [(line.name, line.level or "") for line in self.lines]
        return pd.DataFrame(columns, pd.MultiIndex.from_tuples(names, names=["variable", "level"]))

    def _cells(self, line: Line, minus: str, styled: Callable[[Entry, str, str], str]) -> list[str]:
        return ["" if entry is None else styled(entry, *entry.figures(minus)) for entry in line.entries]

    def to_text(self) -> str:
        def styled(entry: Entry, value: str, interval: str) -> str:
            value = f"({value})" if entry.salient is False else value + " " * (not entry.share)
            return f"{value} {interval:>14}" if with_intervals else value

        with_intervals = any(
            entry and not np.isnan(entry.lower) for line in self.lines for entry in line.entries
        )
        names = shortened_apart([line.shown for line in self.lines], NAME_WIDTH)
        rows = [["variable", *(f"{heading} " for heading in self.headings)]]
        for name, line in zip(names, self.lines, strict=True):
            rows.append(["  " * (line.level is not None) + name, *self._cells(line, "-", styled)])
        text = ["  ".join(row).rstrip() for row in _aligned(rows)]
        text.insert(1 + len(self.body), "-" * len(text[0]))
        return "\n".join([f"{self.title}:", "", *text, "", textwrap.fill(self.note("in parentheses"), 100)])

    def to_html(self) -> str:
        def styled(entry: Entry, value: str, interval: str) -> str:
            text = f"<strong>{value}</strong>" if entry.salient else value
            text += f"<br><small>{interval}</small>" * bool(interval)
            return f'<span style="color:#767676">{text}</span>' if entry.salient is False else text

        def row(line: Line) -> str:
            indent = ";padding-left:1.6em" * (line.level is not None)
            cells = "".join(f'<td class="number">{cell}</td>' for cell in self._cells(line, "−", styled))
            return (
                f'<tr><td style="text-align:left{indent}"><bdi>{escape(line.shown)}</bdi></td>{cells}</tr>\n'
            )

        head = "".join(
            f'<th class="number" title="{text}">{text}</th>' for text in map(escape, self.headings)
        )
        return (
            f'<table>\n<thead><tr><th style="text-align:left">variable</th>{head}</tr></thead>\n'
            f"<tbody>\n{''.join(map(row, self.body))}</tbody>\n"
            f'<tfoot style="border-top:1px solid #888">\n{"".join(map(row, self.foot))}</tfoot>\n</table>'
        )

    def to_markdown(self) -> str:
        """A pipe table. Markdown has no grey, so the larger loadings are bold."""

        def styled(entry: Entry, value: str, interval: str) -> str:
            return f"{f'**{value}**' if entry.salient else value} {interval}".rstrip()

        rows = [["variable", *self.headings]]
        for line in self.lines:
            name = "&emsp;" * (line.level is not None) + _MARKDOWN_SIGNS.sub(r"\\\g<0>", one_line(line.shown))
            rows.append([name, *self._cells(line, "-", styled)])
        rows = _aligned(rows)
        rows.insert(
            1, [":".ljust(len(rows[0][0]), "-"), *(":".rjust(len(cell), "-") for cell in rows[0][1:])]
        )
        table = "\n".join(f"| {' | '.join(row)} |" for row in rows)
        return f"{table}\n\n{self.title}. {self.note('not in bold')}\n"

    def to_latex(self) -> str:
        """A table for the packages booktabs and xcolor, and longtable if it is longer than a page."""

        def styled(entry: Entry, value: str, interval: str) -> str:
            text = _latex(value) + f" {{\\footnotesize {_latex(interval)}}}" * bool(interval)
            return f"\\textcolor{{gray}}{{{text}}}" if entry.salient is False else text

        def row(line: Line) -> str:
            name = r"\quad " * (line.level is not None) + _latex(line.shown)
            return " & ".join([name, *self._cells(line, "−", styled)]) + r" \\"

        first = r"p{0.35\linewidth}" if max(len(line.shown) for line in self.lines) > UNWRAPPED else "l"
        columns = f"{{{first}{'r' * len(self.headings)}}}"
        caption = f"\\caption{{{_latex(self.title + '. ' + self.note('grey'))}}}"
        head = [r"\toprule", " & ".join(map(_latex, ["variable", *self.headings])) + r" \\", r"\midrule"]
        rest = [*map(row, self.body), r"\midrule", *map(row, self.foot), r"\bottomrule"]
        if len(self.lines) > PAGE_LINES:
            start = [r"% Needs \usepackage{booktabs, longtable, xcolor}", r"\begin{longtable}" + columns]
            text = [*start, caption + r" \\", *head, r"\endfirsthead", *head, r"\endhead", *rest]
            return "\n".join([*text, r"\end{longtable}", ""])
        start = [r"% Needs \usepackage{booktabs, xcolor}", r"\begin{table}", r"\centering", caption]
        return "\n".join(
            [*start, r"\begin{tabular}" + columns, *head, *rest, r"\end{tabular}", r"\end{table}", ""]
        )

    def __repr__(self) -> str:
        return self.to_text()

    def _repr_html_(self) -> str:
        # Jupyter would typeset what lies between two dollar signs.
        note = escape(f"{self.title}. {self.note('grey')}")
        return f'<div class="tex2jax_ignore mathjax_ignore">{self.to_html()}<p>{note}</p></div>'


def _latex(text: str) -> str:
    return re.sub(r"-(?=-)", "-{}", one_line(text).translate(_LATEX_SIGNS))


def _aligned(rows: Sequence[Sequence[str]]) -> list[list[str]]:
    """Padded, with the first column flush left."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [[row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])] for row in rows]
