"""Rows' weights: checked, and brought to the scale on which they count rows."""

from __future__ import annotations

from enum import Enum
from typing import Any, NamedTuple

import numpy as np

from mtpca.data.table.row_values import in_order_of, row_values
from mtpca.data.table.sources import Table
from mtpca.data.table.values import as_numbers
from mtpca.support.errors import InputError
from mtpca.support.numerics.arrays import Array
from mtpca.support.remedies import either

WEIGHTS = "weights"


class Carried(Enum):
    """As a `sample_weight`: each partition brings its own. An enum is still itself in another process."""

    WEIGHTS = "carried"


class WeightTotals(NamedTuple):
    """Of the weights above zero. They merge."""

    rows: int
    total: float
    squares: float
    least: float
    whole: bool
    dropped: int = 0  # further rows, which lack a covariate

    @classmethod
    def of(cls, weights: Array | None, n_rows: int) -> WeightTotals:
        if weights is None:
            return cls(n_rows, float(n_rows), float(n_rows), 1.0, True)
        weights = weights[weights > 0]
        least, whole = float(weights.min(initial=np.inf)), bool((weights % 1 == 0).all())
        return cls(len(weights), float(weights.sum()), float(weights @ weights), least, whole)

    def merged(self, other: WeightTotals) -> WeightTotals:
        return WeightTotals(
            self.rows + other.rows,
            self.total + other.total,
            self.squares + other.squares,
            min(self.least, other.least),
            self.whole and other.whole,
            self.dropped + other.dropped,
        )

    def times(self, factor: float) -> WeightTotals:
        total, squares, least = self.total * factor, self.squares * factor**2, self.least * factor
        return WeightTotals(self.rows, total, squares, least, self.whole and factor == 1, self.dropped)

    @property
    def effective_rows(self) -> float:
        """Kish's: as many equal rows would give a mean that is as precise."""
        return self.total * (self.total / self.squares)

    def factor(self, sampling: bool) -> float:
        """What makes the weights count rows.

        Sampling weights then add up to the effective number of rows. Frequency weights stay as they are,
        unless they average under one, as shares do.
        """
        if not self.rows:
            raise _all_zero()
        return self.total / self.squares if sampling else max(1.0, self.rows / self.total)


def _all_zero() -> InputError:
    name = either("sample_weight", "weight")
    return InputError(f"Every {name} is zero. At least one weight must be above zero.")


def weight_role(sample_weight: Any) -> dict[str, Any]:
    """A column that is named as the weights is not modelled."""
    return {WEIGHTS: sample_weight} if isinstance(sample_weight, str) else {}


def given_weights(sample_weight: Any, table: Table) -> Array:
    """One weight a row, from numbers or from the name of a column."""
    if sample_weight is Carried.WEIGHTS:
        sample_weight = table.carried_weights
    elif isinstance(sample_weight, str):
        sample_weight = as_numbers(row_values(table, sample_weight, "sample_weight"))
    elif table.container == "pandas":
        sample_weight = in_order_of(table.index, sample_weight, "sample_weight")
    try:
        weights = np.asarray(sample_weight, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError("sample_weight must hold numbers, one for each row.") from error
    weights = np.full(table.n_rows, weights) if weights.ndim == 0 else weights
    if weights.shape != (table.n_rows,):
        raise InputError(f"sample_weight has shape {weights.shape}, but the table has {table.n_rows:,} rows.")
    if len(bad := np.flatnonzero(~(np.isfinite(weights) & (weights >= 0)))):
        raise InputError(
            f"{either('sample_weight', 'The weight')} is {weights[bad[0]]} in row {table.index[bad[0]]}. "
            "Weights run from zero up."
        )
    return weights


def checked_weights(sample_weight: Any, table: Table) -> Array | None:
    """One weight a row, or None if all are one."""
    if sample_weight is None:
        return None
    weights = given_weights(sample_weight, table)
    if not weights.any():
        raise _all_zero()
    return None if (weights == 1).all() else weights
