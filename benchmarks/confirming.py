"""Confirmatory fits: beside lavaan's answers, on tables with a known pattern, and beside lavaan's time.

python benchmarks/confirming.py lavaan FOLDER
python benchmarks/confirming.py calibration [--replicates 400] [--method auto] [--rows 600]
python benchmarks/confirming.py time [TABLE.csv]

FOLDER holds real/sem_HS.data.csv, verbal_aggression.csv, and lavaan's standardised solutions in lavaan/.
`time` needs Rscript with lavaan. Its table has five scales of five ratings, in order; else one is simulated.
"""

from __future__ import annotations

import argparse
import subprocess
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from real_tables import markdown

import mtpca

TESTS = {
    "spatial": ["visual", "cubes", "flags"],
    "verbal": ["paragrap", "sentence", "wordm"],
    "speed": ["addition", "counting", "straight"],
}
FAMILIES = ["gaussian", "ordinal", "bernoulli", "negative_binomial", "lognormal", "ordinal"] * 2
LOADINGS, OMITTED, CORRELATION, GAPS = np.tile([0.75, 0.7, 0.65, 0.6], 3), 0.3, 0.35, 0.05
WLSMV = """
suppressMessages(library(lavaan)); given <- commandArgs(TRUE); items <- read.csv(given[1])
cat(min(replicate(2, system.time({
  fit <- cfa(given[2], items, ordered = TRUE, std.lv = TRUE, missing = "pairwise")
  standardizedSolution(fit); fitMeasures(fit)})[["elapsed"]])))
"""


def against_lavaan(folder: Path) -> None:
    tests = pd.read_csv(folder / "real/sem_HS.data.csv")
    items = pd.read_csv(folder / "verbal_aggression.csv")
    acts = {act: [name for name in items if act in name.lower()] for act in ("curse", "scold", "shout")}
    paired = {"factors": TESTS | {"pair": ["addition", "counting"]}, "independent": ["pair"]}
    cases = [
        ("hs_cfa", tests, {"factors": TESTS, "families": "gaussian"}),
        ("hs_pair", tests, paired | {"families": "gaussian"}),
        ("verbal_cfa", items, {"factors": acts}),
    ]
    rows = []
    for name, table, arguments in cases:
        fit = mtpca.MTPCA(**arguments).fit(table)
        found, ours, theirs = mtpca.intervals(fit, table), [], []
        for left, sign, right, *answer in pd.read_csv(folder / f"lavaan/{name}.csv").itertuples(index=False):
            if left in fit.component_names_:
                figure = "standardized_loadings" if sign == "=~" else "component_correlation"
                at = found.sel({"component": left, "variable" if sign == "=~" else "other_component": right})
                ours.append([float(at[figure]), float(at[f"{figure}_se"])])
                theirs.append(answer)
        gaps, ratios = np.subtract(ours, theirs)[:, 0], np.divide(ours, theirs)[:, 1]
        rows.append([name, np.abs(gaps).max(), np.sqrt(np.mean(gaps**2)), ratios.min(), ratios.max()])
        print(name, mtpca.fit_indices(fit, table).round(4).to_dict())
        print(mtpca.modification_indices(fit, table)[:2], mtpca.reliability(fit, table).iloc[:, :2], sep="\n")
    markdown(["model", "largest gap", "root mean square", "least ratio of errors", "largest"], rows)


def mixed(rng: np.random.Generator, n: int, pattern: np.ndarray) -> pd.DataFrame:
    """A count's noise depends on its mean, so its standardised loading is not the pattern's."""
    correlation = CORRELATION + (1 - CORRELATION) * np.eye(3)
    shared = rng.multivariate_normal(np.zeros(3), correlation, n) @ pattern.T
    latent = shared + rng.standard_normal(shared.shape) * np.sqrt(
        1 - (pattern @ correlation * pattern).sum(1)
    )
    draws = {
        "gaussian": lambda j: latent[:, j],
        "ordinal": lambda j: np.digitize(latent[:, j], [-1.2, -0.3, 0.5, 1.3]),
        "bernoulli": lambda j: latent[:, j] > 0.5,
        "lognormal": lambda j: np.exp(latent[:, j]),
        "negative_binomial": lambda j: rng.poisson(rng.gamma(4, np.exp(1 + shared[:, j]) / 4)),
    }
    table = pd.DataFrame({f"x{j}": draws[family](j) for j, family in enumerate(FAMILIES)}, dtype=float)
    return table.mask(rng.random(table.shape) < GAPS)


