"""The plots of a selection's evidence."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from mtpca.analysis.selection.folds import STANDARD_ERRORS
from mtpca.plots.style import BLUE, COLOURS, GREY, INK, literal, new_axes
from mtpca.support.numerics.arrays import Array

SIZE = (6.4, 4.0)
AXIS_NAMES = {"parallel": "largest eigenvalue left", "map": "mean squared partial correlation", "bic": "BIC"}


def _finished(ax: Axes, chosen: int, title: str, xlabel: str, ylabel: str) -> Axes:
    ax.axvline(chosen, color="0.88", linewidth=8, zorder=0)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.set(title=title, xlabel=xlabel, ylabel=ylabel)
    return ax


def _likelihood(ax: Axes, comparison: pd.DataFrame) -> str:
    means, reach = comparison["log_likelihood"], STANDARD_ERRORS * comparison["standard_error"]
    label = f"± {STANDARD_ERRORS:g} standard errors"
    ax.errorbar(comparison.index, means, reach, color=BLUE, marker="o", markersize=4, capsize=3, label=label)
    ax.axhline(means.max(), color=GREY, linestyle="--", linewidth=1)
    ax.legend(frameon=False, loc="lower right")
    return "held-out log-likelihood a row"


def scree(eigenvalues: Array, chosen: int, title: str, ax: Axes | None) -> Axes:
    ax = new_axes(ax, SIZE)
    ax.plot(np.arange(1, len(eigenvalues) + 1), eigenvalues, "o-", color=BLUE, markersize=4)
    ax.axhline(1, color=GREY, linestyle="--", linewidth=1)
    ax.set_ylim(bottom=float(eigenvalues.min(initial=0)))
    return _finished(ax, chosen, title, "component", "eigenvalue")


def dimension(criterion: pd.DataFrame, rule: str, chosen: int, title: str, ax: Axes | None) -> Axes:
    ax = new_axes(ax, SIZE)
    if rule == "cv":
        ylabel = _likelihood(ax, criterion)
    else:
        main, ylabel = "leftover" if rule == "parallel" else rule, AXIS_NAMES.get(rule, rule)
        ax.plot(criterion[main], "o-", color=BLUE, markersize=4, label=main, zorder=3)
        for (name, values), style in zip(criterion.drop(columns=main).items(), ("--", ":"), strict=False):
            ax.plot(values, style, color=INK, linewidth=1, label=str(name).replace("_", " "))
        if len(criterion.columns) > 1:
            ax.legend(frameon=False)
    return _finished(ax, chosen, title, "components", ylabel)


def sparsity(criterion: pd.DataFrame, chosen: int, title: str, ax: Axes | None) -> Axes:
    ax = new_axes(ax, SIZE)
    ylabel = _likelihood(ax, criterion)
    return _finished(ax, chosen, title, "non-zero loadings per component", ylabel)


def loadings_path(
    path: pd.DataFrame, direction: pd.Series, chosen: int, component: str, ax: Axes | None
) -> Axes:
    ax, path = new_axes(ax, SIZE), path.loc[component] * direction + 0.0
    size = path.loc[chosen].abs()
    named = size[size > 0].nlargest(len(COLOURS)).index
    ax.plot(path.index, path.drop(columns=named).to_numpy(), color=GREY, linewidth=0.6)
    for name, colour in zip(named, COLOURS, strict=False):
        label = literal(name) + " (negated)" * bool(direction[name] < 0)
        ax.plot(path[name], "o-", color=colour, markersize=3, label=label)
    ax.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    return _finished(ax, chosen, component, "non-zero loadings per component", "loading")
