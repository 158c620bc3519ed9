"""Check a quick fit against its posterior, and say what to do next."""

from __future__ import annotations

import copy
from numbers import Real
from os import PathLike
from time import monotonic
from typing import Any

import numpy as np
import xarray as xr

import mtpca
from bayes.evidence.checked_fit import CheckedFit
from bayes.evidence.checks import check_posterior
from bayes.evidence.concerns import find_concerns
from bayes.evidence.judgement import Judgement, judge
from bayes.evidence.survey import as_sampled, by_design
from bayes.model.observations import MAX_ROWS, Observations
from bayes.model.priors import Priors
from bayes.model.twin import Twin
from bayes.posterior import compat
from bayes.posterior.diagnostics import diagnose
from bayes.posterior.draws import Posterior
from bayes.sampling.chains import Deadline
from bayes.validation.stopping import sample_for_verdict
from mtpca import MTPCA
from mtpca.analysis.uncertainty.design import Design
from mtpca.analysis.uncertainty.sandwich import MOST_PARAMETERS
from mtpca.data.encoded import EncodedTable
from mtpca.results.model import Model
from mtpca.support.errors import InputError, check_count, noting, warn
from mtpca.support.randomness import Seed, generator


class Validation(CheckedFit):
    """What `validate` returns: a verdict and its evidence. Print it, or show it in a notebook.

    `summary()` gives that text, and `to_dict()` the main results as plain values that JSON can hold.

    Attributes
    ----------
    verdict : str
        "agrees", "differs", or "inconclusive" when the chains or the data do not decide.
    concerns : DataFrame
        How the model, or the data's weakness, puts a figure in doubt, gravest first: its `kind`, `columns`,
        `evidence` and `remedy`. It includes the fit's findings on the table. Empty for a sound fit.
    quotable : bool
        Whether the verdict is "agrees" and there is no concern.
    conclusion : list of str
        The verdict in words, and what to do next.
    settled : bool
        Whether the chains can be trusted, and the verdict is the same within Monte Carlo error.
    figures : DataFrame
        Every figure that was compared: the `fit`'s value, the `posterior`'s with its interval, their
        `gap`, its `tolerance` and Monte Carlo `error`, whether it `rests_on_prior`, and its `status`.
    differences : DataFrame
        The figures that do not agree, worst first, each with its `finding` in words.
    loadings : DataFrame
        `components_` by variable and component: `estimate`, `posterior_mean`, the 95% interval `lower` to
        `upper`, and the component's `congruence`. `wrongly_zero` marks the zeros of a sparse fit that
        the posterior rejects.
    variances : DataFrame
        By component: the fit's `estimate`, the posterior's `median`, and its 95% interval.
    components : DataFrame
        Each component's `congruence`, the congruence `needed`, its relative `size`, and whether it `agrees`.
    scores : DataFrame
        By component: the `correlation` of the fit's scores with the posterior means, and their `gap` in
        posterior standard deviations. Its two sources need not add up: `mode_against_mean` is the gap between
        mode and mean at the fit's parameters, and `from_parameters` that between this mean and the
        posterior's.
    rows : xarray.Dataset
        Each row's score in the fit (`map`), its `posterior_mean` and its `posterior_covariance`.
    diagnostics : Diagnostics
        Of the chains: the largest `rhat`, the smallest bulk `ess`, the `divergences` and the `draws` made.
    checks : PredictiveChecks
        What the model itself misses in the table.
    idata : InferenceData
        The draws, as `sample` gives them. With a design, the parameters' draws are corrected for it.

    Examples
    --------
    >>> import bayes, mtpca
    >>> table = mtpca.datasets.load_pbc()[["albumin", "bili", "copper", "ast"]][:150]
    >>> fit = mtpca.MTPCA(1).fit(table)
    >>> check = bayes.validate(fit, table)
    >>> check.loadings.loc[("bili", "PC1"), ["lower", "upper"]].gt(0).tolist()
    [True, True]
    """

    def write_report(self, path: str | PathLike[str]) -> None:
        """Write one HTML page with the verdict, its plots and its tables. The page needs no other file.

        Parameters
        ----------
        path : str or Path
            The file. One that exists is replaced.

        Examples
        --------
        >>> from pathlib import Path
        >>> import bayes, mtpca
        >>> table = mtpca.datasets.load_pbc()[["albumin", "bili", "copper", "ast"]][:150]
        >>> fit = mtpca.MTPCA(1).fit(table)
        >>> bayes.validate(fit, table).write_report("report.html")
        >>> "Verdict" in Path("report.html").read_text("utf-8")
        True
        """
        from bayes.report import write_report  # it loads matplotlib

        write_report(self, path)


