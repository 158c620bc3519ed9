"""What `explain` and `invariance` found."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from mtpca.model.parameters import Parameters
from mtpca.plots.style import COLOURS, GREY, literal, literals, new_axes
from mtpca.results.model import Model
from mtpca.support.errors import InputError
from mtpca.support.numerics.arrays import Array
from mtpca.support.remedies import argument

MARKERS = "osD^v"
LINES = ("-", "--", ":", "-.")
REACH, GRID, DRAWS = 2.5, 21, 20_000


def effects(coefficients: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """A line for each predictor, and on it a point and an interval for each component."""
    if coefficients.empty:
        raise InputError(f"There are no effects to plot. Give {argument('predictors')}.")
    components, names = (coefficients.index.unique(level) for level in (0, 1))
    ax = new_axes(ax, (7.0, 1.3 + len(names) * (0.2 + 0.12 * len(components))))
    ax.axvline(0, color=GREY, linewidth=0.8)
    for k, component in enumerate(components):
        own, colour = coefficients.loc[component], COLOURS[k % len(COLOURS)]
        rows = np.arange(len(names)) + 0.7 * ((k + 0.5) / len(components) - 0.5)
        ax.hlines(rows, own["lower"], own["upper"], color=colour, linewidth=1.4)
        marker = MARKERS[k % len(MARKERS)]
        ax.plot(own["estimate"], rows, marker, color=colour, markersize=4, label=literal(component))
    ax.set_yticks(range(len(names)), literals(list(names), 44), fontsize=9)
    ax.set_yticks(np.arange(len(names) - 1) + 0.5, minor=True)
    ax.grid(axis="y", which="minor", color="0.93")
    ax.tick_params(axis="y", which="both", length=0)
    ax.set(ylim=(len(names) - 0.5, -0.5), xlabel="effect in standard deviations, with its 95% interval")
    ax.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize=9)
    return ax


def _expected(parameters: Parameters, variables: slice, z: Array) -> Array:
    """(the column's variables, points) Its mean cell. Every point has the same random numbers."""
    b = next(b for b, block in enumerate(parameters.blocks) if variables.start in block.variables)
    part, own = parameters.parts[b], np.isin(parameters.blocks[b].variables, np.r_[variables])
    draws = (
        part.family.draw(np.random.default_rng(0), np.repeat(w[:, None], DRAWS, 1), part.aux[:, own])
        for w in part.latent(z)[own].T
    )
    return np.array([each.mean(1) for each in draws]).T


def curves(model: Model, name: str, by_group: Mapping[Any, Parameters], title: str, ax: Axes | None) -> Axes:
    """Along the component that the column follows most. The others move as they correlate with it."""
    column = next(column for column in model.schema.used if column.name == name)
    variables, family, solution = model.schema.variables[name], column.distribution, model.solution
    k = int((solution.standardized_loadings[:, variables] ** 2).sum(1).argmax())
    scores = np.linspace(-REACH, REACH, GRID)
    z = np.pad(np.outer(solution.axes.correlation[k], scores), [(0, int(model.settings.size_factor)), (0, 0)])
    values = np.array([_expected(parameters, variables, z) for parameters in by_group.values()])
    level = int(np.ptp(values, axis=0).mean(1).argmax())  # of a label: the one that differs most

    ax = new_axes(ax, (6.0, 4.0))
    for g, (group, own) in enumerate(zip(literals(list(by_group), 24), values, strict=True)):
        ax.plot(scores, own[level], LINES[g % len(LINES)], color=COLOURS[g % len(COLOURS)], label=group)
    if family.indicator:
        ax.set(ylim=(0, 1), ylabel=f"chance of {literal(column.levels[level if family.joint else 1])}")
    elif family.has_levels:
        ax.set_yticks(range(len(column.levels)), literals(column.levels, 20))
        ax.set_ylabel("expected level")
    else:
        ax.set_ylabel("expected value")
    ax.set(title=literal(name, 60), xlabel=f"{literal(model.component_names[k])}, in standard deviations")
    ax.legend(title=literal(title, 24), loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize=9)
    return ax
