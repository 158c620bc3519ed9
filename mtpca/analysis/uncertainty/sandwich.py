"""The sandwich covariance of a likelihood fit, carried to what it reports by the delta method."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy import sparse

from mtpca.analysis.uncertainty.curvature import scores_and_information
from mtpca.analysis.uncertainty.design import Design
from mtpca.analysis.uncertainty.estimates import Estimates, estimates_of, warn_of_another_table
from mtpca.data.sums import Sums
from mtpca.fitting import axes, likelihood
from mtpca.fitting.adjustment import residual_sums
from mtpca.fitting.penalty import Penalty
from mtpca.fitting.rotation import STARTS
from mtpca.model import standardized
from mtpca.model.cells import Chunk, LoadedRows, with_units
from mtpca.model.families.base import Moments
from mtpca.model.parameters import Parameters
from mtpca.results.model import Model
from mtpca.support.errors import InputError, warn
from mtpca.support.numerics.arrays import Array, Indices, Mask
from mtpca.support.remedies import Remedy

MOST_PARAMETERS = 5000
# Rows times parameters in a chunk, each held once for every way in which a belief can move.
CHUNK_VALUES = 2_000_000
# In standard errors.
STEP = 1e-3
FLAT = 1e-7


@dataclass(frozen=True)
class Sandwich:
    """Beside the parameters, a fit reports through one plain statistic of some variables.

    That is a Gaussian column's standard deviation, which scales its loadings, or a level's share, by which a
    label is centred. Their errors are carried along, after the parameters'.
    """

    model: Model
    sums: Sums  # of the residuals

    @classmethod
    def of(cls, model: Model, sums: Sums) -> Sandwich:
        if (count := model.solution.parameters.table.size) > MOST_PARAMETERS:
            raise InputError(
                f"This fit has about {count:,} parameters. Intervals for {Remedy('method', 'likelihood')} "
                f"take up to {MOST_PARAMETERS:,}. Use bootstrap, or {Remedy('method', 'moments')}."
            )
        return cls(model, residual_sums(model.schema.blocks, sums))

    @cached_property
    def parameters(self) -> Parameters:
        return self.model.solution.parameters

    @cached_property
    def moments(self) -> list[Moments]:
        return [self.sums.moments(block) for block in self.parameters.blocks]

    @cached_property
    def scaled(self) -> Mask:
        return with_units(self.parameters.blocks) & self.model.settings.standardize

    @cached_property
    def common_noise(self) -> Mask:
        return with_units(self.parameters.blocks) & (self.model.settings.noise_rule != "column")

    def _numbers(self) -> Indices:
        """Each entry of the table's parameter, or −1 where it is held: by the model, a zero or a bound."""
        parameters, slots, settings = self.parameters, self.parameters.slots, self.model.settings
        free = parameters.free
        if settings.sparse:
            free[:, slots.factors] &= parameters.factors != 0
        for block, seen in zip(parameters.blocks, self.moments, strict=True):
            (lower, upper), aux = block.family.aux_bounds(seen), parameters.aux[:, block.variables]
            inside = np.ones(aux.shape, bool)
            aux = aux[: block.n_aux]
            inside[: block.n_aux] = (aux > lower + 1e-6) & (aux < upper - 1e-6)
            free[block.variables, slots.aux] &= inside.T
        free[self.common_noise, slots.aux.start] = settings.noise_rule == "shared"
        numbers = np.arange(free.size).reshape(free.shape)
        numbers[self.common_noise, slots.aux.start] = free.size
        if parameters.sized:
            numbers[:, slots.factors.stop - 1] = free.size + 1
        numbers[free] = np.unique(numbers[free], return_inverse=True)[1]
        return np.where(free, numbers, -1)

    def _idle_moves(self) -> Iterator[Array]:
        """Changes to the table that change neither the likelihood nor what is reported."""
        parameters, slots, dense = self.parameters, self.parameters.slots, not self.model.settings.sparse
        first, table = slots.factors.start, parameters.table
        for a, b in combinations(range(first, first + parameters.n_components * dense), 2):
            move = np.zeros_like(table)
            move[:, a], move[:, b] = table[:, b], -table[:, a]
            yield move
        for block in parameters.blocks:
            for slot in range((slots.factors.stop if dense else first) * block.family.joint):
                move = np.zeros_like(table)
                move[block.variables, slot] = 1
                yield move

    def _statistics(self, chunk: Chunk) -> Array:
        """(p, rows) Each row's pull on the log standard deviations and on the levels' shares."""
        pulls, known = np.zeros((len(self.parameters.mean), len(chunk))), self.sums.known
        for block, cells, seen in zip(self.parameters.blocks, chunk.cells, self.moments, strict=True):
            at = block.variables
            if not (block.family.joint or self.scaled[at[0]]):
                continue
            pull = block.family.stabilize(cells.values) - seen.mean[:, None]
            if not block.family.joint:
                if known is not None and chunk.known is not None:
                    slopes, mean = np.asarray(known.removed), known.seen.mean
                    pull -= slopes[at] @ chunk.known - (slopes * mean).sum(1)[at, None]
                pull = (pull**2 / seen.variance[:, None] - 1) / 2
            pulls[at] = cells.masked(pull) / seen.count[:, None]
        return pulls

    def _totals(self, rows: LoadedRows, design: Design, unit: Array) -> tuple[Array, Array, Array]:
        """The information; and the sum of the rows' scores and pulls, with that sum's covariance."""

        def work(chunk: Chunk, span: slice) -> tuple[slice, Array, Array]:
            scores, information = scores_and_information(self.parameters, chunk, unit)
            return span, np.vstack([scores, self._statistics(chunk)]).T, information

        size, clustered = unit.size + len(unit), len(design.stratum) < rows.n_rows
        weights = np.ones(rows.n_rows) if rows.weights is None else rows.weights
        inflation = (design.sizes / (design.sizes - 1))[design.stratum]
        group = design.unit if clustered else design.stratum[design.unit]
        squared = weights**2 * inflation[design.unit] if design.repeats is None else weights
        information, covariance = np.zeros((unit.size, unit.size)), np.zeros((size, size))
        totals, moves = np.zeros((group.max() + 1, size)), self.parameters.n_scores**2 + 4
        for span, scores, part in rows.map(work, cells=CHUNK_VALUES // (unit.shape[1] * moves)):
            information += part
            np.add.at(totals, group[span], scores * weights[span, None])
            if not clustered:
                covariance += scores.T @ (scores * squared[span, None])
        if clustered:
            covariance = totals.T @ (totals * inflation[:, None])
            totals = np.add.reduceat(totals, design.sizes.cumsum() - design.sizes)
        if design.repeats is None:
            covariance -= totals.T @ (totals / (design.sizes[:, None] - 1))
        return information, totals.sum(0), covariance

    def covariance(self, rows: LoadedRows, design: Design) -> Array:
        """Of the table's entries, and then of the p statistics."""
        parameters, slots = self.parameters, self.parameters.slots
        table, padding = parameters.table, [(0, 0), (0, len(parameters.aux))]
        unit = np.pad(likelihood.linear_units(parameters, self.sums), padding, constant_values=1)
        _, pull, ridge = Penalty.of(parameters, self.sums, self.model.settings.noise_rule)(parameters)
        information, total, middle = self._totals(rows, design, unit)
        information += np.diag(ridge.ravel())

        numbers = self._numbers().ravel()
        free = np.flatnonzero(numbers >= 0)
        basis = sparse.csr_array((unit.ravel()[free], (free, numbers[free])), (unit.size, numbers.max() + 1))
        reduced = basis.T @ information @ basis
        size = np.sqrt(np.maximum(np.abs(reduced.diagonal()), FLAT))
        reduced /= np.outer(size, size)
        for move in self._idle_moves():
            direction = basis.T @ (move / unit**2).ravel() * size
            reduced += np.outer(direction, direction) / max(direction @ direction, 1e-100)
        values, vectors = np.linalg.eigh(reduced)
        if values[0] < -1e-3:
            warn(
                "The fit is not at a clear peak of its likelihood, so these intervals are rough. "
                "Use fewer components, or bootstrap."
            )
        root = basis @ (vectors / size[:, None] / np.sqrt(np.maximum(np.abs(values), FLAT)))
        if ((root.T @ (total[: unit.size] - pull.ravel())) ** 2).sum() > len(values) + self.sums.weight / 1e4:
            warn_of_another_table(self.model)

        # A noise variance that is common after scaling moves with the scale, and the rest follows it.
        inverse, forced = root @ root.T, np.zeros((*table.shape, len(table)))
        tied = np.flatnonzero(self.common_noise & self.scaled)
        forced[tied, slots.aux.start, tied] = 2
        forced = forced.reshape(unit.size, -1)
        response = np.eye(len(middle))
        response[: unit.size] = np.hstack([inverse, forced - inverse @ (information @ forced)])
        return response @ middle @ response.T

    def reported(self, move: Array, starts: int) -> Estimates:
        """What the fit would report with its table and statistics moved."""
        solution, settings, table = self.model.solution, self.model.settings, self.parameters.table
        parameters = self.parameters.with_table(table + move[: table.size].reshape(table.shape))
        statistic = move[table.size :]
        moments = [
            replace(seen, mean=seen.mean + statistic[block.variables])
            for block, seen in zip(parameters.blocks, self.moments, strict=True)
        ]
        parameters = likelihood.with_centred_labels(parameters, moments, centre_factors=not settings.sparse)
        scale = solution.scale * np.exp(statistic * self.scaled)
        factors = parameters.component_factors / scale[:, None]
        found = axes.of_columns(factors) if settings.sparse or settings.rotation else axes.principal(factors)
        if settings.rotation is not None:
            weights = standardized.column_weights(parameters.blocks)
            found = axes.rotated(
                found, settings.rotation, scale * standardized.standardizer(parameters), weights, starts
            )
        return estimates_of(
            replace(solution.holding(parameters, found), scale=scale), solution.axes.components
        )

    def deviations(self, rows: LoadedRows, design: Design) -> Iterator[Estimates]:
        """Changes to the estimates, whose squares add up to their variances."""
        covariance = self.covariance(rows, design)
        error = np.sqrt(covariance.diagonal().clip(0))
        divisor = np.where(error > 0, error, 1)
        values, vectors = np.linalg.eigh(covariance / np.outer(divisor, divisor))
        # A rotation that starts from the fit's axes is smooth and quick, provided that it stays there.
        for starts in (1, STARTS):
            centre = self.reported(0 * error, starts)
            if np.allclose(centre["loadings"], self.model.solution.axes.components.T, atol=1e-3):
                break
        for value, vector in zip(values, vectors.T, strict=True):
            if value > 1e-9:
                moved = self.reported(STEP * np.sqrt(value) * vector * error, starts)
                yield {name: (moved[name] - centre[name]) / STEP for name in centre}
