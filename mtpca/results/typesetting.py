"""Every table that is shown or saved: as text, HTML, Markdown, LaTeX, CSV or a workbook.

Users' names stay text in each.
"""

from __future__ import annotations

import re
import textwrap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from itertools import groupby, zip_longest
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from mtpca.io.writing import atomic_path, write_csv
from mtpca.results import latex
from mtpca.results.naming import one_line, shortened_apart
from mtpca.support.errors import InputError, listing

# In characters: a printed line, the longest name, and the least that names or sentences are narrowed to.
WIDTH, NAME_WIDTH, NARROWEST = 100, 41, 25
# The formats of a number, beside Python's own such as ".2f".
ANY_SIZE, PVALUE, SHARE = "any size", "p-value", ".1%"
OUTSIDE = "†"

_LETTER = re.compile(r"(?!(?<=\d)e[-+]\d)[^\W\d]")
_MARKDOWN_SIGNS = re.compile(r"""[\\`*_{}\[\]<>|$~^&#!@"']|:(?! )|(?<=www)\.|(?<=-)-|(?<=\.)\.""")


class Entry(NamedTuple):
    """A number, with its interval if it has one."""

    value: float
    lower: float = np.nan
    upper: float = np.nan
    salient: bool | None = None  # None for a number that is not a loading
    form: str = ".2f"

    def figures(self, minus: str) -> tuple[str, str]:
        """The estimate, and its interval or nothing."""
        value, lower, upper = (self._numeral(number).replace("-", minus) for number in self[:3])
        if self.value == 0 and self.salient is not None:
            value = "0"  # exactly, as in a sparse fit
        return value, "" if np.isnan(self.lower) else f"[{lower}, {upper}]{OUTSIDE * self.outside}"

    @property
    def outside(self) -> bool:
        """Whether the estimate, as it is printed, lies outside its interval."""
        value, lower, upper = map(self._numeral, self[:3])
        return bool(self.value < self.lower or self.value > self.upper) and value not in (lower, upper)

    def _numeral(self, number: float) -> str:
        if np.isnan(number):
            return ""
        if self.form == PVALUE:
            return "<0.001" if number < 0.001 else f"{number:.3f}"
        if self.form == ANY_SIZE:
            return f"{number:z.3f}" if number == 0 or 1e-3 <= abs(number) < 1e6 else f"{number:.2e}"
        return format(number, f"z{self.form}")


Cell: TypeAlias = Entry | str | None


class Line(NamedTuple):
    name: str
    level: str | None  # set under its label's name
    entries: Sequence[Cell]

    @property
    def shown(self) -> str:
        return self.name if self.level is None else self.level


