"""How often each rule finds the true dimension, and how often bootstrap intervals hold the truth.

python benchmarks/selection.py dimension --replicates 100 --rules parallel ladle kaiser
python benchmarks/selection.py designs --rules parallel ladle kaiser
python benchmarks/selection.py coverage --replicates 100
python benchmarks/selection.py real --tables TABLE ... [--out FOLDER]
"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import special

from mtpca import MTPCA, MTPCAWarning, datasets, read_table, select_components, select_sparsity
from mtpca.analysis.uncertainty.bootstrap import bootstrap
from mtpca.support.progress import progress, quiet

FOUR = ("gaussian", "exponential", "poisson", "bernoulli")
TEN = (*FOUR, "lognormal", "gamma", "negative_binomial", "zero_inflated_poisson", "ordinal", "categorical")
LEVELS = np.array(list("abcd"))
VARIANCES = (12.0, 6.0, 3.0)

# Each draws a column from its latent values, which are (1, rows), or (levels, rows) for a label.
DRAW: dict[str, Callable[[np.random.Generator, np.ndarray], np.ndarray]] = {
    "gaussian": lambda rng, w: rng.normal(w[0]),
    "exponential": lambda rng, w: rng.exponential(np.exp(-w[0])),
    "poisson": lambda rng, w: rng.poisson(np.exp(w[0])),
    "bernoulli": lambda rng, w: rng.binomial(1, special.ndtr(w[0])),
    "lognormal": lambda rng, w: rng.lognormal(w[0]),
    "gamma": lambda rng, w: rng.gamma(2, np.exp(w[0]) / 2),
    "negative_binomial": lambda rng, w: rng.poisson(rng.gamma(2, np.exp(w[0]) / 2)),
    "zero_inflated_poisson": lambda rng, w: rng.poisson(np.exp(w[0])) * rng.binomial(1, 0.7, w.shape[1]),
    "ordinal": lambda rng, w: np.digitize(rng.normal(w[0]), [-1, 0, 1]),
    "categorical": lambda rng, w: LEVELS[rng.gumbel(w).argmax(0)],
}


class Simulated(NamedTuple):
    table: pd.DataFrame
    families: list[str]
    loadings: np.ndarray  # (p, d)
    mean: np.ndarray


@dataclass(frozen=True)
class Design:
    """Random orthonormal loadings, means near `centre`, and the families in turn."""

    variances: Sequence[float] = VARIANCES
    families: Sequence[str] = FOUR
    n_rows: int = 1500
    n_columns: int = 20
    gaps: float = 0.0
    centre: float = 0.0
    method: str = "moments"

    def draw(self, seed: int) -> Simulated:
        rng, d = np.random.default_rng(seed), len(self.variances)
        families = [self.families[j % len(self.families)] for j in range(self.n_columns)]
        ends = np.cumsum([len(LEVELS) if family == "categorical" else 1 for family in families])
        loadings = np.linalg.qr(rng.standard_normal((ends[-1], d)))[0]
        mean = rng.normal(self.centre, 0.5, ends[-1])
        latent = mean[:, None] + loadings * np.sqrt(self.variances) @ rng.standard_normal((d, self.n_rows))
        pieces = zip(families, np.split(latent, ends[:-1]), strict=True)
        table = pd.DataFrame({f"x{j}": DRAW[family](rng, w) for j, (family, w) in enumerate(pieces)})
        if self.gaps:
            table = table.mask(rng.random(table.shape) < self.gaps)
        return Simulated(table, families, loadings, mean)


STANDARD = {f"d = {d}": Design(VARIANCES[:d]) for d in (1, 2, 3)}
OTHERS = {
    "no structure": Design(()),
    "no structure, ten families, 30% gaps": Design((), TEN, gaps=0.3),
    "ten families": Design(families=TEN),
    "ten families, 30% gaps": Design(families=TEN, gaps=0.3),
    "ten families, 50,000 rows": Design(families=TEN, n_rows=50_000),
    "binary": Design(families=["bernoulli"]),
    "labels": Design((40, 20), ["categorical"], n_columns=10),
    "250 rows": Design((12, 6), n_rows=250),
    "weak": Design((2, 1.5)),
    "strong": Design((40, 20, 10)),
    "strong and weak": Design((20, 2)),
    "equal variances": Design((6, 6, 6)),
    "100 columns, 200 rows": Design((60, 40, 30, 20, 15), n_rows=200, n_columns=100),
    'method="paper"': Design(method="paper"),
}


def is_right(design: Design, rule: str, seed: int) -> bool:
    table, families, *_ = design.draw(seed)
    with warnings.catch_warnings(action="ignore", category=MTPCAWarning), quiet():
        choice = select_components(table, rule, families=families, method=design.method)
    return choice.n_components == len(design.variances)


def share_right(design: Design, rule: str, replicates: int) -> float:
    return float(np.mean(Parallel(-1)(delayed(is_right)(design, rule, seed) for seed in range(replicates))))


def covered(design: Design, seed: int) -> dict[str, float]:
    """The share of one table's 95% intervals that hold the true value."""
    table, families, loadings, mean = design.draw(seed)
    with warnings.catch_warnings(action="ignore", category=MTPCAWarning), quiet():
        fit = MTPCA(len(design.variances), families, design.method, standardize=False).fit(table)
        found = bootstrap(fit, table, random_state=seed)
    signs = np.sign((loadings * fit.components_.T).sum(0))
    truth = {"loadings": loadings * signs, "explained_variance": design.variances, "latent_mean": mean}
    return {
        name: float(np.mean((found[f"{name}_lower"].data <= value) & (value <= found[f"{name}_upper"].data)))
        for name, value in truth.items()
    }


