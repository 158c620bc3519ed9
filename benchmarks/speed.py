"""Time fits and scores against their baselines, side by side.

python benchmarks/speed.py [calls wide frame scores likelihood small command]
python benchmarks/speed.py against FOLDER [TABLE ...]    beside the checkout in FOLDER
"""

from __future__ import annotations

import os
import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from importlib.resources import files
from pathlib import Path

import numpy as np
import pandas as pd
from real_tables import real_tables
from scipy import optimize, special
from sklearn.decomposition import PCA
from tables import every_family, mixed

from mtpca import MTPCA, select_sparsity

Row = tuple[str, str, float, float]
METHODS = ("moments", "auto")


def side_by_side(*jobs: Callable[[], object], repeats: int) -> list[float]:
    """Each job's median seconds, taking turns so that a busy moment hits all alike."""
    seconds = np.empty((repeats, len(jobs)))
    for repeat in range(repeats):
        for number, job in enumerate(jobs):
            start = time.perf_counter()
            job()
            seconds[repeat, number] = time.perf_counter() - start
            # BLAS threads spin for a moment after a call, which would slow the next job.
            time.sleep(0.15 * (seconds[repeat, number] > 0.02))
    return np.median(seconds, axis=0).tolist()


def against_pca(n: int, p: int, d: int, repeats: int) -> Iterator[Row]:
    X, families = mixed(n, p, d)
    fits = (partial(MTPCA(d, families, method).fit, X) for method in METHODS)
    theirs, *seconds = side_by_side(lambda: PCA(d).fit(X), *fits, repeats=repeats)
    for method, ours in zip(METHODS, seconds, strict=True):
        yield f'"{method}" on {n:,} × {p:,}, d = {d}', "PCA.fit", ours, theirs


def common_jobs() -> tuple[np.ndarray, dict[str, Callable[[], object]]]:
    """The long table, and what people really call."""
    X, families = mixed(1_000_000, 100, 5)
    gapped = mixed(100_000, 20, 3)[0]
    gapped[np.random.default_rng(1).random(gapped.shape) < 0.1] = np.nan
    long, short = MTPCA(5).fit(X), MTPCA(3).fit(gapped)
    return X, {
        "`MTPCA(5).fit` on 1,000,000 × 100, nothing declared": lambda: MTPCA(5).fit(X),
        'the same by `"moments"`': lambda: MTPCA(5, method="moments").fit(X),
        'the same by `"moments"`, with families declared': lambda: MTPCA(5, families, "moments").fit(X),
        "`transform` of that table, after the default fit": lambda: long.transform(X),
        "`impute` 100,000 × 20 with 10% gaps, d = 3": lambda: short.impute(gapped),
        "`score_samples` of the same": lambda: short.score_samples(gapped),
    }


def calls() -> Iterator[Row]:
    X, jobs = common_jobs()
    unit, *seconds = side_by_side(lambda: PCA(5).fit(X), *jobs.values(), repeats=5)
    for work, ours in zip(jobs, seconds, strict=True):
        yield work, "`PCA(5).fit` on 1,000,000 × 100", ours, unit


def frame() -> Iterator[Row]:
    import prince

    X, families = mixed(100_000, 100, 5)
    table = pd.DataFrame(X).add_prefix("x")
    for name in table.columns[np.array(families) == "bernoulli"]:
        table[name] = np.where(table[name] == 1, "yes", "no")
    ours, theirs = side_by_side(
        lambda: MTPCA(5, families).fit(table), lambda: prince.FAMD(n_components=5).fit(table), repeats=3
    )
    yield "fit a 100,000 × 100 frame with text binaries", "prince's FAMD", ours, theirs


def score_by_scipy(fit: MTPCA, x: np.ndarray) -> np.ndarray:
    """Theorem 2 for one row, by BFGS with the exact gradient."""
    g, e, p, b = (fit.families_ == name for name in ("gaussian", "exponential", "poisson", "bernoulli"))
    mean, noise, sign = fit.mean_, (fit.noise_variance_ * fit.scale_**2)[g], 2 * x[b] - 1
    factors = fit.components_.T * np.sqrt(fit.explained_variance_) * fit.scale_[:, None]

    def loss(z: np.ndarray) -> tuple[float, np.ndarray]:
        w, slope = mean + factors @ z, np.empty(len(x))
        log_phi = special.log_ndtr(sign * w[b])
        slope[g], slope[e], slope[p] = (x[g] - w[g]) / noise, 1 - x[e] * np.exp(w[e]), x[p] - np.exp(w[p])
        slope[b] = sign * np.exp(-(w[b] ** 2) / 2 - log_phi) / np.sqrt(2 * np.pi)
        value = (
            -(slope[g] ** 2 @ noise) / 2
            + (w[e] + slope[e]).sum()
            + (x[p] * w[p] + slope[p]).sum()
            + log_phi.sum()
        )
        return z @ z / 2 - value, z - slope @ factors

    return optimize.minimize(loss, np.zeros(fit.n_components_), jac=True).x