@dataclass(frozen=True, repr=False)
class Sheet:
    """A table with its title and notes. Build one from lines, or from a frame with `Sheet.of`."""

    title: str
    headings: list[str]
    body: Sequence[Line]
    foot: Sequence[Line] = ()
    notes: Sequence[str] = ()
    faint_below: float = 0.0
    index_names: Sequence[str] = ("variable", "level")

    @classmethod
    def of(
        cls,
        frame: pd.DataFrame,
        title: str = "",
        notes: Sequence[str] = (),
        forms: str | Mapping[str, str] = ANY_SIZE,
    ) -> Sheet:
        """`forms` is the format of all decimal numbers, or one by column.

        `x_lower` and `x_upper` are shown as the interval of `x`, and `lower` and `upper` as that of
        `estimate`. A second level of the index is set under the first. Mere row numbers are left out.
        """
        frame = frame.rename(columns=str)
        if isinstance(frame.index, pd.RangeIndex) and frame.index.name is None:
            frame = frame.set_index(frame.columns[0])
        columns, bounds = [], set()
        for name, values in frame.items():
            ends = ["lower", "upper"] if name == "estimate" else [f"{name}_lower", f"{name}_upper"]
            if not (values.dtype.kind == "f" and set(ends) <= set(frame)):
                ends = []
            form = forms if isinstance(forms, str) else forms.get(str(name), ANY_SIZE)
            numbers = zip(values, *(frame[end] for end in ends), strict=True)
            columns.append(
                (str(name), [_cell(PVALUE if name == "pvalue" else form, *row) for row in numbers])
            )
            bounds.update(ends)
        columns = [(name, cells) for name, cells in columns if name not in bounds]
        rows = [(label, [cells[k] for _, cells in columns]) for k, label in enumerate(frame.index)]
        if frame.index.nlevels == 1:
            body = [Line(str(label), None, cells) for label, cells in rows]
        else:
            body = []
            for name, group in groupby(rows, lambda row: str(row[0][0])):
                body.append(Line(name, None, [None] * len(columns)))
                body += [Line(name, ", ".join(map(str, label[1:])), cells) for label, cells in group]
        first, *rest = ("" if name is None else str(name) for name in frame.index.names)
        index_names = [first, *[", ".join(rest)] * bool(rest)]
        return cls(title, [name for name, _ in columns], body, (), notes, index_names=index_names)

    @property
    def lines(self) -> list[Line]:
        return [*self.body, *self.foot]

    def note(self, style: str) -> str:
        """`style` says how small loadings are shown."""
        faint = f"Loadings below {self.faint_below:g} in size are {style}."
        marked = any(isinstance(cell, Entry) and cell.outside for line in self.lines for cell in line.entries)
        outside = f"{OUTSIDE} The estimate lies outside its own interval."
        return " ".join([*self.notes, *[faint] * (self.faint_below > 0), *[outside] * marked])

    def _caption(self, style: str) -> str:
        return f"{f'{self.title}. ' * bool(self.title)}{self.note(style)}".strip()

    def _column(self, k: int) -> list[Cell]:
        return [line.entries[k] for line in self.lines]

    def _in_words(self) -> list[bool]:
        """Which columns are flush left: those in which most cells are words."""
        worded = (
            [isinstance(cell, str) and bool(_LETTER.search(cell)) for cell in self._column(k) if cell]
            for k in range(len(self.headings))
        )
        return [2 * sum(column) > len(column) for column in worded]

    def _named_columns(self) -> list[tuple[str, list[Cell]]]:
        """An interval's ends are columns of their own."""
        columns: list[tuple[str, list[Cell]]] = []
        for k, heading in enumerate(self.headings):
            columns.append((heading, cells := self._column(k)))
            if any(isinstance(cell, Entry) and not np.isnan(cell.lower) for cell in cells):
                for end in ("lower", "upper"):
                    ends: list[Cell] = [
                        cell._replace(value=getattr(cell, end)) if isinstance(cell, Entry) else None
                        for cell in cells
                    ]
                    columns.append((end if heading == "estimate" else f"{heading}_{end}", ends))
        return columns

    def to_frame(self) -> pd.DataFrame:
        """The numbers, unrounded. A label's levels are named in the second level of the index."""
        named = self._named_columns()
        values = [[c.value if isinstance(c, Entry) else c or np.nan for c in cells] for _, cells in named]
        labels = [[line.name for line in self.lines], [line.level or "" for line in self.lines]]
        index = pd.MultiIndex.from_arrays(labels[: len(self.index_names)], names=self.index_names)
        frame = pd.DataFrame(
            dict(enumerate(values)), index if index.nlevels > 1 else index.get_level_values(0)
        )
        filled = [any(cell is not None for cell in line.entries) for line in self.lines]
        return frame.set_axis([name for name, _ in named], axis=1)[np.array(filled, bool)]

    def to_text(self) -> str:
        """At most `WIDTH` wide. Sentences wrap, then names shorten, then the columns go on in a new block."""
        in_words = self._in_words()
        columns = [self._text_column(k) for k in range(len(self.headings))]
        widths = [max(map(len, column)) for column in columns]
        longest = max((len(line.shown) + 2 * (line.level is not None) for line in self.lines), default=0)
        name_width = max(min(longest, NAME_WIDTH), min(len(self.index_names[0]), NAME_WIDTH))
        for k in sorted(np.flatnonzero(in_words), key=lambda k: -widths[k]):
            excess = name_width + sum(widths) + 2 * len(widths) - WIDTH
            widths[k] = min(widths[k], max(widths[k] - excess, NARROWEST))
        if (room := WIDTH - sum(widths) - 2 * len(widths)) >= NARROWEST:
            name_width = min(name_width, room)
        names = [
            "  " * (line.level is not None) + name
            for line, name in zip(self.lines, self._short_names(name_width), strict=True)
        ]
        names.insert(0, shortened_apart(self.index_names[:1], name_width)[0])
        widths = [min(width, WIDTH - name_width - 2) for width in widths]
        blocks = []
        for block in latex.side_by_side([width + 2 for width in widths], WIDTH - name_width):
            rows = [
                _text_row(name.ljust(name_width), [(columns[k][i], widths[k], in_words[k]) for k in block])
                for i, name in enumerate(names)
                if i <= len(self.body) or any(columns[k][i].strip() for k in block)
            ]
            if self.foot:
                rows.insert(1 + len(self.body), "-" * max(map(len, "\n".join(rows).splitlines())))
            blocks.append("\n".join(rows))
        title, note = f"{self.title}:" * bool(self.title), self.note("in parentheses")
        return "\n\n".join(filter(None, [textwrap.fill(title, WIDTH), *blocks, textwrap.fill(note, WIDTH)]))

    def _short_names(self, width: int) -> list[str]:
        indented = any(line.level is not None and len(line.level) > width - 2 for line in self.lines)
        return shortened_apart([line.shown for line in self.lines], width - 2 * indented)

    def _text_column(self, k: int) -> list[str]:
        """With its heading. Among loadings, a space stands for a missing parenthesis, so digits align."""
        pad = " " * any(isinstance(c, Entry) and c.salient is not None for x in self.body for c in x.entries)
        pairs = []
        for cell in self._column(k):
            if not isinstance(cell, Entry):
                pairs.append((one_line(cell or ""), ""))
                continue
            value, interval = cell.figures("-")
            pairs.append(
                (f"({value})" if cell.salient is False else value + pad * (cell.form != SHARE), interval)
            )
        width = max((len(interval) + 1 for _, interval in pairs if interval), default=0)
        heading = shortened_apart(self.headings, NAME_WIDTH)[k] + pad
        return [heading, *(value + interval.rjust(width) for value, interval in pairs)]

    def to_html(self) -> str:
        def styled(cell: Cell) -> str:
            if not isinstance(cell, Entry):
                return escape(cell or "")
            value, interval = map(escape, cell.figures("−"))
            text = f"<strong>{value}</strong>" if cell.salient else value
            text += f"<br><small>{interval}</small>" * bool(interval)
            return f'<span style="color:#767676">{text}</span>' if cell.salient is False else text

        def row(line: Line) -> str:
            indent = ";padding-left:1.6em" * (line.level is not None)
            cells = "".join(map("<td {}>{}</td>".format, sides, map(styled, line.entries)))
            return (
                f'<tr><td style="text-align:left{indent}"><bdi>{escape(line.shown)}</bdi></td>{cells}</tr>\n'
            )

        sides = ['style="text-align:left"' if words else 'class="number"' for words in self._in_words()]
        head = "".join(map('<th {0} title="{1}">{1}</th>'.format, sides, map(escape, self.headings)))
        foot = f'<tfoot style="border-top:1px solid #888">\n{"".join(map(row, self.foot))}</tfoot>\n'
        return (
            f'<table>\n<thead><tr><th style="text-align:left">{escape(self.index_names[0])}</th>{head}</tr>'
            f"</thead>\n<tbody>\n{''.join(map(row, self.body))}</tbody>\n{foot * bool(self.foot)}</table>"
        )

    def to_markdown(self) -> str:
        """A pipe table. Markdown has no grey, so the larger loadings are bold."""

        def plain(text: str) -> str:
            return _MARKDOWN_SIGNS.sub(r"\\\g<0>", one_line(text))

        def styled(cell: Cell) -> str:
            if not isinstance(cell, Entry):
                return plain(cell or "")
            value, interval = cell.figures("-")
            return f"{f'**{value}**' if cell.salient else value} {interval}".rstrip()

        rows = [list(map(plain, [self.index_names[0], *self.headings]))]
        for line in self.lines:
            rows.append(["&emsp;" * (line.level is not None) + plain(line.shown), *map(styled, line.entries)])
        widths = [max(3, *map(len, column)) for column in zip(*rows, strict=True)]
        sides = [str.ljust if words else str.rjust for words in (True, *self._in_words())]
        rows.insert(1, [side(":", width, "-") for side, width in zip(sides, widths, strict=True)])
        padded = (
            [side(text, width) for side, text, width in zip(sides, row, widths, strict=True)] for row in rows
        )
        caption = plain(self._caption("not in bold"))
        return "".join(f"| {' | '.join(row)} |\n" for row in padded) + f"\n{caption}\n" * bool(caption)

    def to_latex(self) -> str:
        """A table that fits the page. Its first line names the packages that it needs."""

        def styled(cell: Cell) -> latex.Content:
            if not isinstance(cell, Entry):
                return latex.Content(one_line(cell or ""))
            return latex.Content(*cell.figures("−"), faint=cell.salient is False)

        def row(line: Line) -> list[latex.Content]:
            return [
                latex.Content(one_line(line.shown), indented=line.level is not None),
                *map(styled, line.entries),
            ]

        return latex.table(
            one_line(self._caption("grey")),
            [latex.Content(one_line(heading)) for heading in (self.index_names[0], *self.headings)],
            [list(map(row, part)) for part in (self.body, self.foot) if part],
            [True, *self._in_words()],
        )

    def save(self, path: str | PathLike[str]) -> None:
        """Write the table to a file.

        Parameters
        ----------
        path : str or Path
            Its ending chooses the format: .csv, .xlsx, .md or .tex. A file that exists is replaced.

        Examples
        --------
        >>> import mtpca
        >>> fit = mtpca.MTPCA(2, rotation="oblimin").fit(mtpca.datasets.load_votes())
        >>> mtpca.loadings_table(fit).save("loadings.xlsx")
        """
        if (write := WRITERS.get(Path(path).suffix.lower().lstrip("."))) is None:
            raise InputError(f"Cannot tell a format from {str(path)!r}. End it in one of {listing(WRITERS)}.")
        with atomic_path(path) as temporary:
            write(self, temporary)

    def _write_workbook(self, path: Path) -> None:
        """Numbers are stored unrounded, and shown as the other formats show them."""
        from openpyxl import Workbook
        from openpyxl.styles import Alignment, Border, Font, Side

        def write(row: int, column: int, cell: Cell) -> Any:
            written = sheet.cell(row, column)
            if isinstance(cell, str):
                written.value = one_line(cell)
                written.data_type = "s"  # or a name that starts with = would be a formula
                written.quotePrefix = True  # and so it stays when someone edits the cell
            elif cell is not None and np.isfinite(cell.value):
                written.value, written.number_format = cell.value, _spreadsheet_format(cell.form)
                if cell.salient is False:
                    written.font = Font(name="Calibri", size=11, color="FF767676")
            return written

        book = Workbook()
        sheet = book.active
        sheet.title, sheet.freeze_panes = "loadings" if "loadings" in self.title else "table", "B2"
        names: list[Cell] = [line.shown for line in self.lines]
        for column, (heading, cells) in enumerate([(self.index_names[0], names), *self._named_columns()], 1):
            head, texts = write(1, column, heading), [cell for cell in cells if isinstance(cell, str)]
            head.alignment = Alignment("left" if texts else "right")
            sheet.column_dimensions[head.column_letter].width = min(60, 5 + max(map(len, [heading, *texts])))
            for row, cell in enumerate(cells, 2):
                write(row, column, cell)
        for row, line in enumerate(self.lines, 2):
            sheet.cell(row, 1).alignment = Alignment(indent=int(line.level is not None))
        for row in (1, 1 + len(self.body), 1 + len(self.lines)):
            for ruled in sheet[row]:
                ruled.border = Border(bottom=Side("thin"))
        write(len(self.lines) + 3, 1, self._caption("grey"))
        book.save(path)

    def __repr__(self) -> str:
        return self.to_text()

    def _repr_html_(self) -> str:
        caption = escape(self._caption("grey"))
        return in_a_notebook(self.to_html() + f"<p>{caption}</p>" * bool(caption))


