"""Some rows of the table, with the scores that the other columns give them while one column is judged."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from mtpca.data.choosing.reading import MAX_INFERRED_LEVELS, Reading
from mtpca.data.table.values import Level, as_codes, as_numbers
from mtpca.model.families import FAMILIES
from mtpca.support.numerics.arrays import Array

SAMPLE_ROWS, FEWEST_SAMPLE_ROWS, SAMPLE_CELLS = 2000, 300, 150_000
POOL_ROWS, POOL_CELLS = 15_000, 300_000
# No model is true, so more rows than this would only favour the reading with more parameters.
MOST_ROWS = 500
MOST_SCORES, BASIS = 5, 40


def sample_size(n_columns: int) -> int:
    return min(SAMPLE_ROWS, max(FEWEST_SAMPLE_ROWS, SAMPLE_CELLS // max(n_columns, 1)))


def pool_size(n_columns: int) -> int:
    """The rows that are kept while the columns are profiled, and from which the sample is then drawn.

    Until then only its name tells a column apart. Where the pool holds all rows, names have no say.
    """
    return max(sample_size(n_columns), min(POOL_ROWS, POOL_CELLS // max(n_columns, 1)))


def shares_around(x: Array, weights: Array) -> tuple[Array, Array]:
    """Along each row of x: the share of the weight that lies under each value, and under or at it."""
    order = np.argsort(x, axis=1)
    rising, totals = np.take_along_axis(x, order, 1), np.take_along_axis(weights, order, 1).cumsum(1)
    totals /= totals[:, -1:] + 1e-300
    last = np.pad(rising[:, 1:] != rising[:, :-1], [(0, 0), (0, 1)], constant_values=True)
    under, up_to = np.zeros((2, *x.shape))
    np.put_along_axis(under, order[:, 1:], np.maximum.accumulate(totals * last, 1)[:, :-1], 1)
    np.put_along_axis(up_to, order, np.minimum.accumulate(np.where(last, totals, 1)[:, ::-1], 1)[:, ::-1], 1)
    return under, up_to


class OtherColumns:
    """Numbers and ordered levels enter by their normal scores, and labels by their indicators."""

    def __init__(self, readings: Sequence[Reading], cells: Mapping[int, Any], weights: Array) -> None:
        """`cells` are by the position of their column."""
        self.readings, self.cells, self.shares = readings, cells, weights / weights.sum()
        self.rows = min(float(weights.sum()), sample_size(len(cells)))
        self.is_a_part = self.rows < weights.sum()

    def weights_of(self, j: int) -> Array:
        """Of the rows, as evidence about one column."""
        observed = self.shares @ pd.notna(self.cells[j])
        return self.shares * min(self.rows, MOST_ROWS / (observed + 1e-300))

    def values(self, j: int, levels: tuple[Level, ...] = ()) -> Array:
        """A column's numbers, or its places among `levels`. NaN for any other cell."""
        values = as_codes(self.cells[j], levels) if levels else as_numbers(self.cells[j])
        return np.where(np.isfinite(values), values, np.nan)

    @cached_property
    def _variables(self) -> tuple[Array, dict[int, slice]]:
        """(variables, rows), centred, with zeros at the gaps; and each column's variables."""
        ordered: dict[int, tuple[Level, ...]] = {}
        labels = {}
        for j in (j for j in self.cells if self.readings[j].family):
            reading, profile = self.readings[j], self.readings[j].profile
            family = FAMILIES[str(reading.family)]
            if not family.has_levels or (profile.kind == "number" and not family.joint):
                ordered[j] = ()
            elif reading.levels or (profile.order and not reading.question) or profile.n_levels == 2:
                ordered[j] = reading.levels or profile.order or tuple(profile.levels)
            elif 2 < profile.n_levels <= MAX_INFERRED_LEVELS:
                labels[j] = tuple(profile.levels)
        x = np.array([self.values(*column) for column in ordered.items()]).reshape(-1, len(self.shares))
        seen = ~np.isnan(x)
        scores = (
            special.ndtri((np.add(*shares_around(x, seen * self.shares)) / 2).clip(1e-4, 1 - 1e-4)) * seen
        )
        scores -= (scores @ self.shares / (seen @ self.shares + 1e-300))[:, None] * seen
        parts = [scores / np.sqrt(scores**2 @ self.shares + 1e-12)[:, None]]
        places, end = {j: slice(i, i + 1) for i, j in enumerate(ordered)}, len(x)
        for j, levels in labels.items():
            indicators = self.values(j, levels) == np.arange(len(levels))[:, None]
            share, seen = (indicators @ self.shares)[:, None], indicators.any(0)
            # Each level is damped, or two related labels would fill every score.
            centred = indicators - seen * share / (share.sum() + 1e-300)
            parts.append(centred / np.sqrt(share * (len(levels) - 1) ** 0.5 + 1e-12))
            places[j] = slice(end, end := end + len(levels))
        return np.vstack(parts), places

    @cached_property
    def _spectrum(self) -> tuple[Array, Array]:
        """The variables' leading eigenvalues, and their vectors as columns."""
        rooted = self._variables[0] * np.sqrt(self.shares)
        wide = len(rooted) > len(self.shares)
        values, vectors = np.linalg.eigh(rooted.T @ rooted if wide else rooted @ rooted.T)
        values, vectors = values[::-1][:BASIS].clip(1e-12), vectors[:, ::-1][:, :BASIS]
        return values, rooted @ vectors / np.sqrt(values) if wide else vectors

    @cached_property
    def _signal(self) -> tuple[int, float]:
        """How many eigenvalues stand above what noise gives, and the mean of the rest."""
        values, p = self._spectrum[0], len(self._variables[0])
        total = float((self._variables[0] ** 2 @ self.shares).sum())
        above = np.count_nonzero(values > total / p * (1 + np.sqrt(p / self.rows)))
        count = max(min(int(above), MOST_SCORES, p - 1), 1)
        return count, max(float(total - values[:count].sum()), 1e-12) / max(p - count, 1)

    @cached_property
    def _scores(self) -> Array:
        return self._spectrum[1].T @ self._variables[0]

    def predictors(self, columns: list[int]) -> tuple[Array, Array]:
        """What the others predict of each ordered column, and the variance that this misses over its own."""
        (count, noise), (variables, places) = self._signal, self._variables
        at = [places[j].start for j in columns]
        values, vectors = self._spectrum[0][:count], self._spectrum[1][at, :count]
        reliable = (1 - noise / values).clip(1e-6)
        own = (vectors**2 @ reliable)[:, None]
        predicted = vectors * reliable @ self._scores[:count] - own * variables[at]
        predicted /= np.sqrt(predicted**2 @ self.shares + 1e-9)[:, None]
        return predicted, own * noise / (vectors**2 @ (values * reliable**2) + 1e-12)[:, None]

    def scores_without(self, j: int, roughly: bool = False) -> Array:
        """(scores, rows) The leading principal components of the other columns, with unit variance."""
        (variables, places), count = self._variables, max(self._signal[0], 2)
        vectors = self._spectrum[1][:, : count if roughly else None]
        own = vectors[places[j]]
        scores = self._scores[: vectors.shape[1]] - own.T @ variables[places[j]]
        if not roughly:  # the best within the leading eigenvectors: exact unless the table is wide
            lengths, turn = np.linalg.eigh(vectors.T @ vectors - own.T @ own)
            scores = (turn[:, lengths > 1e-6] / np.sqrt(lengths[lengths > 1e-6])).T @ scores
            scores = np.linalg.eigh(scores * self.shares @ scores.T)[1][:, -count:].T @ scores
        return scores / np.sqrt(scores**2 @ self.shares + 1e-9)[:, None]
