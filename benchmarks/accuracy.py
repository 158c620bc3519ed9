"""Held-out likelihood on real tables, and loading errors on simulated ones.

python benchmarks/accuracy.py [TABLE ...]
"""

from __future__ import annotations

import sys
import warnings
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd
from real_tables import N_COMPONENTS, markdown, real_tables
from sklearn.decomposition import PCA
from sklearn.preprocessing import scale
from tables import FOUR, Truth, draw, free_truth

from mtpca import MTPCA, MTPCAWarning

METHODS = ("paper", "moments", "likelihood")
COUNT_FAMILIES = ("poisson", "negative_binomial", "zero_inflated_poisson")
REPLICATES = 200
DESIGNS: dict[str, tuple[Callable[[np.random.Generator], Truth], int]] = {
    "5 columns of each of four families, n = 1,500": (partial(free_truth, families=FOUR * 5), 1500),
    "20 binary columns, n = 1,500": (partial(free_truth, families=["bernoulli"] * 20), 1500),
}


def settled_families(table: pd.DataFrame, method: str) -> dict[str, str]:
    """Inferred on the whole table, so that every fold models the same columns in the same way."""
    families = MTPCA(1, method=method).fit(table).columns_.family
    return families.replace(["left out", "row labels"], "ignore").to_dict()


def held_out_score(table: pd.DataFrame, families: dict[str, str], method: str) -> float:
    """Of every fourth row. Levels that only those rows hold count as missing."""
    held_out = np.arange(len(table)) % 4 == 3
    return MTPCA(N_COMPONENTS, families, method).fit(table[~held_out]).score(table[held_out])


def by_estimator(tables: dict[str, pd.DataFrame]) -> Iterator[list[object]]:
    for name, table in tables.items():
        families = settled_families(table, "paper")
        yield [name, *(held_out_score(table, families, method) for method in METHODS)]


def by_count_family(tables: dict[str, pd.DataFrame]) -> Iterator[list[object]]:
    for name, table in tables.items():
        inferred = settled_families(table, "moments")
        poisson = {column: "poisson" for column, family in inferred.items() if family in COUNT_FAMILIES}
        if poisson:
            for label, families in (("inferred", inferred), ("all Poisson", inferred | poisson)):
                yield [f"{name}, {label}", *(held_out_score(table, families, m) for m in METHODS[1:])]


def loading_errors() -> Iterator[list[object]]:
    for name, (design, n) in DESIGNS.items():
        rng, errors = np.random.default_rng(0), []
        for _ in range(REPLICATES):
            truth = design(rng)
            X = draw(rng, n, *truth)
            fits = [MTPCA(2, truth.families, m, standardize=False, noise="shared").fit(X) for m in METHODS]
            fits.insert(0, PCA(2).fit(scale(X)))
            errors.append([truth.loading_error(fit.components_) for fit in fits])
        yield [name, *np.mean(errors, axis=0)]


if __name__ == "__main__":
    warnings.simplefilter("ignore", MTPCAWarning)
    tables = real_tables(sys.argv[1:])
    markdown(["held-out log-likelihood, the paper's families", *METHODS], by_estimator(tables))
    markdown(["held-out log-likelihood, by the counts' families", *METHODS[1:]], by_count_family(tables))
    markdown(["loading error", "PCA on correlations", *METHODS], loading_errors())
