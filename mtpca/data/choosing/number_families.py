"""The family of a column of numbers: the one with the best penalised likelihood, given the other columns."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from mtpca.data.choosing.others import MOST_ROWS, OtherColumns, shares_around
from mtpca.data.choosing.reading import Reading
from mtpca.data.profiles import odd_values
from mtpca.data.profiles.profile import MAX_RATING_LEVELS, ROWS_A_LEVEL, Profile
from mtpca.data.table.schema import CLEAR_LEAD
from mtpca.data.table.values import number_in, plain
from mtpca.model.families import FAMILIES, Family
from mtpca.model.families.regression import HANDICAP, HARMLESS_SKEWNESS, Regression
from mtpca.support.numerics.arrays import Array, Indices, Mask

# The longest scale, if its rows pile up at its top.
MAX_SCORE = 30
# Columns like this one give their kind of family up to so much log-likelihood a row. A short table's
# own evidence is weak, so there the pull keeps the strength that it has at so many rows.
PULL, PULL_ROWS = 2 * HANDICAP, 100
# With fewer cells in the sample than this, beyond its least value, a column is judged by its profile.
FEWEST_CELLS = 20
OTHER, RATING, COUNT = range(3)


@np.errstate(all="ignore")  # a fit that overflows merely loses
def compared(readings: Mapping[int, Reading], others: OtherColumns | None, width: int) -> dict[int, Reading]:
    """Of these columns, by position. Without `others`, each is judged by its own values."""
    columns, found = _Numbers(readings, others), {}
    scores = columns.scores(len(others.cells) if others else width)
    for i, (j, reading) in enumerate(readings.items()):
        first, second = np.argsort(-scores[i], kind="stable")[:2]
        found[j] = _read_as(columns.families[first], reading, columns.odd[i])
        if np.isfinite(lead := scores[i, first] - scores[i, second]):
            found[j] = found[j]._replace(runner_up=columns.families[second].name, lead=lead)
    return found


class _Numbers:
    """Columns of numbers. Neither likely codes for "missing" nor one odd cell have a say."""

    def __init__(self, readings: Mapping[int, Reading], others: OtherColumns | None) -> None:
        self.positions, self.others = list(readings), others
        self.families = [family for family in FAMILIES.values() if family.inferred_as]
        self.kinds = np.array([RATING if f.has_levels else COUNT * f.discrete for f in self.families])
        self.given = [reading.profile for reading in readings.values()]
        self.odd = [odd_values.unusual_values(profile) for profile in self.given]
        self.usual = [*map(Profile.without, self.given, self.odd)]
        self.low, self.high, self.whole = map(self._each, ("minimum", "maximum", "whole"))
        weight = self._each("weight")
        self.sampled = np.minimum(weight, others.rows if others else MOST_ROWS)
        self.rows = np.minimum(self.sampled, MOST_ROWS)
        # In a short table, levels repeat only over the several items of a scale.
        small = self.whole & (np.maximum(-self.low, self.high) < MAX_RATING_LEVELS)
        self.repeated = self._each("n_levels") <= np.where(small, weight[small].sum(), weight) / ROWS_A_LEVEL
        self.rating = self.repeated & self._each("could_be_rating")

    def _each(self, attribute: str) -> np.ndarray:
        return np.array([getattr(profile, attribute) for profile in self.usual])

    def scores(self, width: int) -> Array:
        """(columns, families) Penalised log-likelihoods, in a table of so many columns."""
        handicaps = np.array([*map(self._handicaps, self.families)]).T
        handicaps[np.isinf(handicaps).all(1), 0] = 0  # the encoder then reports the cell, with its row
        fits, sizes = np.zeros((2, *handicaps.shape))
        if len(contested := np.flatnonzero(np.isfinite(handicaps).sum(1) > 1)):
            x, regression = self._cells(contested)
            for f, family in enumerate(self.families):
                if len(at := np.flatnonzero(np.isfinite(handicaps[contested, f]))):
                    part, most = regression.at(at), np.where(self.whole[contested[at], None], 0, np.inf)
                    log_density, sizes[contested[at], f] = family.rough_fit(x[at], part)
                    fits[contested[at], f] = part.mean(np.fmax(log_density, -50).clip(None, most))[:, 0]
        rated, scales, costs = self.kinds == RATING, self._scales(), np.log(self.rows + 1) / 2
        # Free cut points can match any count, though a rough fit may fall short of that.
        fits[:, rated] = np.where(np.isinf(handicaps), -1e6, fits)[:, self.kinds != OTHER].max(
            1, keepdims=True
        )
        # A scale's items largely share their cut points. Other parameters are judged by the whole sample.
        by_kind = [1 + (costs - 1) / np.bincount(scales)[scales], costs * self.rows / self.sampled]
        scores = self.rows[:, None] * (fits - handicaps) - np.where(rated[:, None], *by_kind).T * sizes
        scores += self.rows[:, None].clip(PULL_ROWS) * self._pull(scores, width)
        # They vouch for one another too, as ratings or as counts.
        lead = (scores[:, rated].max(1) - scores[:, ~rated].max(1)).clip(-CLEAR_LEAD / 2, CLEAR_LEAD / 2)
        scores[:, rated] += (np.bincount(scales, lead)[scales] - lead).clip(-CLEAR_LEAD, CLEAR_LEAD)[:, None]
        return scores

    def _handicaps(self, family: Family) -> Array:
        """Infinite where the values rule the family out."""
        if family.has_levels:
            return np.where(self.rating | (self.repeated & [*map(_has_a_ceiling, self.usual)]), 0, np.inf)
        held = family.holds(self.low) & family.holds(self.high)
        held &= self.whole & (~self.rating | (self.low == 0)) if family.discrete else ~self.rating
        for i in np.flatnonzero(held & [*map(bool, self.odd)]):
            held[i] = sum(self.given[i].extremes.tallies[v][1] for v in _unheld(family, self.odd[i])) <= 1
        # Parts of a whole are shares. Whole numbers that run 0, 1, ... are too coarse for a logarithm.
        unlikely = self._parts_of_a_whole & family.holds(np.array(2.0))
        if not (family.discrete or family.has_units):
            unlikely |= self.whole & (self.low == 0) & (self._each("least_positive") == 1)
        handicap = family.handicap(self.low, np.where(self._parts_of_a_whole, 1, self.high))
        handicap -= 4 * HANDICAP * family.has_units * np.array([*map(_spread_without_a_tail, self.usual)])
        return np.where(held, handicap + 5 * HANDICAP * unlikely, np.inf)

    @cached_property
    def _parts_of_a_whole(self) -> Mask:
        """Neighbouring fractions whose means add up to one."""
        fractions, parts = np.flatnonzero((self.low >= 0) & (self.high <= 1)), np.zeros(len(self.low), bool)
        totals = np.cumsum([0, *(self.usual[i].shape.mean for i in fractions)])
        for start, stop in enumerate(np.searchsorted(totals, totals + 1 - 1e-4)):
            if start + 2 < stop < len(totals) and abs(totals[stop] - totals[start] - 1) < 1e-4:
                parts[fractions[start:stop]] = True
        return parts

    def _scales(self) -> Indices:
        """A number for each column, shared by ratings with one top. A rarely endorsed one may stop short."""
        tops, keys = Counter(self.high[self.rating & self.whole]), -1.0 - np.arange(len(self.high))
        for i in np.flatnonzero(self.rating & self.whole & (self.low == 0)):
            own = self.high[i]
            keys[i] = min(
                (top for top, n in tops.items() if top > own and n > max(tops[own], 2)), default=own
            )
        return np.unique(keys, return_inverse=True)[1]

    def _pull(self, scores: Array, width: int) -> Array:
        """Towards the kind of family that whole numbers of a like range clearly have."""
        best = np.array([scores[:, self.kinds == kind].max(1) for kind in (OTHER, RATING, COUNT)]).T
        clear = (best > np.sort(best)[:, 1:2] + CLEAR_LEAD) * self.whole[:, None]
        spans, places = np.unique(np.log1p(self.high - self.low).round(1), return_inverse=True)
        by_span = np.array([np.bincount(places, each) for each in clear.T]).T
        alike = (np.nan_to_num(np.exp(-2 * np.abs(spans[:, None] - spans))) @ by_span)[places] - clear
        pull = alike / (alike.sum(1, keepdims=True) + 2) * self.whole[:, None]
        if np.count_nonzero(~self.rating & (best.argmax(1) == COUNT)) >= max(3, width / 4):
            pull[:, COUNT] += 1 - self.rating / 2  # a table of counts, whose plentiful ones look like amounts
        return PULL * pull[:, self.kinds]

    def _cells(self, at: Indices) -> tuple[Array, Regression]:
        """(columns, rows) Of these columns: the usual cells, and what predicts them."""
        others, positions = self.others, [self.positions[i] for i in at]
        tallies = [self.usual[i].values or self.usual[i].extremes.tallies for i in at]
        n = len(others.shares) if others else 0
        doubt: Array = np.zeros((len(at), 1))
        x, weights, predictors = np.zeros((3, len(at), max(n, *map(len, tallies))))
        if others:
            x[:, :n], (predictors[:, :n], doubt) = (
                [*map(others.values, positions)],
                others.predictors(positions),
            )
            weights[:, :n] = others.rows * others.shares * ~np.isnan(x[:, :n])
        fewest = FEWEST_CELLS if others and others.is_a_part else 0
        for k, i in enumerate(at):
            for value in self.odd[i]:
                weights[k, x[k] == value] = 0
            if weights[k] @ (x[k] > self.low[i]) <= fewest:
                weights[k], predictors[k] = 0, 0
                x[k, : len(tallies[k])] = [*map(number_in, tallies[k])]
                weights[k, : len(tallies[k])] = [weight for weight, _ in tallies[k].values()]
        x = np.where(weights > 0, x, np.take_along_axis(x, weights.argmax(1)[:, None], 1))
        weights /= weights.sum(1, keepdims=True)
        # What each column was rounded to. A zero among unrounded numbers counts as a narrow range.
        gaps, spread = np.diff(np.sort(x)), (weights * np.abs(x - (weights * x).sum(1)[:, None])).sum(1)
        steps = np.maximum(np.where(gaps > 0, gaps, spread[:, None]).min(1, initial=np.inf), spread / 100)
        whole = self.whole[at] & ((self.high - self.low)[at] < 2**53)
        steps[whole] = np.gcd.reduce(gaps[whole].astype(np.int64), axis=1)
        log_steps = np.log(np.where(steps > 0, steps, 1))[:, None]
        return x, Regression(weights, predictors, doubt.clip(0, 0.5), log_steps, *shares_around(x, weights))


def _spread_without_a_tail(profile: Profile) -> bool:
    """Such as years. A count that varies far more than a Poisson one gets that from a long tail."""
    shape = profile.shape
    return profile.whole and shape.variance > 4 * shape.mean and shape.skewness < HARMLESS_SKEWNESS


def _has_a_ceiling(profile: Profile) -> bool:
    at_top, below = profile.weight_at(profile.maximum), profile.weight_at(profile.maximum - 1)
    piled = at_top > max(below + 3 * (at_top + below) ** 0.5, 1.5 * below) and below > 0
    return piled and profile.whole and 0 <= profile.minimum < profile.maximum <= MAX_SCORE


def _unheld(family: Family, values: tuple[float, ...]) -> list[float]:
    return [value for value in values if not family.holds(np.array(value))]


def _read_as(family: Family, reading: Reading, odd: tuple[float, ...]) -> Reading:
    if family.has_levels:
        levels = tuple(reading.profile.levels)
        reason, question = f"a scale of {len(levels)} values", "order" * reading.profile.whole
        reading = reading._replace(levels=levels, orders=(levels,), question=question)
        return reading._replace(family=family.name, reason=reason)
    unheld = tuple(map(plain, _unheld(family, odd)))
    profile = reading.profile.without(unheld)
    return Reading(family.name, family.inferred_as, profile, reading.non_answers, unheld)
