"""Whether a column's levels line up along one direction of the other columns, as those of a scale do.

Under the ordinal family, a level's mean of any other column is nearly that level's normal score times one
slope. So the sums of one indicator per level show both the order and whether there is one.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from mtpca.data.sums import Sums
from mtpca.data.table.schema import Column, Schema
from mtpca.data.table.values import Level
from mtpca.support.numerics import eigen, normal
from mtpca.support.numerics.arrays import Array, Indices

# The other columns are reduced to so many principal components, since each adds noise.
DIRECTIONS = 5
# Items of a scale share a second, bent direction too, but a weaker one. Labels share several alike.
MOST_SECOND_DIRECTION = 0.75


class Misfit(NamedTuple):
    """What one scoring of the levels leaves of their differences in the other columns, beyond chance."""

    share: float
    error: float  # the share's standard error
    size: float  # what is left, as a variance of standardised columns


@dataclass(frozen=True)
class Lineup:
    """Columns with one set of levels. Arrays hold zeros where a column lacks a level."""

    names: tuple[str, ...]
    levels: tuple[Level, ...]
    rows: Array  # (columns, levels)
    totals: (
        Array  # (columns, levels, directions) sums over a level's rows, each over the root of their number
    )
    bend: float = 0.0  # the strength of the second direction against the first

    @cached_property
    def found(self) -> Indices:
        """The levels' order along the main direction. Which end comes first is arbitrary."""
        order = np.argsort(self.positions, kind="stable")
        return order if order[0] < order[-1] else order[::-1]

    @cached_property
    def _axes(self) -> tuple[Array, Array]:
        scatter = np.einsum("ckm,clm->kl", self.totals, self.totals)
        values, vectors = np.linalg.eigh(scatter)
        return values[::-1], vectors[:, ::-1]

    @property
    def positions(self) -> Array:
        return self._axes[1][:, 0] / np.sqrt(self.rows.sum(0))

    @property
    def separation(self) -> float:
        """The least distance between neighbouring levels, in standard errors."""
        rows = self.rows.sum(0)[self.found]
        steps = np.abs(np.diff(self.positions[self.found])) * np.sqrt(self._axes[0][0] / len(self.names))
        return float((steps * np.sqrt(len(self.names) / (1 / rows[1:] + 1 / rows[:-1]))).min())

    def normal_scores(self, order: Indices) -> Array:
        """(columns, levels) The mean of a standard normal within each level, were they in this order."""
        shares = self.rows[:, order] / self.rows.sum(1, keepdims=True)
        cuts = special.ndtri(np.pad(shares.cumsum(1), [(0, 0), (1, 0)]).clip(1e-15, 1 - 1e-15))
        return (-np.diff(normal.density(cuts)) / np.maximum(shares, 1e-15))[:, np.argsort(order)]

    def rising_scores(self, order: Indices) -> Array:
        """The scoring, of all that keep this order, that comes closest to the levels' positions."""
        roots = np.sqrt(self.rows.sum(0))
        above = (np.argsort(order)[:, None] > np.arange(len(order) - 1)).astype(float)
        steps = above - roots**2 @ above / (roots @ roots)
        candidates = [
            steps @ optimize.nnls(steps * roots[:, None], sign * axis)[0]
            for axis in self._axes[1].T[:2]
            for sign in (1, -1)
        ]
        return min(candidates, key=lambda scores: self.misfit(scores).share)

    def misfit(self, scores: Array) -> Misfit:
        means = (self.rows * scores).sum(1, keepdims=True) / self.rows.sum(1, keepdims=True)
        contrast = (scores - means) * np.sqrt(self.rows)
        contrast /= np.linalg.norm(contrast, axis=1, keepdims=True) + 1e-100
        squares, along = (self.totals**2).sum(), (np.einsum("ck,ckm->cm", contrast, self.totals) ** 2).sum()
        one = np.count_nonzero(np.abs(self.totals).sum(1))  # the degrees of freedom of one contrast
        chance = one * ((self.rows > 0).sum(1).mean() - 2)
        left, whole = squares - along - chance, max(squares - chance - one, 1e-9)
        error = np.sqrt(2 * chance + 4 * max(left, 0) + 1e-9)
        return Misfit(float(left / whole), float(error / whole), float(left / self.rows.sum()))


