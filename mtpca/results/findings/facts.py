"""What the checks may read: summaries that merge, and a few rows where those are at hand."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mtpca.data.profiles.profile import Profile
from mtpca.data.summed import Summed
from mtpca.data.sums import Sums
from mtpca.data.table.schema import Column, Schema
from mtpca.data.table.weights import WeightTotals
from mtpca.fitting.settings import Settings
from mtpca.fitting.solve import Solution
from mtpca.model.cells import Rereadable, Rows
from mtpca.model.families import Family
from mtpca.support.numerics.arrays import Array, Indices

MOST_CELLS = 200_000


@dataclass(frozen=True)
class TableFacts:
    schema: Schema
    sums: Sums
    n_rows: int
    profiles: Mapping[str, Profile]  # by column; a long table's declared columns may have none
    settings: Settings
    solution: Solution | None = None  # None where nothing has been fitted
    weights: WeightTotals | None = None
    rows: Rereadable | None = None

    @classmethod
    def of(
        cls,
        summed: Summed,
        settings: Settings,
        solution: Solution | None = None,
        rows: Rereadable | None = None,
    ) -> TableFacts:
        counted = summed.schema, summed.sums, summed.n_rows, summed.profiles
        return cls(*counted, settings, solution, summed.weights, rows)

    @cached_property
    def owners(self) -> list[Column]:
        """Each variable's column."""
        return [column for column in self.schema.used for _ in column.variable_names]

    @cached_property
    def cells(self) -> Array:
        """(p, rows) Some rows, with NaN at gaps. There are none if that would take another pass."""
        if not isinstance(self.rows, Rows):
            return np.empty((len(self.owners), 0))
        chunk = self.rows.read(slice(0, min(self.rows.n_rows, MOST_CELLS // len(self.owners))))
        values = np.empty((len(self.owners), len(chunk)))
        for block, cells in zip(self.rows.blocks, chunk.cells, strict=True):
            values[block.variables] = np.where(
                False if cells.side is None else cells.side, np.nan, cells.with_nan()
            )
        return values if chunk.weights is None else values[:, chunk.weights > 0]

    def family(self, variable: int) -> Family:
        return self.owners[variable].distribution

    def names(self, variables: Indices | list[int]) -> tuple[str, ...]:
        """The columns of these variables, each once."""
        return tuple(dict.fromkeys(self.owners[j].name for j in variables))

    @cached_property
    def means(self) -> Array:
        """Of the stabilised values."""
        return self.sums.pair_mean.diagonal()[: len(self.owners)]

    @cached_property
    def correlation(self) -> Array:
        """Of the stabilised values, over the rows that each pair shares."""
        p = len(self.owners)
        inverse = 1 / np.sqrt(self.sums.variance[:p])
        return self.sums.covariance[:p, :p] * inverse * inverse[:, None]

    def shared_correlation(self, j: int, k: int) -> float:
        """The same, but for two yes/no variables with their variances over those rows too."""
        if not (self.family(j).indicator and self.family(k).indicator):
            return float(self.correlation[j, k])
        a, b = self.sums.pair_mean[j, k], self.sums.pair_mean[k, j]
        return float(self.sums.covariance[j, k] / np.sqrt(max(a * (1 - a) * b * (1 - b), 1e-12)))

    @cached_property
    def shared_rows(self) -> Array:
        """(p, p) Heavy weights do not make more rows."""
        p = len(self.owners)
        return np.broadcast_to(self.sums.count[:p, :p] * min(1.0, self.n_rows / self.sums.weight), (p, p))

    @cached_property
    def complete(self) -> bool:
        return bool(self.sums.count.min() >= self.sums.weight * (1 - 1e-9))
