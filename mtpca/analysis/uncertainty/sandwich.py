"""The sandwich covariance of a likelihood fit, carried to what it reports by the delta method."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mtpca.analysis.uncertainty.design import Design
from mtpca.analysis.uncertainty.estimates import Estimates, warn_of_another_table
from mtpca.data.sums import Sums
from mtpca.fitting import axes
from mtpca.fitting.adjustment import residual_sums
from mtpca.fitting.curvature import by_chunk, covariance_root
from mtpca.fitting.log_prior import log_prior
from mtpca.fitting.parameter_map import ParameterMap
from mtpca.fitting.rotation import STARTS
from mtpca.model.cells import Chunk, LoadedRows, with_units
from mtpca.model.draws import Draws
from mtpca.model.figures import Figures
from mtpca.results.model import Model
from mtpca.support.errors import InputError, warn
from mtpca.support.numerics.arrays import Array, Mask
from mtpca.support.remedies import Remedy

MOST_PARAMETERS = 5000
# In standard errors.
STEP = 1e-3
# So many moves are reported at a time.
BATCH = 256


@dataclass(frozen=True)
class Sandwich:
    """Beside the parameters, a fit reports through one plain statistic of some variables.

    That is a Gaussian column's standard deviation, which scales its loadings, or a level's share, by which a
    label is centred. Their errors are carried along: a move is of the free values, and then of these p.
    """

    model: Model
    sums: Sums  # of the residuals
    mapping: ParameterMap
    free: Array

    @classmethod
    def of(cls, model: Model, sums: Sums) -> Sandwich:
        if (count := model.solution.parameters.table.size) > MOST_PARAMETERS:
            raise InputError(
                f"This fit has about {count:,} parameters. Intervals for {Remedy('method', 'likelihood')} "
                f"take up to {MOST_PARAMETERS:,}. Use bootstrap, or {Remedy('method', 'moments')}."
            )
        return cls(
            model, residual_sums(model.schema.blocks, sums), *model.solution.mapped(sums, model.settings)
        )

    @cached_property
    def scaled(self) -> Mask:
        return with_units(self.mapping.blocks) & self.model.settings.standardize

    @cached_property
    def forced(self) -> Array:
        """(the table's entries, p) A noise variance that is common after scaling moves with the scale."""
        forced, slots = np.zeros((*self.mapping.origin.shape, len(self.scaled))), self.mapping.slots
        tied = np.flatnonzero(self.scaled & (self.model.settings.noise_rule != "column"))
        forced[tied, slots.aux.start, tied] = 2
        return forced.reshape(-1, len(self.scaled))

    def _statistics(self, chunk: Chunk) -> Array:
        """(p, rows) Each row's pull on the log standard deviations and on the levels' shares."""
        pulls, known = np.zeros((len(self.scaled), len(chunk))), self.sums.known
        for block, cells in zip(self.mapping.blocks, chunk.cells, strict=True):
            at = block.variables
            if not (block.family.joint or self.scaled[at[0]]):
                continue
            seen = self.sums.moments(block)
            pull = block.family.stabilize(cells.values) - seen.mean[:, None]
            if not block.family.joint:
                if known is not None and chunk.known is not None:
                    slopes, mean = np.asarray(known.removed), known.seen.mean
                    pull -= slopes[at] @ chunk.known - (slopes * mean).sum(1)[at, None]
                pull = (pull**2 / seen.variance[:, None] - 1) / 2
            pulls[at] = cells.masked(pull) / seen.count[:, None]
        return pulls

    def totals(self, rows: LoadedRows, design: Design) -> tuple[Array, Array, Array]:
        """The table's information; and the sum of the rows' scores and pulls, with that sum's covariance."""
        mapping, jacobian = self.mapping, self.mapping.jacobian(self.free)
        size, clustered = mapping.n_free + len(self.scaled), len(design.stratum) < rows.n_rows
        weights = np.ones(rows.n_rows) if rows.weights is None else rows.weights
        inflation = design.multipliers[design.stratum]
        group = design.unit if clustered else design.stratum[design.unit]
        squared = weights**2 * inflation[design.unit] if design.repeats is None else weights
        information, covariance = np.zeros((mapping.origin.size,) * 2), np.zeros((size, size))
        totals = np.zeros((group.max() + 1, size))
        for chunk, span, gradients, part in by_chunk(mapping, mapping.parameters(self.free), rows):
            scores = np.vstack([jacobian.T @ gradients, self._statistics(chunk)]).T
            information += part
            np.add.at(totals, group[span], scores * weights[span, None])
            if not clustered:
                covariance += scores.T @ (scores * squared[span, None])
        if clustered:
            covariance = totals.T @ (totals * inflation[:, None])
            totals = np.add.reduceat(totals, design.sizes.cumsum() - design.sizes)
        if design.repeats is None:
            covariance -= totals.T @ (totals * (design.multipliers * design.centring)[:, None])
        return information, totals.sum(0), covariance

    def covariance(self, rows: LoadedRows, design: Design) -> Array:
        """Of the free values, and then of the p statistics."""
        mapping, count = self.mapping, self.mapping.n_free
        information, total, middle = self.totals(rows, design)
        root, at_peak = covariance_root(mapping, self.free, information, self.sums.weight)
        if not at_peak:
            warn(
                "The fit is not at a clear peak of its likelihood, so these intervals are rough. "
                "Use fewer components, or bootstrap."
            )
        slope = total[:count] + log_prior(mapping, self.free, self.sums.weight).gradient
        if self.model.from_posterior or ((slope @ root) ** 2).sum() > count + self.sums.weight / 1e4:
            warn_of_another_table(self.model)
        inverse, response = root @ root.T, np.eye(len(middle))
        response[:count] = np.hstack(
            [inverse, -inverse @ (mapping.jacobian(self.free).T @ information @ self.forced)]
        )
        return response @ middle @ response.T

    def turned(self, moves: Array, starts: int = 1) -> tuple[Draws, Array, Array]:
        """After each of these moves: the parameters, what turns them to the reported axes, and the scale."""
        solution, settings, mapping = self.model.solution, self.model.settings, self.mapping
        free, statistics = self.free + moves[:, : mapping.n_free], moves[:, mapping.n_free :]
        tables = mapping.tables(free) + (statistics @ self.forced.T).reshape(-1, *mapping.origin.shape)
        draws = Draws(mapping.like, tables).centred(
            self.sums.pair_mean.diagonal() + statistics, not settings.sparse
        )
        scale = solution.scale * np.exp(statistics * self.scaled)
        if mapping.pattern is None:
            turn = axes.own_turns(draws, scale, solution.axes, settings.rotation, starts)
        else:
            turn = np.linalg.inv(mapping.correlation_roots(free))
        return draws, turn, scale

    def reported(self, moves: Array, starts: int) -> Estimates:
        """What the fit would report after each of these moves."""
        return Figures.turned(*self.turned(moves, starts)).by_name()

    def errors(self, rows: LoadedRows, design: Design) -> Estimates:
        return self.errors_from(self.covariance(rows, design))

    def errors_from(self, covariance: Array) -> Estimates:
        error = np.sqrt(covariance.diagonal().clip(0))
        divisor = np.where(error > 0, error, 1)
        values, vectors = np.linalg.eigh(covariance / np.outer(divisor, divisor))
        moves = (vectors * np.sqrt(values.clip(0))).T[values > 1e-9] * error
        # A rotation that starts from the fit's axes is smooth and quick, provided that it stays there.
        for starts in (1, STARTS):
            centre = self.reported(0 * error[None], starts)
            if np.allclose(centre["loadings"][0], self.model.solution.axes.components.T, atol=1e-3):
                break
        squares = {name: np.zeros_like(values[0]) for name, values in centre.items()}
        for first in range(0, len(moves), BATCH):
            for name, values in self.reported(STEP * moves[first : first + BATCH], starts).items():
                squares[name] += ((values - centre[name]) ** 2).sum(0)
        return {name: np.sqrt(values) / STEP for name, values in squares.items()}
