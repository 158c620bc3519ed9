"""Time and peak memory as tables grow, and a Parquet file far larger than the memory used.

python benchmarks/memory.py [growth parquet]
"""

from __future__ import annotations

import json
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet
from real_tables import markdown
from tables import FOUR, draw, free_truth, mixed

from mtpca import MTPCA

SIZES = ((100_000, 100), (1_000_000, 100), (100_000, 1_000))
FILE_ROWS, GROUP_ROWS = (2_000_000, 20_000_000), 1_000_000
# A child's peak counts the process it was forked from, so a small process starts it.
LAUNCHER = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * (1 if sys.platform == "darwin" else 1024))
"""


def megabytes(size: float) -> str:
    return f"{size / 1e6:,.0f}"


def cost(job: Callable[[], object]) -> list[object]:
    """The best time of two, and the peak memory beyond the input and the result. Tracing slows a run."""
    seconds = []
    for _ in range(2):
        start = time.perf_counter()
        job()
        seconds.append(time.perf_counter() - start)
    tracemalloc.start()
    result = job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return [f"{min(seconds):.2f}", megabytes(peak - getattr(result, "nbytes", 0))]


def growth() -> None:
    def rows() -> Iterator[list[object]]:
        for n, p in SIZES:
            X, families = mixed(n, p, 5)
            fit = MTPCA(5, families)
            jobs = partial(fit.fit, X), partial(MTPCA(5).fit, X), partial(fit.transform, X)
            yield [f"{n:,} × {p:,}", megabytes(X.nbytes), *(cell for job in jobs for cell in cost(job))]

    works = ("fit", "fit, families inferred", "transform")
    markdown(["table", "input (MB)", *(f"{work} ({unit})" for work in works for unit in ("s", "MB"))], rows())


def parquet_row(n: int, path: Path) -> list[object]:
    """Twenty columns, the binary ones as text, with a twentieth of the cells missing."""
    rng = np.random.default_rng(0)
    truth = free_truth(rng, FOUR * 5)

    def group() -> pa.Table:
        columns = {}
        for j, x in enumerate(draw(rng, GROUP_ROWS, *truth).T):
            values = np.where(x, "yes", "no") if truth.families[j] == "bernoulli" else x
            columns[f"x{j}"] = pa.array(values, mask=rng.random(len(x)) < 0.05)
        return pa.table(columns)

    first = group()
    with pyarrow.parquet.ParquetWriter(path, first.schema) as writer:
        for number in range(n // GROUP_ROWS):
            writer.write_table(group() if number else first)
    command = [Path(sys.executable).with_name("mtpca"), "fit", path, "--components", "2", "--json", "--quiet"]
    start = time.perf_counter()
    output = subprocess.check_output([sys.executable, "-c", LAUNCHER, *command], text=True)
    seconds = time.perf_counter() - start
    printed, peak = output.rsplit(maxsplit=1)
    fit = json.loads(printed)
    factors = np.array(fit["loadings"]) * np.sqrt(fit["explained_variance"]) * np.array(fit["scale"])[:, None]
    # A gamma column, as inferred here, has the opposite sign to the exponential one that was drawn.
    factors[(np.array(truth.families) == "exponential") & (np.array(fit["families"]) != "exponential")] *= -1
    error = truth.loading_error(np.linalg.svd(factors, full_matrices=False)[0].T)
    return [
        f"{fit['n_rows']:,}",
        megabytes(path.stat().st_size),
        f"{seconds:.0f}",
        megabytes(int(peak)),
        error,
    ]


def parquet() -> None:
    with tempfile.TemporaryDirectory() as folder:
        rows = (parquet_row(n, Path(folder) / "table.parquet") for n in FILE_ROWS)
        markdown(["rows", "file (MB)", "mtpca fit (s)", "peak resident (MB)", "loading error"], rows)


CASES = {"growth": growth, "parquet": parquet}

if __name__ == "__main__":
    for case in sys.argv[1:] or CASES:
        CASES[case]()
