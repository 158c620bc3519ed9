"""What a new install waits for: each command in a new process, with an empty compile cache and then again.

python benchmarks/speed.py first
"""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from mtpca import datasets

TRANSFORM = """
import time, mtpca, tables
X, families = tables.mixed(200_000, 100, 5)
fit, start = mtpca.MTPCA(5, families, "moments").fit(X[:20_000]), time.perf_counter()
fit.transform(X)
print(time.perf_counter() - start)
"""


def run(cache: str, *arguments: str) -> tuple[float, str]:
    """The seconds, and what was printed."""
    start, environment = time.perf_counter(), os.environ | {"NUMBA_CACHE_DIR": cache}
    command, here = [sys.executable, *arguments], Path(__file__).parent
    done = subprocess.run(command, env=environment, cwd=here, check=True, capture_output=True, text=True)
    return time.perf_counter() - start, done.stdout


def import_seconds() -> float:
    """The unit of a validation's time: `import pymc`, at its best of three."""
    with tempfile.TemporaryDirectory() as cache:
        return min(run(cache, "-c", "import pymc")[0] for _ in range(3))


def validate(cache: str) -> Iterator[tuple[str, str, float, float]]:
    datasets.load_pbc().to_csv(path := f"{cache}/pbc.csv", index=False)
    first, second = (run(cache, "-m", "mtpca", "validate", path)[0] for _ in range(2))
    unit = import_seconds()
    yield "a first `mtpca validate` on PBC, with empty caches", "`import pymc`", first, unit
    yield "the second", "`import pymc`", second, unit


def transform(cache: str) -> Iterator[tuple[str, str, float, float]]:
    first, second = (float(run(cache, "-c", TRANSFORM)[1]) for _ in range(2))
    yield "a first `transform` of 200,000 × 100, with empty caches", "the second", first, second
