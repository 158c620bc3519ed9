"""An oblimin analysis of ratings beside that of R's psych: the two results, and their times in one run.

python benchmarks/psych.py [TABLE.csv --levels no,perhaps,yes] [--components 3]

It needs Rscript, with psych and GPArotation. Without a table it simulates 24 items of three levels.
"""

from __future__ import annotations

import argparse
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from real_tables import markdown

import mtpca
from mtpca.fitting.axes import match_axes

REPEATS = 3
# R times itself, so that neither side pays for starting up.
SCRIPT = """
suppressMessages({library(psych); library(GPArotation)})
given <- commandArgs(TRUE); items <- read.csv(given[1]); d <- as.integer(given[2])
seconds <- numeric(as.integer(given[3]))
for (i in seq_along(seconds)) seconds[i] <- system.time(
  by_ml <- fa(items, d, fm = "ml", rotate = "oblimin", cor = "poly"))[["elapsed"]]
by_minres <- fa(by_ml$r, d, fm = "minres", rotate = "oblimin")
on_ours <- fa(as.matrix(read.csv(given[5])), d, fm = "ml", rotate = "oblimin")
results <- lapply(list(by_ml, by_minres, on_ours), function(x) cbind(unclass(x$loadings), x$communality))
write.csv(cbind(by_ml$r, do.call(cbind, results)), given[4], row.names = FALSE)
cat("\\n", median(seconds))
"""


def simulated(d: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    traits = rng.multivariate_normal(np.zeros(d), 0.65 * np.eye(d) + 0.35, 300)
    latent = 0.7 * traits[:, np.arange(24) % d] + 0.71 * rng.normal(size=(300, 24))
    return pd.DataFrame(np.digitize(latent, [0, 0.9])).add_prefix("item")


def read_items(path: str, levels: list[str]) -> pd.DataFrame:
    """The columns whose values are all among the levels, as codes."""
    table = pd.read_csv(path, dtype=str)
    items = table.loc[:, (table.isin(levels) | table.isna()).all()]
    return items.map(levels.index, na_action="ignore")


def by_psych(items: pd.DataFrame, correlations: pd.DataFrame, d: int) -> tuple[np.ndarray, float]:
    with tempfile.TemporaryDirectory() as folder:
        names = "fa.R", "items.csv", "result.csv", "ours.csv"
        script, source, result, ours = (Path(folder) / name for name in names)
        correlations.to_csv(ours, index=False)
        script.write_text(SCRIPT)
        items.to_csv(source, index=False)
        command = ["Rscript", *map(str, (script, source, d, REPEATS, result, ours))]
        printed = subprocess.run(command, check=True, capture_output=True, text=True).stdout
        return pd.read_csv(result).to_numpy(), float(printed.split()[-1])


def gap(pattern: np.ndarray, reference: np.ndarray) -> float:
    order, signs = match_axes(*((x / np.linalg.norm(x, axis=0)).T for x in (pattern, reference)))
    return float(np.abs(pattern[:, order] * signs - reference).max())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", nargs="?")
    parser.add_argument("--levels", default="1,2,3,4,5", help="of the items, from the lowest")
    parser.add_argument("--components", type=int, default=3)
    given = parser.parse_args()
    d = given.components
    items = read_items(given.table, given.levels.split(",")) if given.table else simulated(d)
    correlations, p = mtpca.latent_correlations(items, "ordinal"), items.shape[1]
    result, psych_seconds = by_psych(items, correlations, d)
    polychoric, (ml, minres, on_ours) = result[:, :p], np.split(result[:, p:], 3, axis=1)
    rows: list[list[object]] = [
        ['psych, `fm="ml"`', "", ml[:, d].mean(), psych_seconds],
        ['psych, `fm="minres"`', gap(minres[:, :d], ml[:, :d]), minres[:, d].mean(), ""],
        [
            'psych, `fm="ml"`, on `latent_correlations`',
            gap(on_ours[:, :d], ml[:, :d]),
            on_ours[:, d].mean(),
            "",
        ],
    ]
    for method in ("moments", "likelihood"):
        seconds = []
        for _ in range(REPEATS):
            start = time.perf_counter()
            fit = mtpca.MTPCA(d, "ordinal", method, rotation="oblimin").fit(items)
            seconds.append(time.perf_counter() - start)
        share = fit.explained_variance_ratio_.sum()
        rows.append(
            [f'`"{method}"`', gap(fit.standardized_loadings_.T, ml[:, :d]), share, np.median(seconds)]
        )
    markdown(["analysis", "largest gap from psych's pattern", "share explained", "seconds"], rows)
    differences = correlations.to_numpy() - polychoric
    print(f"Largest gap from psych's polychoric correlations: {np.abs(differences).max():.3f}")
    errors = mtpca.intervals(mtpca.MTPCA(d, "ordinal", rotation="oblimin").fit(items), items)
    print(f"Median standard error of a loading: {float(errors['standardized_loadings_se'].median()):.3f}")


if __name__ == "__main__":
    main()
