"""A fitted model as a frozen value: what scores, plots, storage and `bayes` read."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mtpca.data.encoded import EncodedTable
from mtpca.data.table import decoding
from mtpca.data.table.encoding import TableRows, with_gaps
from mtpca.data.table.schema import Schema
from mtpca.data.table.sources import Table, as_table
from mtpca.data.table.values import as_limits, as_numbers, is_numeric
from mtpca.fitting.parameter_map import Pattern
from mtpca.fitting.settings import Settings
from mtpca.fitting.solve import Solution
from mtpca.fitting.structure import fitted_pattern
from mtpca.model.cells import CHUNK_CELLS, Chunk, LoadedRows, by_variable
from mtpca.model.inference import integration, modes, prediction
from mtpca.model.inference.packed import WORTH_COMPILING
from mtpca.results.findings.finding import Finding
from mtpca.results.known_rows import drawn_known, given_known
from mtpca.results.placement import Place
from mtpca.support.errors import InputError, warn
from mtpca.support.numerics import stacked
from mtpca.support.numerics.arrays import Array, Indices

# Newton's method evaluates a cell about so many times.
MODE_EVALUATIONS = 6
# Each row is integrated at hundreds of points, so even a small table is worth sharing among threads.
INTEGRATION_CELLS = 20_000


@dataclass(frozen=True)
class Model:
    schema: Schema
    settings: Settings
    solution: Solution
    n_rows: int
    weighted: bool
    notes: tuple[str, ...] = ()  # the warnings that the fit gave
    findings: tuple[Finding, ...] = ()
    supplementary: tuple[Place, ...] = ()
    from_posterior: bool = False  # whether the estimates are a posterior's centre, and not the method's
    n_unanswered: int = 0  # of `n_rows`, those that have no value at all
    n_dropped: int = 0  # further rows, which lack a covariate or the exposure
    mended: tuple[Finding, ...] = ()  # those of an earlier fit, whose remedies this one follows
    concerns: tuple[Finding, ...] = ()  # those that were found in the rows
    posterior_rows: int | None = None  # how many rows the estimates' posterior is of, if a random subset
    names: tuple[str, ...] = ()  # of the components, if the user has renamed them
    missing_share: float = 0.0  # of the modelled cells in the analysed rows, by weight

    @property
    def n_analysed(self) -> int:
        """The sample size."""
        return self.n_rows - self.n_unanswered

    @property
    def component_names(self) -> list[str]:
        return list(self.names) or self.settings.component_names

    @property
    def stated(self) -> Pattern | None:
        """The pattern that `factors` gave."""
        return fitted_pattern(self.solution.axes, self.settings) if self.settings.factors else None

    @property
    def families(self) -> list[str]:
        """One per variable."""
        return by_variable(self.schema.blocks, (block.family.name for block in self.schema.blocks)).tolist()

    def with_components(self, components: Any) -> Model:
        axes = self.solution.axes
        components = _in_place_of(axes.components, components, "components_")
        return self._with(axes=replace(axes, components=components))

    def with_variances(self, variances: Any) -> Model:
        axes = self.solution.axes
        variances = _in_place_of(axes.variances, variances, "explained_variance_")
        if variances.min() <= 0:
            raise InputError(f"explained_variance_ must be above zero, not {variances.min():g}.")
        return self._with(axes=replace(axes, variances=variances))

    def with_mean(self, mean: Any) -> Model:
        return self._with(mean=_in_place_of(self.solution.mean, mean, "mean_"))

    def _with(self, **changes: Any) -> Model:
        return replace(self, solution=replace(self.solution, **changes))

    def row_labels(self, X: Any) -> pd.Index:
        return self.schema.row_labels(X.table if isinstance(X, EncodedTable) else as_table(X))

    def under_schema(self, X: Any, sample_weight: Any = None) -> EncodedTable:
        """Any table, for work that refits or checks the fit. The result may stand for X in a later call."""
        if isinstance(X, EncodedTable):
            if X.schema == self.schema and X.stabilized != self.settings.paper:
                return X
            return EncodedTable(X.partitions, X.weighing, self.schema, not self.settings.paper)
        if self.weighted and sample_weight is None:
            raise InputError("This fit was weighted. Pass the same sample_weight here.")
        return EncodedTable.of(X, sample_weight, self.schema, not self.settings.paper, self.settings.sampling)

    def encode(self, X: Any, sample_weight: Any = None) -> LoadedRows:
        """The rows of `under_schema`, of a table in memory."""
        return self.under_schema(X, sample_weight).loaded

    def new_rows(self, X: Any) -> LoadedRows:
        """Any rows, to be scored and not fitted."""
        with TableRows(as_table(X), self.schema, new_rows=True).reporting() as rows:
            rows.weights = None  # so that a row without its covariates is refused
            return rows.load()

    def _each_chunk(
        self, table: Table, function: Callable[[Chunk, bool], Array], evaluations: int
    ) -> Iterator[tuple[slice, Array]]:
        """`function` takes a chunk, and whether the table is long enough for the compiled kernels."""
        size = table.n_rows * len(self.schema.variable_names)
        compiled = size * evaluations > WORTH_COMPILING
        cells = CHUNK_CELLS * (1 + compiled)
        if evaluations > MODE_EVALUATIONS:
            cells = min(CHUNK_CELLS, max(INTEGRATION_CELLS, size // 4))

        def of_chunk(chunk: Chunk, span: slice) -> tuple[slice, Array]:
            values = function(chunk, compiled)
            return span, values if chunk.weights is None else np.where(chunk.weights > 0, values, np.nan)

        with TableRows(table, self.schema, new_rows=True).reporting() as rows:
            if rows.weights is not None:
                lacking = table.index[rows.weights == 0]
                warn(
                    f"Rows that lack a covariate or the exposure get no result: {len(lacking):,} of "
                    f"{table.n_rows:,}, such as row {lacking[0]}."
                )
            yield from rows.map(of_chunk, cells, task="Scoring rows")

    def each_row(
        self,
        X: Any,
        function: Callable[[Chunk, bool], Array],
        *shape: int,
        evaluations: int = MODE_EVALUATIONS,
    ) -> Array:
        """`function` gives (*shape, rows) for a chunk. The result has rows first."""
        table = as_table(X)
        result = np.empty((table.n_rows, *shape))
        for span, values in self._each_chunk(table, function, evaluations):
            result[span] = values.T
        return result

    @property
    def _score_root(self) -> Array:
        """Z = this @ z. A row effect, which ends z, is no part of Z."""
        return np.pad(self.solution.axes.score_root, [(0, 0), (0, int(self.settings.size_factor))])

    def row_effects(self, X: Any) -> Array:
        parameters = self.solution.parameters
        if not parameters.sized:
            raise InputError("This fit has no row effect. Fit with size_factor=True.")
        return parameters.size_deviation * self.each_row(X, lambda *rows: modes.modes(parameters, *rows)[-1])

    def scores(self, X: Any) -> Array:
        parameters, root = self.solution.parameters, self._score_root
        return self.each_row(X, lambda *rows: root @ modes.modes(parameters, *rows), len(root))

    def standard_errors(self, X: Any) -> Array:
        parameters, root = self.solution.parameters, self._score_root

        def of_chunk(chunk: Chunk, compiled: bool) -> Array:
            covariance = stacked.covariance(modes.laplace(parameters, chunk, compiled)[1])
            return np.sqrt(np.einsum("ka,abn,kb->kn", root, covariance, root))

        return self.each_row(X, of_chunk, len(root))

    def log_likelihood(self, X: Any) -> Array:
        parameters = self.solution.parameters
        return self.each_row(
            X,
            lambda chunk, compiled: integration.log_likelihood(parameters, chunk, compiled=compiled),
            evaluations=integration.POINTS,
        )

    def impute(self, X: Any) -> Any:
        if isinstance(X, pd.DataFrame | np.ndarray) and X.ndim == 2 and not len(X):
            return X.copy()  # a Dask partition may have no rows
        table = as_table(X)
        return self.filled(table, *self._predict_missing(table))

    def filled(self, X: Any, rows: Indices, cells: Array) -> Any:
        """A copy of X whose missing cells in `rows` are taken from `cells`, (p, those rows)."""
        table = as_table(X)
        position, fillings, gapped = self.schema.locate(table), {}, with_gaps(table, self.schema)
        for column in self.schema.used:
            j, predicted = position[column.name], cells[self.schema.variables[column.name]]
            if np.isnan(predicted[0]).all():
                continue
            # A value that the model cannot hold was scored as a gap, but it is the user's to keep.
            given = gapped.cells(j, slice(None))[rows]
            empty, censored = np.isnan(as_numbers(given)), np.zeros(len(rows), bool)
            if column.distribution.censorable and not is_numeric(given.dtype):
                censored = as_limits(given)[0] != 0
            if (wanted := empty | censored).any():
                predicted = predicted[:, wanted].clip(0 if column.never_negative else -np.inf)
                values = decoding.column_values(column, predicted)
                if censored.any():  # rounding could take one out of its range
                    values = np.where(censored[wanted], predicted[0], values)
                fillings[j] = rows[wanted], values
        return table.filled(fillings)

    def _predict_missing(self, table: Table) -> tuple[Indices, Array]:
        """The rows that have gaps, and the predictions in them, (p, those rows)."""
        predict, places, cells = partial(prediction.predict_missing, self.solution.parameters), [], []
        for span, predicted in self._each_chunk(table, predict, prediction.MOMENT_POINTS):
            incomplete = np.flatnonzero(~np.isnan(predicted).all(0))
            places.append(span.start + incomplete)
            cells.append(predicted[:, incomplete])
        return np.concatenate(places), np.hstack(cells)

    def sample(self, n: int, rng: np.random.Generator, given: Any = None) -> Any:
        schema, parameters = self.schema, self.solution.parameters
        known = drawn_known(schema, self.solution, n, rng) if given is None else given_known(schema, given, n)
        z = rng.standard_normal((parameters.n_scores, n))
        return decoding.decode(schema, prediction.draw_cells(parameters, z, rng, known), known)

    def typical_rows(self, scores: Array, given: Any = None) -> Any:
        z = np.linalg.solve(self.solution.axes.score_root, scores.T)
        z, parameters = np.pad(z, [(0, int(self.settings.size_factor)), (0, 0)]), self.solution.parameters
        if given is None:
            return decoding.decode(self.schema, prediction.typical_cells(replace(parameters, known=None), z))
        known = given_known(self.schema, given, len(scores))
        return decoding.decode(self.schema, prediction.typical_cells(parameters, z, known), known)


def _in_place_of(old: Array, values: Any, name: str) -> Array:
    """A checked copy of what a user assigns to a fitted attribute."""
    try:
        new = np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be numbers of shape {old.shape}: {error}.") from None
    if new.shape != old.shape:
        raise InputError(f"{name} must keep its shape {old.shape}, not {new.shape}. Refit to change that.")
    if not np.isfinite(new).all():
        raise InputError(f"{name} must be finite, not {new[~np.isfinite(new)][0]}.")
    return new
