"""Sample the twin's posterior, for as long as its chains need."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from bayes.model.observations import Observations
from bayes.model.priors import Priors
from bayes.model.twin import CONSTRAINT, Twin
from bayes.posterior import compat, predictive
from bayes.posterior.diagnostics import TARGET_ESS, USABLE_ESS, Diagnostics, diagnose
from bayes.posterior.draws import Posterior
from bayes.posterior.unaligned import Unaligned
from bayes.sampling.chains import Deadline
from bayes.sampling.run import Run
from mtpca import MTPCA
from mtpca.support.errors import InputError, check_count, unknown, warn
from mtpca.support.randomness import Seed, generator

if TYPE_CHECKING:
    import pymc as pm

SAMPLERS = ("auto", "nutpie", "pymc")
TUNE = 400
USUAL_STEPS = 32  # of the integrator, a draw
# Few draws cannot show a high ESS, however they are spaced. With fewer than these in all, a longer run is
# not tried for the targets, or even for a verdict.
DRAWS_FOR_TARGETS, DRAWS_FOR_VERDICT = 2000, 400


def sample(
    fit: MTPCA,
    X: Any,
    model: pm.Model | None = None,
    draws: int = 1000,
    chains: int = 4,
    init: str = "fit",
    random_seed: Seed = None,
    *,
    sample_weight: Any = None,
    priors: Priors | None = None,
    paper_constraint: bool = False,
    tune: int = TUNE,
    max_draws: int | None = None,
    prior_predictive: bool = False,
    posterior_predictive: bool = False,
    log_likelihood: bool | str = False,
    log_prior: bool = False,
    sampler: str = "auto",
) -> compat.InferenceData:
    """Draw from the posterior of the fit's model by Hamiltonian Monte Carlo, and align the draws to the fit.

    Parameters
    ----------
    fit : MTPCA
        A fitted model.
    X : table
        The table that was fitted.
    model : pymc.Model, optional
        From `build_model`, perhaps extended. The priors and the constraint are then that model's.
    draws : int
        Draws kept per chain. Chains that miss R-hat ≤ 1.01 or ESS ≥ 400, or that diverge, run for longer
        and are thinned to this many. With under 2,000 draws in all, they run only until R-hat ≤ 1.05 and
        ESS ≥ 100, and with under 400 they never run longer.
    chains : int
        The number of chains.
    init : str
        "fit" makes the fit one of the starts of the search for modes. "prior" ignores its values.
    random_seed : int or numpy Generator, optional
        The seed. Even without one, the same input gives the same output.
    sample_weight : array or column name, optional
        The weights that the fit was given. Each row is repeated that often. Survey weights are refused.
    priors : dict, optional
        Distributions that replace the defaults, by name, such as `{"loadings": pm.StudentT.dist(nu=4)}`.
        The manual's page on the posterior lists the names.
    paper_constraint : bool
        Tie each binary column's mean to its variance, as Heinonen and Virta do.
    tune : int
        Warm-up draws per chain.
    max_draws : int, optional
        The most that a chain may make. The default is 64 times `draws` for up to 10,000 cells, 16 times
        for up to 50,000, and 4 times beyond that. It is less where draws are slow.
    prior_predictive : bool
        Add draws from the prior, and tables simulated from them.
    posterior_predictive : bool
        Add tables simulated from the posterior.
    log_likelihood : bool or "columns"
        Add each row's log-likelihood, with its scores integrated out, as `arviz.loo` needs it.
        "columns" holds them under each column's name instead, as `arviz.loo_pit` needs it.
    log_prior : bool
        Add the parameters' log prior, without that of the scores, for ArviZ's checks of sensitivity.
    sampler : str
        "auto" is this package's own sampler, on a compiled copy of the model's density. "nutpie" and "pymc"
        sample the PyMC model itself, by NUTS. They are slower, and make `draws` draws without going on.

    Returns
    -------
    InferenceData
        A `DataTree` under ArviZ 1. Its `posterior` holds `loadings`, `standardized_loadings`,
        `communalities`, `explained_variance`, `scores` and more, in the units of the fit's attributes.

    Examples
    --------
    >>> import bayes, mtpca
    >>> table = mtpca.datasets.load_pbc()[["albumin", "bili", "copper", "ast"]][:150]
    >>> fit = mtpca.MTPCA(1).fit(table)
    >>> bayes.sample(fit, table, draws=500).posterior["standardized_loadings"].dims
    ('chain', 'draw', 'variable', 'component')
    """
    if model is not None:
        if priors or paper_constraint:
            raise InputError("With model=, give priors and paper_constraint to build_model instead.")
        paper_constraint = CONSTRAINT in getattr(model, "named_vars", ())
    if isinstance(log_likelihood, str) and log_likelihood != "columns":
        raise InputError(f"log_likelihood must be True, False or 'columns', not {log_likelihood!r}.")
    rng = generator(random_seed)
    twin = Twin.of(fit.model_, Observations.of(fit.model_, X, sample_weight), priors, paper_constraint)
    check_settings(sampler, draws=draws, chains=chains, tune=tune, max_draws=max_draws)
    with threadpool_limits(1):
        if sampler == "auto":
            run = Run(twin, model, chains, draws, init, rng, Deadline())
            run.warm_up(tune)
            posterior, drawn = run_to_targets(run, draws, max_draws)[0], run.unaligned()
        else:
            from bayes.sampling.nuts import sample_by_nuts

            drawn = sample_by_nuts(
                twin, model, sampler, draws=draws, chains=chains, tune=tune, init=init, rng=rng
            )
            posterior = drawn.aligned()
            warn_if_missed(diagnose(posterior))
    groups = compat.groups(posterior.idata)
    if prior_predictive:
        groups |= predictive.prior_groups(drawn.twin, rng)
    if posterior_predictive:
        # The checks that these groups are for weigh the posterior's draws one by one.
        every = log_likelihood == "columns" or log_prior
        count = len(posterior.draws) if every else predictive.REPLICATES
        groups["posterior_predictive"] = predictive.replicated_tables(posterior, rng, count)
    return compat.assemble(groups | _densities(posterior, drawn, model, log_likelihood, log_prior))


def _densities(
    posterior: Posterior,
    drawn: Unaligned,
    model: pm.Model | None,
    log_likelihood: bool | str,
    log_prior: bool,
) -> dict[str, xr.Dataset]:
    """The observed data, and the log densities that were asked for, with all that a user added."""
    table = compat.group(posterior.idata, "observed_data")
    groups, rows, parts = {"log_prior": drawn.log_priors()} if log_prior else {}, None, xr.Dataset()
    if model is not None:
        from bayes.model.additions import Additions
        from bayes.posterior import added_groups

        additions = Additions(drawn.twin, model)
        groups["observed_data"] = added_groups.with_observed(table, additions)
        if log_prior:
            groups["log_prior"] = groups["log_prior"].merge(added_groups.log_priors(additions, drawn))
        if log_likelihood and additions.likelihood:
            rows, parts = added_groups.log_likelihoods(additions, drawn, log_likelihood != "columns")
    if log_likelihood:
        # At every draw: ArviZ divides the posterior's ESS by the number of draws that it finds here.
        rows = rows or predictive.row_log_likelihood(posterior, len(posterior.draws))
        if log_likelihood == "columns":
            groups["log_likelihood"] = parts.assign(predictive.column_log_likelihoods(rows, table))
        else:
            # As coordinates, because `row` holds them already, and ArviZ adds up a group's variables.
            groups["log_likelihood"] = rows.assign_coords(parts.variables)
    return groups


def check_settings(sampler: str, **counts: int | None) -> None:
    if sampler not in SAMPLERS:
        raise unknown("sampler", sampler, SAMPLERS)
    for name, count in counts.items():
        if count is not None:
            check_count(name, count)


def warn_if_missed(found: Diagnostics) -> None:
    if not found.on_target:
        warn(f"The chains missed their targets: {found}. {found.cause}")


def run_to_targets(run: Run, draws: int, max_draws: int | None) -> tuple[Posterior, Diagnostics]:
    """Smaller steps against divergences, and longer chains against slow mixing."""
    kept, stride = draws * len(run.sampler.chains), 1
    while True:
        posterior, found = run.extend(draws * stride, "Sampling" + " further" * (stride > 1))
        reached, ess = (
            (found.on_target, TARGET_ESS) if kept >= DRAWS_FOR_TARGETS else (found.usable, USABLE_ESS)
        )
        longest = max_draws // draws if max_draws else _longest_run(run)
        if (
            reached
            or found.noiseless
            or kept < DRAWS_FOR_VERDICT
            or longest < 2
            or run.sampler.deadline.passed
        ):
            break
        # A long run at the cap is too dear to give up for a few divergences.
        if found.divergences and run.can_be_more_careful and (2 * stride <= longest or not found.usable):
            run.be_more_careful()
        elif found.mixed or 2 * stride > longest:
            break
        else:
            growth = np.clip(1.5 * ess / max(found.ess, 1), 2, 8)
            stride *= 2 ** int(np.log2(min(growth, longest // stride)))
    warn_if_missed(found)
    return posterior, found


def _longest_run(run: Run) -> int:
    """As a multiple of the draws asked for. A small table can afford more, unless a draw takes many steps."""
    cells, steps = run.cells, np.mean(run.record.gradients) / run.record.made
    return int((64 if cells <= 10_000 else 16 if cells <= 50_000 else 4) * min(1, USUAL_STEPS / steps))
