"""What all plots share: axes, colours, and users' text shown as it is."""

from __future__ import annotations

from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mtpca.results.naming import shortened, shortened_apart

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


def literal(text: object, most: int = 32) -> str:
    """One line of at most `most` characters that matplotlib will not read as mathematics, or hide."""
    line = shortened(text, most)
    return " " * line.startswith("_") + line.replace("$", r"\$")


def literals(names: Sequence[object], most: int = 32) -> list[str]:
    """`literal` for names that stand together, and must stay distinct."""
    return [literal(name, most) for name in shortened_apart(names, most)]
