"""Sample the twin's posterior, for as long as its chains need."""

from __future__ import annotations

import os
from typing import Any

import numpy as np
import pymc as pm

from bayes.model.generative import CONSTRAINT, model_of
from bayes.model.observations import Observations
from bayes.model.priors import Priors
from bayes.model.twin import Twin
from bayes.posterior import compat, predictive
from bayes.posterior.diagnostics import TARGET_ESS, USABLE_ESS, Diagnostics, diagnose, refuse_copies
from bayes.posterior.draws import Posterior
from bayes.sampling.chains import Plan, run_chains
from bayes.sampling.extension import ModelTarget
from bayes.sampling.groups import posterior_groups
from bayes.sampling.target import Target, TwinTarget, has_kernel
from mtpca import MTPCA
from mtpca.interface import InputError, Seed, check_count, generator, status, unknown, warn

TUNE = 400
USUAL_STEPS = 32  # of the integrator, a draw
TARGET_ACCEPT = (0.85, 0.93, 0.97, 0.99)
# Every draw of the scores is kept up to this size. Past it, only their moments and thinned draws are.
SCORE_BYTES = 256 * 1024**2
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
    log_likelihood: bool = False,
) -> compat.InferenceData:
    """Draw from the posterior of the fit's model by NUTS, and align the draws to the fit.

    Parameters
    ----------
    model : one from `build_model`, perhaps extended. Priors and the constraint are then that model's.
    draws : kept a chain. Chains that miss R-hat ≤ 1.01, ESS ≥ 400 or no divergences are run again for longer,
        and thinned to this many. With few draws in all, less is asked: see docs/posterior.md.
    init : "fit" starts the chains at the fit. "prior" ignores its values.
    priors, paper_constraint : as in `build_model`.
    max_draws : the most that a chain may make in one run. By default 64 times `draws` for up to 10,000
        cells, 16 times for up to 50,000, and 4 times beyond that; less where draws are slow.
    prior_predictive, posterior_predictive : add replicated tables.
    log_likelihood : add each row's, with its scores integrated out, as `arviz.loo` needs it.

    Returns
    -------
    What the installed ArviZ works on. docs/posterior.md lists its groups.
    """
    if model is not None:
        if priors or paper_constraint:
            raise InputError("With model=, give priors and paper_constraint to build_model instead.")
        paper_constraint = CONSTRAINT in getattr(model, "named_vars", ())
    rng = generator(random_seed)
    twin = Twin.of(fit.model_, Observations.of(fit.model_, X, sample_weight), priors, paper_constraint)
    posterior, _ = sample_twin(twin, rng, model, draws, chains, init, tune, max_draws)
    groups = compat.groups(posterior.idata)
    if prior_predictive:
        groups |= predictive.prior_groups(twin, rng, model)
    if posterior_predictive:
        groups["posterior_predictive"] = predictive.replicated_tables(posterior, rng)
    if log_likelihood:
        groups["log_likelihood"] = predictive.row_log_likelihood(posterior)
    return compat.assemble(groups)


def sample_twin(
    twin: Twin,
    rng: np.random.Generator,
    model: pm.Model | None = None,
    draws: int = 1000,
    chains: int = 4,
    init: str = "fit",
    tune: int = TUNE,
    max_draws: int | None = None,
) -> tuple[Posterior, Diagnostics]:
    for name, count in {
        "draws": draws,
        "chains": chains,
        "tune": tune,
        "max_draws": max_draws or draws,
    }.items():
        check_count(name, count)
    if init not in ("fit", "prior"):
        raise unknown("init", init, ("fit", "prior"))
    refuse_copies(twin)
    score_bytes = 4 * chains * draws * int(np.prod(twin.offsets_shape))
    plan = Plan(chains, draws, 1, -(-score_bytes // SCORE_BYTES), tune, TARGET_ACCEPT[0], init)
    needed = _checked_memory(twin, plan)
    target = _target(twin, model)
    observed = predictive.observed_table(twin.model, twin.observations)

    description = "Sampling"
    while True:
        groups = posterior_groups(
            twin, run_chains(target, plan, int(rng.integers(2**31)), description), plan.score_stride
        )
        groups["sample_stats"].attrs = {
            "thinning": plan.stride,
            "target_accept": plan.target_accept,
            "estimated_bytes": needed,
        }
        posterior = Posterior(
            compat.assemble({**groups, "observed_data": observed}), twin.model, twin.observations
        )
        found = diagnose(posterior)
        steps = float(groups["sample_stats"]["n_steps"].mean())
        longest = max(1, max_draws // draws if max_draws else _longest_run(twin, steps))
        following = _next_plan(plan, found, longest)
        if following is None:
            break
        plan, description = (
            following,
            f"Sampling again (ESS {found.ess:.0f}, {found.divergences} divergences)",
        )
    if not found.on_target:
        warn(f"The chains missed their targets: {found}. {found.cause}")
    return posterior, found


def _target(twin: Twin, model: pm.Model | None) -> Target:
    if model is None and has_kernel(twin):
        with status("Compiling the sampler (once on a machine)"):
            return TwinTarget(twin)
    with status("Compiling the PyMC model"):
        return ModelTarget(twin, model_of(twin) if model is None else model)


def _longest_run(twin: Twin, steps: float) -> int:
    """As a multiple of the draws asked for. A small table can afford more, unless a draw takes many steps."""
    cells = twin.geometry.curvature.size
    multiple = 64 if cells <= 10_000 else 16 if cells <= 50_000 else 4
    return int(multiple * min(1, USUAL_STEPS / steps))


def _next_plan(plan: Plan, found: Diagnostics, longest: int) -> Plan | None:
    """Smaller steps against divergences, and longer chains against slow mixing."""
    kept = plan.chains * plan.draws
    reached, ess = (found.on_target, TARGET_ESS) if kept >= DRAWS_FOR_TARGETS else (found.usable, USABLE_ESS)
    if reached or found.noiseless or kept < DRAWS_FOR_VERDICT or longest < max(2, plan.stride):
        return None
    growth = 1 if found.mixed else int(np.clip(np.ceil(2 * ess / max(found.ess, 1)), 2, 16))
    careful = next((accept for accept in TARGET_ACCEPT if accept > plan.target_accept), plan.target_accept)
    following = plan._replace(stride=min(longest, plan.stride * growth))
    # A long run at the cap is too dear to repeat for a few divergences.
    if found.divergences and (plan.stride < longest or not found.usable):
        following = following._replace(target_accept=careful)
    return None if following == plan else following


def _checked_memory(twin: Twin, plan: Plan) -> int:
    """A generous estimate of the peak, in bytes."""
    draws, scores = plan.chains * plan.draws, int(np.prod(twin.offsets_shape))
    needed = (
        8 * 8 * draws * twin.layout.origin.size  # the parameters, as they are aligned and labelled
        + 3 * 4 * draws * scores // plan.score_stride
        + 8 * (5 + plan.chains) * twin.geometry.curvature.size
        + 8 * 150 * plan.chains * scores  # the points of each chain's trajectory
    )
    available = (
        os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") if hasattr(os, "sysconf") else 16 * 1024**3
    )
    if needed > 0.8 * available:
        raise InputError(
            f"Sampling would need about {needed / 1e9:,.1f} GB, and this machine has {available / 1e9:,.1f}. "
            "Lower draws or chains, or pass a random subset of the rows."
        )
    return needed
