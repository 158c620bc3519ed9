"""The variables' correlations with two components, as arrows."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch

from mtpca.plots.labelling import LONGEST_NAME, PointNames
from mtpca.plots.style import BLUE, GREY, INK, MUTED, new_axes
from mtpca.results.naming import component_titles, variable_labels
from mtpca.results.supplementary import current_places
from mtpca.support.errors import InputError, check_count
from mtpca.support.numerics.arrays import Array

if TYPE_CHECKING:
    from mtpca.estimator import MTPCA

CIRCLE_SIZE = (6.0, 6.0)
MOST_SUPPLEMENTARY = 20
RUST = "#9C3D00"  # dark enough for text
BACKING = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 0.5}


def chosen_components(fit: MTPCA, components: Sequence[int]) -> list[int]:
    d, numbers = fit.n_components_, np.atleast_1d(components).tolist()
    if d == 1 and numbers == [1, 2]:
        return [0]
    if len(numbers) not in (1, 2) or not all(type(k) is int and 1 <= k <= d for k in numbers):
        raise InputError(f"components must be one or two numbers from 1 to {d}, not {components!r}.")
    return [k - 1 for k in numbers]


def draw_arrows(ax: Axes, tails: Array, tips: Array, colour: str, **style: Any) -> None:
    style |= {"arrowstyle": "-|>", "mutation_scale": 9, "shrinkA": 0, "shrinkB": 0, "linewidth": 0.8}
    for tail, tip in zip(tails, tips, strict=True):
        ax.add_patch(FancyArrowPatch(tuple(tail), tuple(tip), color=colour, zorder=2, **style))


def draw_bound(ax: Axes, fit: MTPCA, chosen: list[int], unit: Array) -> None:
    """The line that no arrow can pass. It is a circle unless the components correlate."""
    angles = np.linspace(0, 2 * np.pi, 181)
    lag = np.arccos(np.clip(fit.component_correlation_[chosen[0], chosen[1]], -1, 1))
    ax.plot(unit[0] * np.cos(angles), unit[1] * np.cos(angles - lag), ":", color=MUTED, linewidth=0.8)


def supplementary_points(
    fit: MTPCA, chosen: list[int], levels: bool, predictors: pd.DataFrame | None = None
) -> tuple[Array, list[str]]:
    """The mean scores of supplementary levels, or the correlations of such numbers. Far ones first.

    `predictors` are the `places` of an explanation, which stand in for any of the same name.
    """
    places = {
        p.name: p.values
        for p in current_places(fit.model_)
        if (p.level is not None) == levels and not np.isnan(p.values[0])
    }
    if predictors is not None:
        own = predictors[(predictors["statistic"] == "mean") == levels].drop(columns="statistic")
        unit = np.sqrt(fit.explained_variance_) if levels else 1
        places |= dict(zip(own.index, own.to_numpy(float) * unit, strict=True))
    points = np.reshape(list(places.values()), (-1, fit.n_components_))[:, chosen]
    distance = (points**2 / (fit.explained_variance_[chosen] if levels else 1)).sum(1)
    order = np.argsort(-distance, kind="stable")[:MOST_SUPPLEMENTARY]
    names = [list(places)[j] for j in order]
    # The levels of one column need not repeat its name, if that would cut theirs short.
    if (
        levels
        and len({name.partition("=")[0] for name in names}) == 1
        and max(map(len, names)) > LONGEST_NAME
    ):
        names = [name.partition("=")[2] for name in names]
    return points[order], names


def name_supplementary(ax: Axes, points: Array, names: list[str]) -> None:
    if names:
        ax.add_artist(PointNames(ax, points, names, fontsize=9, color=RUST, fontstyle="italic", bbox=BACKING))


def circle(
    fit: MTPCA, components: Sequence[int] = (1, 2), ax: Axes | None = None, n_arrows: int = 25
) -> Axes:
    """Plot the correlation circle: each variable at its `correlations_` with two components.

    Supplementary columns of numbers are dashed arrows.

    Parameters
    ----------
    fit : MTPCA
        A fitted model with at least two components.
    components : pair of int
        Which two to draw, counting from 1.
    ax : Axes, optional
        Where to draw. The default is a new figure.
    n_arrows : int
        How many variables get an arrow and, where there is room, a name: those that the two components
        explain best. The others are grey points.

    Returns
    -------
    Axes
        The matplotlib axes.

    Examples
    --------
    >>> import mtpca
    >>> ax = mtpca.plots.circle(mtpca.MTPCA(2).fit(mtpca.datasets.load_votes()))
    >>> ax.get_title(loc="left")
    'correlations with the components'
    """
    check_count("n_arrows", n_arrows)
    chosen, model = chosen_components(fit, components), fit.model_
    if len(set(chosen)) < 2:
        raise InputError("A correlation circle needs two components. For one, use plots.heatmap.")
    ax, names, tips = new_axes(ax, CIRCLE_SIZE), variable_labels(model), fit.correlations_[chosen].T
    explained = (tips @ np.linalg.pinv(fit.component_correlation_[np.ix_(chosen, chosen)]) * tips).sum(1)
    order = np.argsort(-explained, kind="stable")
    shown, rest = np.split(order, [min(n_arrows, int(np.count_nonzero(explained)))])
    ax.axhline(0, color=GREY, linewidth=0.5, zorder=0)
    ax.axvline(0, color=GREY, linewidth=0.5, zorder=0)
    draw_bound(ax, fit, chosen, np.ones(2))
    ax.scatter(tips[rest, 0], tips[rest, 1], s=9, color=GREY, linewidths=0)
    draw_arrows(ax, np.zeros((len(shown), 2)), tips[shown], BLUE, alpha=0.8)
    others, other_names = supplementary_points(fit, chosen, levels=False)
    draw_arrows(ax, np.zeros_like(others), others, RUST, linestyle="--")
    name_supplementary(ax, others, other_names)
    ax.add_artist(PointNames(ax, tips[shown], [names[j] for j in shown], fontsize=9, color=INK, bbox=BACKING))
    titles, ticks = component_titles(model), np.linspace(-1, 1, 5)
    ax.set(xlabel=titles[chosen[0]], ylabel=titles[chosen[1]], xticks=ticks, yticks=ticks, aspect="equal")
    ax.set(xlim=(-1.3, 1.3), ylim=(-1.15, 1.15))
    some = f"; arrows: the {len(shown)} strongest of {len(names):,}" if len(rest) else ""
    ax.set_title(f"correlations with the components{some}", fontsize=9, loc="left")
    return ax
