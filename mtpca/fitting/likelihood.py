"""The posterior's mode: climb the variational bound from each start, and finish on the integral itself."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from mtpca.data.sums import Sums, sum_rows
from mtpca.fitting import search
from mtpca.fitting.bound import LowerBound
from mtpca.fitting.log_prior import log_prior
from mtpca.fitting.parameter_map import ParameterMap
from mtpca.model.cells import CHUNK_CELLS, Chunk, LoadedRows, Rereadable, Rows, with_normal_noise
from mtpca.model.draws import Draws
from mtpca.model.inference.integration import log_likelihood
from mtpca.model.kernels.running import allowing_kernels
from mtpca.model.parameters import Parameters
from mtpca.support.errors import noting, silenced, warn
from mtpca.support.numerics.arrays import Array
from mtpca.support.numerics.ascent import MEMORY, History, ascend, promise
from mtpca.support.progress import progress

MAX_STEPS = 300
# Converged once a step promises under this much log-likelihood, in all and for each row.
TOLERANCE, ROW_TOLERANCE = 1e-4, 1e-6
# Near enough to a top to compare it with others, or to take the exact gradient there.
ROUGH, ROUND_STEPS = 0.1, 5
# Modes are first sought in so many rows, where chance moves the gap between two by up to this much a row.
SEARCH_ROWS, SEARCH_ERROR = 2000, 0.1
# The bound is seldom looser at one mode than at another by more than this, a row.
LOOSENESS = 0.03
# A climb goes on while it is within this much, a row, of the best: one that crosses a saddle can yet win.
PATIENCE = 0.2
# The bound's top stands if the exact gradient promises less than this: a move within the sampling error of
# any one parameter, which is not worth more passes and the quadrature's own error.
NEGLIGIBLE = 1.0
# Otherwise it is taken again until it moves the fit by less than this much log-likelihood.
EXACT_GAIN, EXACT_ROUNDS, EXACT_STEPS = 0.5, 5, 15
# The quadrature's error in the change of a row's log-likelihood, over one such round.
HEIGHT_ERROR = 0.05
# It takes so many points for each row that a row stands for, if this many evaluations of a cell allow.
POINTS, EXACT_WORK = 64, 1_500_000
FEWEST_POINTS, MOST_POINTS = 32, 1024
# The least row effect to start from: at zero it has no slope.
SIZE_START = 0.05
# A table of up to so many cells is encoded once, and not in each pass.
LOADED_CELLS = 4_000_000


@dataclass
class Climb:
    """An ascent that can be stopped, compared with others, and continued."""

    bound: LowerBound
    free: Array
    height: float = -np.inf
    gain: float = np.inf  # of the last steps
    converged: bool = False
    history: History = field(default_factory=lambda: deque(maxlen=MEMORY))

    @classmethod
    def begun(cls, rows: Rereadable, sums: Sums, mapping: ParameterMap, start: Array) -> Climb:
        if isinstance(rows, Rows) and rows.n_rows * len(mapping.origin) <= LOADED_CELLS:
            rows = rows.load()
        start, size = start.copy(), mapping.groups.get("size_deviation", slice(0))
        start[size] = np.maximum(start[size], SIZE_START)
        return cls(LowerBound(rows, sums, mapping, start), start)

    def moved_to(self, rows: Rereadable, sums: Sums, start: Array | None = None) -> Climb:
        """On other rows of the table, with the curvature and the exact gradient that these have shown."""
        moved = Climb.begun(rows, sums, self.bound.mapping, self.free if start is None else start)
        ratio = sums.weight / self.bound.weight
        moved.history.extend((step, ratio * change, ratio * bend) for step, change, bend in self.history)
        moved.bound.tilt = ratio * self.bound.tilt
        return moved

    def advanced(self, tolerance: float | None = None, steps: int | None = None) -> Climb:
        bound = self.bound
        bound.tolerance = tolerance or TOLERANCE + ROW_TOLERANCE * bound.weight
        # A silenced fit is one of many folds or resamples, which have a bar of their own.
        bar = partial(progress, description="Refining by likelihood", enabled=not silenced())
        top = ascend(bound, self.free, bound.tolerance, steps or MAX_STEPS, watch=bar, history=self.history)
        self.free, self.height, self.gain, self.converged = top
        return self

    def made_exact(self) -> Climb:
        """With the gradient of the log posterior itself, from here on. Normal columns need no correction."""
        bound, mapping = self.bound, self.bound.mapping
        if bound.sums.limits is not None or not with_normal_noise(mapping.blocks).all():
            allowed = min(POINTS * bound.weight, EXACT_WORK / len(mapping.origin)) / bound.rows.n_rows
            bound.retilt(self.free, 2 ** int(np.log2(np.clip(allowed, FEWEST_POINTS, MOST_POINTS))))
        return self

    def finished(self, negligible: float = NEGLIGIBLE) -> Climb:
        """At the top of the log posterior itself, or at the bound's if that is as good."""
        bound = self.advanced(ROUGH).made_exact().bound
        if promise(bound(self.free), self.history) <= negligible:
            bound.tilt, bound.best = 0 * bound.tilt, -np.inf
            return self.settled()
        height, noise = None, HEIGHT_ERROR * bound.weight / bound.rows.n_rows**0.5
        for done in range(EXACT_ROUNDS):
            start = (self.made_exact() if done else self).free
            if (gain := self.advanced(ROUGH / 5, EXACT_STEPS).gain) < EXACT_GAIN:
                return self.settled()
            before, height = height or exact_height(bound, start), exact_height(bound, self.free)
            # The correction is a plane. Where the likelihood bends more than the bound, a round overshoots.
            if height - before < gain / 2 - noise:
                self.free = start + (self.free - start) * gain / (2 * gain - (height - before))
                if not (height := exact_height(bound, self.free)) > before:
                    self.free = start
                    break
        bound.tilt, bound.best = bound.tilt - bound(self.free).gradient, -np.inf  # so that this is its top
        self.height = bound(self.free).value
        return self.with_warning()

    def settled(self) -> Climb:
        return self.advanced().with_warning()

    def with_warning(self) -> Climb:
        if not self.converged:
            warn(
                "The likelihood fit stopped before it converged, at the best point it had found. "
                "Too many components, or a column that others determine almost exactly, is the usual cause."
            )
        return self


