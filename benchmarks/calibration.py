"""Simulation-based calibration (Talts and others, 2018) of the sampler, with a column of every family.

Parameters drawn from the prior give a table. If the sampler is right, each parameter's rank among that
table's posterior draws is uniform.

python benchmarks/calibration.py [REPLICATES]
"""

from __future__ import annotations

import sys

import numpy as np
import pymc as pm
from joblib import Parallel, delayed
from real_tables import markdown
from scipy import stats

from bayes.model.likelihoods import LIKELIHOODS
from bayes.model.observations import Observations
from bayes.model.twin import Twin
from bayes.sampling.chains import Chain, Deadline, Transition
from bayes.sampling.run import Run
from mtpca import MTPCA
from mtpca.data.table.decoding import decode
from mtpca.fitting.parameter_map import Units
from mtpca.model.families import FAMILIES
from mtpca.model.inference.prediction import draw_cells
from mtpca.support.progress import progress

ROWS, D, BINS = 60, 2, 10
# Narrower than the defaults, under which most tables would have a constant column.
PRIORS = {
    "mean": pm.Normal.dist(0, 0.5),
    "loadings": pm.Normal.dist(0, 0.6),
    "log_shape": pm.Normal.dist(1, 0.5),
}
DRAWS, STRIDE, TUNE = 99, 4, 150


def template(rng: np.random.Generator) -> tuple[MTPCA, np.ndarray]:
    """A fit of noise. It only says which columns and levels there are."""
    X = np.column_stack(
        [
            rng.integers(family.max_levels or 3, size=ROWS)
            if family.discrete
            else rng.uniform(0.1, 0.9, ROWS)
            for family in map(FAMILIES.get, LIKELIHOODS)
        ]
    )
    return MTPCA(D, list(LIKELIHOODS)).fit(X), X


def quantities(twin: Twin, free: np.ndarray, z: np.ndarray) -> dict[str, np.ndarray]:
    """What no rotation changes."""
    factors = twin.mapping.parameters(free).factors
    groups = {name: free[at] for name, at in twin.mapping.groups.items() if name != "loadings"}
    covariance = (factors @ factors.T)[np.triu_indices(len(factors))]
    return {"Σ": covariance, "Lz of the first row": factors @ z[:, 0], **groups}


def replicate(fit: MTPCA, X: np.ndarray, rng: np.random.Generator) -> tuple[dict[str, np.ndarray], int, int]:
    """Each quantity's rank, the divergences, and the draws that needed finer steps."""
    # The priors' centres and units stay fixed here. Otherwise they follow each column's mean and spread.
    units = Units.none(fit.model_.solution.parameters)
    twin = Twin.of(fit.model_, Observations.of(fit.model_, X), PRIORS, units=units)
    free, z = twin.prior_values(rng, 1)[0], rng.standard_normal((D, ROWS))
    table = decode(fit.model_.schema, draw_cells(twin.mapping.parameters(free), z, rng))
    twin = Twin.of(fit.model_, Observations.of(fit.model_, table), PRIORS, units=units)
    run = Run(twin, None, 1, DRAWS, "prior", rng, Deadline())
    run.warm_up(TUNE)
    while run.record.stride < STRIDE:
        run.record.thin()
    retried = []

    def see(place: int, chain: Chain, transition: Transition) -> None:
        run.record.see(place, chain, transition)
        retried.append(transition.retries > 0)

    run.sampler.advance(DRAWS * STRIDE, see)
    draws = [quantities(twin, draw.parameters, draw.z) for draw in run.record.kept[0]]
    ranks = {
        name: sum(draw[name] < true for draw in draws) for name, true in quantities(twin, free, z).items()
    }
    return ranks, sum(run.record.diverging[0]), sum(retried)


def summary(name: str, ranks: np.ndarray) -> list[object]:
    """`ranks` is (replicate, quantity), from 0 to 99."""
    counts = np.array([(ranks // BINS == k).sum(0) for k in range(BINS)])
    least_p = min(1.0, stats.chisquare(counts).pvalue.min() * ranks.shape[1])
    inside = [f"{(np.abs(ranks - 49.5) < percent / 2).mean():.1%}" for percent in (50, 90)]
    return [name, ranks.shape[1], *inside, f"{least_p:.2f}"]


if __name__ == "__main__":
    generator, count = np.random.default_rng(0), int(sys.argv[1]) if sys.argv[1:] else 1000
    noise_fit = template(generator)
    jobs = (delayed(replicate)(*noise_fit, rng) for rng in generator.spawn(count))
    done = progress(Parallel(-1, return_as="generator")(jobs), "Replicates", count)
    all_ranks, divergences, retried = zip(*done, strict=True)
    markdown(
        ["quantity", "entries", "inside the 50% interval", "inside the 90%", "least p, Bonferroni-adjusted"],
        (summary(name, np.array([ranks[name] for ranks in all_ranks])) for name in all_ranks[0]),
    )
    print(f"{sum(divergences)} divergences in {count * DRAWS * STRIDE:,} draws.")
    print(f"{sum(retried)} draws needed finer steps.")
