"""What the sampler explores: the log posterior at a point of the parameters and then the offsets."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from bayes.kernels.density import BatchedGeometry, Batches, FreeValues, Gauge, Problem
from bayes.kernels.trajectory import python_trajectory, trajectory
from bayes.model import priors
from bayes.model.geometry import Geometry
from bayes.model.twin import Twin
from bayes.sampling.metric import Metric
from mtpca.fitting.parameter_map import CORRELATIONS
from mtpca.model.cells import Cells
from mtpca.model.kernels.loops import address
from mtpca.model.kernels.statement import Kernel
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
        """The twin as it stands. Only a family that no table had before is compiled."""
        others = {
            name: prior
            for name, prior in twin.priors.items()
            if not isinstance(prior, priors.Normal | priors.Lkj)
        }
        kinds, target = (
            np.full(twin.mapping.n_free, -1),
            cls(twin, twin.mapping.n_free, problem_of(twin, geometry)),
        )
        for kind, name in enumerate(others):
            kinds[twin.mapping.groups.get(name, slice(0))] = kind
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
        return replace(self, problem=self.problem._replace(geometry=_batched_geometry(geometry)))

    def with_gauge(self, places: Indices, reference: Array) -> Target:
        assert self.problem is not None
        return replace(self, problem=self.problem._replace(gauge=Gauge(places.copy(), reference.copy())))


def kernel_density(problem: Problem | None, point: Array) -> Evaluation:
    return trajectory(point, point, point, problem, _NO_METRIC, 0.0, 0)


def _batched(values: Array, p: int, filler: float) -> Array:
    """(k, rows) as (batches, k, rows of a batch), for a table of p variables."""
    k, n = values.shape
    batches = -(-n // int(np.clip(BATCH_CELLS // p, *BATCH_ROWS)))
    size = -(-n // (16 * batches)) * 16  # a whole number of unrolled vectors
    batches = -(-n // size)
    padded = np.pad(values, [(0, 0), (0, batches * size - n)], constant_values=filler)
    return padded.reshape(k, batches, size).swapaxes(0, 1).copy()


def _batched_geometry(geometry: Geometry) -> BatchedGeometry:
    fields = {name: getattr(geometry, name) for name in BatchedGeometry._fields}
    cells: dict[str, Any] = {
        name: _batched(fields[name], len(fields[name]), 0.0) for name in ("curvature", "response")
    }
    return BatchedGeometry(**fields | cells)


def _kernels(twin: Twin) -> Iterator[tuple[Indices, int, Kernel]]:
    """Each column's variables, its n_aux, and its kernel with NaN at the missing cells."""
    like = twin.mapping.like
    for block, part, cells in zip(like.blocks, like.parts, twin.observations.rows.chunk.cells, strict=True):
        for at in [slice(None)] if block.family.joint else (slice(k, k + 1) for k in range(len(part.mean))):
            own = Cells._make(None if each is None else each[at] for each in cells)
            kernel = own.density(block.family).kernel(own.values, part.aux[:, at])
            x = own if "gradient" in kernel.loops else own._replace(values=kernel.x)
            yield block.variables[at], block.n_aux, kernel._replace(x=x.with_nan())


def _batches(twin: Twin) -> tuple[Batches, Batches]:
    """The cells, and the tallies."""
    p, columns, tallied, tallies = len(twin.mapping.origin), [], [], {}
    x, marks = np.empty((2, p, twin.observations.rows.n_rows))
    for at, n_aux, kernel in _kernels(twin):
        x[at], marks[at] = kernel.x, kernel.marks
        columns.append((address("gradient", kernel), at[0], at[-1] + 1, n_aux))
        if kernel.without_w:
            tallied.append((address("gradient", kernel._replace(cell=kernel.without_w)), *columns[-1][1:]))
            tallies[at[0]] = np.unique(kernel.x[~np.isnan(kernel.x)], return_counts=True)
    most = max((len(values) for values, _ in tallies.values()), default=0)
    distinct = np.full((2, 1, p, -(-most // 4) * 4), np.nan)  # a whole number of vectors
    for j, tally in tallies.items():
        distinct[:, 0, j, : len(tally[0])] = tally
    return (
        Batches(np.array(columns, np.int64), _batched(x, p, np.nan), _batched(marks, p, 0.0)),
        Batches(np.array(tallied, np.int64).reshape(-1, 4), *distinct),
    )


def problem_of(twin: Twin, geometry: Geometry, with_priors: bool = True) -> Problem:
    mapping = twin.mapping
    prior_mean, prior_precision = np.zeros(mapping.n_free), np.zeros(mapping.n_free)
    for name, at in mapping.groups.items():
        if with_priors and isinstance(prior := twin.priors[name], priors.Normal):
            prior_mean[at], prior_precision[at] = prior.mean, prior.deviation**-2
    origin, places = np.ascontiguousarray(mapping.origin), np.arange(mapping.n_free)
    correlations = np.column_stack(
        [*mapping.correlation_places, places[mapping.groups.get(CORRELATIONS, slice(0))]]
    )
    power = float(with_priors * twin.priors[CORRELATIONS].power)
    return Problem(
        twin.offsets_shape,
        FreeValues(
            origin,
            mapping.entries,
            mapping.weights,
            mapping.constraint,
            prior_mean,
            prior_precision,
            np.ascontiguousarray(correlations),
            power,
        ),
        *_batches(twin),
        known=_batched(twin.known, len(origin), 0.0),
        geometry=_batched_geometry(geometry),
        gauge=Gauge(np.zeros((0, 0), np.int64), np.zeros((0, 0))),
    )
