"""How often `validate` accepts a sound fit, and the same fit with its loadings shuffled.

python benchmarks/verdicts.py [TABLES]
"""

from __future__ import annotations

import copy
import sys
import warnings
from collections import Counter

import numpy as np
from real_tables import markdown
from tables import FOUR, draw

import bayes
from mtpca import MTPCA, MTPCAWarning

SHUFFLES = 5
VERDICTS = ("agrees", "differs", "inconclusive")


def random_table(rng: np.random.Generator) -> tuple[np.ndarray, list[str], int]:
    """200 to 800 rows, 10 to 20 columns of the paper's families in any mix, 1 to 3 components, 5% gaps."""
    n, p, d = rng.integers(200, 801), rng.integers(10, 21), int(rng.integers(1, 4))
    families = rng.choice(FOUR, p).tolist()
    factors = rng.standard_normal((p, d)) * rng.uniform(0.4, 0.8, d)
    X = draw(rng, n, families, rng.normal(0, 0.5, p), factors)
    return np.where(rng.random(X.shape) < 0.05, np.nan, X), families, d


if __name__ == "__main__":
    warnings.simplefilter("ignore", MTPCAWarning)
    generator, counts = np.random.default_rng(0), {"sound": Counter(), "shuffled": Counter()}
    for _ in range(int(sys.argv[1]) if sys.argv[1:] else 30):
        table, its_families, dimension = random_table(generator)
        fit = MTPCA(dimension, its_families).fit(table)
        check = bayes.validate(fit, table, draws=500, chains=2, random_seed=generator)
        counts["sound"][check.verdict] += 1
        print(f"{table.shape}, d = {dimension}: {check.verdict}; {check.diagnostics}", file=sys.stderr)
        for _ in range(SHUFFLES):
            shuffled = copy.deepcopy(fit)
            shuffled.components_ = generator.permutation(fit.components_, axis=1)
            counts["shuffled"][bayes.validate(shuffled, table, check.idata).verdict] += 1
    markdown(["fit", *VERDICTS], ([name, *(found[v] for v in VERDICTS)] for name, found in counts.items()))
