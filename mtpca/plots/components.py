"""The components themselves: how many the table holds, and what each is made of."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from mtpca.plots.style import BLUE, DIVERGING, GREY, INK, MUTED, literals, new_axes
from mtpca.results.naming import component_titles, variable_labels
from mtpca.results.paper_table import FAINT_BELOW, in_reading_order
from mtpca.support.numerics.arrays import Array, Indices

if TYPE_CHECKING:
    from mtpca.estimator import MTPCA

MOST_VARIABLES = 120
# In points: the least height of a row whose name can be read, and the least cell that holds a number.
LEAST_ROW, LEAST_NUMBERED_ROW, LEAST_NUMBERED_COLUMN = 6.5, 9.0, 34.0
HEADING_LINE = 14.0  # what the shares explained will take from the axes, when they are laid out


def scree(fit: MTPCA, ax: Axes | None = None) -> Axes:
    """Plot the leading eigenvalues, before any cut to rank d, and mark the components in use.

    Parameters
    ----------
    fit : MTPCA
        A fitted model.
    ax : Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    Axes
        The matplotlib axes.

    Examples
    --------
    >>> import mtpca
    >>> ax = mtpca.plots.scree(mtpca.MTPCA(2).fit(mtpca.datasets.load_votes()))
    >>> ax.get_ylabel()
    'eigenvalue of the latent correlations'
    """
    model, ax = fit.model_, new_axes(ax, (7.0, 3.6))
    spectrum, d = model.solution.spectrum, fit.n_components_
    ranks = np.arange(1, len(spectrum) + 1)
    ax.plot(ranks, spectrum, "o-", color=GREY, markerfacecolor="white", label="not used")
    ax.plot(ranks[:d], spectrum[:d], "o", color=BLUE, label=f"in the fit ({d})")
    matrix = "correlations" if model.settings.estimator.stabilized else "covariance"
    ax.set(xlabel="component", ylabel=f"eigenvalue of the latent {matrix}", xlim=(0.5, len(ranks) + 0.5))
    ax.legend(handles=ax.lines[-2 if len(ranks) > d else -1 :][::-1], frameon=False)
    least, top = float(spectrum.min()), 1.08 * float(spectrum.max()) or 1
    # Correlations that are estimated pair by pair can have negative eigenvalues.
    ax.set_ylim(least - 0.04 * top if least < 0.02 * top else 0, top)
    ax.axhline(0, color=GREY, linewidth=0.5, zorder=0)
    step = int(MaxNLocator(12, integer=True, steps=[1, 2, 5, 10]).tick_values(0, len(ranks))[1])
    ax.set_xticks(sorted({1, *range(step, len(ranks) + 1, step)}) if step > 2 else ranks[::step])
    return ax


def loadings_size(fit: MTPCA) -> tuple[float, float]:
    """A figure size, in inches, at which the heat map can name every row."""
    d, p = fit.components_.shape
    return min(4.2 + 0.7 * d, 11), 1.6 + min(p, MOST_VARIABLES) * (0.22 if p <= 40 else 0.15)


def loadings(fit: MTPCA, ax: Axes | None = None) -> Axes:
    """Plot `components_` as a heat map, signed so that red always means larger observed values.

    An exponential column's loadings are therefore negated, and its name is marked. If the axes cannot
    name every variable, they show those with the largest loadings.

    Parameters
    ----------
    fit : MTPCA
        A fitted model.
    ax : Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    Axes
        The matplotlib axes.

    Examples
    --------
    >>> import mtpca
    >>> ax = mtpca.plots.loadings(mtpca.MTPCA(2).fit(mtpca.datasets.load_votes()))
    >>> len(ax.get_yticklabels())
    17
    """
    model, ax = fit.model_, new_axes(ax, loadings_size(fit))
    direction = model.solution.direction
    values = fit.components_.T * direction[:, None] + 0.0
    shown = _draw_cells(
        fit, ax, values, np.arange(len(values)), np.abs(values).max(), "loading", direction < 0
    )
    if (direction[shown] < 0).any():
        ax.set_xlabel(f"† exponential: negated, so that red means larger values\n{ax.get_xlabel()}".strip())
    return ax


def heatmap(fit: MTPCA, ax: Axes | None = None) -> Axes:
    """Plot `standardized_loadings_` as a heat map from −1 to 1, in the order of `loadings_table`.

    If the axes cannot name every variable, they show those with the largest loadings.

    Parameters
    ----------
    fit : MTPCA
        A fitted model.
    ax : Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    Axes
        The matplotlib axes.

    Examples
    --------
    >>> import mtpca
    >>> ax = mtpca.plots.heatmap(mtpca.MTPCA(2).fit(mtpca.datasets.load_votes()))
    >>> ax.figure.savefig("heatmap.svg")
    """
    ax, values, placed = (
        new_axes(ax, loadings_size(fit)),
        fit.standardized_loadings_.T,
        in_reading_order(fit.model_),
    )
    order, home = np.concatenate([each.variables for each in placed]), np.empty(len(values))
    for each in placed:
        home[each.variables] = each.component
    shown = _draw_cells(fit, ax, values, order, 1.0, "standardised loading", np.zeros(len(values), bool))
    for row in np.flatnonzero(np.diff(home[shown])):
        ax.axhline(row + 0.5, color=INK, linewidth=0.6)
    return ax


def _draw_cells(
    fit: MTPCA, ax: Axes, values: Array, order: Indices, limit: float, what: str, marked: np.ndarray
) -> Indices:
    """Gives the variables that there was room for, from the top."""
    model = fit.model_
    width, height = np.array(ax.bbox.size) * 72 / ax.figure.dpi - (0, HEADING_LINE)
    room = int(np.clip(height / LEAST_ROW, 1, MOST_VARIABLES))
    shown = order[np.isin(order, np.argsort(-np.abs(values).max(1), kind="stable")[:room])]
    values, row_height = values[shown], height / len(shown)

    image = ax.imshow(values, cmap=DIVERGING, vmin=-limit, vmax=limit, aspect="auto", interpolation="none")
    bar = ax.inset_axes((1.04, 1 - min(1, 200 / height), 0.04, min(1, 200 / height)))
    ax.figure.colorbar(image, cax=bar, label="loading" if height < 130 else what)
    names = literals(variable_labels(model))
    ticks = [names[j] + " †" * bool(marked[j]) for j in shown]
    ax.set_yticks(range(len(shown)), ticks, fontsize=min(9, row_height))
    column_width = 0.8 * width / fit.n_components_
    upright = column_width >= 40
    titles = [title.replace(" ", "\n") if upright else title for title in component_titles(model)]
    ax.set_xticks(range(fit.n_components_), titles, rotation=90 * (not upright), fontsize=9)
    ax.tick_params(length=0, labeltop=True, labelbottom=len(shown) > 40)
    ax.spines[:].set_visible(False)
    if row_height >= LEAST_NUMBERED_ROW and column_width >= LEAST_NUMBERED_COLUMN:
        for (row, k), value in np.ndenumerate(values):
            text, size = f"{value:z.2f}".replace("-", "−") if value else "·", abs(value) / limit
            colour = "white" if size > 0.6 else INK if size >= FAINT_BELOW else MUTED
            ax.text(k, row, text, ha="center", va="center", fontsize=8, color=colour, in_layout=False)
    some = f"the {len(shown)} of {len(names):,} variables with the largest loadings"
    ax.set_xlabel(some * (len(shown) < len(names)), fontsize=8)
    return shown
