"""Covariates, exposure and intervals: their accuracy, coverage and cost.

python benchmarks/adjustment.py accuracy --tables 30
python benchmarks/adjustment.py coverage --tables 60
python benchmarks/adjustment.py time
"""

from __future__ import annotations

import argparse
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from time import process_time
from typing import Any

import numpy as np
import pandas as pd

import mtpca
from mtpca.support.progress import quiet

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from adjusted import ADJUSTED, MIXED, Study, covered, factor_error
from simulate import FOUR

ROWS, CLUSTERS, LONG_ROWS = 1500, 100, 100_000


def accuracy(method: str, tables: int) -> dict[str, float]:
    """The root mean square error of L, on 20 columns of ten families."""
    rng, errors = np.random.default_rng(0), []
    for _ in range(tables):
        study = Study.random(rng)
        table, modelled = study.draw(rng, ROWS), list(study.families)
        plain = Study(study.truth, 0 * study.coefficients).draw(rng, ROWS, exposure=0)
        cases = {
            "no effects": (plain[modelled], {}),
            "ignored": (table[modelled], {}),
            "adjusted": (table, ADJUSTED),
        }
        errors.append({})
        for name, (X, settings) in cases.items():
            fit = mtpca.MTPCA(2, study.families, method, **settings).fit(X)
            factors = fit.scale_[:, None] * fit.components_.T * np.sqrt(fit.explained_variance_)
            errors[-1][name] = factor_error(factors, study.centred(study.truth.factors, X))
    return pd.DataFrame(errors).mean().to_dict()


def coverage(method: str, tables: int, clusters: int) -> pd.DataFrame:
    """Of 95% intervals, each table with parameters of its own."""
    rng = np.random.default_rng(clusters)
    shares = [covered(Study.random(rng), rng, ROWS, method, clusters, n_groups=20) for _ in range(tables)]
    return pd.DataFrame(shares).agg(["mean", "sem"]).round(3)


def seconds(work: Callable[[], Any], repeats: int = 3) -> float:
    times = []
    for _ in range(repeats):
        start = process_time()
        work()
        times.append(process_time() - start)
    return min(times)


def cost(method: str, families: list[str]) -> dict[str, float]:
    """Ratios of processor time. The bootstrap's is scaled up from a few resamples."""
    rng = np.random.default_rng(0)
    study = Study.random(rng, families)
    table = Study(study.truth, 0 * study.coefficients).draw(rng, LONG_ROWS, exposure=0)[list(study.families)]
    known = pd.DataFrame(rng.standard_normal((LONG_ROWS, 5))).add_prefix("x")
    wider, repeats, resamples = table.join(known), *((9, 40) if method == "moments" else (1, 2))
    plain, adjusted = (mtpca.MTPCA(2, study.families, method, covariates=c) for c in (None, list(known)))
    without, with_five = (
        seconds(lambda: plain.fit(table), repeats),
        seconds(lambda: adjusted.fit(wider), repeats),
    )
    resampling = (
        seconds(lambda: mtpca.bootstrap(plain, table, resamples, n_jobs=1), 1) * 201 / (resamples + 1)
    )
    return {
        "five covariates / none": with_five / without,
        "intervals / 200 resamples": seconds(lambda: mtpca.intervals(plain, table), min(repeats, 2))
        / resampling,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("study", choices=["accuracy", "coverage", "time"])
    parser.add_argument("--tables", type=int, default=30)
    parser.add_argument("--methods", nargs="+", default=["moments", "likelihood"])
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", mtpca.MTPCAWarning)
    with quiet():
        for method in arguments.methods:
            if arguments.study == "accuracy":
                print(method, accuracy(method, arguments.tables))
            elif arguments.study == "coverage":
                for clusters in (0, CLUSTERS):
                    print(
                        f"{method}, {clusters} clusters",
                        coverage(method, arguments.tables, clusters),
                        sep="\n",
                    )
            else:
                for name, families in (("four families", FOUR * 5), ("ten families", MIXED)):
                    print(method, name, cost(method, families), flush=True)


if __name__ == "__main__":
    main()
