"""Multiple imputation: the coverage of pooled slopes, of hidden cells, and its time.

python benchmarks/pooling.py slopes [TABLES] | cells | time TABLE
"""

from __future__ import annotations

import sys
import time
import warnings

import numpy as np
from real_tables import markdown
from scipy import special, stats
from tables import draw, every_family

import bayes
import mtpca
from mtpca.model.families import FAMILIES
from mtpca.support.progress import quiet

FAMILIES_OF_SLOPES = ["gaussian", "gaussian", "gaussian", "poisson", "bernoulli", "exponential"]
FACTORS = np.array([[1.0], [0.9], [0.8], [0.6], [0.9], [0.6]])
SLOPE = FACTORS[0, 0] * FACTORS[1, 0] / (FACTORS[1, 0] ** 2 + 1)  # of column 0 on column 1


def covers(tables: list[np.ndarray]) -> bool:
    """By Rubin's rules, with Barnard and Rubin's degrees of freedom."""
    lines = [stats.linregress(table[:, 1], table[:, 0]) for table in tables]
    slopes, within, m = (
        [line.slope for line in lines],
        np.mean([line.stderr**2 for line in lines]),
        len(lines),
    )
    between = (1 + 1 / m) * np.var(slopes, ddof=1) if m > 1 else 0.0
    share = between / (within + between)
    freedom = 1 / (share**2 / max(m - 1, 1) + 1 / ((len(tables[0]) - 2) * (1 - share)))
    return bool(abs(np.mean(slopes) - SLOPE) < stats.t.ppf(0.975, freedom) * np.sqrt(within + between))


def slopes(count: str = "400") -> None:
    """200 rows. About 30% of both columns is missing, more often where a third column is large, or small."""
    rng, covered = np.random.default_rng(0), []
    for _ in range(int(count)):
        X = draw(rng, 200, FAMILIES_OF_SLOPES, np.zeros(6), FACTORS)
        for j, sign in enumerate((1, -1)):
            X[rng.random(200) < special.expit(sign * X[:, 2] - 1.1), j] = np.nan
        fit = mtpca.MTPCA(1, FAMILIES_OF_SLOPES).fit(X)
        idata = bayes.sample(fit, X, draws=200, chains=1, tune=100, random_seed=rng)
        covered.append([covers(bayes.imputations(fit, X, idata, 20, rng)), covers([fit.impute(X)])])
    shares = zip(["bayes.imputations", "impute"], np.mean(covered, 0), strict=True)
    markdown(
        ["missing cells from", "95% intervals that cover"], ([name, f"{share:.1%}"] for name, share in shares)
    )


def cells() -> None:
    """4,000 rows with a quarter hidden. Ties, as among counts and levels, are broken at random."""
    rng = np.random.default_rng(0)
    whole = every_family(rng, 4000, list(FAMILIES), 2)
    hidden = rng.random(whole.shape) < 0.25
    X = whole.mask(hidden)
    fit = mtpca.MTPCA(2, list(FAMILIES)).fit(X)
    drawn = np.array(bayes.imputations(fit, X, bayes.sample(fit, X, draws=100, tune=150), 99), dtype=float)
    true = whole.to_numpy(dtype=float)
    ranks = ((drawn < true).sum(0) + rng.random(true.shape) * ((drawn == true).sum(0) + 1)) / 100
    inside = ((np.abs(ranks - 0.5) < 0.45) & hidden).sum(0) / hidden.sum(0)
    markdown(
        ["family", "inside the 90% interval"],
        ([name, f"{share:.1%}"] for name, share in zip(FAMILIES, inside, strict=True)),
    )


def duration(path: str) -> None:
    table = mtpca.read_table(path)
    table = table.mask(np.random.default_rng(0).random(table.shape) < 0.1)
    fit = mtpca.MTPCA(2).fit(table)
    bayes.sample(fit, table, draws=1, tune=1)
    start = time.perf_counter()
    idata = bayes.sample(fit, table)
    middle = time.perf_counter()
    bayes.imputations(fit, table, idata, 20)
    markdown(["sampling (s)", "20 imputations (s)"], [[middle - start, time.perf_counter() - middle]])


if __name__ == "__main__":
    warnings.simplefilter("ignore", mtpca.MTPCAWarning)
    cases = {"slopes": slopes, "cells": cells, "time": duration}
    if not sys.argv[1:] or sys.argv[1] not in cases:
        sys.exit(__doc__)
    with quiet():
        cases[sys.argv[1]](*sys.argv[2:])
