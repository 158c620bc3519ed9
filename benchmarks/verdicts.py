"""Plant errors of many kinds and sizes in sound fits, and see what the verdict lets through.

python benchmarks/verdicts.py sound [TABLES] | planted [TABLE ...]
"""

from __future__ import annotations

import copy
import sys
import warnings
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from real_tables import markdown, real_tables
from tables import every_family

import bayes
from bayes.evidence.judgement import judge
from bayes.posterior.draws import Posterior
from mtpca import MTPCA, MTPCAWarning
from mtpca.model.families import FAMILIES
from mtpca.support.progress import quiet

MATERIAL = 0.02  # in log-likelihood a cell
VERDICTS = ("agrees", "differs", "inconclusive")
Plant = Callable[[MTPCA, float, np.random.Generator], None]


def deviations(fit: MTPCA) -> np.ndarray:
    return np.sqrt(fit.model_.solution.parameters.total_variance())


def variances_times(fit: MTPCA, size: float, rng: np.random.Generator) -> None:
    fit.explained_variance_ = fit.explained_variance_ * size


def last_variance_over(fit: MTPCA, size: float, rng: np.random.Generator) -> None:
    fit.explained_variance_[-1] /= size


def axes_turned(fit: MTPCA, size: float, rng: np.random.Generator) -> None:
    cos, sin = np.cos(np.radians(size)), np.sin(np.radians(size))
    fit.components_[:2] = np.array([[cos, sin], [-sin, cos]]) @ fit.components_[:2]


