"""Time fits and scores against their baselines, side by side.

python benchmarks/speed.py [calls wide frame scores likelihood small command first r]
python benchmarks/speed.py against FOLDER    the moments of a small table, beside the checkout in FOLDER

`r` needs Rscript with psych, GPArotation and lavaan, and is skipped without it.
"""

from __future__ import annotations

import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from importlib.resources import files
from pathlib import Path

import confirming
import first_run
import numpy as np
import pandas as pd
import psych
from scipy import optimize, special
from sklearn.decomposition import PCA
from tables import mixed

from mtpca import MTPCA, latent_correlations

Row = tuple[str, str, float, float]
METHODS = ("moments", "auto")
SMALL = """
import timeit, mtpca, tables
X, families = tables.mixed(250, 8, 2)
print(min(timeit.repeat(lambda: mtpca.MTPCA(2, families, "moments").fit(X), number=20, repeat=5)) / 20)
"""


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


def calls() -> Iterator[Row]:
    """The long table, and what people really call."""
    X, families = mixed(1_000_000, 100, 5)
    gapped = mixed(100_000, 20, 3)[0]
    gapped[np.random.default_rng(1).random(gapped.shape) < 0.1] = np.nan
    long, short, table = MTPCA(5).fit(X), MTPCA(3).fit(gapped), pd.DataFrame(X).add_prefix("x")
    jobs = {
        "`MTPCA(5).fit` on 1,000,000 × 100, nothing declared": lambda: MTPCA(5).fit(X),
        'the same by `"moments"`': lambda: MTPCA(5, method="moments").fit(X),
        'the same by `"moments"`, of a data frame': lambda: MTPCA(5, method="moments").fit(table),
        'the same by `"moments"`, with families declared': lambda: MTPCA(5, families, "moments").fit(X),
        "`transform` of that table, after the default fit": lambda: long.transform(X),
        "`impute` 100,000 × 20 with 10% gaps, d = 3": lambda: short.impute(gapped),
        "`score_samples` of the same": lambda: short.score_samples(gapped),
    }
    unit, *seconds = side_by_side(lambda: PCA(5).fit(X), *jobs.values(), repeats=3)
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


def first() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        yield from first_run.validate(tempfile.mkdtemp(dir=folder))
        yield from first_run.transform(tempfile.mkdtemp(dir=folder))


def beside_r() -> Iterator[Row]:
    if not shutil.which("Rscript"):
        return
    items = psych.simulated(3)
    theirs = psych.by_psych(items, latent_correlations(items, "ordinal"), 3)[1]
    fits = (partial(MTPCA(3, "ordinal", method, rotation="oblimin").fit, items) for method in METHODS)
    for method, ours in zip(METHODS, side_by_side(*fits, repeats=3), strict=True):
        yield f'"{method}" on 300 × 24 ratings, oblimin', "psych's `fa`", ours, theirs
    for method, *steps, theirs, _ in confirming.times(None):
        yield (
            f'"{method}" on 2,800 × 25 ratings: five factors, intervals, indices',
            "WLSMV",
            sum(steps),
            theirs,
        )


def against(folder: str) -> Iterator[Row]:
    def seconds(**environment: str) -> float:
        command, here = [sys.executable, "-c", SMALL], Path(__file__).parent
        return float(subprocess.check_output(command, env=os.environ | environment, cwd=here))

    ours, theirs = np.min([[seconds(), seconds(PYTHONPATH=folder)] for _ in range(3)], axis=0)
    yield '"moments" on 250 × 8', "the other checkout", ours, theirs


CASES: dict[str, Callable[[], Iterator[Row]]] = {
    "calls": calls,
    "wide": partial(against_pca, 5_000, 2_000, 10, repeats=3),
    "frame": frame,
    "scores": scores,
    "likelihood": likelihood,
    "small": partial(against_pca, 250, 8, 2, repeats=200),
    "command": command,
    "first": first,
    "r": beside_r,
}


def show(rows: Iterator[Row]) -> None:
    print("| work | baseline | ours (s) | baseline (s) | ratio |\n|---|---|---|---|---|")
    for work, baseline, ours, theirs in rows:
        ratio = f"{ours / theirs:.2f}" if ours > theirs / 2 else f"1/{theirs / ours:.1f}"
        print(f"| {work} | {baseline} | {ours:.3g} | {theirs:.3g} | {ratio} |", flush=True)


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["against", folder]:
            show(against(folder))
        case cases:
            show(row for case in cases or CASES for row in CASES[case]())
