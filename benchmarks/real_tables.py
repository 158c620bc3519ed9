"""What the benchmarks on real tables share."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from mtpca import datasets, read_table

N_COMPONENTS = 3


def real_tables(paths: Iterable[str]) -> dict[str, pd.DataFrame]:
    """Those that ship, and those at these paths."""
    shipped = {"zoo": datasets.load_zoo(), "votes": datasets.load_votes(), "pbc": datasets.load_pbc()}
    return shipped | {Path(path).stem: read_table(path) for path in paths}


def markdown(header: list[str], rows: Iterable[list[object]]) -> None:
    print("|", " | ".join(header), "|\n" + "|---" * len(header) + "|")
    for row in rows:
        cells = [f"{cell:.3f}".replace("-", "−") if isinstance(cell, float) else str(cell) for cell in row]
        print("|", " | ".join(cells), "|", flush=True)
    print()
