"""The search for the posterior's highest mode. The likelihood fit and the twin's sampler both make it.

A table often holds more clusters of related columns than a model has components. Each choice among them is
a mode, and the leading eigenvectors need not lead to the best: two columns that nearly determine each other
have a small eigenvalue and a very large likelihood.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import combinations, islice
from typing import Protocol, TypeVar

import numpy as np

from mtpca.fitting.moments import MomentEstimator
from mtpca.fitting.parameter_map import ParameterMap
from mtpca.fitting.rotation import varimax
from mtpca.model.cells import Block
from mtpca.model.draws import Draws
from mtpca.model.parameters import Parameters
from mtpca.model.standardized import column_weights
from mtpca.support.numerics.arrays import Array

# Two points are one mode if no latent correlation differs by more than this.
SAME_MODE = 0.15
SPARE_COMPONENTS, MOST_SUBSETS, RANDOM_STARTS = 2, 6, 3
# A subset costs about p² a step. A wide table gets as many as fit in this.
WORK = 500_000
# Starts need no more digits than this much log-likelihood a cell gives.
ROUGH = 1e-5
ROUNDS = 8
# A climb whose last round gained less than this has arrived.
ARRIVED = 0.5


def distance(blocks: tuple[Block, ...], first: Array, second: Array) -> float:
    """The largest difference between the latent correlations of two sets of standardised loadings."""
    one, other = np.array([first, second]) * column_weights(blocks)[:, None] ** 0.25  # a rare level is noisy
    return float(np.abs(one @ one.T - other @ other.T).max())


def distance_of_values(mapping: ParameterMap, shares: Array, first: Array, second: Array) -> float:
    draws = Draws(mapping.like, mapping.tables(np.array([first, second]))).centred(shares)
    return distance(mapping.blocks, *draws.standardized)


def other_starts(estimator: MomentEstimator) -> Iterator[Parameters]:
    """The moment estimator's other optima, reached from subsets of the rotated components of a wider fit."""
    blocks, d, best = estimator.associations.blocks, estimator.n_components, estimator.best.shared
    room = len(best) - len(estimator.associations.labels)
    width, count = min(d + SPARE_COMPONENTS, room), min(MOST_SUBSETS, WORK // len(best) ** 2)
    if width == d or not count:
        return
    wide = estimator.fitted(estimator.associations.first_factors(width), ROUGH).shared
    clusters, effect = wide[:, :width] @ varimax(wide[:, :width], starts=2, precision=1e-3), wide[:, width:]
    clusters = clusters[:, np.argsort(-column_weights(blocks) @ clusters**2)]
    seen = [best]
    for kept in islice(combinations(range(width), d), count):
        found = estimator.fitted(np.hstack([clusters[:, kept], effect]), ROUGH)
        if all(distance(blocks, found.shared, other) > SAME_MODE for other in seen):
            seen.append(found.shared)
            yield estimator.parameters(found)


def random_starts(estimator: MomentEstimator) -> Iterator[Parameters]:
    """The moments see labels only roughly. Past two components, they often miss a mode that those make."""
    associations, best, d = estimator.associations, estimator.best, estimator.n_components
    if d < 3 or not associations.labels:
        return
    # Dealt by the variables' moments, so that the order of the columns does not matter.
    order = np.lexsort(np.round([associations.sums.variance, associations.sums.pair_mean.diagonal()], 9))
    for loadings in np.random.default_rng(0).normal(0, 0.4 / d**0.5, (RANDOM_STARTS, len(order), d)):
        shared = best.shared.copy()
        shared[order, :d] = loadings
        yield estimator.parameters(best._replace(shared=shared))


class Climbing(Protocol):
    @property
    def free(self) -> Array: ...
    @property
    def height(self) -> float: ...
    @property
    def gain(self) -> float: ...


Climber = TypeVar("Climber", bound=Climbing)


def distinct(climbs: list[Climber], apart: Callable[[Array, Array], float]) -> list[Climber]:
    """The highest on each hill, best first."""
    kept: list[Climber] = []
    for climb in sorted((each for each in climbs if np.isfinite(each.height)), key=lambda each: -each.height):
        if all(apart(climb.free, other.free) > SAME_MODE for other in kept):
            kept.append(climb)
    return kept


def race(
    climbs: list[Climber],
    advance: Callable[[list[Climber]], list[Climber]],
    apart: Callable[[Array, Array], float],
    margin: float,
) -> list[Climber]:
    """The distinct tops within about `margin` of the highest, best first. `advance` climbs for one round."""
    for done in range(ROUNDS):
        if not (going := [each for each in climbs if each.gain > ARRIVED]):
            break
        climbs = distinct([each for each in climbs if each.gain <= ARRIVED] + advance(going), apart)
        # A climb that slows far under the best will not catch up.
        climbs = [
            each for each in climbs if not done or each.height + 5 * each.gain + margin > climbs[0].height
        ]
    return climbs