def exact_height(bound: LowerBound, free: Array) -> float:
    """The log posterior itself."""
    work = partial(_log_likelihood, bound.mapping.parameters(free))
    with noting(silent=True), allowing_kernels(bound.compiled):
        total = bound.rows.total(work, float.__add__, CHUNK_CELLS // 4)
    return total + log_prior(bound.mapping, free, bound.weight).value


def _log_likelihood(parameters: Parameters, chunk: Chunk, _: slice | None) -> float:
    each = log_likelihood(parameters, chunk, FEWEST_POINTS)
    return float(each.sum() if chunk.weights is None else each @ chunk.weights)


def highest(first: Climb, others: Iterable[Array]) -> Climb:
    """Of this climb and those from other starts, the one that leads to the highest mode."""
    rows, sums, mapping = first.bound.rows, first.bound.sums, first.bound.mapping
    if not (others := list(others)):
        return first
    if isinstance(rows, LoadedRows) and rows.n_rows > 1.5 * SEARCH_ROWS:
        some = rows.take(np.arange(SEARCH_ROWS) * rows.n_rows // SEARCH_ROWS)
        begun = partial(Climb.begun, some, sum_rows(some, stabilized=True), mapping)
        found = _tops([*map(begun, [first.free, *others])], LOOSENESS + SEARCH_ERROR)
        climbs = [each.moved_to(rows, sums) for each in found]
    else:
        climbs = [first, *(Climb.begun(rows, sums, mapping, start) for start in others)]
    if len(climbs) > 1 and len(climbs := _tops(climbs, LOOSENESS)) > 1:
        return max(climbs, key=lambda each: exact_height(each.bound, each.free))
    return (*climbs, first)[0]


def _tops(climbs: list[Climb], within: float) -> list[Climb]:
    """Those that end on a hill of their own, and `within` so much, a row, of the highest."""
    sums, mapping = climbs[0].bound.sums, climbs[0].bound.mapping
    tops = search.race(
        climbs,
        lambda going: [each.advanced(ROUGH, ROUND_STEPS) for each in going],
        partial(search.distance_of_values, mapping, sums.pair_mean.diagonal()),
        margin=PATIENCE * sums.weight,
    )
    return [each for each in tops if each.height + within * sums.weight > tops[0].height]


def mode(
    rows: Rereadable, sums: Sums, mapping: ParameterMap, start: Array, others: Iterable[Array] = ()
) -> Array:
    """The free values at the highest top that the starts lead to."""
    return highest(Climb.begun(rows, sums, mapping, start), others).finished().free


def reported(mapping: ParameterMap, free: Array, sums: Sums) -> Parameters:
    """With labels centred, and the row effect's deviation positive."""
    dense = mapping.pattern is None or mapping.pattern.stated
    found = Draws(mapping.like, mapping.tables(free[None])).centred(sums.pair_mean.diagonal(), dense)[0]
    return found.with_size(found.size_deviation) if found.sized else found
