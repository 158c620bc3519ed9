"""Check a quick fit against its posterior, and say what to do next."""

from __future__ import annotations

from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import mtpca
from bayes.evidence.agreement import Agreement, agreement
from bayes.evidence.checks import check_posterior
from bayes.evidence.record import Evidence
from bayes.model.observations import MAX_ROWS, Observations
from bayes.model.priors import Priors
from bayes.model.twin import Twin
from bayes.posterior import compat
from bayes.posterior.alignment import align
from bayes.posterior.diagnostics import Diagnostics, diagnose
from bayes.posterior.draws import Posterior
from bayes.report import write_report
from bayes.sampling.runs import sample_twin
from mtpca import MTPCA
from mtpca.interface import Array, InputError, Model, Seed, check_count, generator, noting

ENDS = 0.025, 0.975
# A zeroed loading is clearly not zero if this much of its posterior lies beyond the correlation below.
CLEAR_SHARE, CLEAR_CORRELATION = 0.975, 0.1


class Validation(Evidence):
    __doc__ = Evidence.__doc__

    def write_report(self, path: str | PathLike[str]) -> None:
        """Write one self-contained HTML page."""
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
    **sampling: Any,
) -> Validation:
    """Compare a fit's loadings and scores with the posterior of the same model.

    Parameters
    ----------
    idata : from `sample`, for this table and these families. Without it, the posterior is sampled now.
    bootstrap : the result of `mtpca.bootstrap`, or a number of resamples, to show beside the posterior.
    max_rows : a longer table is checked on a random subset of this many rows.
    priors, paper_constraint, **sampling : `draws`, `chains`, `init`, `tune` and `max_draws`, as in `sample`.
    """
    model, rng = fit.model_, generator(random_seed)
    if idata is not None and (priors or paper_constraint or sampling):
        raise InputError("idata is already sampled. Give priors and the sampler's settings to bayes.sample.")
    if not isinstance(bootstrap, xr.Dataset) and bootstrap:
        bootstrap = mtpca.bootstrap(
            fit, X, bootstrap, sample_weight=sample_weight, random_state=rng.spawn(1)[0]
        )
    with noting() as notes:
        if idata is None:
            posterior, diagnostics = sample_subset(
                model, X, sample_weight, max_rows, rng, priors, paper_constraint, **sampling
            )
        else:
            posterior = Posterior.of(idata, model, X, sample_weight)
            posterior.observations.warn_of_subset()
            diagnostics = diagnose(posterior)
    found = agreement(posterior, model, posterior.observations.rows)
    aligned = align(model, posterior.factors.reshape(-1, *posterior.factors.shape[2:]))
    loadings = _loadings(model, aligned.loadings, found)
    variances = pd.DataFrame(
        np.quantile(aligned.variances, [*ENDS, 0.5], axis=0).T,
        found.components.index,
        ["lower", "upper", "median"],
    )
    if isinstance(bootstrap, xr.Dataset):
        for end in ("lower", "upper"):
            loadings[f"bootstrap_{end}"] = (
                bootstrap[f"loadings_{end}"].transpose("variable", "component").to_series()
            )
    checks = check_posterior(posterior, rng)
    return Validation(
        verdict(found, diagnostics),
        loadings,
        variances.assign(estimate=fit.explained_variance_),
        found.components,
        found.scores,
        found.rows,
        diagnostics,
        checks,
        posterior.idata,
        fit,
        X,
        tuple(notes),
    )


def verdict(found: Agreement, diagnostics: Diagnostics) -> str:
    return "inconclusive" if not diagnostics.usable else "differs" if found.failing else "agrees"


def sample_subset(
    model: Model,
    X: Any,
    sample_weight: Any,
    max_rows: int,
    rng: np.random.Generator,
    priors: Priors | None = None,
    paper_constraint: bool = False,
    **sampling: Any,
) -> tuple[Posterior, Diagnostics]:
    """The subset depends on the table alone, so that several fits are checked on the same rows."""
    check_count("max_rows", max_rows)
    observations = Observations.of(model, X, sample_weight, max_rows)
    observations.warn_of_subset()
    return sample_twin(Twin.of(model, observations, priors, paper_constraint), rng, **sampling)


def _with_the_fits_baselines(model: Model, draws: Array) -> Array:
    """A softmax cannot see a shift of all its levels. Shift so that those the fit zeroes average zero."""
    draws, zero = draws.copy(), model.solution.axes.components.T == 0
    for block in model.schema.blocks:
        if block.family.joint:
            at = block.variables
            draws[:, at] -= (draws[:, at] * zero[at]).sum(1, keepdims=True) / np.maximum(zero[at].sum(0), 1)
    return draws


def _loadings(model: Model, draws: Array, found: Agreement) -> pd.DataFrame:
    draws, correlations = (_with_the_fits_baselines(model, each) for each in (draws, found.correlations))
    draws /= np.linalg.norm(draws, axis=1, keepdims=True)
    lower, upper = np.quantile(draws, ENDS, axis=0)
    estimate = model.solution.axes.components.T
    beyond = np.maximum(*((sign * correlations > CLEAR_CORRELATION).mean(0) for sign in (1, -1)))
    columns = {
        "estimate": estimate,
        "posterior_mean": draws.mean(0),
        "lower": lower,
        "upper": upper,
        "congruence": np.broadcast_to(found.components["congruence"].to_numpy(), estimate.shape),
        "wrongly_zero": (estimate == 0) & model.settings.sparse & (beyond > CLEAR_SHARE),
    }
    index = pd.MultiIndex.from_product(
        [model.schema.variable_names, model.component_names], names=["variable", "component"]
    )
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index)
