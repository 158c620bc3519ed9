"""Declared columns of a long table are not profiled. Their extremes show the few that should be."""

from __future__ import annotations

import numpy as np

from mtpca.data.profiles.odd_values import may_have_odd_values
from mtpca.data.table.encoding import TableRows
from mtpca.data.table.schema import Schema
from mtpca.data.table.sources import Table
from mtpca.model.cells import Chunk
from mtpca.support.numerics.arrays import Array


class WatchedRows(TableRows):
    """Rows that note each column's least and greatest number, in both halves of every read."""

    def __init__(self, table: Table, schema: Schema, weights: Array | None) -> None:
        super().__init__(table, schema, weights)
        self._ends: dict[int, list[Array]] = {b: [] for b in range(len(self.blocks))}

    def read(self, span: slice) -> Chunk:
        chunk = super().read(span)
        halves = [0, len(chunk) // 2]
        for b, (block, cells) in enumerate(zip(self.blocks, chunk.cells, strict=True)):
            if not block.family.has_levels:
                values = cells.with_nan()
                values = values if chunk.weights is None else np.where(chunk.weights > 0, values, np.nan)
                self._ends[b].append(
                    np.array([end.reduceat(values, halves, 1) for end in (np.fmin, np.fmax)])
                )
        return chunk

    def doubtful_columns(self) -> set[str]:
        names = set()
        for b, columns in enumerate(self.schema.groups):
            if self._ends[b]:
                lows, highs = np.concatenate(self._ends[b], axis=2)
                lows, highs = np.sort(lows)[:, :2], -np.sort(-highs)[:, :2]
                names |= {
                    column.name
                    for column, low, high in zip(columns, lows.tolist(), highs.tolist(), strict=True)
                    if may_have_odd_values(low, high, self.blocks[b].family)
                }
        return names
