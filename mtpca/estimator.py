"""`MTPCA`, the scikit-learn face of the package: wiring, and no mathematics."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import fields, replace
from functools import partial
from os import PathLike
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from mtpca.families import FAMILIES
from mtpca.findings.adjustment import check_covariates
from mtpca.findings.checks import examine
from mtpca.fitting.methods import METHODS
from mtpca.fitting.parallel_analysis import automatic_dimension
from mtpca.fitting.settings import Settings
from mtpca.fitting.solve import solve
from mtpca.io import pickles
from mtpca.latent.cells import Rereadable
from mtpca.numerics.arrays import Array
from mtpca.passes.dask import DaskTable, is_dask, with_weights
from mtpca.passes.in_memory import sum_table
from mtpca.passes.partitioned import Partitions, Weighing, sum_partitions
from mtpca.passes.rereading import PartitionRows
from mtpca.passes.running import Running
from mtpca.passes.summed import Summed
from mtpca.results import frames, supplementary
from mtpca.results.attributes import FittedAttributes
from mtpca.results.model import Model
from mtpca.results.summary import Summary
from mtpca.runtime.errors import InputError, UnavailableError, check_count, noting
from mtpca.runtime.randomness import Seed, generator
from mtpca.table.declaration import Declaration
from mtpca.table.encoding import TableRows
from mtpca.table.schema import COVARIATE, EXPOSURE, SUPPLEMENTARY, Schema
from mtpca.table.sources import Table, as_table
from mtpca.table.weights import WeightTotals, checked_weights, weight_role, weights_as_rows

if TYPE_CHECKING:
    import xarray as xr


def _require_one_pass(method: str, what: str) -> None:
    if any(known.name == method and known.rereads_rows for known in METHODS.values()):
        raise UnavailableError(
            f"method={method!r} reads the rows many times, so it cannot run on {what}. "
            "Use method='moments', or give fit the whole table, which may be a Dask collection."
        )


def with_supplementary(model: Model, X: Any, sample_weight: Any) -> Model:
    """With its supplementary columns placed, which takes one more pass over the rows."""
    if not model.schema.with_role(SUPPLEMENTARY):
        return model
    X, sample_weight = with_weights(X, sample_weight)
    tally = partial(supplementary.tally, model, sample_weight)
    tallies = X.reduce(tally, supplementary.merged) if isinstance(X, Partitions) else tally(as_table(X))
    return replace(model, supplementary=supplementary.places(model, tallies))


class _OnePassOnly:
    """Like scikit-learn's `available_if`, which would hide the reason from the user."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function

    def __get__(self, estimator: MTPCA | None, owner: type) -> Callable[..., Any]:
        if estimator is not None:
            _require_one_pass(estimator.method, self.function.__name__)
        return self.function.__get__(estimator, owner)


