"""Whether levels have an order, and which: an ordinal against a categorical regression on the others."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from math import lgamma, log
from typing import NamedTuple

import numpy as np
from scipy import special

from mtpca.data.choosing.others import OtherColumns
from mtpca.data.choosing.reading import Reading
from mtpca.data.table import vocabulary
from mtpca.data.table.missing import Codes, may_be_non_answer
from mtpca.model.families.regression import HANDICAP
from mtpca.support.numerics import normal
from mtpca.support.numerics.arrays import Array, Indices

FOUND, NUMBERED = "an order found from the data", "numbered in an order that the data bear out"
# In log-likelihood: what breaks a tie; and what an order must gain, beyond the cost of the search for it.
TIE, LEAST_GAIN = 2.0, 10.0
# Labels may gain this share more than an order does, if numbers or further columns suggest a scale.
MISFIT = 0.15
NEWTON_STEPS = 4


class Item(NamedTuple):
    """The rows of one column that hold one of some levels."""

    present: Indices  # the levels that occur
    held: Array  # (those levels, rows) indicators
    weights: Array
    scores: Array  # (k, rows)

    @classmethod
    def of(cls, others: OtherColumns, j: int, levels: Codes, scores: Array) -> Item:
        held = others.values(j, levels) == np.arange(len(levels))[:, None]
        present, seen = np.flatnonzero(held.any(1)), held.any(0)
        return cls(present, held[present][:, seen] + 0.0, others.weights_of(j)[seen], scores[:, seen])

    def contrasts(self) -> tuple[Array, Array]:
        """The levels' weights; and their mean scores, in standard errors from the mean of all."""
        totals, sums = self.held @ self.weights, self.held * self.weights @ self.scores.T
        return totals, (sums - np.outer(totals, sums.sum(0)) / totals.sum()) / np.sqrt(totals)[:, None]

    def as_ordinal(self) -> tuple[Array, int]:
        """Each cell's probability under an ordered probit, and the number of slopes."""
        totals, k = self.held @ self.weights, len(self.scores)
        point = np.pad(special.ndtri(totals.cumsum()[:-1] / totals.sum()).clip(-8, 8), (0, k))
        # A cell's lower and upper ends are linear in the cut points and slopes.
        design = np.hstack([[self.held[1:], self.held[:-1]], [-self.scores] * 2])
        outer = self.held[[0, -1]] * [[-40], [40]]
        for _ in range(NEWTON_STEPS):
            ends = point @ design + outer
            chances = np.maximum(special.ndtr(ends[1]) - special.ndtr(ends[0]), 1e-12)
            heights = normal.density(ends) * [[-1], [1]] / chances
            slopes = (heights[:, None] * design).sum(0)
            bends = (design * (heights * ends * self.weights)[:, None] @ design.transpose(0, 2, 1)).sum(0)
            information = slopes * self.weights @ slopes.T + bends + 0.1 * np.eye(len(point))
            point += np.linalg.solve(information, slopes @ self.weights)
        return chances, k

    def as_labels(self) -> tuple[Array, int]:
        """The same under a softmax."""
        design, levels = np.vstack([np.ones(len(self.weights)), self.scores]), np.arange(len(self.held))
        point = np.pad(np.log(self.held @ self.weights)[:, None], [(0, 0), (0, len(self.scores))])
        for _ in range(NEWTON_STEPS + 2):
            chances = special.softmax(point @ design, axis=0)
            spread = (chances[:, None] * design).reshape(point.size, -1)
            information = 0.1 * np.eye(point.size) - spread * self.weights @ spread.T
            own = (spread * self.weights @ design.T).reshape(*point.shape, -1)
            information.reshape(*point.shape, *point.shape)[levels, :, levels] += own
            step = np.linalg.solve(information, ((self.held - chances) * self.weights @ design.T).ravel())
            point += step.reshape(point.shape) / max(1, np.abs(step).max() / 2)
        return (chances * self.held).sum(0), (len(levels) - 1) * len(self.scores)


class Scale(NamedTuple):
    """Columns with the same levels, which are judged together."""

    others: OtherColumns
    scores: Mapping[int, Array]  # by column

    def items(self, levels: Codes) -> list[Item]:
        items = (Item.of(self.others, j, levels, scores) for j, scores in self.scores.items())
        return [item for item in items if len(item.present) > 1]

    def gain(self, levels: Codes, ordered: bool = True) -> Array:
        """What a regression adds to the log-likelihood of the levels' shares, and its number of slopes."""
        total = np.zeros(2)
        for item in self.items(levels):
            chances, slopes = item.as_ordinal() if ordered else item.as_labels()
            shares = item.held @ item.weights / item.weights.sum()
            total += np.array([item.weights @ np.log(chances / (shares @ item.held) + 1e-300), slopes])
        return total

    def best_order(self, levels: Codes) -> Codes:
        """Along the direction in which the levels differ most. Only known words tell which end is low."""
        scatter, totals = np.zeros((len(levels), len(levels))), np.zeros(len(levels))
        for item in self.items(levels):
            weights, contrasts = item.contrasts()
            scatter[np.ix_(item.present, item.present)] += contrasts @ contrasts.T
            totals[item.present] += weights
        if len(levels) < 3 or not totals.all():
            return ()
        order = np.argsort(np.linalg.eigh(scatter)[1][:, -1] / np.sqrt(totals), kind="stable")
        found = tuple(levels[place] for place in (order if order[0] < order[-1] else order[::-1]))
        return found[::-1] if vocabulary.by_scale([found[0], found[-1]]) == [found[-1], found[0]] else found

    def in_doubt(self, levels: Codes) -> bool:
        """A first look: whether much of the spread of the levels' means lies outside their order."""
        outside = 0.0
        for item in self.items(levels):
            totals, contrasts = item.contrasts()
            line = (item.present - totals @ item.present / totals.sum()) * np.sqrt(totals)
            along = ((line @ contrasts) ** 2).sum() / (line @ line)
            outside += float((contrasts**2).sum() - 1.25 * along - HANDICAP * totals.sum())
        return outside > 0


