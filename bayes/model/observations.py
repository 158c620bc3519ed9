"""The rows that a posterior is conditioned on."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mtpca.data.sums import Sums, sum_rows
from mtpca.model.cells import LoadedRows, by_variable
from mtpca.results.model import Model
from mtpca.support.errors import InputError, warn
from mtpca.support.numerics.arrays import Array, Indices
from mtpca.support.remedies import Remedy

# A longer table is validated on a random subset.
MAX_ROWS = 5000
# Past this the scores alone make a posterior too slow to be worth starting.
MAX_SAMPLED_ROWS = 1_000_000


@dataclass(frozen=True)
class Observations:
    rows: LoadedRows  # without weights: a row of weight 3 stands here three times, each with its own scores
    positions: Indices  # of those rows in the user's table
    labels: pd.Index
    available: int  # how many rows there were to choose from

    @classmethod
    def of(
        cls, model: Model, X: Any, sample_weight: Any = None, most: int | None = None, by_design: bool = False
    ) -> Observations:
        """A random `most` of the rows, if there are more. Fractional weights always round alike.

        `by_design` says that the draws will be corrected for that rounding, and for the survey's design.
        """
        if model.settings.sampling and not by_design:
            raise InputError(
                "This takes the rows as independent and equally likely, so it cannot use "
                f"{Remedy('weight_type', 'sampling')}. Use bayes.validate, which allows for them."
            )
        rows = model.encode(X, sample_weight)
        weights = np.ones(rows.n_rows) if rows.weights is None else rows.weights
        ends = np.floor(np.cumsum(weights) + 0.5).astype(np.int64)
        total = int(ends[-1])
        if not by_design and (np.abs(weights - weights.round()) > 1e-9).any():
            warn(
                "The posterior repeats each row as often as its weight says, so fractional weights "
                "were rounded up or down."
            )
        if min(total, most or total) > MAX_SAMPLED_ROWS:
            raise InputError(
                f"The table, with any weights, has {total:,} rows, and the posterior's limit is "
                f"{MAX_SAMPLED_ROWS:,}. Use bayes.validate, which takes a random subset."
            )
        if most is not None and total > most:
            copies = np.sort(np.random.default_rng(0).choice(total, most, replace=False))
        else:
            copies = np.arange(total)
        return cls._picked(model, X, rows, np.searchsorted(ends, copies, side="right"), total)

    @classmethod
    def at(cls, model: Model, X: Any, sample_weight: Any, positions: Indices, available: int) -> Observations:
        """The rows that an existing posterior used."""
        rows = model.encode(X, sample_weight)
        if positions.max() >= rows.n_rows:
            raise InputError(
                f"This posterior is of a longer table than these {rows.n_rows:,} rows. Sample again."
            )
        return cls._picked(model, X, rows, positions, available)

    @classmethod
    def new(cls, model: Model, X: Any) -> Observations:
        """Any rows, to be scored and not fitted."""
        rows = model.new_rows(X)
        return cls._picked(model, X, rows, np.arange(rows.n_rows), rows.n_rows)

    def take(self, rows: Indices) -> Observations:
        return Observations(self.rows.take(rows), self.positions[rows], self.labels[rows], self.available)

    @classmethod
    def _picked(
        cls, model: Model, X: Any, rows: LoadedRows, positions: Indices, available: int
    ) -> Observations:
        return cls(
            rows.weighted(None).take(positions),
            positions,
            _distinct(model.row_labels(X)[positions]),
            available,
        )

    def warn_of_subset(self) -> None:
        if self.rows.n_rows < self.available:
            warn(
                f"The posterior is of a random subset of {self.rows.n_rows:,} of the {self.available:,} "
                "rows, so its intervals are wider than the whole table's would be."
            )

    @cached_property
    def sums(self) -> Sums:
        """Of the stabilised values."""
        return sum_rows(self.rows, stabilized=True)

    @property
    def cells(self) -> Array:
        """(p, rows), NaN at gaps."""
        return by_variable(
            self.rows.blocks, (cells.with_nan().T for cells in self.rows.chunk.cells), (self.rows.n_rows,)
        ).T.copy()

    @property
    def sides(self) -> Array:
        """(p, rows) −1 where a value lies under its cell, 1 where over, and 0 where it is not censored."""
        sides = (0.0 if cells.side is None else cells.side.T for cells in self.rows.chunk.cells)
        return by_variable(self.rows.blocks, sides, (self.rows.n_rows,)).T.copy()

    @property
    def digest(self) -> str:
        """Of the families, cells and covariates, to recognise a model or a posterior as this table's."""
        blocks = self.rows.blocks
        families = " ".join(by_variable(blocks, (block.family.name for block in blocks)))
        cells = np.nan_to_num(self.cells + 0.0, nan=np.inf)
        known = (
            b"" if self.rows.chunk.known is None else np.ascontiguousarray(self.rows.chunk.known).tobytes()
        )
        sides = self.sides.astype(np.int8).tobytes() if self.sides.any() else b""
        return hashlib.sha256(families.encode() + cells.tobytes() + known + sides).hexdigest()


def _distinct(labels: pd.Index) -> pd.Index:
    """Labels that ArviZ can select by and netCDF can store."""
    if labels.is_unique and labels.dtype.kind in "iu" and not labels.hasnans:
        return pd.Index(labels.to_numpy(dtype=np.int64))
    text = pd.Series([str(label) for label in labels], dtype=object)
    copy = text.groupby(text).cumcount()
    return pd.Index(text.where(copy == 0, text + " (" + (copy + 1).astype(str) + ")"), dtype=object)