def coverage(design: Design, replicates: int) -> dict[str, float]:
    shares = Parallel(-1)(delayed(covered)(design, seed) for seed in range(replicates))
    return pd.DataFrame(shares).mean().to_dict()


def real(paths: list[str]) -> None:
    tables = {name: getattr(datasets, f"load_{name}")() for name in ("zoo", "votes", "pbc")}
    for name, table in (tables | {Path(path).stem: read_table(path) for path in paths}).items():
        choice = select_components(table, "all")
        crossed = {"cv": select_components(table, "cv").n_components} if len(table) < 1000 else {}
        print(name, table.shape, choice.rules | crossed | {"all": choice.n_components}, flush=True)


def draw_figures(folder: Path) -> None:
    """Those of the manual."""
    choices = [select_components(datasets.load_pbc(), rule) for rule in ("parallel", "ladle", "cv")]
    figure, axes = plt.subplots(2, 2, figsize=(9, 6.3), layout="constrained")
    for draw, ax in zip([choices[1].plot_scree, *(each.plot for each in choices)], axes.flat, strict=True):
        draw(ax)
    figure.savefig(folder / "selection_dimension.png", dpi=100)
    traits = datasets.load_zoo().drop(columns=["legs", "type"])
    sparsity = select_sparsity(traits, range(1, 16), n_components=3, method="moments")
    figure, axes = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
    sparsity.plot(axes[0])
    sparsity.plot_loadings(axes[1])
    figure.savefig(folder / "selection_sparsity.png", dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("study", choices=["dimension", "designs", "coverage", "real"])
    parser.add_argument("--tables", nargs="+", default=[])
    parser.add_argument("--out", type=Path, help="for the manual's two figures")
    parser.add_argument("--replicates", type=int, default=20)
    parser.add_argument("--rules", nargs="+", default=["parallel", "ladle", "cv", "kaiser"])
    arguments = parser.parse_args()
    if arguments.study == "real":
        with warnings.catch_warnings(action="ignore", category=MTPCAWarning):
            real(arguments.tables)
            if arguments.out:
                draw_figures(arguments.out)
        return
    designs, rates = OTHERS if arguments.study == "designs" else STANDARD, {}
    for name, design in progress(designs.items(), "Designs"):
        if arguments.study == "coverage":
            rates[name] = coverage(design, arguments.replicates)
        else:
            rates[name] = {rule: share_right(design, rule, arguments.replicates) for rule in arguments.rules}
    print(pd.DataFrame(rates).T.to_string(float_format="{:.1%}".format))


if __name__ == "__main__":
    main()
