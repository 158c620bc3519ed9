"""What all plots share: axes, colours, and users' text shown as it is."""

from __future__ import annotations

from typing import TYPE_CHECKING

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mtpca.families import FAMILIES

if TYPE_CHECKING:
    from mtpca.results.model import Model

# Okabe and Ito's colours, which colour-blind readers can tell apart, then three of Tol's.
COLOURS = (
    *("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"),
    *("#882255", "#999933", "#332288"),
)
BLUE, ORANGE, GREEN = COLOURS[:3]
GREY, MUTED, INK = "#A6A6A6", "#555555", "#222222"
DIVERGING, SEQUENTIAL = "RdBu_r", "viridis"
SIZE = (7.0, 4.8)


def new_axes(ax: Axes | None = None, size: tuple[float, float] = SIZE) -> Axes:
    """`ax`, or else axes on a new pyplot figure of `size` inches, without the top and right frame."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(figsize=size, layout="constrained").add_subplot()
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def detached_axes(size: tuple[float, float] = SIZE) -> Axes:
    """Axes on a figure that pyplot never shows or keeps, for a report."""
    return new_axes(Figure(figsize=size, layout="constrained").add_subplot())


def shortened(text: object, most: int) -> str:
    """One line of at most `most` characters. Long names often differ only at their ends, so those stay."""
    line = "".join(character if character.isprintable() else " " for character in str(text))
    return line if len(line) <= most else f"{line[: most // 2]}…{line[-((most - 1) // 2) :]}"


def literal(text: object, most: int = 32) -> str:
    """One line of at most `most` characters that matplotlib will not read as mathematics, or hide."""
    line = shortened(text, most)
    return " " * line.startswith("_") + line.replace("$", r"\$")


def variable_labels(model: Model) -> list[str]:
    """The variables' names, with the level that counts as 1 where a column has two that are not 0 and 1."""
    names = {
        column.name: f"{column.name}={column.levels[1]}"
        for column in model.schema.used
        if FAMILIES[str(column.family)].max_levels == 2 and column.levels != (0, 1)
    }
    return [names.get(name, name) for name in model.schema.variable_names]