def _evidence(gain: Array) -> float:
    """The log Bayes factor for some slopes, under the normal prior that suits them best."""
    excess, half = gain[0] - gain[1] / 2, max(gain[1], 1) / 2
    return excess - half * log(1 + excess / half) if excess > 0 else 0.0


def compared(readings: Mapping[int, Reading], others: OtherColumns) -> dict[int, Reading]:
    """Of these columns, by position: those that had a rival reading."""
    found: dict[int, Reading] = {}
    for levels, columns in _scales(readings):
        first = readings[columns[0]]
        low, high = first.profile.minimum, first.profile.maximum
        numbers = first.profile.numeric_share == 1 and first.family == "ordinal"
        codes = numbers and high - low == len(levels) - 1
        if len(first.orders) == 1:
            short = first.profile.weight < 10 * len(levels)  # labels could then explain anything
            if short or (numbers and not (codes and low in (0, 1))):
                continue
            if not Scale(others, {j: others.scores_without(j, roughly=True) for j in columns}).in_doubt(
                levels
            ):
                continue
        scale = Scale(others, {j: others.scores_without(j) for j in columns})
        verdict = _of_a_given_order(scale, first) if first.orders else _of_words(scale, levels, first)
        found |= {j: _like(verdict, readings[j]) for j in columns}
    return found


def _scales(readings: Mapping[int, Reading]) -> Iterator[tuple[Codes, list[int]]]:
    """An item may lack a level or two of its scale. Numbers are never pooled: any two codes would match."""
    answers = {j: each.levels or each.profile.levels for j, each in readings.items()}
    answers = {j: tuple(level for level in own if not may_be_non_answer(level)) for j, own in answers.items()}
    yield from (
        (tuple(answers.pop(j)), [j]) for j, each in readings.items() if each.profile.numeric_share == 1
    )
    while answers:
        first = max(answers, key=lambda j: (len(answers[j]), str(answers[j])))
        levels, kind = tuple(answers.pop(first)), (readings[first].family, readings[first].orders)
        mates = [j for j, own in answers.items() if set(own) <= set(levels) and len(levels) - len(own) < 3]
        mates = [j for j in mates if (readings[j].family, readings[j].orders) == kind and answers.pop(j)]
        yield levels, [first, *mates]


def _of_a_given_order(scale: Scale, reading: Reading) -> Reading:
    """Numbers and known words keep their order, unless labels explain twice as much."""
    gains = [scale.gain(order) for order in reading.orders]
    best = int(np.argmax([gain[0] - TIE * rank for rank, gain in enumerate(gains)]))
    order, ordinal = reading.orders[best], _evidence(gains[best])
    if len(order) == 2:
        return reading
    extra = _evidence(scale.gain(order, ordered=False) - gains[best])
    lead = HANDICAP / 2 * sum(item.weights.sum() for item in scale.items(order)) - extra
    if lead < 0 and extra > max(ordinal, LEAST_GAIN):
        why = f"{len(order)} levels that the data put in no order"
        labels = Reading("categorical", why, reading.profile, levels=order)
        return labels._replace(runner_up="ordinal", lead=-float(lead))
    if len(order) > len(reading.levels):
        reading = reading._replace(family="ordinal", reason="a scale with an undecided middle")
    if reading.lead is None or lead < reading.lead:
        reading = reading._replace(runner_up="categorical", lead=float(lead))
    return reading._replace(levels=order)


def _of_words(scale: Scale, levels: Codes, reading: Reading) -> Reading:
    """An order must have the Bayes factor on its side, against labels and against chance."""
    if not (found := scale.best_order(levels)):
        return reading
    if reading.profile.order:  # the type's order stands, and a finding may doubt it
        lead = scale.gain(reading.profile.order)[0] - scale.gain(found)[0]
        return reading._replace(runner_up=" < ".join(map(repr, found)), lead=lead) if lead < 0 else reading
    numbered = tuple(vocabulary.by_leading_number(levels) or ())
    order, suggested = numbered or found, bool(numbered) or len(scale.scores) > 1
    gain, free = scale.gain(order), scale.gain(levels, ordered=False)
    # The search costs the log of the number of orders. Neighbouring ones fit alike, so not all count.
    ordinal = _evidence(gain) - (0 if numbered else lgamma(len(levels)) + 0.5)
    # Labels may lie anywhere, or near a line.
    labels = max(_evidence(free), ordinal + _evidence(free - gain) - 2 * TIE) - MISFIT * gain[0] * suggested
    lead = ordinal - max(labels, LEAST_GAIN)
    if len(levels) == 3 and not suggested:  # three labels too often line up by chance
        lead = min(lead, 0)
    if lead <= 0:
        return reading._replace(runner_up="ordinal", lead=abs(lead))
    reason = NUMBERED if numbered else FOUND
    return Reading(
        "ordinal", reason, reading.profile, levels=order, runner_up="categorical", lead=float(lead)
    )


def _like(verdict: Reading, item: Reading) -> Reading:
    """One item of a scale, read as its first is. Its levels outside the order are non-answers."""
    item = item._replace(runner_up=verdict.runner_up, lead=verdict.lead)
    if not verdict.levels:
        return item
    held = [*item.profile.levels, *item.non_answers]
    return item._replace(
        family=verdict.family,
        reason=verdict.reason,
        levels=tuple(level for level in verdict.levels if level in held),
        non_answers=tuple(level for level in held if level not in verdict.levels),
    )
