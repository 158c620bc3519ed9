"""The table that a paper prints, as an object that writes itself to a file."""

from __future__ import annotations

from numbers import Real
from typing import TYPE_CHECKING

from mtpca.estimator import MTPCA, model_of
from mtpca.results.paper_table import FAINT_BELOW, paper_table
from mtpca.results.typesetting import Sheet
from mtpca.support.errors import InputError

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
