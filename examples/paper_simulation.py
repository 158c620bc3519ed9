"""The simulation of Heinonen and Virta (2026), with this package's two further estimators.

Eight columns (one Bernoulli, one exponential, one Poisson, five Gaussian) load on two components with
q non-zero loadings each. Writes every error, a table of their means, and violin plots.
"""

from __future__ import annotations

import argparse
import warnings
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from matplotlib.figure import Figure
from scipy import special

from mtpca import MTPCA, MTPCAWarning, sparse_pca
from mtpca.progress import progress

FAMILIES = ["bernoulli", "exponential", "poisson", *["gaussian"] * 5]
PATTERNS = {
    5: [[1, 1, 1, 0, 0, -1, -1, 0], [1, -1, 0, 1, -1, 0, 0, 1]],
    2: [[1, 0, -1, 0, 0, 0, 0, 0], [0, -1, 0, 1, 0, 0, 0, 0]],
}
VARIANCES = np.array([5.0, 3.0])
SIZES = (250, 1500)
COLOURS = {"paper": "C0", "moments": "C2", "likelihood": "C2", "PCA": "C1", "SPCA": "C1", "random": "0.6"}


def simulate(rng: np.random.Generator, q: int, n: int) -> tuple[np.ndarray, np.ndarray]:
    """A table, and its true loadings (2, 8). Shuffling them lets the zeros fall on any family."""
    components = rng.permutation(np.array(PATTERNS[q]) / np.sqrt(q), axis=1)
    # The binary mean follows the paper's constraint, but for a variance 0.1 too large, as the authors' does.
    variance = VARIANCES @ components[:, 0] ** 2 + 0.1
    mean = np.array([np.sqrt(variance * (1 + variance)), *range(1, 8)])
    w = mean + rng.normal(0, np.sqrt(VARIANCES), (n, 2)) @ components
    columns = (
        rng.binomial(1, special.ndtr(w[:, 0])),
        rng.exponential(np.exp(-w[:, 1])),
        rng.poisson(np.exp(w[:, 2])),
        rng.normal(w[:, 3:]),
    )
    return np.column_stack(columns), components


def estimates(rng: np.random.Generator, X: np.ndarray, q: int) -> dict[str, np.ndarray]:
    def mtpca(method: str, n_nonzero: int | None = None) -> np.ndarray:
        return MTPCA(2, FAMILIES, method, n_nonzero, standardize=False, noise="shared").fit(X).components_

    correlation = np.corrcoef(X.T)
    return {
        "paper": mtpca("paper"),
        "paper r=q": mtpca("paper", q),
        "paper r=q+2": mtpca("paper", q + 2),
        "moments": mtpca("moments"),
        "likelihood": mtpca("likelihood"),
        "PCA": np.linalg.eigh(correlation).eigenvectors.T[:-3:-1],
        "SPCA r=q": sparse_pca(correlation, 2, n_nonzero=q).components,
        "SPCA r=q+2": sparse_pca(correlation, 2, n_nonzero=q + 2).components,
        "random": np.linalg.qr(rng.standard_normal((len(FAMILIES), 2))).Q.T,
    }


def loading_error(estimate: np.ndarray, truth: np.ndarray) -> float:
    """The Frobenius distance, once each component has its better sign."""
    signs = np.where((estimate * truth).sum(1, keepdims=True) < 0, -1, 1)
    return float(np.linalg.norm(signs * estimate - truth))


def replicate(number: int, q: int, n: int) -> dict[str, float]:
    rng = np.random.default_rng([number, q, n])
    X, truth = simulate(rng, q, n)
    with warnings.catch_warnings(action="ignore", category=MTPCAWarning):
        return {name: loading_error(found, truth) for name, found in estimates(rng, X, q).items()}


def study(replicates: int, n_jobs: int = 1) -> pd.DataFrame:
    """The errors: a row a (replicate, q, n), a column a method."""
    cases = list(product(range(replicates), PATTERNS, SIZES))
    errors = Parallel(n_jobs, return_as="generator")(delayed(replicate)(*case) for case in cases)
    index = pd.MultiIndex.from_tuples(cases, names=["replicate", "q", "n"])
    return pd.DataFrame(list(progress(errors, "Simulating", len(cases))), index)


def violins(errors: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(11, 6), layout="constrained")
    grid = figure.subplots(len(PATTERNS), len(SIZES), sharex=True, sharey=True)
    for ax, (q, n) in zip(grid.flat, product(PATTERNS, SIZES), strict=True):
        cell = errors.xs((q, n), level=("q", "n"))
        parts = ax.violinplot(cell, widths=0.85, showmeans=True, showextrema=False)
        parts["cmeans"].set_color("black")
        for body, name in zip(parts["bodies"], cell, strict=True):
            body.set(facecolor=COLOURS[name.split()[0]], alpha=0.7)
        ax.set_xticks(range(1, cell.shape[1] + 1), list(cell), rotation=35, ha="right", fontsize=9)
        ax.set(title=f"q = {q}, n = {n:,}", ylim=(0, 2))
        ax.spines[["top", "right"]].set_visible(False)
    figure.supylabel(f"loading error in {len(cell):,} replicates (line: mean)", fontsize="medium")
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("paper_simulation"), help="folder to write to")
    parser.add_argument("--replicates", type=int, default=2000, help="for each q and n (default: 2000)")
    parser.add_argument("--jobs", type=int, default=-1, help="processes (default: one a core)")
    parser.add_argument("--quick", action="store_true", help="three replicates, to see that it runs")
    arguments = parser.parse_args()
    if arguments.replicates < 2:
        parser.error("--replicates must be at least 2")
    arguments.out.mkdir(parents=True, exist_ok=True)

    errors = study(3) if arguments.quick else study(arguments.replicates, arguments.jobs)
    means = errors.groupby(["q", "n"], sort=False).mean().T
    errors.to_csv(arguments.out / "errors.csv", float_format="%.5f")
    means.to_csv(arguments.out / "mean_errors.csv", float_format="%.3f")
    violins(errors).savefig(arguments.out / "paper_simulation.png", dpi=90)
    print(f"Mean loading error\n\n{means.round(3)}")


if __name__ == "__main__":
    main()
