"""A table's rows in the plane of two components."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from mtpca.data.table.row_values import row_values
from mtpca.data.table.schema import COVARIATE
from mtpca.data.table.sources import as_table
from mtpca.plots.colouring import on_a_scale, scatter
from mtpca.plots.labelling import PointNames
from mtpca.plots.style import BLUE, GREY, INK, MUTED, literal, new_axes
from mtpca.plots.variables import (
    BACKING,
    RUST,
    chosen_components,
    draw_arrows,
    draw_bound,
    name_supplementary,
    supplementary_points,
)
from mtpca.results.naming import component_titles, variable_labels
from mtpca.support.errors import InputError, check_count
from mtpca.support.numerics.arrays import Array

if TYPE_CHECKING:
    from mtpca.estimator import MTPCA

BIPLOT_SIZE = (7.0, 6.0)
MOST_LABELS, LABELS_IN_A_CROWD = 150, 30
# In a biplot, a correlation of one reaches the edge of the cloud, within these standard deviations.
LEAST_REACH, MOST_REACH = 2.5, 4.0


def scores(
    fit: MTPCA,
    X: Any,
    color: Any = None,
    components: Sequence[int] = (1, 2),
    labels: Any = None,
    ax: Axes | None = None,
    ellipses: bool = False,
) -> Axes:
    """Plot the scores of rows. Squares mark the mean scores of supplementary levels.

    Parameters
    ----------
    fit : MTPCA
        A fitted model.
    X : table
        Any rows, with the fit's columns.
    color : column name or array, optional
        Any column of X, in the fit or not, or one value per row.
    components : pair of int
        Which two to draw, counting from 1. A single component is spread out at random heights.
    labels : bool, column name or array, optional
        True shows the rows' own labels. Or give a column, or one value per row with None for no label.
        Where labels would overlap, the outermost rows keep theirs.
    ax : Axes, optional
        Where to draw. The default is a new figure.
    ellipses : bool
        Mark the mean of each group of `color`, and the ellipse that holds 95% of a normal group.

    Returns
    -------
    Axes
        The matplotlib axes.

    Examples
    --------
    >>> import mtpca
    >>> votes = mtpca.datasets.load_votes()
    >>> ax = mtpca.plots.scores(mtpca.MTPCA(2).fit(votes), votes, color="party", ellipses=True)
    >>> ax.get_xlabel()
    'PC1 (...%)'
    """
    return _draw_rows(fit, X, color, chosen_components(fit, components), labels, ax, 0, ellipses)


def biplot(
    fit: MTPCA,
    X: Any,
    color: Any = None,
    components: Sequence[int] = (1, 2),
    labels: Any = None,
    ax: Axes | None = None,
    n_arrows: int = 15,
    ellipses: bool = False,
    explanation: Any = None,
) -> Axes:
    """Plot the scores of rows, with arrows for the variables.

    An arrow is a variable's `correlations_`, so it has no units, and points to larger observed values
    in every family. The dotted line marks a correlation of one.

    Parameters
    ----------
    fit : MTPCA
        A fitted model.
    X : table
        Any rows, with the fit's columns.
    color : column name or array, optional
        Any column of X, in the fit or not, or one value per row.
    components : pair of int
        Which two to draw, counting from 1. A single component is spread out at random heights.
    labels : bool, column name or array, optional
        True shows the rows' own labels. Or give a column, or one value per row with None for no label.
        Where labels would overlap, the outermost rows keep theirs.
    ax : Axes, optional
        Where to draw. The default is a new figure.
    n_arrows : int
        How many variables get an arrow: those most correlated with the components drawn.
    ellipses : bool
        Mark the mean of each group of `color`, and the ellipse that holds 95% of a normal group.
    explanation : Explanation, optional
        From `explain`, for this fit. Its numeric predictors become dashed arrows, and its levels squares.

    Returns
    -------
    Axes
        The matplotlib axes.

    Examples
    --------
    >>> import mtpca
    >>> votes = mtpca.datasets.load_votes()
    >>> ax = mtpca.plots.biplot(mtpca.MTPCA(2).fit(votes), votes, color="party", n_arrows=5)
    >>> ax.figure.savefig("biplot.svg")
    """
    check_count("n_arrows", n_arrows)
    places = getattr(explanation, "places", None)
    if explanation is not None and (places is None or [*places.columns[1:]] != fit.model_.component_names):
        raise InputError("explanation must be what mtpca.explain gave for this fit.")
    chosen = chosen_components(fit, components)
    return _draw_rows(fit, X, color, chosen, labels, ax, n_arrows, ellipses, places)


def _draw_rows(
    fit: MTPCA,
    X: Any,
    color: Any,
    chosen: list[int],
    labels: Any,
    ax: Axes | None,
    n_arrows: int,
    ellipses: bool,
    predictors: pd.DataFrame | None = None,
) -> Axes:
    model, table = fit.model_, as_table(X)
    colours = None if color is None else row_values(table, color, "color")
    if ellipses and (colours is None or on_a_scale(colours) or len(chosen) < 2):
        raise InputError("Ellipses need two components, and groups: give color a column of labels.")
    labels = model.row_labels(table) if labels is True else labels
    names = None if labels is None or labels is False else row_values(table, labels, "labels")
    points = model.scores(table)[:, chosen]
    scored = ~np.isnan(points[:, 0])  # all but the rows that were dropped for a missing covariate
    points, (colours, names) = (
        points[scored],
        (each if each is None else each[scored] for each in (colours, names)),
    )
    distance = (points**2 / fit.explained_variance_[chosen]).sum(1)

    ax = new_axes(ax, BIPLOT_SIZE) if n_arrows else new_axes(ax)
    ax.set_xlabel(component_titles(model)[chosen[0]])
    ax.axvline(0, color=GREY, linewidth=0.5, zorder=0)
    if len(chosen) == 2:
        ax.set_ylabel(component_titles(model)[chosen[1]])
        ax.axhline(0, color=GREY, linewidth=0.5, zorder=0)
    else:
        points = np.column_stack([points, np.random.default_rng(0).uniform(-1, 1, len(points))])
        ax.set(yticks=[], ylabel="rows, at random heights")
    scatter(ax, points, colours, GREY if n_arrows else BLUE, ellipses)
    ax.margins(0.05 if names is None and not n_arrows else 0.12)
    means, levels = supplementary_points(fit, chosen, True, predictors)
    if levels:
        means = means if len(chosen) == 2 else np.column_stack([means, np.linspace(0.9, -0.9, len(means))])
        ax.plot(*means.T, "s", color=RUST, markersize=5, markeredgecolor="white", zorder=4)
        name_supplementary(ax, means, levels)
    if n_arrows:
        reach = np.clip(distance.max() ** 0.5, LEAST_REACH, MOST_REACH)
        _draw_variables(fit, chosen, n_arrows, reach, ax, predictors)
    if colours is not None and colours.name in (c.name for c in model.schema.with_role(COVARIATE)):
        note = f"{literal(colours.name)} is a covariate: its effect was taken out of these scores"
        ax.set_title(f"{ax.get_title('left')}\n{note}".strip(), fontsize=9, loc="left")
    if names is not None:
        rows = np.flatnonzero(names.notna())
        rows = rows[np.argsort(-distance[rows], kind="stable")]
        rows = rows if len(rows) <= MOST_LABELS else rows[:LABELS_IN_A_CROWD]
        if len(rows) < len(points) > MOST_LABELS:
            # Among many small points, a ring shows which one a name belongs to.
            ax.scatter(
                points[rows, 0], points[rows, 1], s=14, facecolors="none", edgecolors=MUTED, linewidths=0.6
            )
        ax.add_artist(PointNames(ax, points[rows], names.iloc[rows].tolist(), fontsize=7, color=MUTED))
    return ax


def _draw_variables(
    fit: MTPCA, chosen: list[int], n_arrows: int, reach: float, ax: Axes, predictors: pd.DataFrame | None
) -> None:
    correlations, names = fit.correlations_[chosen].T, variable_labels(fit.model_)
    length = np.linalg.norm(correlations, axis=1)
    shown = np.argsort(-length, kind="stable")[: min(n_arrows, np.count_nonzero(length))]
    unit = reach * np.sqrt(fit.explained_variance_[chosen])
    others, other_names = supplementary_points(fit, chosen, False, predictors)
    tips: Array = np.vstack([correlations[shown], others]) * unit
    tails, n = np.zeros((len(tips), 2)), len(shown)
    if len(chosen) == 2:
        # One standard deviation is as long on both axes, so that angles mean what they seem to.
        ax.set_aspect(unit[0] / unit[1], adjustable="datalim")
        draw_bound(ax, fit, chosen, unit)
    else:
        tails[:, 1] = np.linspace(1, -1, len(tips))
        tips = np.column_stack([tips, tails[:, 1]])
        ax.vlines([-unit[0], unit[0]], -1, 1, color=MUTED, linestyle=":", linewidth=0.8)
    draw_arrows(ax, tails[:n], tips[:n], INK)
    draw_arrows(ax, tails[n:], tips[n:], RUST, linestyle="--")
    name_supplementary(ax, tips[n:], other_names)
    ax.autoscale_view()
    ax.add_artist(PointNames(ax, tips[:n], [names[j] for j in shown], fontsize=9, color=INK, bbox=BACKING))
    some = f"; {len(shown)} strongest of {len(names):,}" if len(shown) < len(names) else ""
    ax.set_title(f"arrows point to larger values (dotted: correlation 1{some})", fontsize=9, loc="left")
