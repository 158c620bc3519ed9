"""Sample until the verdict is settled and the intervals are steady."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from bayes.evidence.judgement import Judgement
from bayes.model.twin import Twin
from bayes.posterior.diagnostics import USABLE_DIVERGENCES, Diagnostics, diagnose
from bayes.posterior.draws import Posterior
from bayes.sampling.chains import Deadline
from bayes.sampling.modes import RIVAL
from bayes.sampling.run import Run
from bayes.sampling.sample import TUNE, check_settings, run_to_targets, warn_if_missed
from mtpca.support.errors import InputError
from mtpca.support.remedies import Remedy, argument

SHORT_TUNE, FIRST_DRAWS, MOST_KEPT, MOST_DRAWS = 100, 2000, 4000, 128_000  # the last three in all chains
# In `Run.work`; 10⁹ takes a few seconds. Past the first, chains need only be usable.
MODEST_WORK, MOST_WORK = 3e8, 6e9
# Chains this far apart would need many times the work that is left.
HOPELESS_RHAT = 1.3
LARGE_TABLE = 30_000  # cells


def sample_for_verdict(
    twin: Twin,
    rng: np.random.Generator,
    deadline: Deadline,
    judge: Callable[[Posterior, Diagnostics], Judgement],
    model: Any = None,
    draws: int | None = None,
    chains: int = 4,
    init: str = "fit",
    tune: int | None = None,
    max_draws: int | None = None,
    sampler: str = "auto",
) -> tuple[Posterior, Judgement]:
    check_settings(sampler, draws=draws, chains=chains, tune=tune, max_draws=max_draws)
    with threadpool_limits(1):
        if sampler != "auto":
            from bayes.sampling.nuts import sample_by_nuts

            if np.isfinite(deadline.time):
                raise InputError(
                    f"{Remedy('sampler', sampler)} cannot stop at a time limit. "
                    f"Drop {argument('max_seconds')}, and set {argument('draws')}."
                )
            draws = draws or min(-(-MOST_KEPT // chains), max_draws or MOST_KEPT)
            posterior = sample_by_nuts(
                twin, model, sampler, draws=draws, chains=chains, tune=tune or TUNE, init=init, rng=rng
            ).aligned()
            warn_if_missed(found := diagnose(posterior))
            return posterior, judge(posterior, found)
        run = Run(twin, model, chains, draws or -(-MOST_KEPT // chains), init, rng, deadline)
        run.warm_up(tune or (TUNE if draws or model else SHORT_TUNE))
        if draws:
            posterior, found = run_to_targets(run, draws, max_draws or draws)
            return posterior, judge(posterior, found)
        return _until_settled(run, judge, max_draws or MOST_DRAWS // chains)


def _until_settled(
    run: Run, judge: Callable[[Posterior, Diagnostics], Judgement], most: int
) -> tuple[Posterior, Judgement]:
    first = FIRST_DRAWS // (1 if run.cells < LARGE_TABLE else 2)
    total = min(-(-first // len(run.sampler.chains)), most)
    has_rival = run.modes is not None and int((run.modes["log_density"] > -RIVAL).sum()) > 1
    while True:
        posterior, found = run.extend(total)
        last = (
            2 * total > most
            or 2 * run.work > MOST_WORK
            or (bool(found.noiseless) and run.work > MODEST_WORK)
            or (found.rhat > HOPELESS_RHAT and 4 * run.work > MOST_WORK)
            or run.sampler.deadline.passed
        )
        steady = found.mixed or run.work > MODEST_WORK
        if last or has_rival or (found.usable and steady):
            judgement = judge(posterior, found)
            # No number of draws would tell which of two equally good modes is right.
            split = has_rival and bool(judgement.undetermined()) and not judgement.differing().any()
            if last or split or (judgement.settled and steady):
                break
            # A figure that lies on its tolerance would never be settled.
            if found.usable and run.work > 2 * MODEST_WORK:
                break
        if found.divergences > USABLE_DIVERGENCES * found.draws and run.can_be_more_careful:
            run.be_more_careful()
        else:
            total *= 2
    if not (found.usable or judgement.undetermined()):
        warn_if_missed(found)
    return posterior, judgement
