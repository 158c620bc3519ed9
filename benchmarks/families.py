"""How well families are inferred: on simulated tables, under other names, and in what time.

python benchmarks/families.py [--tables N] [--rows N] [TABLE.csv]...
"""

from __future__ import annotations

import argparse
import time
import warnings
from collections import Counter

import numpy as np
import pandas as pd
from scipy.special import expit
from tables import mixed

import mtpca
from mtpca import MTPCA
from mtpca.data.prepare import Passes

Generator = np.random.Generator
MISLEADING = ("language", "bird_species", "region", "pain_score", "share", "patient_id")
DRAWS = {
    "gaussian": lambda rng, w: rng.normal(w, 0.8),
    "lognormal": lambda rng, w: rng.lognormal(w, 0.6),
    "gamma": lambda rng, w: rng.gamma(3, np.exp(w) / 3),
    "exponential": lambda rng, w: rng.exponential(np.exp(-w)),
    "poisson": lambda rng, w: rng.poisson(np.exp(1 + w)),
    "negative_binomial": lambda rng, w: rng.poisson(rng.gamma(2, np.exp(1 + w) / 2)),
    "zero_inflated_poisson": lambda rng, w: rng.poisson(np.exp(1 + w)) * (rng.random(len(w)) > 0.3),
    "zero_inflated_lognormal": lambda rng, w: rng.lognormal(w, 0.7) * (rng.normal(w, 0.7) > -0.5),
    "beta": lambda rng, w: rng.beta(8 * expit(w), 8 * expit(-w)),
    "bernoulli": lambda rng, w: rng.normal(w) > 0,
    "ordinal": lambda rng, w: np.digitize(rng.normal(w), [-1.4, -0.4, 0.4, 1.4]) + rng.integers(2),
}


def words(rng: Generator, count: int) -> np.ndarray:
    return np.array(["".join(rng.choice(list("bcdfgkpqvwz"), 6)) for _ in range(count)])


def latent(rng: Generator, z: np.ndarray) -> np.ndarray:
    direction = rng.standard_normal(len(z))
    return rng.normal(0, 0.3) + rng.uniform(0.6, 1) * direction / np.linalg.norm(direction) @ z


def label(rng: Generator, z: np.ndarray, count: int) -> np.ndarray:
    return words(rng, count)[rng.gumbel([latent(rng, z) for _ in range(count)]).argmax(0)]


def schema_of(X: object) -> object:
    passes = Passes.over(X, None, paper=False, sampling=False)
    profiled = passes.profile()
    return passes.declaration.schema(profiled.profiles, profiled.sample)


def families_of(X: pd.DataFrame) -> np.ndarray:
    return schema_of(X).to_frame()["family"].to_numpy()


def simulated(n_tables: int) -> None:
    """A column of each family, 300 rows and two components."""
    rng, true, alike, missed = np.random.default_rng(0), 0, 0, Counter()
    for _ in range(n_tables):
        z = rng.standard_normal((2, 300))
        columns = {name: draw(rng, latent(rng, z)) for name, draw in DRAWS.items()}
        columns["categorical"] = label(rng, z, rng.integers(3, 6))
        X, truth = pd.DataFrame(columns).set_axis(words(rng, len(columns)), axis=1), list(columns)
        reference = None
        for j, family in enumerate(families_of(X)):
            if family == truth[j]:
                true += 1
                continue
            if "categorical" not in (family, truth[j]):
                reference = reference or MTPCA(2, truth, "moments").fit(X)
                other = MTPCA(2, [*truth[:j], family, *truth[j + 1 :]], "moments").fit(X)
                a, b = reference.standardized_loadings_, other.standardized_loadings_
                left, _, right = np.linalg.svd(a @ b.T)
                if np.abs(a - left @ right @ b)[:, j].max() <= 0.03:
                    alike += 1
                    continue
            missed[f"{truth[j]} as {family}"] += 1
    total = n_tables * len(truth)
    print(f"simulated columns: {true / total:.1%} get the true family, and {(true + alike) / total:.1%} that")
    print(f"  or one with the same loadings within 0.03. Missed, of {total}: {dict(missed)}")


def orders(n_tables: int) -> None:
    """One column of made-up words among ten measurements, 500 rows and two components."""
    rng = np.random.default_rng(1)
    for count in (3, 4, 5, 7):
        ordinal = found = ordered = 0
        for _ in range(n_tables):
            z, levels = rng.standard_normal((2, 500)), words(rng, count)
            X = pd.DataFrame(rng.normal(0.7 * z.repeat(5, axis=0), 0.71).T)
            codes = np.digitize(rng.normal(0.6 * z[0], 0.8), np.linspace(-1, 1, count - 1) * count**0.5 / 2)
            rating, kind = (
                schema_of(X.assign(a=a)).columns[-1] for a in (levels[codes], label(rng, z, count))
            )
            ordinal += rating.family == "ordinal"
            found += rating.family == "ordinal" and rating.levels in (tuple(levels), tuple(levels[::-1]))
            ordered += kind.family == "ordinal"
        print(
            f"{count} made-up words, loading 0.6: ordinal in {ordinal / n_tables:.0%}, in the true order in "
            f"{found / n_tables:.0%}; a true label is ordered in {ordered / n_tables:.0%}"
        )


def names(tables: list[pd.DataFrame]) -> None:
    changed, total = Counter(), sum(X.shape[1] for X in tables)
    for X in tables:
        plain = families_of(X.set_axis([f"v{j + 1}" for j in range(X.shape[1])], axis=1))
        changed["their own"] += (families_of(X) != plain).sum()
        for name in MISLEADING:
            renamed = X.set_axis([f"v{j + 1}_{name}" for j in range(X.shape[1])], axis=1)
            changed[name] += (families_of(renamed) != plain).sum()
    print(f"of {total} columns, the families that differ from those under the names v1, v2, ...:")
    for name, count in changed.items():
        print(f"  {name:14}{count:4} {count / total:6.1%}")


def speed(n_rows: int) -> None:
    for n, p, repeats in ((250, 8, 20), (n_rows, 100, 2)):
        X, fit, choice = mixed(n, p, 2)[0], np.inf, np.inf
        passes = Passes.over(X, None, paper=False, sampling=False)
        profiles = passes.profile().profiles
        for _ in range(repeats):
            start = time.perf_counter()
            passes.declaration.schema(profiles, passes.declaration.sample(passes.partitions.header(), None))
            middle = time.perf_counter()
            MTPCA(2, method="moments").fit(X)
            fit, choice = min(fit, time.perf_counter() - middle), min(choice, middle - start)
        print(
            f"{n:,} × {p}: sampling and comparing take {choice / fit:.0%} of a 'moments' fit of {fit:.3f} s"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("paths", nargs="*")
    parser.add_argument("--tables", type=int, default=100)
    parser.add_argument("--rows", type=int, default=1_000_000)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", mtpca.MTPCAWarning)
    simulated(arguments.tables)
    orders(2 * arguments.tables)
    own = [mtpca.datasets.load_pbc(), mtpca.datasets.load_rodents(), mtpca.datasets.load_zoo()]
    names([*map(mtpca.read_table, arguments.paths)] or own)
    speed(arguments.rows)
