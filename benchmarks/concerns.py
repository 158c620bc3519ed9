"""How often a wrong model raises the right concern, and a sound one any; and the coverage under designs.

python benchmarks/concerns.py wrong [SEEDS]       the right concern, and whether its remedy ends it
python benchmarks/concerns.py sound [SEEDS]       false alarms in the fit's summary
python benchmarks/concerns.py validated [SEEDS]   false alarms in a validation
python benchmarks/concerns.py survey [TABLES]     coverage with strata, clusters and sampling weights
python benchmarks/concerns.py clusters [TABLES]   coverage with 12 clusters
"""

from __future__ import annotations

import sys
import warnings
from collections import Counter
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from real_tables import markdown
from scipy import special

import bayes
import mtpca
from mtpca.results.concerns.checks import concerns_of
from mtpca.results.findings.finding import Finding
from mtpca.support.progress import quiet

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from misfits import SOUND, WRONG, in_groups, named

SHORT: dict[str, Any] = {"chains": 2, "draws": 400, "tune": 100}


def quietly(function: Callable[..., Any], *arguments: Any) -> Any:
    with quiet(), warnings.catch_warnings(action="ignore", category=mtpca.MTPCAWarning):
        return function(*arguments)


def in_parallel(function: Callable[..., Any], jobs: Iterable[tuple[Any, ...]]) -> Any:
    return Parallel(-1, return_as="generator")(delayed(quietly)(function, *job) for job in jobs)


def raised(
    table: pd.DataFrame, arguments: dict[str, Any], validate: bool, **design: Any
) -> dict[str, Finding]:
    """A validation has every concern of the fit's summary, so the sampler runs only where it must."""
    fit = mtpca.MTPCA(**arguments).fit(table)
    found = bayes.validate(fit, table, **SHORT, **design).doubts if validate else concerns_of(fit.model_)
    return {concern.kind: concern for concern in found}


def caught_and_ended(name: str, seed: int) -> tuple[bool, bool | None]:
    (table, arguments), kind = WRONG[name][0](np.random.default_rng(seed)), WRONG[name][1]
    concern = raised(table, arguments, kind == "narrow_intervals").get(kind)
    if concern is None or not concern.remedies:
        return concern is not None, None
    argument, value = concern.remedies[0]
    if argument in ("clusters", "robust"):
        return True, kind not in raised(table, arguments, True, **{argument: value})
    if isinstance(value, dict) and argument in arguments:
        value = dict.fromkeys(table, arguments[argument]) | value
    return True, kind not in raised(table, arguments | {argument: value}, False)


def wrong(seeds: int = 10) -> None:
    results = in_parallel(caught_and_ended, ((name, seed) for name in WRONG for seed in range(seeds)))

    def row(name: str) -> list[object]:
        caught, ended = zip(*(next(results) for _ in range(seeds)), strict=True)
        tried = [each for each in ended if each is not None]
        return [name, WRONG[name][1], sum(caught), f"{sum(tried)} of {len(tried)}" if tried else ""]

    markdown(["table", "concern", f"raised, of {seeds}", "ended by its remedy"], map(row, WRONG))


def alarms(name: str, seed: int, validate: bool) -> list[str]:
    return list(raised(*SOUND[name](np.random.default_rng(seed)), validate))


def sound(seeds: int = 10, validate: bool = False) -> None:
    results = in_parallel(alarms, ((name, seed, validate) for name in SOUND for seed in range(seeds)))

    def row(name: str) -> list[object]:
        found = [next(results) for _ in range(seeds)]
        return [name, sum(map(bool, found)), dict(Counter(kind for each in found for kind in each)) or ""]

    markdown(["table", f"with a concern, of {seeds}", "kinds"], map(row, SOUND))


def validated(seeds: int = 10) -> None:
    sound(seeds, validate=True)


