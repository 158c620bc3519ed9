"""The path diagram of a factor model."""

from __future__ import annotations

from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch
from matplotlib.path import Path
from scipy.optimize import isotonic_regression

from mtpca.fitting.structure import pair_factors
from mtpca.plots.style import BLUE, INK, MUTED, ORANGE, literals, new_axes
from mtpca.results.naming import variable_labels
from mtpca.results.paper_table import FAINT_BELOW, in_reading_order, residual_pairs
from mtpca.support.numerics.arrays import Array

if TYPE_CHECKING:
    from mtpca.estimator import MTPCA

# Across the diagram: the factors that correlate, the columns' boxes, and the independent factors.
FACTORS, COLUMNS, INDEPENDENT = 2.6, 6.3, 10.0
INCHES_A_ROW = 0.32


def paths_size(fit: MTPCA) -> tuple[float, float]:
    return 8.5, 0.5 + INCHES_A_ROW * max(len(fit.variable_names_), 2 * fit.n_components_)


def path_diagram(fit: MTPCA, ax: Axes | None = None) -> Axes:
    """Draw the factors and their columns, with the standardised loadings and the correlations.

    A stated model shows every free loading. An exploratory fit shows those of at least 0.3.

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
    >>> table = mtpca.datasets.load_pbc()[["bili", "copper", "ast", "ascites", "hepato", "spiders"]]
    >>> fit = mtpca.MTPCA(factors={"tests": table.columns[:3], "signs": table.columns[3:]}).fit(table)
    >>> mtpca.plots.path_diagram(fit).figure.savefig("paths.svg")
    """
    ax, model, loadings = new_axes(ax, paths_size(fit)), fit.model_, fit.standardized_loadings_
    stated = model.stated
    factors = np.flatnonzero(~pair_factors(model.settings))
    drawn = loadings != 0 if stated else np.abs(loadings).round(2) >= FAINT_BELOW
    # In a bifactor model, the factors that overlap the others stand on the far side.
    far = np.zeros(len(loadings), bool)
    for k in sorted(factors, key=lambda k: -drawn[k].sum()):
        others = [other for other in factors if other != k and not far[other]]
        far[k] = stated is not None and not stated.correlated[k] and (drawn[others] & drawn[k]).any()

    order = np.concatenate([each.variables for each in in_reading_order(model)])
    row, names = np.argsort(order).astype(float), literals(variable_labels(model), 26)
    box = {"boxstyle": "square,pad=0.3", "facecolor": "white", "edgecolor": INK, "linewidth": 0.8}
    half = 0.15 + 0.055 * max(map(len, names))
    for j, name in enumerate(names):
        ax.fill_between(
            [COLUMNS - half, COLUMNS + half],
            row[j] - 0.38,
            row[j] + 0.38,
            color="white",
            edgecolor=INK,
            lw=0.8,
        )
        ax.text(COLUMNS, row[j], name, ha="center", va="center", fontsize=8.5)
    height = np.array([np.median(row[own]) if own.any() else row.max() for own in drawn])
    for side in (False, True):
        at = factors[far[factors] == side]
        height[at] = _spread_out(height[at], min(2.0, len(row) / max(len(at), 1)))

    titles = literals(model.component_names, 16)
    for k in factors:
        x, sign = (INDEPENDENT, 1) if far[k] else (FACTORS, -1)
        oval = box | {"boxstyle": "ellipse,pad=0.35", "facecolor": "#EAF2F8"}
        ax.text(x, height[k], titles[k], ha="center", va="center", fontsize=9, bbox=oval, zorder=4)
        for j in np.flatnonzero(drawn[k]).tolist():
            ends = np.array([(x, height[k]), (COLUMNS + sign * half, row[j])])
            # The label of a second arrow into one box stands further back.
            nearer = (
                drawn[factors, j]
                & (far[factors] == far[k])
                & (np.abs(height[factors] - row[j]) < abs(height[k] - row[j]))
            )
            _link(
                ax,
                Path(ends),
                ends[1] + (0.2 + 0.2 * nearer.sum()) * (ends[0] - ends[1]),
                loadings[k, j],
                "-|>",
            )

    correlation = fit.component_correlation_
    for a, b in combinations(factors, 2):
        if correlation[a, b] and (stated or abs(correlation[a, b]) >= FAINT_BELOW):
            reach = 0.35 + 1.5 * abs(height[a] - height[b]) / max(np.ptp(height[factors]), 1)
            _arc(
                ax,
                FACTORS - 0.3 - 0.04 * max(len(titles[k]) for k in factors),
                -reach,
                height[a],
                height[b],
                correlation[a, b],
            )
    for one, other, value in residual_pairs(model).values():
        reach = 0.5 + abs(row[one] - row[other]) / len(row)
        _arc(ax, COLUMNS + half, reach, row[one], row[other], value)
    right = INDEPENDENT + 1 if far.any() else COLUMNS + half + 1.7
    ax.set(xlim=(-0.6, right), ylim=(max(row.max(), height.max()) + 0.7, min(0, height.min()) - 0.7))
    ax.set_axis_off()
    return ax


def _spread_out(wanted: Array, gap: float) -> Array:
    """As near as can be to where they are wanted, and at least `gap` apart."""
    order, steps, placed = np.argsort(wanted, kind="stable"), gap * np.arange(len(wanted)), wanted.copy()
    if len(wanted):
        placed[order] = isotonic_regression(wanted[order] - steps).x + steps
    return placed


def _arc(ax: Axes, x: float, reach: float, first: float, second: float, value: float) -> None:
    points = [(x, first), (x + reach * 4 / 3, first), (x + reach * 4 / 3, second), (x, second)]
    path = Path(points, [Path.MOVETO, *[Path.CURVE4] * 3])
    _link(ax, path, (x + reach, (first + second) / 2), value, "<|-|>", MUTED)


def _link(ax: Axes, path: Path, label_at: Any, value: float, style: str, colour: str | None = None) -> None:
    colour, width = colour or (BLUE if value > 0 else ORANGE), 0.5 + 1.2 * min(abs(value), 1)
    ax.add_patch(FancyArrowPatch(path=path, arrowstyle=style, mutation_scale=9, color=colour, lw=width))
    backing = {"boxstyle": "square,pad=0.1", "facecolor": "white", "edgecolor": "none"}
    text = f"{value:z.2f}".replace("-", "−")
    ax.text(
        label_at[0],
        label_at[1],
        text,
        ha="center",
        va="center",
        fontsize=8,
        color=INK,
        bbox=backing,
        zorder=3,
    )
