"""How far "moments" lies from "likelihood" on real tables, with nothing declared and d = 2.

python benchmarks/agreement.py [FOLDER or TABLE ...]
"""

from __future__ import annotations

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from real_tables import markdown, real_tables

from mtpca import MTPCA, MTPCAWarning, read_table


def compare(table: pd.DataFrame) -> list[float]:
    """The gap in log-likelihood a row on every fourth row, and each estimator's first variance."""
    held_out = np.arange(len(table)) % 4 == 3
    quick, refined = (MTPCA(2, method=method).fit(table[~held_out]) for method in ("moments", "likelihood"))
    gap = refined.score(table[held_out]) - quick.score(table[held_out])
    return [gap, quick.explained_variance_[0], refined.explained_variance_[0]]


if __name__ == "__main__":
    warnings.simplefilter("ignore", MTPCAWarning)
    paths = [file for path in map(Path, sys.argv[1:]) for file in sorted(path.glob("*.csv")) or [path]]
    tables = {path.stem: read_table(path) for path in paths} or real_tables([])
    found = {name: compare(table) for name, table in tables.items()}
    header = ["table", "likelihood less moments", "first variance, moments", "first variance, likelihood"]
    markdown(header, ([name, *figures] for name, figures in found.items()))
    gaps, quick, refined = np.array(list(found.values())).T
    twofold = (np.abs(np.log2(quick / refined)) > 1).sum()
    print(f"Median gap: {np.median(gaps):.3f}")
    print(f"First variances that differ over twofold: {twofold} of {len(gaps)}")
