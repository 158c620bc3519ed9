"""`MTPCA`, the scikit-learn face of the package: wiring, and no mathematics."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import deepcopy
from dataclasses import fields, replace
from functools import partial
from os import PathLike
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from sklearn import get_config
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin, clone
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from mtpca.data.choosing.declaration import COLUMN_ARGUMENTS, Declaration
from mtpca.data.prepare import Prepared, prepare
from mtpca.data.running import Running
from mtpca.data.summed import Summed
from mtpca.data.table.dask import DaskTable, as_partitions, is_dask
from mtpca.data.table.row_values import in_order_of
from mtpca.data.table.schema import SUPPLEMENTARY, Schema
from mtpca.data.table.sources import as_table
from mtpca.data.table.weights import WeightTotals, checked_weights
from mtpca.fitting import structure
from mtpca.fitting.corrected import sample_size
from mtpca.fitting.methods import METHODS
from mtpca.fitting.parallel_analysis import automatic_dimension
from mtpca.fitting.refinement import Refinement
from mtpca.fitting.settings import Settings
from mtpca.fitting.solve import Dense, resolved
from mtpca.results import frames, pickles, relabelling, supplementary
from mtpca.results.attributes import FittedAttributes
from mtpca.results.concerns.checks import with_concerns
from mtpca.results.findings import mending
from mtpca.results.findings.adjustment import check_covariates
from mtpca.results.findings.checks import examine
from mtpca.results.findings.facts import TableFacts
from mtpca.results.findings.finding import Finding
from mtpca.results.model import Model
from mtpca.results.summary import Summary
from mtpca.support.errors import InputError, UnavailableError, check_count, noting
from mtpca.support.numerics.arrays import Array
from mtpca.support.randomness import Seed, generator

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
    partitions, sample_weight = as_partitions(X, sample_weight)
    tallies = partitions.reduce(partial(supplementary.tally, model, sample_weight), supplementary.merged)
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
    Below, d is the number of components and q the number of covariates. p is the number of latent
    variables: one per column, but one per level for a categorical column.

    Parameters
    ----------
    n_components : int or "auto"
        The number of components, d. "auto" chooses it by parallel analysis.
    families : str, list or dict, optional
        One family for all columns, a list with one per column, or `{column: family}`. A family that is
        not given is inferred. "ignore" leaves a column out. `columns_` shows what was chosen.
    method : str
        "moments" reads the rows once. "likelihood" refines that fit, and reads them many times. "auto" is
        "likelihood" for a short table, and for a long one the moments corrected on a sample of its rows.
        "paper" is the estimator of Heinonen and Virta, for their four families.
    n_nonzero : int or list of int, optional
        For sparse loadings: how many are not zero. Give one number, or one per component.
    penalty : float or list of float, optional
        For sparse loadings, in place of `n_nonzero`: the lasso penalty ν, or one per component.
    rotation : str, optional
        "varimax" or "principal"; or "oblimin" or "promax", whose components correlate.
        A sparse fit cannot be rotated.
    standardize : bool
        Scale Gaussian columns to unit variance, so that their units do not matter.
    noise : str or float, optional
        The noise variance τ² of the Gaussian columns: one per "column", one "shared", or a known value.
        The default is "shared" for the paper's method, and "column" for the others.
    random_state : int or numpy Generator, optional
        The default seed of `sample`. The fit does not depend on it.
    covariates : column name or list of names, optional
        Columns of X to adjust for. They hold numbers, or labels, whose levels are compared with the
        first level. For their missing values, see `missing_covariates`.
    exposure : column name, optional
        A column of effort, time at risk or library size. Its logarithm is added to the W of every count.
    size_factor : bool
        Give each row an unknown size, which its counts share. It does not use up a component.
    weight_type : str
        "frequency" if `sample_weight` counts repeated rows. "sampling" for survey weights, whose scale
        does not matter.
    missing : list or dict, optional
        Codes for a missing value, such as `[-9, 99]` or `{"age": [999]}`. They apply to new rows too.
    supplementary : column name or list of names, optional
        Columns that do not shape the components, and are placed among them afterwards.
    missing_covariates : str
        "refuse" a row that lacks a covariate or the exposure, or "drop" it. The summary counts dropped
        rows, and their scores are NaN.
    factors : dict, optional
        A structure to confirm, as `{name: [column, ...]}`. Only these loadings are free, and the factors
        correlate. They take the place of `n_components`. Each is signed so that its first column loads
        positively. Columns in no factor are left out.
    independent : list of names, optional
        Those of the `factors` that correlate with no other, as in a bifactor model. One with two columns
        has loadings of equal size, and stands for that pair's correlated residual.

    Attributes
    ----------
    columns_ : DataFrame
        Each column's `family`, the `reason`, the `runner_up`, and how clear the `choice` was. Columns
        that were left out are listed too.
    findings_ : DataFrame
        What in the table may mislead: `kind`, `columns`, `evidence` and `remedy`.
    variable_names_ : array (p,)
        The latent variables, in the table's order.
    families_ : array (p,)
        Each variable's family.
    method_ : str
        What ran: "likelihood", "corrected", "moments" or "paper".
    n_components_ : int
        The d in use.
    component_names_ : array (d,)
        "PC1", "PC2", ...; or the names from `factors` or `renamed`.
    standardized_loadings_ : array (d, p)
        The loadings on the correlation scale: the pattern matrix. These are the ones to report.
    communalities_ : array (p,)
        The share of each variable's latent variance, noise included, that the components explain.
    explained_variance_ratio_ : array (d,)
        Each component's share of the standardised variance.
    correlations_ : array (d, p)
        Latent correlations with the components: the structure matrix. Positive means larger values.
    contributions_ : array (d, p)
        Each variable's share of a component's squared standardised loadings.
    component_correlation_ : array (d, d)
        The correlations of Z. It is the identity, but for stated factors or an oblique rotation.
    supplementary_ : DataFrame
        Each supplementary column's correlations with the scores, or the mean scores of its levels.
    components_ : array (d, p)
        U transposed. Each row has length one, and its largest entry is positive.
    explained_variance_ : array (d,)
        Λ, in falling order, unless "oblimin" or "principal" has ordered the components by their shares.
    mean_ : array (p,)
        μ, at covariates of zero. A Gaussian column is `mean_ + B x + scale_ * (U z + τ ε)`.
    scale_ : array (p,)
        A standardised Gaussian column's standard deviation, given any covariates. One for the others.
    coef_ : array (p, q)
        B: what one unit of each covariate adds to W.
    covariate_names_ : array (q,)
        The columns of `coef_`. A label gives `column=level` for each level but its first.
    size_variance_ : float
        The variance of the rows' log sizes. It is zero without `size_factor`.
    noise_variance_ : array (p,)
        τ² after scaling. It is NaN where the family has none.
    family_parameters_ : dict
        `{column: {parameter: value}}` for shapes, dispersions, zero probabilities, cut points and τ².
    latent_covariance_ : array (p, p)
        Σ̂, the estimated covariance of UZ.

    Notes
    -----
    `components_`, `explained_variance_` and `mean_` may be assigned, or edited in place. Scores,
    likelihoods, simulations and saved files follow. `latent_covariance_` stays as it was estimated.
    A row of `components_` that is flipped takes its correlations with it.

    Examples
    --------
    >>> import mtpca
    >>> patients = mtpca.datasets.load_pbc()[["albumin", "bili", "ascites", "hepato", "stage"]]
    >>> fit = mtpca.MTPCA(n_components=1).fit(patients)
    >>> fit.families_.tolist()
    ['gaussian', 'lognormal', 'bernoulli', 'bernoulli', 'ordinal']
    >>> fit.standardized_loadings_.shape
    (1, 5)
    >>> fit.variable_names_[fit.standardized_loadings_[0] < 0].tolist()  # low where the others are high
    ['albumin']
    """

    _mended: tuple[Finding, ...] = ()  # the findings whose remedies are among the arguments

    def __init__(
        self,
        n_components: int | str = 2,
        families: str | Sequence[str | None] | Mapping[Any, str] | None = None,
        method: str = "auto",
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
        missing_covariates: str = "refuse",
        factors: Mapping[str, Sequence[Any]] | None = None,
        independent: Sequence[str] | str | None = None,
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
        self.missing_covariates = missing_covariates
        self.factors = factors
        self.independent = independent

    # Fitting

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Fit the model to a table.

        Parameters
        ----------
        X : table
            An array, a scipy sparse matrix, or a pandas, Polars, Arrow or Dask frame, with one row per
            observation. NaN and None are missing values.
        y : None
            Ignored. It is here for scikit-learn's pipelines.
        sample_weight : array or column name, optional
            One weight per row: see `weight_type`. With a Dask table, give a column's name, or a Dask
            series or array with the same partitions.

        Returns
        -------
        MTPCA
            The estimator itself.

        Examples
        --------
        >>> import mtpca
        >>> fit = mtpca.MTPCA(2, families={"party": "ignore"}).fit(mtpca.datasets.load_votes())
        >>> fit.components_.shape
        (2, 16)
        """
        settings = self._settings()
        with noting() as notes:
            prepared = self._prepare(X, sample_weight, settings)
            summed, weighing = prepared.summed, prepared.weighing
            model = with_concerns(self._solve(summed, settings, Refinement.of(prepared)), prepared)
            model = with_supplementary(model, prepared.partitions, weighing.source)
        # A fresh copy of the sums, without the p × p matrices that solving has cached on them.
        summed = replace(summed, sums=replace(summed.sums))
        running = Running.of(prepared.declaration, settings.sampling, weighing.given, summed)
        return self._adopt(replace(model, notes=tuple(notes)), running, summed.schema)

    @_OnePassOnly
    def partial_fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Add rows to the fit. The model is solved when it is next read.

        Later chunks may bring new levels. A column with many values keeps the family inferred from
        its first chunk, so declare those families if that chunk may not be typical.
        No rows are kept, so the fit is that of the moments. `method="likelihood"` and a loaded model cannot
        take more rows.

        Parameters
        ----------
        X : table
            The next chunk of rows, in memory.
        y : None
            Ignored.
        sample_weight : array or column name, optional
            One weight per row of this chunk.

        Returns
        -------
        MTPCA
            The estimator itself.

        Examples
        --------
        >>> import mtpca
        >>> votes = mtpca.datasets.load_votes()
        >>> fit = mtpca.MTPCA(1).partial_fit(votes[:200]).partial_fit(votes[200:])
        >>> print(fit.summary().splitlines()[0])
        MTPCA: 1 component of 435 rows and 17 columns, by the 'moments' method
        """
        settings, table = self._settings(), as_table(X)
        running = getattr(self, "_running", None)
        if running is None and self.__sklearn_is_fitted__():
            raise InputError("A loaded model keeps no sums to add rows to. Fit a new MTPCA to all the rows.")
        weights = checked_weights(sample_weight, table)
        running = running or Running.of(
            Declaration.of(table, sample_weight=sample_weight, **self._reading(settings)),
            settings.sampling,
            WeightTotals.of(weights, table.n_rows),
        )
        if running.stabilized != settings.estimator.stabilized:
            raise InputError(
                "The method has changed since the earlier rows were summed. Start again with a clone."
            )
        running = running.with_rows(table, weights)
        assert running.working is not None
        return self._adopt(None, running, running.working.schema)

    def _reading(self, settings: Settings) -> dict[str, Any]:
        """How to read the columns."""
        return {name: getattr(self, name) for name in COLUMN_ARGUMENTS} | {
            "paper": settings.paper,
            "factors": settings.factors,
        }

    def _prepare(self, X: Any, sample_weight: Any, settings: Settings) -> Prepared:
        size = sample_size if settings.estimator.by_likelihood else None
        return prepare(
            X, sample_weight, sampling=settings.sampling, sample_size=size, **self._reading(settings)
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
        given["n_components"] = len(self.factors) if isinstance(self.factors, Mapping) else d
        return Settings(**given)

    def _solve(self, summed: Summed, settings: Settings, refinement: Refinement | None = None) -> Model:
        check_covariates(summed.schema, summed.sums, summed.n_rows)
        if settings.factors is not None:
            relabelling.check_names(settings.factors)
            summed = replace(summed, schema=structure.with_reasons(summed.schema, settings))
            settings = structure.with_variables(settings, summed.schema, summed.sums)
        elif self.n_components == "auto":
            settings = replace(
                settings, n_components=automatic_dimension(summed.schema.blocks, summed.sums, settings)
            )
        settings = resolved(settings, refinement)
        try:
            dense = Dense.of(
                summed.schema.blocks, summed.sums, settings, summed.schema.variable_names, refinement
            )
        except InputError:
            examine(TableFacts.of(summed, settings))  # a finding may be the cause, as a table in long form is
            raise
        solution = dense.with_comparisons(dense.solution(settings), settings)
        rows = refinement and (refinement.sample or refinement.rows)
        findings = examine(TableFacts.of(summed, settings, solution, rows))
        return Model(
            summed.schema,
            settings,
            solution,
            summed.n_rows,
            summed.weighted,
            findings=findings,
            n_unanswered=summed.sums.unanswered,
            n_dropped=summed.weight_totals.dropped,
            missing_share=summed.missing_share,
            mended=mending.in_force(self._mended, self.get_params(), summed.schema),
        )

    def _adopt(self, model: Model | None, running: Running | None, schema: Schema) -> Self:
        self._model, self._running, self.n_features_in_ = model, running, len(schema.columns)
        if schema.named:
            self.feature_names_in_ = np.array([column.name for column in schema.columns], dtype=object)
        elif hasattr(self, "feature_names_in_"):
            del self.feature_names_in_
        return self

    @classmethod
    def from_model(cls, model: Model, **arguments: Any) -> Self:
        """Internal: an estimator, constructed with `arguments`, that stands for a fitted model."""
        fit = cls(**arguments)
        fit._mended = model.mended
        return fit._adopt(model, None, model.schema)

    def mended(self) -> Self:
        """An unfitted copy, with the remedies of `findings_` applied. It prints what it changed.

        A remedy that only you can judge, or that changes the table itself, is left to you. The summary and
        the methods paragraph of the next fit say what was mended.

        Returns
        -------
        MTPCA
            Fit it to the same table.

        Examples
        --------
        >>> import warnings
        >>> import mtpca
        >>> table = mtpca.datasets.load_pbc()[["albumin", "bili", "copper", "ast"]]
        >>> table = table.assign(albumin=table["albumin"].mask(table.index % 25 == 0, -9))
        >>> with warnings.catch_warnings(action="ignore", category=mtpca.FindingWarning):
        ...     fit = mtpca.MTPCA(1).fit(table)
        >>> fit = fit.mended().fit(table)
        Mended with missing={'albumin': [-9]}: -9 looks like a code for a missing value in 'albumin' ...
        >>> len(fit.findings_)
        0
        """
        copy, applied = self._with_remedies()
        print("\n".join(mending.changes(self.model_.findings, applied)))
        return copy

    def _with_remedies(self) -> tuple[Self, tuple[Finding, ...]]:
        model, copy = self.model_, clone(self)
        arguments, applied = mending.mend(model.findings, copy.get_params(), model.schema, model.settings)
        copy._mended = (*model.mended, *applied)
        return copy.set_params(**arguments), applied

    # Names and signs

    def renamed(self, names: Mapping[str, str] | Sequence[str]) -> Self:
        """A copy whose components have these names, in every table, plot and saved file.

        Parameters
        ----------
        names : dict or list
            `{old name: new name}`, or one name per component.

        Returns
        -------
        MTPCA
            The same fitted model. Fitting it again drops the names, since they describe these loadings.

        Examples
        --------
        >>> import mtpca
        >>> fit = mtpca.MTPCA(2).fit(mtpca.datasets.load_votes())
        >>> fit.renamed({"PC1": "party line"}).component_names_.tolist()
        ['party line', 'PC2']
        """
        return self._copy_of(relabelling.renamed(self.model_, names))

    def flipped(self, *components: str) -> Self:
        """A copy in which these components point the other way. The model is the same.

        Parameters
        ----------
        *components : str
            Their names.

        Returns
        -------
        MTPCA
            Their loadings, scores and correlations have the other sign.

        Examples
        --------
        >>> import mtpca
        >>> fit = mtpca.MTPCA(2).fit(mtpca.datasets.load_votes())
        >>> (fit.flipped("PC2").components_[:, 0] / fit.components_[:, 0]).tolist()
        [1.0, -1.0]
        """
        return self._copy_of(relabelling.flipped(self.model_, components))

    def _copy_of(self, model: Model) -> Self:
        copy = self.from_model(deepcopy(model), **self.get_params())
        if hasattr(self, "_sklearn_output_config"):  # from set_output, as `clone` keeps it
            copy._sklearn_output_config = dict(self._sklearn_output_config)
        return copy

    # Rows

    def transform(self, X: Any) -> Any:
        """Each row's scores: its most probable Z. Their variance is under Λ, because they shrink to zero.

        Parameters
        ----------
        X : table
            Any rows, with the fit's columns. Columns are matched by name, if they have names.

        Returns
        -------
        array (n, d)
            The scores. A Dask table gives a lazy result.

        Examples
        --------
        >>> import mtpca
        >>> votes = mtpca.datasets.load_votes()
        >>> mtpca.MTPCA(2).fit(votes).transform(votes).shape
        (435, 2)
        """
        if is_dask(X):
            scores = DaskTable(X).map_rows(self.model_.scores, list(self.get_feature_names_out()))
            # scikit-learn would compute the frame that it was asked for, but without the index.
            output = getattr(self, "_sklearn_output_config", {}).get(
                "transform", get_config()["transform_output"]
            )
            return scores if output == "default" else scores.compute()
        return self.model_.scores(X)

    def standard_errors(self, X: Any) -> Any:
        """The standard errors of the scores, from the curvature at each row's mode.

        They take the fitted parameters as known. `bayes.score_draws` does not.

        Parameters
        ----------
        X : table
            Any rows, with the fit's columns.

        Returns
        -------
        array (n, d)
            On the scale of `transform`. A Dask table gives a lazy result.

        Examples
        --------
        >>> import mtpca
        >>> votes = mtpca.datasets.load_votes()
        >>> mtpca.MTPCA(2).fit(votes).standard_errors(votes[:5]).shape
        (5, 2)
        """
        if is_dask(X):
            return DaskTable(X).map_rows(self.model_.standard_errors, list(self.get_feature_names_out()))
        return self.model_.standard_errors(X)

    def row_effects(self, X: Any) -> Array:
        """Each row's most probable size, for a fit with `size_factor=True`.

        Parameters
        ----------
        X : table
            Any rows, with the fit's columns.

        Returns
        -------
        array (n,)
            The row effect r, on the log scale of the counts.

        Examples
        --------
        >>> import mtpca
        >>> counts = mtpca.datasets.load_rodents().filter(regex="Dipo|Onyc|Neot")
        >>> mtpca.MTPCA(1, method="likelihood", size_factor=True).fit(counts).row_effects(counts[:5]).shape
        (5,)
        """
        return self.model_.row_effects(X)

    def score_samples(self, X: Any) -> Any:
        """Each row's log-likelihood, in the data's units, with Z integrated out.

        Parameters
        ----------
        X : table
            Any rows, with the fit's columns. Missing values add nothing.

        Returns
        -------
        array (n,)
            The log-likelihoods. A Dask table gives a lazy result.

        Examples
        --------
        >>> import mtpca
        >>> votes = mtpca.datasets.load_votes()
        >>> mtpca.MTPCA(2).fit(votes).score_samples(votes[:5]).shape
        (5,)
        """
        if is_dask(X):
            return DaskTable(X).map_values(self.model_.log_likelihood, "log_likelihood")
        return self.model_.log_likelihood(X)

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """The mean of `score_samples`. On rows that were not fitted, higher is better.

        Parameters
        ----------
        X : table
            Any rows, with the fit's columns.
        y : None
            Ignored.
        sample_weight : array or column name, optional
            One weight per row, for the mean.

        Returns
        -------
        float
            The mean log-likelihood per row.

        Examples
        --------
        >>> import math
        >>> import mtpca
        >>> votes = mtpca.datasets.load_votes()
        >>> fit = mtpca.MTPCA(2).fit(votes[:400])
        >>> fit.score(votes[400:]) > 17 * math.log(0.5)  # better than 17 tosses of a coin
        True
        """
        table = as_table(X)
        scores = np.ma.masked_where(np.isnan(found := self.score_samples(table)), found)  # dropped rows
        return float(np.ma.average(scores, weights=checked_weights(sample_weight, table)))

    def impute(self, X: Any) -> Any:
        """Fill each missing value with its predictive median, or its most probable level.

        An analysis of the result takes the filled cells for data, so its standard errors are too small. For
        tests and intervals, analyse the several tables of `bayes.imputations` instead.

        Parameters
        ----------
        X : table
            Any rows, with the fit's columns.

        Returns
        -------
        table
            A copy of X. A censored cell, such as "<0.5", is filled too. Columns that the fit does not
            model are unchanged. A Dask table gives a lazy result.

        Examples
        --------
        >>> import mtpca
        >>> votes = mtpca.datasets.load_votes()
        >>> filled = mtpca.MTPCA(2).fit(votes).impute(votes)
        >>> print(votes.isna().sum().sum(), filled.isna().sum().sum())
        392 0
        """
        if is_dask(X):
            used = self.model_.schema.used
            numbers = [column.name for column in used if column.distribution.censorable]
            return DaskTable(X).map_tables(self.model_.impute, numbers)
        return self.model_.impute(X)

    def inverse_transform(self, X: Any, *, given: Any = None) -> Any:
        """The typical row at given scores: each column's median, or its most probable level.

        Parameters
        ----------
        X : array (n, d)
            Scores, on the scale of `transform`.
        given : table, optional
            The rows' covariates and exposure, in n rows or one. The default holds them at their means.

        Returns
        -------
        table
            n rows, in an array or a frame like the fitted one.

        Examples
        --------
        >>> import mtpca
        >>> fit = mtpca.MTPCA(1).fit(mtpca.datasets.load_votes()[["party", "crime", "superfund"]])
        >>> fit.inverse_transform([[-5.0], [5.0]])["party"].tolist()
        ['democrat', 'republican']
        """
        scores, d = np.asarray(X, dtype=float), self.n_components_
        if scores.ndim != 2 or scores.shape[1] != d or not np.isfinite(scores).all():
            raise InputError(
                f"Expected finite scores of shape (rows, {d}), and these have shape {scores.shape}."
            )
        if isinstance(X, pd.DataFrame) and np.shape(given)[:1] == (len(X),):
            given = in_order_of(X.index, given, "given")
        return self.model_.typical_rows(scores, given)

    def sample(self, n: int, random_state: Seed = None, *, given: Any = None) -> Any:
        """Draw a new table from the fitted model.

        Parameters
        ----------
        n : int
            The number of rows.
        random_state : int or numpy Generator, optional
            The seed. The default is the estimator's `random_state`. If both are None, every call gives
            the same table.
        given : table, optional
            The rows' covariates and exposure, in n rows or one. By default these are drawn too, from
            their means and covariances alone.

        Returns
        -------
        table
            n rows, in an array or a frame like the fitted one, with its labels and types.

        Examples
        --------
        >>> import mtpca
        >>> fit = mtpca.MTPCA(2).fit(mtpca.datasets.load_votes())
        >>> fit.sample(100, random_state=1).shape
        (100, 17)
        """
        check_count("n", n)
        return self.model_.sample(
            n, generator(self.random_state if random_state is None else random_state), given
        )

    def place_supplementary(self, X: Any, sample_weight: Any = None) -> pd.DataFrame:
        """Compute `supplementary_` from the rows of X: after `partial_fit` or an edit, or for new rows.

        Parameters
        ----------
        X : table
            Any rows, with the fit's columns and its supplementary ones.
        sample_weight : array or column name, optional
            One weight per row.

        Returns
        -------
        DataFrame
            One line per numeric column or level, with a column per component. `statistic` says whether
            the line holds correlations or mean scores, and `rows` counts the rows behind it.

        Examples
        --------
        >>> import mtpca
        >>> votes = mtpca.datasets.load_votes()
        >>> fit = mtpca.MTPCA(1, supplementary="party").fit(votes)
        >>> fit.place_supplementary(votes[:100]).index.tolist()
        ['party=democrat', 'party=republican']
        """
        return supplementary.to_frame(with_supplementary(self.model_, X, sample_weight))

    # Results

    def to_xarray(self, X: Any = None) -> xr.Dataset:
        """The fitted attributes, with their labels.

        Parameters
        ----------
        X : table, optional
            Rows whose `scores` and `score_standard_errors` are added.

        Returns
        -------
        xarray.Dataset
            The attributes, without their last underscore, by `variable` and `component`. Three are
            renamed: `loadings` is `components_`, `latent_mean` is `mean_`, and `coefficients` is `coef_`.

        Examples
        --------
        >>> import mtpca
        >>> votes = mtpca.datasets.load_votes()
        >>> mtpca.MTPCA(2).fit(votes).to_xarray(votes)["scores"].dims
        ('observation', 'component')
        """
        return frames.to_dataset(self.model_, X)

    def summary(self, intervals: xr.Dataset | None = None) -> Summary:
        """The fit as text: its loadings, variances, coefficients and findings.

        Parameters
        ----------
        intervals : xarray.Dataset, optional
            From `mtpca.intervals` or `mtpca.bootstrap`. The summary then shows them.

        Returns
        -------
        str
            Print it. A notebook displays it as tables.

        Examples
        --------
        >>> import mtpca
        >>> print(mtpca.MTPCA(2).fit(mtpca.datasets.load_votes()).summary())
        MTPCA: 2 components of 435 rows and 17 columns, by the 'likelihood' method
        ...
        """
        return Summary.of(self.model_, intervals)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fit to one netCDF file, which `mtpca.load` reads in this release and every later one.

        Parameters
        ----------
        path : str or Path
            The file. One that exists is replaced.

        Examples
        --------
        >>> import mtpca
        >>> mtpca.MTPCA(2).fit(mtpca.datasets.load_votes()).save("votes.nc")
        >>> mtpca.load("votes.nc").n_components_
        2
        """
        from mtpca.results.storage import write_model

        write_model(self.model_, vars(self), path)

    @property
    def model_(self) -> Model:
        """Internal: everything that was fitted, as one frozen value."""
        check_is_fitted(self)
        if self._model is None:
            assert self._running is not None
            with noting() as notes:
                model = self._solve(self._running.summed(self._settings().sampling), self._settings())
            self._model = replace(model, notes=tuple(notes))
        return self._model

    # What pickle, scikit-learn and notebooks ask

    def __sklearn_clone__(self) -> Self:
        copy = super().__sklearn_clone__()
        copy._mended = self._mended
        return copy

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """The names of the scores' columns.

        Parameters
        ----------
        input_features : list of str, optional
            Only checked against the fitted columns' names.

        Returns
        -------
        array (d,)
            One name per component: those from `factors` or `renamed`, if there are any.

        Examples
        --------
        >>> import mtpca
        >>> mtpca.MTPCA(2).fit(mtpca.datasets.load_votes()).get_feature_names_out().tolist()
        ['mtpca0', 'mtpca1']
        """
        labels = self.model_.schema.labels
        # Where a frame's columns are not all named by text, scikit-learn makes up names of its own.
        made_up = labels is not None and not all(isinstance(label, str) for label in labels.values)
        numbered = super().get_feature_names_out(None if made_up else input_features)
        return self.component_names_ if self.model_.names or self.model_.settings.factors else numbered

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


def model_of(function: str, fit: object) -> Model:
    """For a public function whose first argument is a fit."""
    if not isinstance(fit, MTPCA):
        raise InputError(f"{function} takes a fitted MTPCA first, not a {type(fit).__name__}.")
    return fit.model_


def load(path: str | PathLike[str]) -> MTPCA:
    """Read a fit that `MTPCA.save` wrote.

    Parameters
    ----------
    path : str or Path
        The file.

    Returns
    -------
    MTPCA
        It gives the same results as the fit that was saved. It cannot take more rows by `partial_fit`.

    Examples
    --------
    >>> import mtpca
    >>> votes = mtpca.datasets.load_votes()
    >>> mtpca.MTPCA(2).fit(votes).save("votes.nc")
    >>> mtpca.load("votes.nc").transform(votes).shape
    (435, 2)
    """
    from mtpca.results.storage import read_model

    model, arguments = read_model(path)
    return MTPCA.from_model(model, **arguments)
