"""How fast, and how well, the posterior is sampled.

python benchmarks/sampling.py convergence [TABLE ...] | baseline | warm
"""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
from real_tables import markdown, real_tables
from speed import side_by_side
from tables import FOUR, paper_design

import bayes
from bayes.posterior import compat
from bayes.posterior.diagnostics import Diagnostics, diagnose
from bayes.posterior.draws import Posterior
from bayes.posterior.mixing import rhat_and_ess
from mtpca import MTPCA, MTPCAWarning


def timed_sample(fit: MTPCA, table: Any, **options: Any) -> tuple[Diagnostics, float]:
    start = time.perf_counter()
    idata = bayes.sample(fit, table, **options)
    return diagnose(Posterior.of(idata, fit.model_, table)), time.perf_counter() - start


def compile_once() -> None:
    X, families = paper_design(50)
    bayes.sample(MTPCA(2, families).fit(X), X, draws=1, chains=1, tune=1)


def convergence(*paths: str) -> None:
    """Every setting at its default, on tables as they stand."""

    def rows() -> Iterator[list[object]]:
        for name, table in real_tables(paths).items():
            found, seconds = timed_sample(MTPCA().fit(table), table)
            yield [
                name,
                found.rhat,
                f"{found.ess:,.0f}",
                found.divergences,
                f"{found.draws:,}",
                f"{seconds:.0f}",
            ]

    compile_once()
    markdown(["table", "largest R-hat", "least bulk ESS", "divergences", "draws made", "seconds"], rows())


def textbook_posterior(
    X: np.ndarray, families: list[str], sampler: str
) -> tuple[np.ndarray, np.ndarray, int]:
    """The model as one would first write it: free scores, default settings, a chain for each core."""
    of = {family: np.flatnonzero(np.array(families) == family) for family in FOUR}
    with pm.Model():
        mean = pm.Normal("mean", sigma=5, shape=len(families))
        factors = pm.Normal("factors", sigma=2, shape=(len(families), 2))
        latent = pm.Normal("scores", shape=(len(X), 2)) @ factors.T + mean
        w, x = ({family: table[:, at] for family, at in of.items()} for table in (latent, X))
        pm.Normal("measured", w["gaussian"], pm.HalfNormal("deviation", 2), observed=x["gaussian"])
        pm.Exponential("waited", np.exp(w["exponential"]), observed=x["exponential"])
        pm.Poisson("counted", np.exp(w["poisson"]), observed=x["poisson"])
        pm.Bernoulli("answered", pm.math.invprobit(w["bernoulli"]), observed=x["bernoulli"])
        idata = pm.sample(chains=2, cores=2, nuts_sampler=sampler, random_seed=0, progressbar=False)
    draws, divergences = (
        compat.group(idata, "posterior"),
        compat.group(idata, "sample_stats")["diverging"].sum(),
    )
    return draws["factors"].to_numpy(), draws["mean"].to_numpy(), int(divergences)


def one_run(sampler: str) -> None:
    """Prints the least bulk ESS of Σ and μ, the divergences and the seconds."""
    X, families = paper_design(1500)
    start = time.perf_counter()
    if sampler == "ours":
        fit = MTPCA(2, families, standardize=False, noise="shared").fit(X)
        found = timed_sample(fit, X)[0]
        print(json.dumps([found.ess, found.divergences, time.perf_counter() - start]))
        return
    factors, mean, divergences = textbook_posterior(X, families, sampler)
    seconds, covariance = time.perf_counter() - start, factors @ factors.swapaxes(-1, -2)
    ess = rhat_and_ess(np.concatenate([covariance.reshape(*mean.shape[:2], -1), mean], axis=-1))[1]
    print(json.dumps([ess.min(), divergences, seconds]))


def baseline(*samplers: str) -> None:
    """Each sampler in a new process, first with every compiler's cache empty and then again."""

    def rows() -> Iterator[list[object]]:
        for sampler in samplers or ("ours", "nutpie"):
            with tempfile.TemporaryDirectory() as cache:
                caches = {"NUMBA_CACHE_DIR": cache, "PYTENSOR_FLAGS": f"base_compiledir={cache}"}
                for state in ("empty", "warm"):
                    command = [sys.executable, __file__, "one_run", sampler]
                    done = subprocess.run(command, env=os.environ | caches, check=True, capture_output=True)
                    ess, divergences, seconds = json.loads(done.stdout.splitlines()[-1])
                    yield [
                        sampler,
                        state,
                        f"{ess:,.0f}",
                        divergences,
                        f"{seconds:.0f}",
                        f"{ess / seconds:.2f}",
                    ]

    markdown(["sampler", "cache", "least bulk ESS", "divergences", "seconds", "ESS a second"], rows())


def warm() -> None:
    """A new process up to its first draw, on a table that the caches have not seen."""
    compile_once()
    first_draw = (
        "import bayes, mtpca; X = mtpca.datasets.load_pbc(); "
        "bayes.sample(mtpca.MTPCA(3).fit(X), X, draws=1, chains=1, tune=1)"
    )
    run = partial(subprocess.run, check=True, capture_output=True)
    jobs = (partial(run, [sys.executable, "-c", code]) for code in (first_draw, "import pymc"))
    ours, theirs = side_by_side(*jobs, repeats=3)
    markdown(["to the first draw (s)", "import pymc (s)", "ratio"], [[ours, theirs, ours / theirs]])


if __name__ == "__main__":
    warnings.simplefilter("ignore", MTPCAWarning)
    cases = {case.__name__: case for case in (convergence, baseline, one_run, warm)}
    if sys.argv[1:2] and sys.argv[1] in cases:
        cases[sys.argv[1]](*sys.argv[2:])
    else:
        sys.exit(__doc__)
