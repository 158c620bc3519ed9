"""What a new install waits for: each command in a new process, with an empty compile cache and then again.

python benchmarks/first_run.py [validate | transform]
"""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from real_tables import markdown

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


def validate(cache: str) -> list[object]:
    datasets.load_pbc().to_csv(path := f"{cache}/pbc.csv", index=False)
    first, second = (run(cache, "-m", "mtpca", "validate", path)[0] for _ in range(2))
    unit = min(run(cache, "-c", "import pymc")[0] for _ in range(2))
    return ["`mtpca validate` on PBC", f"{first:.1f}", f"{second:.1f}", f"{first / unit:.1f} × `import pymc`"]


def transform(cache: str) -> list[object]:
    first, second = (float(run(cache, "-c", TRANSFORM)[1]) for _ in range(2))
    return ["`transform`, 200,000 × 100", f"{first:.1f}", f"{second:.1f}", f"{first - second:.1f} s more"]


if __name__ == "__main__":
    cases = [case for case in (validate, transform) if case.__name__ in sys.argv[1:] or not sys.argv[1:]]
    with tempfile.TemporaryDirectory() as folder:
        rows = (case(tempfile.mkdtemp(dir=folder)) for case in cases)
        markdown(["work", "first (s)", "second (s)", "the first takes"], rows)
