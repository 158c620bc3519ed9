"""Which columns depart from the common model: score tests, with the worst columns set free one by one.

A shifted column drags the groups' means with it, and so makes sound columns look shifted the other way.
Once it is free, the others are the anchor, and every test is made again.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from mtpca.analysis.groups.multigroup import Multigroup, Quadratic
from mtpca.support.errors import warn
from mtpca.support.numerics.arrays import Array, Indices, Mask

ALPHA = 0.05
# In standard deviations of the column's latent scale: Cohen's small effect.
NEGLIGIBLE = 0.2
# The precision of a weak prior on a departure. A direction with less information is not tested.
RIDGE = 0.25
MAX_STEPS, LONGEST_STEP = 30, 0.5
# Newton's last step: its longest in standard deviations, or its typical one in standard errors.
TOLERANCE, ERROR_TOLERANCE = 0.1, 0.2
# From this step on the free columns stay as they are, in case one at the limit comes and goes.
SETTLED = 8


def _positive(information: Array) -> Array:
    """Away from a peak, a direction of the wrong curvature is climbed all the same."""
    try:
        np.linalg.cholesky(information)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(information)
        return vectors * np.maximum(np.abs(values), 1e-6) @ vectors.T
    return information


class Eliminated(NamedTuple):
    """A quadratic in some values, with others kept at their best."""

    left: Quadratic
    best: Array  # the others' step, where the first stay
    following: Array  # (others, first) what a step of the first takes from it

    @classmethod
    def of(cls, whole: Quadratic, first: Indices, others: Indices, ridge: float = 0.0) -> Eliminated:
        gradient, information, influence = whole
        own, cross = information[np.ix_(others, others)], information[np.ix_(others, first)]
        solved = np.linalg.solve(
            _positive(own) + ridge * np.eye(len(own)), np.column_stack([gradient[others], cross])
        )
        best, following = solved[:, 0], solved[:, 1:]
        left = Quadratic(
            gradient[first] - cross.T @ best,
            information[np.ix_(first, first)] - cross.T @ following,
            influence[first] - following.T @ influence[others],
        )
        return cls(left, best, following)


def _peak(quadratic: Quadratic) -> Array:
    steadied = _positive(quadratic.information) + RIDGE * np.eye(len(quadratic.gradient))
    return np.linalg.solve(steadied, quadratic.gradient)


def _test(quadratic: Quadratic, degrees: float) -> tuple[float, float]:
    """The p-value, and the evidence, by which to rank those that are zero. NaN if nothing can be tested.

    The statistic is the model's, over Rao and Scott's design effect where the rows vary more than it says.
    """
    values, vectors = np.linalg.eigh(quadratic.information)
    axes = (vectors / np.sqrt(np.abs(values) + 1e-300))[:, np.abs(values) > RIDGE]
    if not (count := axes.shape[1]):
        return np.nan, np.nan
    effect = max(((axes.T @ quadratic.influence) ** 2).sum() / count, 1)
    statistic = ((quadratic.gradient @ axes) ** 2).sum() / effect
    return float(special.fdtrc(count, degrees, statistic / count)), float(statistic - count)


class Departures(NamedTuple):
    """Of each column, with the others that are free."""

    shift: Array
    loading_change: Array
    pvalue: Array  # by Holm's method
    evidence: Array
    shifts: Array  # (the vector,) every column's a, were its A zero
    both: Array  # (the vector,) every column's a and A

    @property
    def differs(self) -> Mask:
        return (self.pvalue < ALPHA) & (np.fmax(self.shift, self.loading_change) >= NEGLIGIBLE)

    def with_differing(self, free: frozenset[int]) -> frozenset[int]:
        """Columns at the edge of the test come and go in the search, which may end with one held."""
        more = free | set(np.flatnonzero(self.differs).tolist())
        return more if 2 * len(more) <= np.isfinite(self.pvalue).sum() else free


def _holm(pvalues: Array) -> Array:
    order, adjusted = np.argsort(pvalues)[: np.isfinite(pvalues).sum()], np.full(len(pvalues), np.nan)
    adjusted[order] = np.maximum.accumulate(pvalues[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1)


@dataclass(frozen=True)
class Search:
    """Within the quadratic around `values`."""

    model: Multigroup
    values: Array

    @cached_property
    def columns(self) -> list[slice]:
        return list(self.model.study.model.schema.variables.values())

    @cached_property
    def places(self) -> list[tuple[Indices, Indices]]:
        return [self.model.departures(variables) for variables in self.columns]

    def _of(self, columns: frozenset[int] | range) -> Indices:
        return np.concatenate([np.empty(0, int), *(each for j in sorted(columns) for each in self.places[j])])

    @cached_property
    def tested(self) -> Indices:
        return np.sort(self._of(range(len(self.columns))))

    @cached_property
    def others(self) -> Indices:
        return np.setdiff1d(np.arange(self.model.size), self.tested)

    @cached_property
    def whole(self) -> Quadratic:
        return self.model.around(self.values)

    @cached_property
    def reduced(self) -> Eliminated:
        """In the departures themselves, from zero."""
        gradient = self.whole.gradient + self.whole.information[:, self.tested] @ self.values[self.tested]
        return Eliminated.of(self.whole._replace(gradient=gradient), self.tested, self.others)

    def _given(self, columns: frozenset[int], free: frozenset[int]) -> Quadratic:
        first, others = (np.searchsorted(self.tested, self._of(each)) for each in (columns, free - columns))
        return Eliminated.of(self.reduced.left, first, others, RIDGE).left

    def departures(self, free: frozenset[int]) -> Departures:
        model, (shifts, both), tests = self.model, np.zeros((2, self.model.size)), []
        for j, (own, loadings) in enumerate(self.places):
            column, at = self._given(frozenset([j]), free), np.arange(len(own) + len(loadings))
            level = Eliminated.of(column, at[: len(own)], at[:0]).left
            slope = Eliminated.of(column, at[len(own) :], at[: len(own)], RIDGE).left
            shifts[own], both[np.r_[own, loadings]] = _peak(level), _peak(column)
            tests.append([_test(each, model.degrees_of_freedom()) for each in (level, slope)])
        pvalues, evidence = np.transpose(tests, (2, 1, 0))
        changes = model.moves(both)[1:, :, model.fitted.slots.factors] @ model.study.root
        widest = [self._widest(each) for each in (model.moves(shifts)[1:, :, :1], changes)]
        shift, change = np.where(np.isnan(pvalues), np.nan, widest)
        least = np.fmin(*pvalues) * np.isfinite(pvalues).sum(0)
        return Departures(shift, change, _holm(least), np.fmax(*evidence), shifts, both)

    def _widest(self, moves: Array) -> Array:
        """For each column, the distance between the two groups whose moves, (groups, p, any), differ most."""
        widths = []
        for at in self.columns:
            own, shares = moves[self.model.observed[:, at.start] > 0, at], self.model.shares[at]
            own = own - (shares @ own)[:, None] * (len(shares) > 1)
            widths.append(np.sqrt((((own[:, None] - own) ** 2).sum(-1) @ shares).max(initial=0)))
        return np.array(widths)

    def purified(self) -> frozenset[int]:
        """The columns to set free. At least half stay as the anchor."""
        free, seen = frozenset[int](), set()
        while free not in seen:
            seen.add(free)
            found = self.departures(free)
            ranked = [int(j) for j in np.lexsort([-found.evidence, found.pvalue])]
            if cleared := [j for j in ranked if j in free and not found.differs[j]]:
                free -= {cleared[-1]}
            elif 2 * len(free) + 2 <= np.isfinite(found.pvalue).sum():
                free |= set([j for j in ranked if j not in free and found.differs[j]][:1])
        return free

    def peak(self, free: frozenset[int]) -> Array:
        """The values at which the quadratic is highest, with only these columns free."""
        values = self.values.copy()
        values[self.tested] = 0
        values[self._of(free)] = _peak(self._given(free, free))
        values[self.others] += self.reduced.best - self.reduced.following @ values[self.tested]
        return values

    def variances(self, slopes: Array, free: frozenset[int]) -> Array:
        """Of figures with these slopes, (k, values): the model's, or the sandwich's if it is wider."""
        at = np.r_[self.others, self._of(free)]
        information = self.whole.information[np.ix_(at, at)] + RIDGE * np.diag(np.isin(at, self.tested))
        moves = np.linalg.solve(_positive(information), slopes[:, at].T).T
        return np.maximum((moves * slopes[:, at]).sum(1), ((moves @ self.whole.influence[at]) ** 2).sum(1))


def converged(model: Multigroup) -> tuple[Search, frozenset[int]]:
    """Newton's steps, with the free columns chosen afresh at each."""
    values, last_gain, length, free = model.start, np.inf, 1.0, frozenset[int]()
    for count in range(MAX_STEPS):
        search = Search(model, values)
        free = search.purified() if count < SETTLED else free
        step = search.peak(free) - values
        longest, gain = np.abs(step).max(), step @ _positive(search.whole.information) @ step
        if longest < TOLERANCE or gain < len(search.others) * ERROR_TOLERANCE**2:
            return search, free
        length, last_gain = min(1.0, 1.2 * length) if gain < last_gain else max(length / 2, 0.2), float(gain)
        values = values + step * length * min(1, LONGEST_STEP / longest)
    warn(
        "The model of the groups did not converge, so its figures are rough. Use fewer components or groups."
    )
    return search, free
