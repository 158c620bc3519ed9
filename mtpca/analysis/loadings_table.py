"""The table that a paper prints, as an object that writes itself to a file."""

from __future__ import annotations

from collections.abc import Callable
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from mtpca.estimator import MTPCA, model_of
from mtpca.io.writing import atomic_path, write_csv
from mtpca.results.naming import one_line
from mtpca.results.paper_table import FAINT_BELOW, paper_table
from mtpca.results.typesetting import Sheet
from mtpca.support.errors import InputError, listing

if TYPE_CHECKING:
    import xarray as xr


class LoadingsTable(Sheet):
    """What `loadings_table` returns. Print it, or show it in a notebook.

    `to_frame()` gives the unrounded numbers. `to_text()`, `to_html()`, `to_markdown()` and `to_latex()` give
    the table as text, and `save(path)` writes a file.

    Attributes
    ----------
    title : str
        What the table shows.
    headings : list of str
        The names of its columns of numbers.
    faint_below : float
        Loadings smaller than this are shown faint.

    Examples
    --------
    >>> import mtpca
    >>> fit = mtpca.MTPCA(2, rotation="oblimin").fit(mtpca.datasets.load_votes())
    >>> mtpca.loadings_table(fit).headings
    ['PC1', 'PC2', 'communality']
    """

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


def loadings_table(
    fit: MTPCA, intervals: xr.Dataset | None = None, faint_below: float = FAINT_BELOW
) -> LoadingsTable:
    """Standardised loadings sorted by component, with communalities, shares explained and correlations.

    Parameters
    ----------
    fit : MTPCA
        A fitted model.
    intervals : xarray.Dataset, optional
        From `mtpca.intervals` or `mtpca.bootstrap` for this fit, to print beside the estimates.
    faint_below : float
        Smaller loadings are shown faint. No loading is ever left out.

    Returns
    -------
    LoadingsTable
        It prints, and saves itself as CSV, a workbook, Markdown or LaTeX.

    Examples
    --------
    >>> import mtpca
    >>> fit = mtpca.MTPCA(2, rotation="oblimin").fit(mtpca.datasets.load_votes())
    >>> mtpca.loadings_table(fit).to_frame().columns.tolist()
    ['PC1', 'PC2', 'communality']
    """
    model = model_of("loadings_table", fit)
    if not isinstance(faint_below, Real) or not 0 <= float(faint_below) <= 1:
        raise InputError(f"faint_below must lie between 0 and 1, such as 0.3, not {faint_below!r}.")
    return LoadingsTable(**vars(paper_table(model, intervals, float(faint_below))))


def _write_workbook(table: Sheet, path: Path) -> None:
    """Numbers are stored unrounded, and shown as the other formats show them."""
    from openpyxl import Workbook
    from openpyxl.styles import Alignment, Border, Font, Side

    book, frame = Workbook(), table.to_frame()
    sheet = book.active
    sheet.title, sheet.freeze_panes = "loadings", "B2"
    sheet.append(["variable", *frame.columns])
    owners = [table.headings.index(name.removesuffix("_lower").removesuffix("_upper")) for name in frame]
    for row, (line, numbers) in enumerate(zip(table.lines, frame.to_numpy(), strict=True), 2):
        name = sheet.cell(row, 1, one_line(line.shown))
        name.data_type = "s"  # or a name that starts with = would be a formula
        name.quotePrefix = True  # and so it stays when someone edits the cell
        name.alignment = Alignment(indent=int(line.level is not None))
        for column, (k, number) in enumerate(zip(owners, numbers, strict=True), 2):
            if (entry := line.entries[k]) is not None and not np.isnan(number):
                cell = sheet.cell(row, column, number)
                cell.number_format = "0.0%" if entry.share else "0.00"
                if entry.salient is False:
                    cell.font = Font(name="Calibri", size=11, color="FF767676")
    for row in (1, 1 + len(table.body), 1 + len(table.lines)):
        for cell in sheet[row]:
            cell.border = Border(bottom=Side("thin"))
    for cell in sheet[1][1:]:
        cell.alignment = Alignment("right")
        sheet.column_dimensions[cell.column_letter].width = len(cell.value) + 5
    sheet.column_dimensions["A"].width = min(60, 4 + max(len(line.shown) for line in table.lines))
    sheet.cell(len(table.lines) + 3, 1, f"{table.title}. {table.note('grey')}")
    book.save(path)


WRITERS: dict[str, Callable[[Sheet, Path], object]] = {
    "csv": lambda table, path: write_csv(table.to_frame(), path),
    "xlsx": _write_workbook,
    "md": lambda table, path: path.write_text(table.to_markdown(), encoding="utf-8"),
    "tex": lambda table, path: path.write_text(table.to_latex(), encoding="utf-8"),
}