class MTPCA(FittedAttributes, ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """Principal components of a table whose columns are of mixed types.

    The model is Z ~ N(0, Λ) and W = μ + Bx + UZ, with column j drawn from its family given W_j.

    Parameters
    ----------
    n_components : d, or "auto" to choose it by parallel analysis.
    families : None to infer them. Else one name, a list, or {column: name} with the rest inferred.
        "ignore" skips a column.
    method : "moments", one pass; "likelihood", that fit refined; or "paper", Heinonen and Virta's text.
    n_nonzero : non-zero loadings a component: one number, or one for each.
    penalty : or the paper's lasso penalty ν: one number, or one for each.
    rotation : "varimax" or "principal"; or "oblimin" or "promax", whose components correlate.
    standardize : scale Gaussian columns to unit variance, so that their units do not matter.
    noise : the Gaussian columns' τ²: one a "column", one "shared", or a known value.
        None is "shared" for the paper's method, else "column".
    random_state : seeds `sample`. Fitting draws nothing, so the same input gives the same output.
    covariates : columns of X to adjust for, not to model: numbers, or labels against their first level.
    exposure : a column of effort, time at risk or library size. Its logarithm is added to every count's W.
    size_factor : give each row an unknown size, which its counts share. It takes no component.
    weight_type : "frequency" for repeated rows, or "sampling" for survey weights, whose scale means nothing.
    missing : values that mark a gap, such as [-9, 99]; or {column: values}. They hold for new rows too.
    supplementary : columns that do not shape the components, and are placed among them afterwards.

    Notes
    -----
    `components_`, `explained_variance_` and `mean_` may be assigned, or edited in place. Scores,
    likelihoods, simulations and saved files follow. `latent_covariance_` stays as it was estimated.
    """

    def __init__(
        self,
        n_components: int | str = 2,
        families: str | Sequence[str | None] | Mapping[Any, str] | None = None,
        method: str = "moments",
        n_nonzero: int | Sequence[int] | None = None,
        penalty: float | Sequence[float] | None = None,
        rotation: str | None = None,
        standardize: bool = True,
        noise: str | float | None = None,
        random_state: Seed = None,
        *,
        covariates: Sequence[Any] | str | None = None,
        exposure: Any = None,
        size_factor: bool = False,
        weight_type: str = "frequency",
        missing: Iterable[Any] | Mapping[Any, Any] | None = None,
        supplementary: Sequence[Any] | str | None = None,
    ) -> None:
        self.n_components = n_components
        self.families = families
        self.method = method
        self.n_nonzero = n_nonzero
        self.penalty = penalty
        self.rotation = rotation
        self.standardize = standardize
        self.noise = noise
        self.random_state = random_state
        self.covariates = covariates
        self.exposure = exposure
        self.size_factor = size_factor
        self.weight_type = weight_type
        self.missing = missing
        self.supplementary = supplementary

    # Fitting

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Fit an array, a sparse matrix, or a pandas, Polars, Arrow or Dask frame. NaN and None are gaps.

        `y` is ignored. `sample_weight` holds a number for each row, or names a column that does.
        With a Dask table, those numbers are a Dask series or array with the same partitions.
        """
        settings = self._settings()
        X, sample_weight = with_weights(X, sample_weight)
        with noting() as notes:
            if isinstance(X, Partitions):
                declaration = self._declaration(X.header(), settings, sample_weight)
                weighing = Weighing.of(X, sample_weight, settings.sampling)
                summed = sum_partitions(X, declaration, settings.estimator.stabilized, weighing)
                given = weighing.totals
                rows: Rereadable = PartitionRows(X, summed.schema, weighing, summed.n_rows)
            else:
                table = as_table(X)
                given = WeightTotals.of(checked_weights(sample_weight, table), table.n_rows)
                weights = weights_as_rows(sample_weight, table, settings.sampling)
                declaration = self._declaration(table, settings, sample_weight)
                summed = sum_table(table, weights, declaration, settings.estimator.stabilized)
                rows = TableRows(table, summed.schema, weights)
            model = with_supplementary(self._solve(summed, settings, rows), X, sample_weight)
        # A fresh copy of the sums, without the p × p matrices that solving has cached on them.
        running = Running.of(declaration, settings, given, replace(summed, sums=replace(summed.sums)))
        return self._adopt(replace(model, notes=tuple(notes)), running, summed.schema)

    @_OnePassOnly
    def partial_fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Add rows to the fit. The model is solved when it is next read.

        Later chunks may bring new levels. A column with many values keeps the family inferred from
        its first chunk, so declare those families if that chunk may not be typical.
        """
        settings, table = self._settings(), as_table(X)
        running = getattr(self, "_running", None)
        if running is None and self.__sklearn_is_fitted__():
            raise InputError("A loaded model keeps no sums to add rows to. Fit a new MTPCA to all the rows.")
        weights = checked_weights(sample_weight, table)
        running = running or Running.of(
            self._declaration(table, settings, sample_weight),
            settings,
            WeightTotals.of(weights, table.n_rows),
        )
        if running.stabilized != settings.estimator.stabilized:
            raise InputError(
                "The method has changed since the earlier rows were summed. Start again with a clone."
            )
        running = running.with_rows(table, weights)
        assert running.working is not None
        return self._adopt(None, running, running.working.schema)

    def _roles(self) -> dict[str, Any]:
        return {COVARIATE: self.covariates, EXPOSURE: self.exposure, SUPPLEMENTARY: self.supplementary}

    def _declaration(self, table: Table, settings: Settings, sample_weight: Any) -> Declaration:
        return Declaration.of(
            table, self.families, settings.estimator, self._roles() | weight_role(sample_weight), self.missing
        )

    def _settings(self) -> Settings:
        automatic = isinstance(self.n_components, str) and self.n_components == "auto"
        if not automatic and (
            isinstance(self.n_components, bool)
            or not isinstance(self.n_components, int | np.integer)
            or self.n_components < 1
        ):
            raise InputError(
                f"n_components must be a whole number from 1 up, or 'auto', not {self.n_components!r}."
            )
        d = 1 if automatic else int(self.n_components)
        given = {field.name: getattr(self, field.name) for field in fields(Settings)}
        given["n_components"] = d
        return Settings(**given)

    def _solve(self, summed: Summed, settings: Settings, rows: Rereadable | None = None) -> Model:
        check_covariates(summed.schema, summed.sums, summed.n_rows)
        if self.n_components == "auto":
            settings = replace(
                settings, n_components=automatic_dimension(summed.schema.blocks, summed.sums, settings)
            )
        solution = solve(
            summed.schema.blocks, summed.sums, settings, summed.schema.variable_names, rows, keep_pairs=True
        )
        findings = examine(summed.evidence(settings, solution))
        return Model(summed.schema, settings, solution, summed.n_rows, summed.weighted, findings=findings)

    def _adopt(self, model: Model | None, running: Running | None, schema: Schema) -> Self:
        self._model, self._running, self.n_features_in_ = model, running, len(schema.columns)
        if schema.named:
            self.feature_names_in_ = np.array([column.name for column in schema.columns], dtype=object)
        elif hasattr(self, "feature_names_in_"):
            del self.feature_names_in_
        return self

    @classmethod
    def from_model(cls, model: Model, **arguments: Any) -> Self:
        """An estimator, constructed with `arguments`, that stands for an already fitted model."""
        return cls(**arguments)._adopt(model, None, model.schema)

    # Rows

    def transform(self, X: Any) -> Any:
        """MAP scores, (n, d), on the scale of Z. Columns match by name. Dask input gives lazy output."""
        if is_dask(X):
            return DaskTable(X).map_rows(self.model_.scores, list(self.get_feature_names_out()))
        return self.model_.scores(X)

    def standard_errors(self, X: Any) -> Any:
        """The scores' standard errors, (n, d), from the curvature at each mode, at fixed parameters."""
        if is_dask(X):
            return DaskTable(X).map_rows(self.model_.standard_errors, list(self.get_feature_names_out()))
        return self.model_.standard_errors(X)

    def row_effects(self, X: Any) -> Array:
        """(n,) With `size_factor`, each row's most probable size r, on the log scale of its counts."""
        return self.model_.row_effects(X)

    def score_samples(self, X: Any) -> Any:
        """Each row's log-likelihood, in the data's units, with Z integrated out. Lazy for Dask input."""
        if is_dask(X):
            return DaskTable(X).map_values(self.model_.log_likelihood, "log_likelihood")
        return self.model_.log_likelihood(X)

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """The mean of `score_samples`."""
        table = as_table(X)
        return float(np.average(self.score_samples(table), weights=checked_weights(sample_weight, table)))

    def impute(self, X: Any) -> Any:
        """A copy of X in which each gap holds its predictive median, or its most probable level.

        An analysis of that table takes the filled cells for data, so its standard errors are too small. For
        tests and intervals, analyse the several tables of `bayes.imputations` instead.
        """
        if is_dask(X):
            used = self.model_.schema.used
            numbers = [column.name for column in used if FAMILIES[str(column.family)].censorable]
            return DaskTable(X).map_tables(self.model_.impute, numbers)
        return self.model_.impute(X)

    def inverse_transform(self, X: Any, *, given: Any = None) -> Any:
        """The table of each column's median, or most probable level, at the scores X.

        `given` is a table of the rows' covariates and exposure. Without it, they are held at their means.
        """
        scores, d = np.asarray(X, dtype=float), self.n_components_
        if scores.ndim != 2 or scores.shape[1] != d or not np.isfinite(scores).all():
            raise InputError(
                f"Expected finite scores of shape (rows, {d}), and these have shape {scores.shape}."
            )
        return self.model_.typical_rows(scores, given)

    def sample(self, n: int, random_state: Seed = None, *, given: Any = None) -> Any:
        """A new table of n rows drawn from the model, with the input's labels and types.

        `given` is a table of their covariates and exposure, with n rows or one. Without it, those are
        drawn too, from their means and covariances alone.
        """
        check_count("n", n)
        return self.model_.sample(
            n, generator(self.random_state if random_state is None else random_state), given
        )

    def place_supplementary(self, X: Any, sample_weight: Any = None) -> pd.DataFrame:
        """`supplementary_` for the rows of X: after `partial_fit` or an edit, or for new rows."""
        return supplementary.to_frame(with_supplementary(self.model_, X, sample_weight))

    # Results

    def to_xarray(self, X: Any = None) -> xr.Dataset:
        """The fitted attributes with their labels; and, given a table, its scores and their errors."""
        return frames.to_dataset(self.model_, X)

    def summary(self, intervals: xr.Dataset | None = None) -> Summary:
        """The fit as a text table. It is a string that also displays well in a notebook."""
        return Summary.of(self.model_, intervals)

    def save(self, path: str | PathLike[str]) -> None:
        """Write one netCDF file, which `mtpca.load` reads."""
        from mtpca.io.storage import write_model

        write_model(self.model_, vars(self), path)

    @property
    def model_(self) -> Model:
        """Everything that was fitted, as one frozen value."""
        check_is_fitted(self)
        if self._model is None:
            assert self._running is not None
            with noting() as notes:
                model = self._solve(self._running.summed(self._settings().sampling), self._settings())
            self._model = replace(model, notes=tuple(notes))
        return self._model

    # What pickle, scikit-learn and notebooks ask

    def __getstate__(self) -> dict[str, Any]:
        return pickles.flattened(super().__getstate__())

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(MTPCA().get_params() | pickles.rebuilt(state))

    @property
    def _n_features_out(self) -> int:
        return self.n_components_

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_model")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.sparse = True
        return tags

    def _repr_mimebundle_(self, **options: Any) -> dict[str, str]:
        if not self.__sklearn_is_fitted__():
            return super()._repr_mimebundle_(**options)
        return {"text/plain": repr(self), "text/html": self.summary()._repr_html_()}


def load(path: str | PathLike[str]) -> MTPCA:
    """The model that `MTPCA.save` wrote. It gives the same results as the one that was saved."""
    from mtpca.io.storage import read_model

    model, arguments = read_model(path)
    return MTPCA.from_model(model, **arguments)
