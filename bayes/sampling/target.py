"""What the sampler explores: the log posterior at a point of the parameters and then the offsets."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from bayes.kernels import columns
from bayes.kernels.density import Problem
from bayes.kernels.trajectory import python_trajectory, trajectory
from bayes.model import priors
from bayes.model.geometry import Geometry
from bayes.model.likelihoods import LIKELIHOODS
from bayes.model.twin import Twin
from bayes.sampling.metric import Metric
from mtpca.model.cells import by_variable
from mtpca.support.numerics.arrays import Array, Indices

# A batch's arrays should stay in a core's own cache, and its loops be long enough to bury their setup.
BATCH_CELLS, BATCH_ROWS = 8192, (128, 512)
_NO_METRIC = Metric(np.zeros(0), np.zeros((0, 0)), np.zeros(0))

Evaluation = tuple[float, Array, Array]  # the log density up to a constant, its gradient, and z


@dataclass(frozen=True)
class Target:
    """Chains in threads share one of these, so it keeps no state."""

    twin: Twin
    n_parameters: int  # the twin's free values, and then any that a user added
    problem: Problem | None  # what the kernel computes, if it takes part
    # The whole density, where Python must add to the kernel's. It is given `problem` and the point.
    in_python: Callable[[Any, Array], Evaluation] | None = None
    # The variables of a user's extension, each with the labels and type of one draw; and their values.
    added: dict[str, xr.DataArray] = field(default_factory=dict)
    added_values: Callable[[Array], Sequence[Array]] = lambda point: ()

    @classmethod
    def of(cls, twin: Twin, geometry: Geometry) -> Target:
        """The twin as it stands. Nothing is compiled for the table."""
        others = {name: prior for name, prior in twin.priors.items() if not isinstance(prior, priors.Normal)}
        kinds, target = (
            np.full(twin.layout.n_free, -1),
            cls(twin, twin.layout.n_free, problem_of(twin, geometry)),
        )
        for kind, name in enumerate(others):
            kinds[twin.layout.groups.get(name, slice(0))] = kind
        if (kinds < 0).all():
            return target
        prior = priors.compiled(*others.values())

        def density(problem: Problem, point: Array) -> Evaluation:
            value, gradient, z = kernel_density(problem, point)
            prior_value, prior_gradient = prior(point[: len(kinds)], kinds)
            gradient[: len(kinds)] += prior_gradient
            return value + float(prior_value), gradient, z

        return replace(target, in_python=density)

    def density(self, point: Array) -> Evaluation:
        if self.in_python is None:
            return kernel_density(self.problem, point)
        return self.in_python(self.problem, point)

    def travel(
        self, point: Array, momentum: Array, gradient: Array, metric: Metric, step: float, steps: int
    ) -> Evaluation:
        if self.in_python is None:
            return trajectory(point, momentum, gradient, self.problem, metric, step, steps)
        return python_trajectory(point, momentum, gradient, self.density, metric, step, steps)

    def with_geometry(self, geometry: Geometry) -> Target:
        assert self.problem is not None
        return replace(self, problem=self.problem._replace(**_batched_geometry(geometry)))

    def with_gauge(self, places: Indices, reference: Array) -> Target:
        assert self.problem is not None
        problem = self.problem._replace(gauge_places=places.copy(), gauge_reference=reference.copy())
        return replace(self, problem=problem)


def kernel_density(problem: Problem | None, point: Array) -> Evaluation:
    return trajectory(point, point, point, problem, _NO_METRIC, 0.0, 0)


def has_kernel(twin: Twin) -> bool:
    return all(LIKELIHOODS[block.family.name].kernel is not None for block in twin.layout.blocks)


def _batched(values: Array, p: int, filler: float) -> Array:
    """(k, rows) as (batches, k, rows of a batch), for a table of p variables."""
    k, n = values.shape
    batches = -(-n // int(np.clip(BATCH_CELLS // p, *BATCH_ROWS)))
    size = -(-n // (16 * batches)) * 16  # a whole number of unrolled vectors
    batches = -(-n // size)
    padded = np.pad(values, [(0, 0), (0, batches * size - n)], constant_values=filler)
    return padded.reshape(k, batches, size).swapaxes(0, 1).copy()


def _batched_geometry(geometry: Geometry) -> dict[str, Any]:
    fields = {name: getattr(geometry, name) for name in ("labels", "power", "anchor", "spread", "softening")}
    cells = {name: getattr(geometry, name) for name in ("curvature", "response")}
    return fields | {name: _batched(values, len(values), 0.0) for name, values in cells.items()}


def problem_of(twin: Twin, geometry: Geometry, with_priors: bool = True) -> Problem:
    layout, blocks, cells = twin.layout, twin.layout.blocks, twin.observations.cells
    entries, (p, n) = [LIKELIHOODS[block.family.name] for block in blocks], cells.shape
    logged = by_variable(blocks, (entry.kernel_takes_logs for entry in entries))
    cells[logged] = np.log(cells[logged])
    kernels = by_variable(blocks, (entry.kernel for entry in entries))
    marks = twin.observations.sides
    kernels[marks.any(1)] = columns.CENSORED_NORMAL
    for block, entry in zip(blocks, entries, strict=True):
        if entry.kernel_cells is not None:
            cells[block.variables], marks[block.variables] = entry.kernel_cells(cells[block.variables])
    marks = marks if (kernels >= columns.CENSORED_NORMAL).any() else marks[:0]
    counts = np.flatnonzero(kernels == columns.NEGATIVE_BINOMIAL)
    tallies = [np.unique(cells[j][cells[j] > 0], return_counts=True) for j in counts]
    distinct = np.zeros((p, 2, max((len(values) for values, _ in tallies), default=0)))
    for j, tally in zip(counts, tallies, strict=True):
        distinct[j, :, : len(tally[0])] = tally
    prior_mean, prior_precision = np.zeros(layout.n_free), np.zeros(layout.n_free)
    for name, at in layout.groups.items():
        if with_priors and isinstance(prior := twin.priors[name], priors.Normal):
            prior_mean[at], prior_precision[at] = prior.mean, prior.deviation**-2
    return Problem(
        n,
        twin.offsets_shape[0],
        np.ascontiguousarray(layout.origin),
        layout.entries,
        layout.weights,
        layout.constraint,
        prior_mean,
        prior_precision,
        codes=np.column_stack([kernels, by_variable(blocks, (block.n_levels for block in blocks))]),
        distinct=distinct,
        cells=_batched(cells, p, np.nan),
        marks=_batched(marks, p, 0.0),
        known=_batched(twin.known, p, 0.0),
        **_batched_geometry(geometry),
        gauge_places=np.zeros((0, 0), np.int64),
        gauge_reference=np.zeros((0, 0)),
    )
