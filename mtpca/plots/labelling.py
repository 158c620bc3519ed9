"""Names beside points, as many as fit without overlapping."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase

from mtpca.plots.style import literals
from mtpca.support.numerics.arrays import Array

# Where a name may stand, in its own half-widths and half-heights from its point, best first.
PLACES = np.array([(1, 0), (1, 1), (1, -1), (0, 1), (0, -1), (-1, 0), (-1, 1), (-1, -1)])
GAP = 3.0  # points
LONGEST_NAME = 24


class PointNames(Artist):
    """Places its names at each drawing, since only then is the size of the axes known. Earlier names win."""

    def __init__(self, ax: Axes, points: Array, names: Sequence[object], **style: Any) -> None:
        super().__init__()
        self.ax, self.points = ax, points
        style = {"ha": "center", "va": "center", "in_layout": False, **style}
        self.texts = [
            ax.annotate(name, (x, y), (0, 0), textcoords="offset points", **style)
            for (x, y), name in zip(points, literals(names, LONGEST_NAME), strict=True)
        ]
        self.set(zorder=0, in_layout=False)

    def draw(self, renderer: RendererBase) -> None:
        frame, pixels = self.ax.bbox, self.ax.figure.dpi / 72
        # The names of other `PointNames` that were added before these.
        earlier = self.ax.texts[: list(self.ax.texts).index(self.texts[0])] if self.texts else []
        boxes = [text.get_window_extent(renderer).extents for text in earlier if text.get_visible()]
        taken = np.reshape(boxes, (-1, 4))
        points = self.ax.transData.transform(self.points)
        for text, point in zip(self.texts, points, strict=True):
            text.set_visible(True)
            half = np.array(text.get_window_extent(renderer).size) / 2 + pixels / 2
            outward = np.where(point < self.ax.transData.transform((0, 0)), -1, 1)
            offsets = PLACES * outward * (half + GAP * pixels)
            low, high = point + offsets - half, point + offsets + half
            overlaps = ((low[:, None] < taken[:, 2:]) & (high[:, None] > taken[:, :2])).all(2).any(1)
            free = np.flatnonzero(~overlaps & (low >= frame.min).all(1) & (high <= frame.max).all(1))
            text.set_visible(len(free) > 0)
            if len(free):
                covered = ((low[free, None] < points) & (points < high[free, None])).all(2).sum(1)
                best = free[covered.argmin()]
                text.xyann = tuple(offsets[best] / pixels)
                taken = np.vstack([taken, [*low[best], *high[best]]])