# Three measurements, two counts and two yes/no columns.
FAMILIES = ["gaussian"] * 3 + ["poisson"] * 2 + ["bernoulli"] * 2
MEANS, FACTORS = np.array([0, 1, 2, 1, 0.5, 0.3, -0.4]), np.array([0.9, 0.7, -0.6, 0.5, 0.6, 0.9, -0.7])
EFFECTS, NOISE = np.array([0.3, 0, -0.2, 0.2, 0, 0.3, 0]), 0.6


def population(rng: np.random.Generator, cluster: np.ndarray, share: float) -> pd.DataFrame:
    """A treatment is given to every second cluster."""
    w = MEANS + np.outer(in_groups(rng, cluster, share), FACTORS) + np.outer(cluster % 2, EFFECTS)
    cells = rng.normal(w[:, :3], NOISE), rng.poisson(np.exp(w[:, 3:5])), rng.normal(w[:, 5:]) > 0
    return named(np.hstack(cells)).assign(treated=cluster % 2)


def covered(table: pd.DataFrame, weight_type: str, **design: Any) -> dict[str, float]:
    """The counts' standardised loadings are left out: they have no closed form."""
    families = dict(zip(table, FAMILIES, strict=False))
    fit = mtpca.MTPCA(
        1, families, "moments", covariates="treated", standardize=False, weight_type=weight_type
    )
    fit.fit(table, sample_weight=design.get("sample_weight"))
    found = bayes.validate(fit, table, **SHORT, **design).intervals().squeeze()
    sign = np.sign(fit.components_[0] @ FACTORS)
    noise = np.array([NOISE**2] * 3 + [np.nan] * 2 + [1, 1])
    truth = {
        "latent_mean": MEANS,
        "coefficients": EFFECTS,
        "loadings": sign * FACTORS / np.linalg.norm(FACTORS),
        "standardized_loadings": sign * FACTORS / np.sqrt(FACTORS**2 + noise),
        "explained_variance": np.array(FACTORS @ FACTORS),
    }
    inside = {
        name: ((found[f"{name}_lower"] < true) & (true < found[f"{name}_upper"])).to_numpy()[
            np.isfinite(true)
        ]
        for name, true in truth.items()
    }
    inside["all"] = np.concatenate(list(inside.values()))
    return {name: float(values.mean()) for name, values in inside.items()}


def one_survey(seed: int) -> dict[str, float]:
    """Four strata of 15 clusters. A row's chance rises with its first value, and differs by stratum."""
    rng, cluster = np.random.default_rng(seed), np.arange(60).repeat(30)
    table, stratum = population(rng, cluster, 0.2), cluster // 15
    chance = (0.15 + 0.5 * special.expit(2 * table["x0"].to_numpy())) * (1 - stratum / 8)
    kept = rng.random(len(table)) < chance
    design = {"sample_weight": 1 / chance[kept], "strata": stratum[kept], "clusters": cluster[kept]}
    return covered(table[kept], "sampling", **design)


def twelve_clusters(seed: int) -> dict[str, float]:
    cluster = np.arange(12).repeat(25)
    return covered(population(np.random.default_rng(seed), cluster, 0.4), "frequency", clusters=cluster)


def coverage(case: Callable[[int], dict[str, float]], tables: int) -> None:
    shares = pd.DataFrame(in_parallel(case, ((seed,) for seed in range(tables))))
    markdown(["figure", "covered", "its error"], ([name, x.mean(), x.sem()] for name, x in shares.items()))


def survey(tables: int = 100) -> None:
    coverage(one_survey, tables)


def clusters(tables: int = 100) -> None:
    coverage(twelve_clusters, tables)


if __name__ == "__main__":
    cases = {case.__name__: case for case in (wrong, sound, validated, survey, clusters)}
    if len(sys.argv) < 2 or sys.argv[1] not in cases:
        sys.exit(__doc__)
    cases[sys.argv[1]](*map(int, sys.argv[2:]))