def one_variable_times(fit: MTPCA, size: float, rng: np.random.Generator) -> None:
    fit.components_[:, np.argsort(fit.communalities_)[len(fit.mean_) // 2]] *= 1 - size


def loadings_blurred(fit: MTPCA, size: float, rng: np.random.Generator) -> None:
    noise = rng.normal(0, size, fit.components_.shape) * deviations(fit) / fit.scale_
    fit.components_ = fit.components_ + noise / np.sqrt(fit.explained_variance_)[:, None]


def one_mean(fit: MTPCA, size: float, rng: np.random.Generator) -> None:
    j = rng.integers(len(fit.mean_))
    fit.mean_[j] += size * deviations(fit)[j]


def all_means(fit: MTPCA, size: float, rng: np.random.Generator) -> None:
    fit.mean_ = fit.mean_ + size * deviations(fit) * rng.choice([-1, 1], len(fit.mean_))


def scores_shifted(fit: MTPCA, size: float, rng: np.random.Generator) -> None:
    fit.mean_ = fit.mean_ + size * fit.scale_ * fit.components_[0] * np.sqrt(fit.explained_variance_[0])


def aux_times(*families: str) -> Plant:
    def plant(fit: MTPCA, size: float, rng: np.random.Generator) -> None:
        fit.model_.solution.aux[0, np.flatnonzero(np.isin(fit.families_, families))[:1]] += np.log(size)

    return plant


PLANTS: dict[str, tuple[Plant, tuple[float, ...]]] = {
    "all variances, times": (variances_times, (1.3, 1.7, 2.5, 5, 25)),
    "the last variance, divided by": (last_variance_over, (1.3, 1.7, 2.5, 5)),
    "two axes turned, degrees": (axes_turned, (10, 20, 45, 90)),
    "share of one variable's loadings lost": (one_variable_times, (0.25, 0.5, 1, 2)),
    "noise on every standardised loading": (loadings_blurred, (0.03, 0.07, 0.15, 0.3)),
    "one mean, in deviations": (one_mean, (0.15, 0.3, 0.6, 1.5)),
    "every mean, in deviations": (all_means, (0.05, 0.1, 0.2, 0.3)),
    "all scores shifted, in deviations": (scores_shifted, (0.15, 0.35, 1)),
    "one noise variance, times": (aux_times("gaussian", "lognormal", "zero_inflated_lognormal"), (1.4, 2, 4)),
    "one shape or precision, times": (aux_times("gamma", "beta"), (1.4, 2, 4)),
    "one dispersion, times": (aux_times("negative_binomial"), (1.4, 2.5, 6)),
    "odds of an extra zero, times": (aux_times("zero_inflated_poisson"), (1.4, 2, 4)),
    "one gap of cut points, times": (aux_times("ordinal"), (1.4, 2, 4)),
}


def sound(count: str = "60") -> None:
    """Default fits of 300 to 1,500 rows, 10 to 20 columns of any families, 1 to 3 components, 5% missing."""
    rng, counts = np.random.default_rng(0), defaultdict(Counter)
    for k in range(int(count)):
        families, d = rng.choice(list(FAMILIES), rng.integers(10, 21)).tolist(), int(rng.integers(1, 4))
        X = every_family(rng, int(rng.integers(300, 1501)), families, d)
        X = X.mask(rng.random(X.shape) < 0.05)
        check = bayes.validate(MTPCA(d, families).fit(X), X, random_seed=k)
        counts["the default"][check.verdict] += 1
        for name, settings in {
            "moments": {"method": "moments"},
            "oblimin": {"rotation": "oblimin"},
        }.items():
            counts[name][verdict(MTPCA(d, families, **settings).fit(X), check)] += 1
        if check.verdict != "agrees":
            print(X.shape, d, *check.conclusion[:4], sep="\n  ", file=sys.stderr)
    markdown(
        ["sound fit", *VERDICTS], ([name, *(found[v] for v in VERDICTS)] for name, found in counts.items())
    )


def verdict(fit: MTPCA, check: bayes.Validation) -> str:
    """As `validate` gives it, without the predictive checks."""
    return judge(Posterior.of(check.idata, fit.model_, check.X), fit.model_, check.diagnostics).verdict()


def bases(paths: tuple[str, ...]) -> Iterator[tuple[str, MTPCA, pd.DataFrame]]:
    rng = np.random.default_rng(1)
    for name, families in ({name: [name] * 10 for name in FAMILIES} | {"mixed": list(FAMILIES)}).items():
        X = every_family(rng, 600, families, 2)
        yield name, MTPCA(2, families, "likelihood").fit(X), X
    for name, table in real_tables(paths).items():
        yield name, MTPCA(2 + (name == "zoo"), method="likelihood").fit(table), table


def planted(*paths: str) -> None:
    rng, totals = np.random.default_rng(2), Counter()
    passed: dict[tuple[str, float], list[Any]] = defaultdict(list)
    for name, fit, X in bases(paths):
        check = bayes.validate(fit, X, draws=400, tune=150, max_draws=3200)
        print(name, check.verdict, file=sys.stderr)
        totals[f"bases: {check.verdict}"] += 1
        base, cells = (
            fit.score(X) * len(X),
            X[fit.columns_.index[fit.columns_["family"].isin(FAMILIES)]].count().sum(),
        )
        for kind, (plant, sizes) in PLANTS.items() if check.verdict == "agrees" else ():
            for size in sizes:
                wrong = copy.deepcopy(fit)
                plant(wrong, size, rng)
                lengths = np.linalg.norm(
                    wrong.components_, axis=1
                )  # rows of another length would give it away
                wrong.components_ = wrong.components_ / lengths[:, None]
                wrong.explained_variance_ = wrong.explained_variance_ * lengths**2
                if np.allclose(*(each.model_.solution.parameters.table for each in (fit, wrong))):
                    continue
                agrees = verdict(wrong, check) == "agrees"
                cost = (base - wrong.score(X) * len(X)) / cells if agrees else np.nan
                passed[kind, size] += [(name, cost)] * agrees
                totals["planted"] += 1
                totals["material, and told agrees"] += cost >= MATERIAL

    def row(kind: str, sizes: tuple[float, ...]) -> list[object]:
        caught = [size for size in sizes if not passed[kind, size]]
        through = "; ".join(f"{size:g}: {len(passed[kind, size])}" for size in sizes if passed[kind, size])
        dearest = max((cost for size in sizes for _, cost in passed[kind, size]), default=0.0)
        print(kind, {size: passed[kind, size] for size in sizes[2:]}, file=sys.stderr)
        return [kind, f"{min(caught):g}" if caught else "none", through, float(dearest)]

    header = [
        "error",
        "least size always caught",
        "tables in which a size passed",
        "most loss a cell that passed",
    ]
    markdown(header, [row(kind, sizes) for kind, (_, sizes) in PLANTS.items()])
    print(dict(totals))


if __name__ == "__main__":
    warnings.simplefilter("ignore", MTPCAWarning)
    if sys.argv[1:2] not in (["sound"], ["planted"]):
        sys.exit(__doc__)
    with quiet():
        {"sound": sound, "planted": planted}[sys.argv[1]](*sys.argv[2:])
