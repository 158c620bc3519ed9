"""Text, tables and figures laid out as a page that needs no other file and runs no script."""

from __future__ import annotations

import base64
import io
import re
import warnings
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias, cast

import jinja2
import matplotlib
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mtpca import __version__
from mtpca.io.writing import atomic_path
from mtpca.results.typesetting import Sheet

# One of these in a name would reverse the rest of its sentence.
_TURNS_TEXT = re.compile("[\u202a-\u202e]")


class Plot(NamedTuple):
    figure: Figure
    caption: str

    @classmethod
    def of(cls, ax: Axes, caption: str) -> Plot:
        return cls(cast(Figure, ax.figure), caption)


Part: TypeAlias = str | list[str] | pd.DataFrame | Sheet | Plot


class Section:
    """A heading and its parts: text, lists of text, frames, sheets and plots."""

    def __init__(self, heading: str, *parts: Part) -> None:
        self.heading, self.parts = heading, parts


def render(title: str, conclusion: str, sections: Sequence[Section]) -> str:
    """The page's HTML. All text is escaped. Each line of `conclusion` is a paragraph, and the first leads."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: (
            _TURNS_TEXT.sub("", value) if isinstance(value, str) and not hasattr(value, "__html__") else value
        ),
    )
    return environment.get_template("page.html").render(
        title=title,
        conclusion=[line for line in conclusion.splitlines() if line.strip()],
        sections=[(section.heading, [_laid_out(part) for part in section.parts]) for section in sections],
        version=__version__,
    )


def write_page(html: str, path: str | PathLike[str]) -> None:
    """Write a rendered page, whole or not at all."""
    with atomic_path(path) as temporary:
        temporary.write_text(html, encoding="utf-8", errors="replace")


def _laid_out(part: Part) -> dict[str, Any]:
    if isinstance(part, str):
        return {"kind": "text", "text": part}
    if isinstance(part, list):
        return {"kind": "list", "lines": part}
    if isinstance(part, pd.DataFrame):
        part = Sheet.of(part)
    if isinstance(part, Sheet):
        html = _TURNS_TEXT.sub("", part.to_html())
        return {"kind": "table", "html": html, "note": part.note("grey"), "n_rows": len(part.body)}
    return {"kind": "figure", "svg": _svg(part.figure), "caption": part.caption}


def save_svg(figure: Figure, destination: Path | io.BytesIO, dpi: int) -> None:
    """Text stays text, so the viewer's fonts draw the scripts that matplotlib's lack."""
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "mtpca"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(destination, format="svg", dpi=dpi, metadata={"Date": None})


def _svg(figure: Figure) -> str:
    """In base 64."""
    save_svg(figure, buffer := io.BytesIO(), dpi=150)
    return base64.b64encode(buffer.getvalue()).decode()
