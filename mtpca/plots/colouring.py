"""A cloud of points, coloured by groups or along a scale, that stays readable at any number of rows."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize, to_rgba_array
from matplotlib.lines import Line2D
from matplotlib.patches import Ellipse
from matplotlib.patheffects import withStroke
from matplotlib.ticker import LogLocator, StrMethodFormatter

from mtpca.data.table import vocabulary
from mtpca.data.table.values import distinct, is_numeric
from mtpca.plots.style import COLOURS, GREY, SEQUENTIAL, literal, literals
from mtpca.support.numerics.arrays import Array

MOST_VECTOR_POINTS = 2000
ELLIPSE_SHARE, LEAST_ELLIPSE_ROWS = 0.95, 4


def on_a_scale(values: pd.Series) -> bool:
    return is_numeric(values.dtype) and values.nunique() > len(COLOURS)


def scatter(
    ax: Axes, points: Array, values: pd.Series | None, plain_colour: str, ellipses: bool = False
) -> None:
    n = len(points)
    style: dict[str, Any] = {
        "s": np.clip(900 / n**0.6, 1.5, 26),
        "alpha": np.clip(9 / n**0.33, 0.2, 0.85),
        "linewidths": 0,
        "rasterized": n > MOST_VECTOR_POINTS,
    }
    if values is None:
        ax.scatter(*points.T, color=plain_colour, **style)
        return
    colours = _along_scale(ax, values) if on_a_scale(values) else _by_group(ax, values)
    # In a sorted table, the last group would otherwise cover the others.
    order = np.random.default_rng(0).permutation(n)
    ax.scatter(points[order, 0], points[order, 1], c=colours[order], **style)
    if ellipses:
        for colour in np.unique(colours, axis=0):
            if (colour != to_rgba_array(GREY)).any():  # grey rows are of no one group
                _draw_ellipse(ax, points[(colours == colour).all(1)], tuple(colour))
        ax.autoscale_view()


def _draw_ellipse(ax: Axes, points: Array, colour: tuple[float, ...]) -> None:
    # An edge keeps each mark visible among points of its own colour.
    ax.plot(*points.mean(0), "D", color=colour, markersize=8, markeredgecolor="black", zorder=3)
    if len(points) < LEAST_ELLIPSE_ROWS:
        return
    variances, axes = np.linalg.eigh(np.cov(points.T))
    width, height = 2 * np.sqrt(-2 * np.log(1 - ELLIPSE_SHARE) * variances.clip(0))
    angle, edge = np.degrees(np.arctan2(axes[1, 0], axes[0, 0])), withStroke(linewidth=3, foreground="white")
    ax.add_patch(
        Ellipse(
            tuple(points.mean(0)),
            width,
            height,
            angle=angle,
            fill=False,
            color=colour,
            linewidth=1.4,
            path_effects=[edge],
            zorder=2,
        )
    )


def _along_scale(ax: Axes, values: pd.Series) -> Array:
    numbers = values.to_numpy(dtype=float, na_value=np.nan)
    known = np.isfinite(numbers)
    low, middle, high = np.quantile(numbers[known], [0.01, 0.5, 0.99])
    if low == high:
        low, high = numbers[known].min(), numbers[known].max()
    skewed = numbers[known].min() > 0 and high > 10 * middle
    scale = ScalarMappable((LogNorm if skewed else Normalize)(low, high), SEQUENTIAL)
    title = literal(values.name or "") + " (grey: missing)" * (not known.all())
    bar = ax.figure.colorbar(scale, ax=ax, label=title, extend="both", shrink=0.8)
    if skewed:
        bar.set_ticks(LogLocator(subs=(1, 2, 5) if high < 1e4 * low else (1,)))
        bar.formatter = StrMethodFormatter("{x:,.8g}")
        bar.minorticks_off()
    return np.where(known[:, None], scale.to_rgba(np.where(known, numbers, low)), to_rgba_array(GREY))


def _by_group(ax: Axes, values: pd.Series) -> Array:
    codes, levels = distinct(values)
    counts = np.bincount(codes[codes >= 0], minlength=len(levels))
    commonest = [levels[code] for code in np.argsort(-counts, kind="stable")[: len(COLOURS)]]
    if isinstance(values.dtype, pd.CategoricalDtype) and values.dtype.ordered:
        ranked = [level for level in distinct(values.dtype.categories)[1] if level in commonest]
    else:
        ranked = vocabulary.by_scale(commonest) or []
    named = ranked or vocabulary.in_plain_order(commonest)
    in_order = len(named) > 2 and (bool(ranked) or is_numeric(values.dtype))
    palette = colormaps[SEQUENTIAL](np.linspace(0, 0.92, len(named))) if in_order else to_rgba_array(COLOURS)

    colours = np.repeat(to_rgba_array(GREY), len(levels) + 1, axis=0)  # the last is for gaps
    colours[[levels.index(level) for level in named]] = palette[: len(named)]
    entries = list(zip(literals(named, 24), palette, strict=False))
    if rest := ["(other)"] * (len(levels) > len(named)) + ["(missing)"] * bool((codes < 0).any()):
        entries.append((", ".join(rest), colours[-1]))
    ax.legend(
        handles=[Line2D([], [], marker="o", linestyle="", color=c, label=name) for name, c in entries],
        title=literal(values.name or "", 24),
        loc="upper left",
        bbox_to_anchor=(1.01, 1),
        frameon=False,
        fontsize=9,
    )
    return colours[codes]