def validate(
    fit: MTPCA,
    X: Any,
    idata: compat.InferenceData | None = None,
    *,
    sample_weight: Any = None,
    bootstrap: int | xr.Dataset = 0,
    max_rows: int = MAX_ROWS,
    random_seed: Seed = None,
    priors: Priors | None = None,
    paper_constraint: bool = False,
    max_seconds: float | None = None,
    clusters: Any = None,
    strata: Any = None,
    lonely_strata: str = "refuse",
    robust: bool = False,
    **sampling: Any,
) -> Validation:
    """Check a fit against the posterior of the same model, and that model against the table.

    Parameters
    ----------
    fit : MTPCA
        A fitted model.
    X : table
        The table that was fitted.
    idata : InferenceData, optional
        From `sample`, for this table and these families. Without it, the posterior is sampled now.
    sample_weight : array or column name, optional
        The weights that the fit was given. Sampling weights imply `robust`.
    bootstrap : int or xarray.Dataset
        A number of resamples, or the result of `mtpca.bootstrap`, to show beside the posterior.
    max_rows : int
        A longer table is checked on a random subset of this many rows.
    random_seed : int or numpy Generator, optional
        The seed. Even without one, the same input gives the same output.
    priors : dict, optional
        Distributions that replace the defaults, by name, such as `{"loadings": pm.StudentT.dist(nu=4)}`.
        The manual's page on the posterior lists the names.
    paper_constraint : bool
        Tie each binary column's mean to its variance, as Heinonen and Virta do.
    max_seconds : float, optional
        Stop sampling after this long, and say what is settled. Judging takes a moment more.
    clusters : column name or array, optional
        Each row's cluster, such as its site or person. The intervals then allow for it. Implies `robust`.
    strata : column name or array, optional
        Each row's stratum. Implies `robust`.
    lonely_strata : str
        For a stratum with one cluster, as in `mtpca.intervals`.
    robust : bool
        Give the draws the spread of the sandwich estimator, which does not assume that the model is true.
    **sampling
        `sampler`, `draws`, `chains`, `init`, `tune` and `max_draws`, as in `sample`. Without `draws`, the
        default sampler stops when the verdict is settled and the intervals are steady, and the others make
        4,000 draws in all. With it, each chain makes that many.

    Returns
    -------
    Validation
        The `verdict` and its evidence. Print it.

    Examples
    --------
    >>> import bayes, mtpca
    >>> table = mtpca.datasets.load_pbc()[["albumin", "bili", "copper", "ast"]]
    >>> fit = mtpca.MTPCA(1).fit(table)
    >>> bayes.validate(fit, table).verdict
    'agrees'
    """
    model, rng, deadline = copy.deepcopy(fit.model_), generator(random_seed), _deadline(max_seconds)
    if idata is not None and (priors or paper_constraint or sampling):
        raise InputError("idata is already sampled. Give priors and the sampler's settings to bayes.sample.")
    with noting() as notes:
        table = model.under_schema(X, sample_weight)
        design = _design(model, table, strata, clusters, robust, lonely_strata)
        if design and paper_constraint:
            raise InputError("The sandwich does not allow for paper_constraint. Drop it, or the design.")
    if not isinstance(bootstrap, xr.Dataset) and bootstrap:
        resampling = {
            "strata": strata,
            "clusters": clusters,
            "lonely_strata": lonely_strata,
            "sample_weight": sample_weight,
        }
        bootstrap = mtpca.bootstrap(fit, X, bootstrap, **resampling, random_state=rng.spawn(1)[0])
    with noting() as later_notes:
        if idata is None:
            check_count("max_rows", max_rows)
            observations = Observations.of(model, table, most=max_rows, by_design=design is not None)
            if design is None:
                observations.warn_of_subset()
            posterior, judgement = sample_and_judge(
                model, observations, rng, priors, paper_constraint, deadline, **sampling
            )
            if deadline.passed and not judgement.settled:
                warn(f"The {max_seconds:g} seconds ran out before the verdict was settled. Allow more.")
        else:
            posterior = as_sampled(Posterior.of(idata, model, table))
            if design is None:
                posterior.observations.warn_of_subset()
            posterior.warn_of_other_noise()
            judgement = judge(posterior, model, diagnose(posterior))
        if design is not None:
            posterior, judgement = by_design(posterior, judgement, table.loaded, design)
    return Validation.of(
        posterior,
        judgement,
        bootstrap if isinstance(bootstrap, xr.Dataset) else None,
        fit=fit,
        X=X,
        sample_weight=sample_weight,
        checks=check_posterior(posterior, rng),
        doubts=find_concerns(judgement, posterior.observations, table, design),
        design=design,
        notes=tuple(dict.fromkeys(notes + later_notes)),
    )


def _design(
    model: Model, table: EncodedTable, strata: Any, clusters: Any, robust: Any, lonely_strata: str
) -> Design | None:
    if not isinstance(robust, bool | np.bool_):
        raise InputError(f"robust must be True or False, not {robust!r}.")
    if strata is None and clusters is None and not (robust or model.settings.sampling):
        return None
    if (count := model.solution.parameters.table.size) > MOST_PARAMETERS:
        raise InputError(
            f"This fit has about {count:,} parameters, and the sandwich takes up to {MOST_PARAMETERS:,}. "
            "For a design, take intervals from mtpca.bootstrap."
        )
    return Design.of(model, table.table, table.loaded.weights, strata, clusters, lonely_strata)


def _deadline(max_seconds: Any) -> Deadline:
    if max_seconds is None:
        return Deadline()
    if not isinstance(max_seconds, Real) or not float(max_seconds) > 0:
        raise InputError(f"max_seconds must be a number above zero, not {max_seconds!r}.")
    return Deadline(monotonic() + float(max_seconds))


def sample_and_judge(
    model: Model,
    observations: Observations,
    rng: np.random.Generator,
    priors: Priors | None = None,
    paper_constraint: bool = False,
    deadline: Deadline | None = None,
    **sampling: Any,
) -> tuple[Posterior, Judgement]:
    twin = Twin.of(model, observations, priors, paper_constraint)
    return sample_for_verdict(
        twin, rng, deadline or Deadline(), lambda draws, found: judge(draws, model, found), **sampling
    )
