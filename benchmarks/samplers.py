"""Do our sampler, nutpie and PyMC draw from one posterior?

Each entry of Σ and μ and each family parameter gets a z: the difference between two runs' means of its normal
scores, over the Monte Carlo error. If the runs agree, z is standard normal. Spread is the median ratio of
standard deviations. The quantities are correlated, so "auto", with another seed, shows what chance gives.

python benchmarks/samplers.py families [--samplers auto nutpie pymc] [--draws 1000]
python benchmarks/samplers.py tables TABLE ... [--rows 500]
"""

from __future__ import annotations

import argparse
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from calibration import template
from real_tables import markdown
from scipy import stats

import bayes
from bayes.model.observations import Observations
from bayes.model.twin import Twin
from bayes.posterior.diagnostics import diagnose
from bayes.posterior.draws import Posterior
from bayes.posterior.mixing import rhat_and_ess
from mtpca import MTPCA, MTPCAWarning, read_table
from mtpca.data.table.decoding import decode
from mtpca.fitting.parameter_map import Units
from mtpca.model.cells import by_variable
from mtpca.model.inference.prediction import draw_cells

HEADER = [
    "sampler",
    "quantities",
    "root mean square z",
    "largest z",
    "spread",
    "R-hat",
    "divergences",
    "seconds",
]


def every_family(rows: int = 200) -> tuple[MTPCA, Any]:
    rng = np.random.default_rng(0)
    noise, X = template(rng)
    units = Units.none(noise.model_.solution.parameters)
    mapping = Twin.of(noise.model_, Observations.of(noise.model_, X), units=units).mapping
    free = np.zeros(mapping.n_free)
    free[mapping.loading_places] = rng.normal(0, 0.7, mapping.loading_places.shape)
    cells = draw_cells(mapping.parameters(free), rng.standard_normal((2, rows)), rng)
    table = decode(noise.model_.schema, cells)
    return MTPCA(2, noise.families).fit(table), table


def quantities(posterior: Posterior) -> tuple[np.ndarray, np.ndarray]:
    """(chain, draw, quantity), and for each quantity the two variables that it is of."""
    draws, p = posterior.draws, len(posterior.draws.like.mean)
    first, second = np.triu_indices(p)
    own, m = np.nonzero(draws.aux.std(0) > 1e-12)
    covariances = (draws.factors @ draws.factors.swapaxes(1, 2))[:, first, second]
    values = np.hstack([covariances, draws.mean, draws.aux[:, own, m]])
    return values.reshape(*posterior.shape, -1), np.array([np.r_[side, :p, own] for side in (first, second)])


def differences(ours: np.ndarray, theirs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each quantity's z, and its ratio of standard deviations."""
    ranks = stats.rankdata(np.concatenate([*ours, *theirs]), axis=0)
    scores = np.split(stats.norm.ppf(ranks / (len(ranks) + 1)), [ours[..., 0].size])
    scores = [each.reshape(like.shape) for each, like in zip(scores, (ours, theirs), strict=True)]
    error = np.sqrt(sum(each.var((0, 1)) / rhat_and_ess(each)[1] for each in scores))
    return (scores[1].mean((0, 1)) - scores[0].mean((0, 1))) / error, theirs.std((0, 1)) / ours.std((0, 1))


def compared(fit: MTPCA, table: Any, name: str | None, options: argparse.Namespace) -> Iterator[list[object]]:
    """One row for each sampler; without a `name`, one for each family too."""
    blocks = fit.model_.schema.blocks
    families = by_variable(blocks, (block.family.name for block in blocks))
    ours, variables = quantities(Posterior.of(bayes.sample(fit, table), fit.model_, table))
    parts = {name or "all": np.ones(ours.shape[-1], bool)}
    if name is None:
        parts |= {family: (families[variables] == family).any(0) for family in dict.fromkeys(families)}
    for sampler in options.samplers:
        start = time.perf_counter()
        idata = bayes.sample(fit, table, draws=options.draws, sampler=sampler, random_seed=1)
        seconds, posterior = time.perf_counter() - start, Posterior.of(idata, fit.model_, table)
        (z, spread), found = differences(ours, quantities(posterior)[0]), diagnose(posterior)
        for part, at in parts.items():
            agreement = np.sqrt(np.mean(z[at] ** 2)), np.abs(z[at]).max(), np.median(spread[at])
            yield [part, sampler, at.sum(), *agreement, found.rhat, found.divergences, f"{seconds:.0f}"]


def real(options: argparse.Namespace) -> Iterator[list[object]]:
    for path in options.tables:
        table = read_table(path)
        table = table.sample(min(len(table), options.rows), random_state=0)
        yield from compared(MTPCA(2).fit(table), table, Path(path).stem, options)


if __name__ == "__main__":
    warnings.simplefilter("ignore", MTPCAWarning)
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("case", choices=["families", "tables"])
    parser.add_argument("tables", nargs="*")
    parser.add_argument("--samplers", nargs="+", default=["auto", "nutpie", "pymc"])
    parser.add_argument("--draws", type=int, default=1000)
    parser.add_argument("--rows", type=int, default=500)
    given = parser.parse_args()
    if given.case == "families":
        markdown(["family", *HEADER], compared(*every_family(), None, given))
    else:
        markdown(["table", *HEADER], real(given))