WRITERS: dict[str, Callable[[Sheet, Path], object]] = {
    "csv": lambda table, path: write_csv(table.to_frame(), path),
    "xlsx": Sheet._write_workbook,
    "md": lambda table, path: path.write_text(table.to_markdown(), encoding="utf-8"),
    "tex": lambda table, path: path.write_text(table.to_latex(), encoding="utf-8"),
}


def in_a_notebook(html: str) -> str:
    """Jupyter would typeset what lies between two dollar signs."""
    return f'<div class="tex2jax_ignore mathjax_ignore">{html}</div>'


def _cell(form: str, value: Any, lower: float = np.nan, upper: float = np.nan) -> Cell:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return None
    if pd.api.types.is_bool(value):
        return "yes" if value else "no"
    if pd.api.types.is_integer(value):
        return Entry(int(value), form=".0f")
    return Entry(value, lower, upper, form=form) if pd.api.types.is_float(value) else str(value)


def _text_row(name: str, cells: list[tuple[str, int, bool]]) -> str:
    """Each cell is its text, its width and whether it is flush left. Text that is wider takes more lines."""
    wrapped = [[text] if len(text) <= width else textwrap.wrap(text, width) for text, width, _ in cells]
    widths = [(len(name), True), *((width, left) for _, width, left in cells)]
    return "\n".join(
        "  ".join(
            text.ljust(width) if left else text.rjust(width)
            for text, (width, left) in zip(texts, widths, strict=True)
        ).rstrip()
        for texts in zip_longest([name], *wrapped, fillvalue="")
    )


def _spreadsheet_format(form: str) -> str:
    if (fixed := re.search(r"\.(\d)([f%])", ".3f" if form == PVALUE else form)) is None:
        return "General"
    return f"0.{'0' * int(fixed[1])}".rstrip(".") + fixed[2].strip("f")
