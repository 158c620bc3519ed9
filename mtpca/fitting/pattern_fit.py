"""Factor analysis of the latent correlations under a stated pattern.

Its free matrix u becomes P chol(Φ). A row of u is a multiple of the row of L, so both have P's zeros.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mtpca.data.sums import Sums
from mtpca.fitting.associations import Associations
from mtpca.fitting.factor_analysis import MAX_STEPS, TOLERANCE, Measurements, Objective
from mtpca.fitting.moments import MomentEstimator, with_components
from mtpca.fitting.parameter_map import Pattern, Units, correlation_places, correlation_roots, lkj
from mtpca.fitting.settings import Settings
from mtpca.fitting.structure import stated_pattern
from mtpca.model.parameters import Parameters
from mtpca.support.numerics import eigen
from mtpca.support.numerics.arrays import Array, Indices
from mtpca.support.numerics.ascent import Slope, ascend

# A pair's loadings are equal in L, not in u. Each round corrects their ratio in u.
TYING_ROUNDS = 3


class _Top(NamedTuple):
    value: float
    loadings: Array  # P
    rest: Array  # of the vector
    root: Array  # chol(Φ)


@dataclass(frozen=True)
class _PatternObjective:
    """Of one flat vector: the loadings, the correlations' free values, and `Objective`'s two scalars."""

    dense: Objective
    pattern: Pattern  # a tied pair's entries are the ratio of its loadings

    @cached_property
    def _places(self) -> Indices:
        """Which value moves each loading that is not zero."""
        j, k = np.nonzero(self.pattern.loadings)
        return np.unique(k * len(self.pattern.loadings) + j * ~self.pattern.tied[k], return_inverse=True)[1]

    def _gathered(self, matrix: Array, power: int = 1) -> Array:
        return np.bincount(self._places, (matrix * self.pattern.loadings**power)[self.pattern.loadings != 0])

    def vector(self, loadings: Array, rest: Array) -> Array:
        return np.r_[self._gathered(loadings) / self._gathered(np.ones_like(loadings), 2), rest]

    def parts(self, vector: Array) -> tuple[Array, Array]:
        """P, and the rest of the vector."""
        loadings, places = self.pattern.loadings.copy(), self._places
        loadings[loadings != 0] *= vector[places]
        return loadings, vector[places.max() + 1 :]

    def root(self, rest: Array) -> Array:
        return correlation_roots(self.pattern.correlated, rest[None, :-2])[0]

    def __call__(self, vector: Array) -> Slope:
        loadings, rest = self.parts(vector)
        root, on = self.root(rest), self.pattern.correlated
        whole = np.r_[(loadings @ root).ravel(), rest[-2:]]
        value, gradient, information = self.dense.with_information(whole)
        in_u, (rows, columns) = gradient[:-2].reshape(loadings.shape), correlation_places(on)
        in_root, (prior, pull) = loadings.T @ in_u, lkj(on, rest[:-2])
        in_root = (in_root - (in_root * root).sum(1, keepdims=True) * root) * root.diagonal()[:, None]

        def precondition(gradient: Array) -> Array:
            each, scalars = information()
            of_loadings = self._gathered(np.einsum("ka,jab,kb->jk", root, each, root), 2)
            of_correlations = self.dense.seen.n_rows * root[rows, rows] ** 2 + 1
            return gradient / np.r_[of_loadings, of_correlations, scalars]

        gradient = np.r_[
            self._gathered(in_u @ root.T), in_root[rows, columns] - pull * rest[:-2], gradient[-2:]
        ]
        return Slope(value + prior, gradient, precondition)

    def top(self, loadings: Array, rest: Array) -> _Top:
        tolerance = TOLERANCE * self.dense.seen.n_rows * len(loadings)
        top = ascend(self, self.vector(loadings, rest), tolerance, 2 * MAX_STEPS)
        loadings, rest = self.parts(top.point)
        return _Top(top.value, loadings, rest, self.root(rest))


def _starts(seen: Measurements, pattern: Pattern) -> Iterator[Array]:
    """Each factor takes what its columns still share. Where factors overlap, the order matters."""
    members = pattern.loadings.T != 0
    by_size = [k for k in np.argsort(-members.sum(1), kind="stable") if not pattern.tied[k]]
    for order, share in [(by_size, 1.0), (by_size[::-1], 0.5)][: 1 + (members[by_size].sum(0).max() > 1)]:
        left, start = seen.matrix - np.eye(len(seen.matrix)), np.zeros(pattern.loadings.shape)
        for k in order:
            at = np.ix_(members[k], members[k])
            (value,), vector = eigen.leading(left[at], 1)
            start[members[k], k] = own = (
                np.sqrt(share * max(value, 0.05)) * (vector * eigen.signs(vector))[:, 0]
            )
            left[at] -= np.outer(own, own) - np.diag(own**2)
        # From here a pair's second loading can take either sign.
        start[members[pattern.tied].argmax(1), pattern.tied] = 0.3
        yield start


@dataclass(frozen=True, kw_only=True)
class PatternEstimator(MomentEstimator):
    pattern: Pattern
    near: _Top | None = None  # where to start, and whose signs to keep

    @cached_property
    def _dense(self) -> Objective:
        return Objective(replace(self._seen, stated=True), self.n_components)

    def _untied_top(self) -> _Top:
        size, count = self.associations.size, int(self.pattern.correlated.sum())
        deviation = 0.0 if size is None else self.associations.first_effect()[:, 0] @ size / (size @ size)
        rest = np.r_[np.zeros(count * (count - 1) // 2), deviation, 0.0]
        objective = _PatternObjective(self._dense, self.pattern._replace(tied=self.pattern.tied & False))
        return max(
            (objective.top(start, rest) for start in _starts(self._seen, self.pattern)),
            key=lambda top: top.value,
        )

    def _in_units(self, top: _Top) -> tuple[Parameters, Array, Array]:
        """The parameters; P, in the units in which a pair is tied; and those units."""
        found = self.parameters(self._dense.factors(np.r_[(top.loadings @ top.root).ravel(), top.rest[-2:]]))
        unit = Units.of(found, self.associations.sums).unit[:, None]
        return found, found.component_factors @ np.linalg.inv(top.root) / unit, unit

    @cached_property
    def signed_pattern(self) -> Pattern:
        """With the signs that the table gives each pair."""
        return self._signed(self._top)

    def _signed(self, top: _Top) -> Pattern:
        signs = np.where(self.pattern.tied & (top.loadings < 0), -1, 1)
        return self.pattern._replace(loadings=self.pattern.loadings * signs)

    @cached_property
    def _top(self) -> _Top:
        top, tied = self.near or self._untied_top(), self.pattern.tied
        pattern = self._signed(top)
        for _ in range(TYING_ROUNDS if tied.any() else self.near is not None):
            sizes = np.abs(self._in_units(top)[1]) if tied.any() else top.loadings
            ratios = np.divide(np.abs(top.loadings), sizes, out=np.ones_like(sizes), where=tied & (sizes > 0))
            objective = _PatternObjective(self._dense, pattern._replace(loadings=pattern.loadings * ratios))
            top = objective.top(top.loadings, top.rest)
        return top

    @property
    def estimate(self) -> Parameters:
        (found, loadings, unit), (signs, tied, *_) = self._in_units(self._top), self.signed_pattern
        # The ties, and a label's zeros, hold only nearly so far.
        loadings = np.where(tied, (loadings * signs).sum(0) / 2, loadings) * signs
        return with_components(self.associations, found, unit * loadings @ self._top.root)

    def of_other_rows(self, sums: Sums) -> Parameters:
        associations = Associations.of(self.associations.blocks, sums, self.associations.size is not None)
        return replace(self, associations=associations, near=self._top).estimate


def estimator_of(
    associations: Associations, scale: Array, settings: Settings, names: Sequence[str]
) -> MomentEstimator:
    given = associations, settings.n_components, scale, settings.noise_rule
    if settings.factors is None:
        return MomentEstimator(*given)
    return PatternEstimator(*given, pattern=stated_pattern(settings, names))
