"""How long `bayes.validate` takes with its defaults, with warm caches.

python benchmarks/validation.py tables TABLE ...           in units of `import pymc`
python benchmarks/validation.py against FOLDER TABLE ...   beside the checkout in FOLDER
"""

from __future__ import annotations

import os
import subprocess
import sys
import time
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
from real_tables import markdown

import bayes
import mtpca


def warm_up() -> None:
    table = mtpca.datasets.load_votes()[:40]
    bayes.validate(mtpca.MTPCA(2).fit(table), table, draws=10, tune=10, chains=2)


def timed(path: str) -> tuple[float, str, int]:
    table = mtpca.read_table(path)
    fit, start = mtpca.MTPCA(2).fit(table), time.perf_counter()
    try:
        check = bayes.validate(fit, table)
    except mtpca.InputError as error:
        print(error, file=sys.stderr)
        return time.perf_counter() - start, "refused", 0
    return time.perf_counter() - start, check.verdict, check.diagnostics.draws


def import_seconds() -> float:
    start = time.perf_counter()
    subprocess.run([sys.executable, "-c", "import pymc"], check=True, capture_output=True)
    return time.perf_counter() - start


def tables(*paths: str) -> None:
    warm_up()
    unit, results = min(import_seconds() for _ in range(3)), []

    def row(path: str) -> list[object]:
        results.append(timed(path))
        seconds, verdict, draws = results[-1]
        return [Path(path).stem, f"{seconds:.1f}", f"{seconds / unit:.1f}", verdict, f"{draws:,}"]

    markdown(["table", "seconds", "units", "verdict", "draws"], map(row, paths))
    units = np.array([seconds for seconds, _, _ in results]) / unit
    print(f"A unit is {unit:.2f} s. Median {np.median(units):.1f}, longest {units.max():.1f}.")
    print(dict(Counter(verdict for _, verdict, _ in results)))


def one(path: str) -> None:
    warm_up()
    print(*timed(path))


def against(folder: str, *paths: str) -> None:
    def run(path: str, environment: dict[str, str]) -> list[str]:
        command = [sys.executable, __file__, "one", path]
        return subprocess.run(
            command, env=os.environ | environment, check=True, capture_output=True, text=True
        ).stdout.split()

    def row(path: str) -> list[object]:
        theirs, ours = run(path, {"PYTHONPATH": folder}), run(path, {})
        cells = [
            f"{float(seconds):.1f} s, {verdict}, {int(draws):,} draws"
            for seconds, verdict, draws in (theirs, ours)
        ]
        return [Path(path).stem, *cells, f"{float(theirs[0]) / float(ours[0]):.1f}"]

    markdown(["table", "theirs", "ours", "times faster"], map(row, paths))


if __name__ == "__main__":
    warnings.simplefilter("ignore", mtpca.MTPCAWarning)
    cases = {case.__name__: case for case in (tables, against, one)}
    if len(sys.argv) < 3 or sys.argv[1] not in cases:
        sys.exit(__doc__)
    cases[sys.argv[1]](*sys.argv[2:])