def scores() -> Iterator[Row]:
    X, families = mixed(1_000_000, 100, 5)
    fit, sample = MTPCA(5, families).fit(X), 500
    ours, slow = side_by_side(
        lambda: fit.transform(X), lambda: [score_by_scipy(fit, x) for x in X[:sample]], repeats=3
    )
    yield "score 1,000,000 × 100", "one scipy optimisation a row", ours, slow * len(X) / sample


def likelihood() -> Iterator[Row]:
    for n, p, d in ((5_000, 20, 2), (100_000, 100, 5)):
        X, families = mixed(n, p, d)
        refined, quick = MTPCA(d, families, "likelihood"), MTPCA(d, families, "moments")
        ours, theirs = side_by_side(partial(refined.fit, X), partial(quick.fit_transform, X), repeats=3)
        yield f'"likelihood" on {n:,} × {p}, d = {d}', '"moments" and transform', ours, theirs


def command() -> Iterator[Row]:
    run = partial(subprocess.run, check=True, capture_output=True)
    fit = [Path(sys.executable).with_name("mtpca"), "fit", str(files("mtpca.datasets") / "zoo.csv")]
    imports = [sys.executable, "-c", "import sklearn.decomposition, pandas"]
    ours, theirs = side_by_side(partial(run, fit), partial(run, imports), repeats=7)
    yield "mtpca fit on Zoo, whole process", "importing scikit-learn and pandas", ours, theirs


def slow_calls(*paths: str) -> None:
    """Prints the better of two times for each job, in whichever checkout is on the path."""
    warnings.simplefilter("ignore")
    jobs = common_jobs()[1]
    for n, p, d in ((600, 36, 2), (2_000, 40, 3)):
        labels = every_family(np.random.default_rng(0), n, ["categorical"] * p, d)
        refined = MTPCA(d, "categorical", method="likelihood")
        jobs[f'`"likelihood"` on {n:,} × {p} labels, d = {d}'] = partial(refined.fit, labels)
    for name, table in real_tables(paths).items():
        jobs[f"`select_sparsity` on {name}, d = 3"] = partial(select_sparsity, table, n_components=3)
    for work, job in jobs.items():
        print(work, min(side_by_side(job, job, repeats=1)), sep="\t")


def against(folder: str, *paths: str) -> Iterator[Row]:
    def run(**environment: str) -> list[list[str]]:
        command = [sys.executable, __file__, "slow_calls", *paths]
        printed = subprocess.check_output(command, env=os.environ | environment, text=True)
        return [line.split("\t") for line in printed.splitlines()]

    for (work, ours), (_, theirs) in zip(run(), run(PYTHONPATH=folder), strict=True):
        yield work, "the other checkout", float(ours), float(theirs)


CASES: dict[str, Callable[[], Iterator[Row]]] = {
    "calls": calls,
    "wide": partial(against_pca, 5_000, 2_000, 10, repeats=3),
    "frame": frame,
    "scores": scores,
    "likelihood": likelihood,
    "small": partial(against_pca, 250, 8, 2, repeats=200),
    "command": command,
}


def show(rows: Iterator[Row]) -> None:
    print("| work | baseline | ours (s) | baseline (s) | ratio |\n|---|---|---|---|---|")
    for work, baseline, ours, theirs in rows:
        ratio = f"{ours / theirs:.2f}" if ours > theirs / 2 else f"1/{theirs / ours:.1f}"
        print(f"| {work} | {baseline} | {ours:.3g} | {theirs:.3g} | {ratio} |", flush=True)


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["slow_calls", *paths]:
            slow_calls(*paths)
        case ["against", folder, *paths]:
            show(against(folder, *paths))
        case cases:
            show(row for case in cases or CASES for row in CASES[case]())
