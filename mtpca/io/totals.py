"""A last row that adds up the rows above it, whatever its label, or without one."""

from __future__ import annotations

import numpy as np
import pandas as pd

# A spreadsheet sums the exact values, and may save the rounded ones.
_TOLERANCE = 1e-3
# With fewer rows above it, a row could equal their sum by chance: in two columns, and in one.
_LEAST_ROWS, _LEAST_ROWS_FOR_ONE = 4, 10


class TotalRows:
    """The sum and the largest size of each numeric column, over the frames seen so far."""

    def __init__(self) -> None:
        self.n_rows = 0
        self.sums: dict[str, float] = {}
        self.sizes: dict[str, float] = {}

    @np.errstate(over="ignore", invalid="ignore")
    def add(self, frame: pd.DataFrame) -> None:
        self.n_rows += len(frame)
        for name, numbers in _numeric(frame).items():
            self.sums[name] = self.sums.get(name, 0) + float(np.nansum(numbers))
            self.sizes[name] = np.fmax.reduce(np.abs(numbers), initial=self.sizes.get(name, 0))

    def end(self, frame: pd.DataFrame) -> bool:
        """Whether the table's last frame ends with the totals."""
        self.add(frame.iloc[:-1])
        last = {name: numbers[-1] for name, numbers in _numeric(frame).items() if abs(numbers[-1]) > 0}
        summed = [name for name in last if np.isclose(last[name], self.sums[name], _TOLERANCE, 0)]
        # A column with one value that is not zero, twice, proves nothing.
        telling = sum(abs(last[name]) > self.sizes[name] for name in summed)
        if frame.iloc[-1].count() == 1:
            return bool(telling == 1 and self.n_rows >= _LEAST_ROWS_FOR_ONE)
        return bool(telling >= 2 and 2 * len(summed) >= len(last) and self.n_rows >= _LEAST_ROWS)


def _numeric(frame: pd.DataFrame) -> dict[str, np.ndarray]:
    return {str(name): cells.to_numpy(float) for name, cells in frame.items() if cells.dtype.kind in "if"}
