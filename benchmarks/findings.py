"""How often a clean table gets a finding, and how often each planted fault is named.

python benchmarks/findings.py [TABLES_PER_DESIGN]
"""

from __future__ import annotations

import sys
import warnings
from collections import Counter
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.special import expit, softmax

from mtpca import MTPCA

Generator = np.random.Generator
WORDS = np.array(["Strongly disagree", "Disagree", "Neutral", "Agree", "Strongly agree"])


def noisy(rng: Generator, w: np.ndarray) -> np.ndarray:
    return rng.normal(w) / np.sqrt(1 + w.var())


def rating(rng: Generator, w: np.ndarray, levels: int) -> np.ndarray:
    return np.digitize(noisy(rng, w) + rng.normal(0, 0.4), np.linspace(-1.4, 1.4, levels - 1))


def label(rng: Generator, z: np.ndarray) -> np.ndarray:
    levels = int(rng.integers(3, 7))
    chances = softmax(z @ rng.normal(0, 0.6, (z.shape[1], levels)), axis=1)
    return np.array(list("pqrstu"))[(chances.cumsum(1)[:, :-1] < rng.random((len(z), 1))).sum(1)]


COLUMNS: dict[str, Callable[[Generator, np.ndarray], np.ndarray]] = {
    "measurement": lambda rng, w: rng.uniform(0, 100) + rng.uniform(1, 15) * noisy(rng, w),
    "whole": lambda rng, w: (rng.uniform(30, 100) + rng.uniform(3, 12) * noisy(rng, w)).round(),
    "amount": lambda rng, w: np.exp(3 + rng.uniform(0.4, 1.2) * noisy(rng, w)).round(2),
    "wait": lambda rng, w: rng.exponential(np.exp(w)),
    "spending": lambda rng, w: np.exp(rng.normal(w + 3)) * (noisy(rng, w) > rng.normal(-0.5, 0.3)),
    "share": lambda rng, w: rng.beta(8 * expit(w), 8 * expit(-w)),
    "count": lambda rng, w: rng.poisson(np.exp(w + rng.uniform(-0.5, 2.5))),
    "clumped": lambda rng, w: rng.negative_binomial(2, expit(-w - rng.uniform(-1, 2))),
    "binary": lambda rng, w: noisy(rng, w) > rng.normal(0, 0.6),
    "rating": lambda rng, w: 1 + rating(rng, w, int(rng.integers(3, 8))),
    "item": lambda rng, w: 1 + rating(rng, w, 5),
    "worded": lambda rng, w: WORDS[rating(rng, w, 5)],
}
DESIGNS = {
    "mixed": [*COLUMNS, "label"],
    "measurements": ["measurement", "whole", "amount"],
    "questionnaire": ["item"],
    "yes and no": ["binary"],
    "counts": ["count", "clumped"],
}


def clean_table(rng: Generator, kinds: list[str]) -> tuple[pd.DataFrame, int]:
    """100 to 3,000 rows, 8 to 30 columns and 1 to 3 components. A third of the tables lack 10% of cells."""
    n, p, d = int(100 * 30 ** rng.random()), int(rng.integers(8, 31)), int(rng.integers(1, 4))
    z, directions = rng.standard_normal((n, d)), rng.standard_normal((p, d))
    loadings = directions / np.linalg.norm(directions, axis=1, keepdims=True) * rng.uniform(0.4, 1.3, (p, 1))
    table = pd.DataFrame(
        {
            f"{kind}{j}": label(rng, z) if kind == "label" else COLUMNS[kind](rng, z @ loadings[j])
            for j, kind in enumerate(rng.choice(kinds, p))
        }
    )
    return table.mask(rng.random(table.shape) < 0.1 * (rng.random() < 1 / 3)), d


def false_alarms(n_tables: int) -> None:
    print("| clean tables | with any finding | kinds |\n|---|---|---|")
    for number, (design, kinds) in enumerate(DESIGNS.items()):
        rng, alarms = np.random.default_rng(number), []
        for _ in range(n_tables):
            table, d = clean_table(rng, kinds)
            alarms.append(set(MTPCA(d).fit(table).findings_.kind))
        found = ", ".join(f"{kind} {n}" for kind, n in Counter(k for a in alarms for k in a).most_common())
        print(f"| {design} | {sum(map(bool, alarms))} of {n_tables} | {found} |", flush=True)


def planted(rng: Generator) -> dict[str, tuple[str, pd.DataFrame]]:
    """Each fault in a mixed table of its own, with the kind that should name it."""
    table, _ = clean_table(rng, DESIGNS["mixed"])
    n = len(table)
    z = rng.standard_normal(n)
    a, b, c = (1 + rating(rng, z, 5) for _ in range(3))
    size, cost = COLUMNS["whole"](rng, z) + 40, COLUMNS["amount"](rng, z)
    table = table.assign(a=a, b=b, c=c, size=size, cost=cost)
    coded, code = rng.random(n) < 0.04, rng.choice([9, 99, -9, -1, 77, 999])
    dummies = pd.get_dummies(rng.choice(list("xyz"), n), prefix="site")
    return {
        "a code in 4% of a rating": ("missing_code", table.assign(a=np.where(coded, code, a))),
        "one cell ten times too large": (
            "wild_cell",
            table.assign(size=size * (1 + 9 * (np.arange(n) == 7))),
        ),
        "a total": ("derived_column", table.assign(total=a + b + c)),
        "a logarithm": ("derived_column", table.assign(log_cost=np.log(cost))),
        "a threshold": ("derived_column", table.assign(dear=cost > np.quantile(cost, rng.uniform(0.2, 0.8)))),
        "dummies": ("dummy_columns", table.join(dummies)),
        "a follow-up question": (
            "follow_up_questions",
            table.assign(yes=z > 0, b=np.where(z > 0, b, np.nan)),
        ),
    }


def detections(n_tables: int) -> None:
    rng, named = np.random.default_rng(len(DESIGNS)), Counter[str]()
    for _ in range(n_tables):
        for fault, (kind, table) in planted(rng).items():
            named[fault] += kind in set(MTPCA().fit(table).findings_.kind)
    print("\n| planted fault | named |\n|---|---|")
    print("\n".join(f"| {fault} | {count} of {n_tables} |" for fault, count in named.items()))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    n_tables = int(sys.argv[1]) if sys.argv[1:] else 100
    false_alarms(n_tables)
    detections(n_tables // 5)
