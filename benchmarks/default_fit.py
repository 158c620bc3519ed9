"""Whether the default fit is the one to quote, with nothing declared.

python benchmarks/default_fit.py verdicts D TABLE ...    its verdict, and the times of fit and check
python benchmarks/default_fit.py long TABLE ...          its distance from the likelihood of all rows
python benchmarks/default_fit.py simulated               its error and time on 1,000,000 × 100
"""

from __future__ import annotations

import sys
import time
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
from first_run import import_seconds
from real_tables import markdown
from scipy.linalg import orthogonal_procrustes
from tables import FOUR, draw

import mtpca
from mtpca import MTPCA
from mtpca.progress import quiet

PUBLISHED = ("standardized_loadings", "communalities", "explained_variance_ratio")


def timed(estimator: MTPCA, table: object) -> tuple[MTPCA, float]:
    start = time.perf_counter()
    return estimator.fit(table), time.perf_counter() - start


def distance(first: np.ndarray, second: np.ndarray) -> float:
    """The root mean square difference of two (p, d) matrices, once the first is rotated to the second."""
    return float(np.sqrt(((first @ orthogonal_procrustes(first, second)[0] - second) ** 2).mean()))


def verdicts(d: str, *paths: str) -> None:
    import bayes

    tally: Counter[str] = Counter()
    seconds: dict[str, list[float]] = {"fit": [], "check": []}
    bayes.validate(MTPCA().fit(pbc := mtpca.datasets.load_pbc()), pbc)  # so that the process is warm

    def row(path: str) -> list[object]:
        table = mtpca.read_table(path)
        (fit, fitting), start, outside = timed(MTPCA(int(d)), table), time.perf_counter(), 0
        seconds["fit"].append(fitting)
        try:
            check = bayes.validate(fit, table, random_seed=0)
        except mtpca.InputError as error:
            tally["refused"] += 1
            return [Path(path).stem, fitting, "", "refused", "", str(error)[:60]]
        seconds["check"].append(checking := time.perf_counter() - start)
        if check.verdict == "agrees":
            found = check.intervals()
            for name in PUBLISHED:
                within = (found[f"{name}_lower"] <= found[name]) & (found[name] <= found[f"{name}_upper"])
                outside, tally["figures"] = outside + int((~within).sum()), tally["figures"] + within.size
        tally.update({check.verdict: 1, "figures outside": outside, "quotable": int(check.quotable)})
        worst = "".join(check.differences["finding"][:1])
        return [Path(path).stem, fitting, checking, check.verdict, outside, worst]

    header = ["table", "fit (s)", "check (s)", "verdict", "figures outside", "worst difference"]
    markdown(header, map(row, paths))
    print(dict(tally))
    for name, each in seconds.items():
        print(f"The {name} takes a median of {np.median(each):.2f} s, and at most {max(each):.1f} s.")
    print(f"`import pymc` takes {import_seconds():.2f} s.")


def long(*paths: str) -> None:
    def row(path: str) -> list[object]:
        table = mtpca.read_table(path)
        full, *others = (MTPCA(method=method).fit(table) for method in ("likelihood", "moments", "auto"))
        gaps = (distance(fit.standardized_loadings_.T, full.standardized_loadings_.T) for fit in others)
        return [Path(path).stem, f"{len(table):,}", others[1].method_, *gaps]

    markdown(["table", "rows", "method", "moments", "default"], map(row, paths))


def simulated() -> None:
    rng = np.random.default_rng(0)
    factors = rng.normal(0, 0.4, (100, 5))
    table = draw(rng, 1_000_000, FOUR * 25, rng.normal(0, 0.5, 100), factors)

    def row(method: str) -> list[object]:
        fit, seconds = min((timed(MTPCA(5, method=method), table) for _ in range(2)), key=lambda run: run[1])
        found = fit.components_.T * np.sqrt(fit.explained_variance_) * fit.scale_[:, None]
        # An exponential column may be read as gamma, whose W runs the other way.
        found *= np.where((np.array(FOUR * 25) == "exponential") != (fit.families_ == "exponential"), -1, 1)[
            :, None
        ]
        return [fit.method_, f"{distance(found, factors):.4f}", seconds]

    markdown(["method", "error of L", "seconds"], map(row, ("moments", "auto")))


if __name__ == "__main__":
    warnings.simplefilter("ignore", mtpca.MTPCAWarning)
    with quiet():
        {"verdicts": verdicts, "long": long, "simulated": simulated}[sys.argv[1]](*sys.argv[2:])