def lineups(schema: Schema, sums: Sums, n_rows: int, wanted: list[Column]) -> list[Lineup]:
    """Of these columns, which `schema` has as labels. Those with one set of levels are pooled."""
    scale, covariance = min(1.0, n_rows / sums.weight), sums.covariance
    shares = sums.pair_mean.diagonal().clip(1e-12)
    # Variables to unit variance, and a label's levels to where each contrast of them has that.
    units = 1 / np.sqrt(sums.variance)
    for column in schema.used:
        if len(column.variable_names) > 1:
            units[schema.variables[column.name]] = shares[schema.variables[column.name]] ** -0.5

    def lineup(group: list[Column], targets: list[Array], bend: float) -> Lineup:
        levels = group[0].levels
        rows, totals = np.zeros((len(group), len(levels))), []
        for c, column in enumerate(group):
            at, places = schema.variables[column.name], [levels.index(level) for level in column.levels]
            rows[c, places] = shares[at] * sums.observed[at] * scale
            pairs = sums.pair_count[at.start] * scale
            # Directions that are often missing here count for fewer rows.
            weights = targets[c] ** 2
            shared = pairs @ weights / (weights.sum(0) + 1e-100)
            totals.append(np.zeros((len(levels), weights.shape[1])))
            totals[c][places] = covariance[at] @ targets[c] * units[at, None] * np.sqrt(shared)
        return Lineup(tuple(column.name for column in group), levels, rows, np.array(totals), bend)

    groups, basis, bends = _sharing_levels(wanted), np.diag(units), {}

    def as_one_scale(column: Column, scores: Array) -> None:
        """As another column's neighbour it then brings no bent direction."""
        at = schema.variables[column.name]
        centred = scores - shares[at] @ scores
        basis[at, at] = 0
        basis[at, at.start] = centred / np.sqrt(shares[at] @ centred**2)

    for column in wanted:
        if not isinstance(column.levels[0], str):
            as_one_scale(column, np.arange(len(column.levels), dtype=float))
    for group in (group for group in groups if len(group) > 1):
        first = _among_themselves(schema, sums, group, units, scale)
        bends[group[0].name] = first.bend
        if first.bend < MOST_SECOND_DIRECTION:
            for column, scores in zip(group, first.normal_scores(first.found), strict=True):
                as_one_scale(column, scores[[first.levels.index(level) for level in column.levels]])
    scaled = basis.T @ covariance @ basis
    leading = basis @ eigen.leading(scaled, min(DIRECTIONS, len(scaled)))[1]

    def others(column: Column) -> Array:
        """The leading directions without this column, made uncorrelated and of unit variance."""
        directions = leading.copy()
        directions[schema.variables[column.name]] = 0
        values, vectors = np.linalg.eigh(directions.T @ covariance @ directions)
        return directions @ vectors * (values > 0.1) / np.sqrt(values.clip(0.1))

    return [lineup(group, [*map(others, group)], bends.get(group[0].name, 0)) for group in groups]


def _among_themselves(schema: Schema, sums: Sums, group: list[Column], units: Array, scale: float) -> Lineup:
    """The levels' totals of every other variable, with the strength of their second direction."""
    levels = group[0].levels
    rows, scatter = np.zeros((len(group), len(levels))), np.zeros((len(levels), len(levels)))
    for c, column in enumerate(group):
        at, places = schema.variables[column.name], [levels.index(level) for level in column.levels]
        rows[c, places] = sums.observed[at] * scale / units[at] ** 2
        totals = sums.covariance[at] * units[at, None] * units * np.sqrt(sums.pair_count[at] * scale)
        totals[:, at] = 0
        chance = np.eye(len(places)) - np.outer(1 / units[at], 1 / units[at])
        free = (
            len(schema.variable_names) - sum(len(c.variable_names) > 1 for c in schema.used) - len(places) + 1
        )
        scatter[np.ix_(places, places)] += totals @ totals.T - free * chance
    values, vectors = np.linalg.eigh(scatter)
    bend = values[-2] / values[-1] if values[-1] > 0 else 1.0
    return Lineup(tuple(column.name for column in group), levels, rows, vectors[None, :, -1:], float(bend))


def _sharing_levels(columns: list[Column]) -> list[list[Column]]:
    """An item of words may lack a level or two that others of its scale have. Codes are never pooled."""
    groups: dict[frozenset[Level] | str, list[Column]] = defaultdict(list)
    for column in sorted(columns, key=lambda column: (-len(column.levels), column.name)):
        levels = frozenset(column.levels)
        if not any(isinstance(level, str) for level in levels):
            groups[column.name].append(column)
            continue
        wider = (
            key for key in groups if not isinstance(key, str) and levels <= key and len(key - levels) < 3
        )
        groups[next(wider, levels)].append(column)
    return list(groups.values())