def replicate(seed: int, n: int, method: str) -> tuple[float, float, bool, bool]:
    warnings.simplefilter("ignore", mtpca.MTPCAWarning)
    rng, pattern = np.random.default_rng(seed), np.repeat(np.eye(3), 4, axis=0) * LOADINGS[:, None]
    factors = {f"f{k}": [f"x{j}" for j in range(4 * k, 4 * k + 4)] for k in range(3)}
    fit = mtpca.MTPCA(factors=factors, families=FAMILIES, method=method).fit(table := mixed(rng, n, pattern))
    found, rejected = mtpca.intervals(fit, table), mtpca.fit_indices(fit, table)["pvalue"] < 0.05

    def covered(name: str, truth: np.ndarray | float) -> np.ndarray:
        return ((found[f"{name}_lower"] <= truth) & (truth <= found[f"{name}_upper"])).to_numpy()

    known = (pattern != 0) & (np.array(FAMILIES) != "negative_binomial")[:, None]
    loadings = covered("standardized_loadings", pattern)[known].mean()
    correlations = covered("component_correlation", CORRELATION)[np.triu_indices(3, 1)].mean()

    j = seed % len(FAMILIES)
    pattern[j, k := (j // 4 + 1) % 3] = OMITTED
    first = mtpca.modification_indices(fit.fit(table := mixed(rng, n, pattern)), table).iloc[0]
    return loadings, correlations, rejected, (first["column"], first["other"]) == (f"x{j}", f"f{k}")


def calibration(replicates: int, n: int, method: str) -> None:
    found = Parallel(-1)(delayed(replicate)(seed, n, method) for seed in range(replicates))
    header = ["method", "tables", "loadings covered", "correlations covered", "rejected", "omitted is first"]
    markdown(header, [[method, replicates, *np.mean(found, axis=0)]])


def times(path: str | None) -> list[list[Any]]:
    rng = np.random.default_rng(0)
    latent = 0.65 * rng.multivariate_normal(np.zeros(5), 0.3 + 0.7 * np.eye(5), 2800).repeat(5, axis=1)
    codes = np.digitize(latent + 0.76 * rng.standard_normal(latent.shape), [-1.5, -0.8, -0.2, 0.4, 1.1])
    table = pd.DataFrame(codes).add_prefix("x").mask(rng.random(codes.shape) < 0.01)
    table = table if path is None else pd.read_csv(path)
    factors = {f"f{k}": list(table.columns[5 * k : 5 * k + 5]) for k in range(5)}
    model = "; ".join(f"{name} =~ {' + '.join(columns)}" for name, columns in factors.items())
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(items := Path(folder) / "items.csv", index=False)
        (script := Path(folder) / "time.R").write_text(WLSMV)
        theirs = float(
            subprocess.run(["Rscript", script, items, model], capture_output=True, check=True).stdout
        )

    def seconds(method: str) -> list[float]:
        marks = [time.perf_counter()]
        fit = mtpca.MTPCA(factors=factors, families="ordinal", method=method)
        for step in (mtpca.MTPCA.fit, mtpca.intervals, mtpca.fit_indices):
            step(fit, table)
            marks.append(time.perf_counter())
        return list(np.diff(marks))

    best = {method: min((seconds(method) for _ in range(2)), key=sum) for method in ("moments", "auto")}
    return [[method, *parts, theirs, sum(parts) / theirs] for method, parts in best.items()]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["lavaan", "calibration", "time"])
    parser.add_argument("path", nargs="?")
    parser.add_argument("--replicates", type=int, default=400)
    parser.add_argument("--rows", type=int, default=600)
    parser.add_argument("--method", default="auto")
    given = parser.parse_args()
    warnings.simplefilter("ignore", mtpca.MTPCAWarning)
    if given.study == "lavaan":
        against_lavaan(Path(given.path))
    elif given.study == "calibration":
        calibration(given.replicates, given.rows, given.method)
    else:
        markdown(["method", "fit", "intervals", "indices", "WLSMV", "ratio"], times(given.path))
