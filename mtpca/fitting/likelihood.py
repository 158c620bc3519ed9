"""The posterior's mode: climb the variational bound, and finish on the integral itself."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from mtpca.data.sums import Sums
from mtpca.fitting.bound import LowerBound
from mtpca.fitting.parameter_map import ParameterMap
from mtpca.model.cells import Rereadable, Rows
from mtpca.model.draws import Draws
from mtpca.model.parameters import Parameters
from mtpca.support.errors import silenced, warn
from mtpca.support.numerics.arrays import Array
from mtpca.support.numerics.ascent import MEMORY, History, ascend
from mtpca.support.progress import progress

MAX_STEPS = 300
# Converged once a step promises under this much log-likelihood, in all and for each row.
TOLERANCE, ROW_TOLERANCE = 1e-4, 1e-6
# The exact gradient is taken again until it moves the fit by less than this much log-likelihood.
EXACT_GAIN, EXACT_ROUNDS = 0.25, 4
# Its points in each row: as many as this many evaluations of a cell allow.
EXACT_WORK, FEWEST_POINTS, MOST_POINTS = 1_000_000, 16, 128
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
        start = start.copy()
        size = mapping.groups.get("size_deviation", slice(0))
        start[size] = np.maximum(start[size], SIZE_START)
        return cls(LowerBound(rows, sums, mapping, start), start)

    def advanced(self, steps: int = MAX_STEPS, tolerance: float | None = None) -> Climb:
        bound = self.bound
        bound.tolerance = tolerance or TOLERANCE + ROW_TOLERANCE * bound.weight
        # A silenced fit is one of many folds or resamples, which have a bar of their own.
        bar = partial(progress, description="Refining by likelihood", enabled=not silenced())
        top = ascend(bound, self.free, bound.tolerance, steps, watch=bar, history=self.history)
        self.free, self.height, self.gain, self.converged = top
        return self

    def finished(self) -> Climb:
        """At the top of the log posterior itself."""
        bound, mapping = self.bound, self.bound.mapping
        allowed = EXACT_WORK / (bound.weight * len(mapping.origin))
        points = 2 ** int(np.log2(np.clip(allowed, FEWEST_POINTS, MOST_POINTS)))
        self.advanced(tolerance=EXACT_GAIN / 5)
        for _ in range(EXACT_ROUNDS):
            bound.retilt(self.free, points)
            if self.advanced(tolerance=EXACT_GAIN / 25).gain < EXACT_GAIN:
                break
        if not self.advanced().converged:
            warn(
                "The likelihood fit stopped before it converged, at the best point it had found. "
                "Too many components, or a column that others determine almost exactly, is the usual cause."
            )
        return self


def mode(rows: Rereadable, sums: Sums, mapping: ParameterMap, start: Array) -> Array:
    """The free values at the top of the hill that `start` is on."""
    if isinstance(rows, Rows) and rows.n_rows * len(mapping.origin) <= LOADED_CELLS:
        rows = rows.load()
    return Climb.begun(rows, sums, mapping, start).finished().free


def reported(mapping: ParameterMap, free: Array, sums: Sums) -> Parameters:
    """With labels centred, and the row effect's deviation positive."""
    dense = mapping.pattern is None
    found = Draws(mapping.like, mapping.tables(free[None])).centred(sums.pair_mean.diagonal(), dense)[0]
    return found.with_size(found.size_deviation) if found.sized else found
