"""`explain` and `invariance`: their bias, coverage, power and cost.

python benchmarks/groups.py effect plots icc shifted alike
python benchmarks/groups.py time
python benchmarks/groups.py pupils twins --schools sem_HS.data.csv
"""

from __future__ import annotations

import argparse
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from time import perf_counter

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import mtpca
from mtpca.support.progress import quiet

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from grouped import deviation, families_of, first, measured, scores

FAMILIES, EFFECT, ICC, LONG_ROWS = families_of(), 0.5, 0.3, 100_000
ABILITIES = {
    "spatial": ["visual", "cubes", "flags"],
    "verbal": ["paragrap", "sentence", "wordm"],
    "speed": ["addition", "counting", "straight"],
}
Figures = dict[str, float]


def fitted(table: pd.DataFrame, families: dict[str, str]) -> mtpca.MTPCA:
    return mtpca.MTPCA(2, families).fit(table)


def _judged(fit: mtpca.MTPCA, effects: pd.DataFrame, truth: float) -> Figures:
    name, sign = first(fit)
    own, other = effects.loc[name].iloc[0], effects.drop(name).iloc[0]
    return {
        "estimate": sign * own["estimate"],
        "se": own["se"],
        "covered": own["lower"] < sign * truth < own["upper"],
        "other component's zero covered": other["lower"] < 0 < other["upper"],
    }


def effect(rng: np.random.Generator) -> Figures:
    """Half a standard deviation between two groups of 500."""
    treated = np.arange(1000) % 2
    z = scores(rng, treated, EFFECT)
    fit = fitted(table := measured(rng, z, FAMILIES), FAMILIES)
    name, sign = first(fit)
    k = int(name[2:]) - 1
    own = sign * fit.transform(table)[:, k] / fit.explained_variance_[k] ** 0.5
    return _judged(fit, mtpca.explain(fit, table, treated).coefficients, EFFECT) | {
        "regressing the scores": np.polyfit(treated, own, 1)[0],
        "regressing the true scores": np.polyfit(treated, z[0], 1)[0],
        "reliability": np.corrcoef(own, z[0])[0, 1] ** 2,
    }


def plots(rng: np.random.Generator) -> Figures:
    """A treatment without effect, given to 6 of 12 plots of 15 rows."""
    plot = np.arange(180) // 15
    fit = fitted(table := measured(rng, scores(rng, plot % 2, 0, plot, ICC), FAMILIES), FAMILIES)
    found = mtpca.explain(fit, table, plot % 2, plot)
    return {
        "zero excluded": (found.coefficients["pvalue"] < 0.05).mean(),
        "joint test rejects": found.tests["pvalue"].iloc[0] < 0.05,
        "zero excluded, without clusters": (
            mtpca.explain(fit, table, plot % 2).coefficients["pvalue"] < 0.05
        ).mean(),
    }


def icc(rng: np.random.Generator) -> Figures:
    """200 people, each measured four times."""
    person = np.arange(800) // 4
    fit = fitted(table := measured(rng, scores(rng, person % 2, 0, person, ICC), FAMILIES), FAMILIES)
    return mtpca.explain(fit, table, clusters=person).components["icc"].add_prefix("icc of ").to_dict()


def shifted(rng: np.random.Generator) -> Figures:
    """A column, drawn from the 12, is shifted by half its latent standard deviation. The means differ too."""
    group, name = np.arange(1000) % 2, str(rng.choice(list(FAMILIES)))
    table = measured(
        rng, scores(rng, group, EFFECT), FAMILIES, shifts={name: 0.5 * deviation(FAMILIES, name) * group}
    )
    found = mtpca.invariance(fit := fitted(table, FAMILIES), table, group)
    differs = found.columns["differs"]
    return {"found": differs[name], "another flagged": differs.drop(name).any()} | _judged(
        fit, found.means, EFFECT
    )


def alike(rng: np.random.Generator) -> Figures:
    """The scores of one group of 500 are higher, and spread half as widely again."""
    group = np.arange(1000) % 2
    z = rng.standard_normal((2, 1000)) * np.where(group, 1.5, 1) / 1.625**0.5
    z[0] = EFFECT * (group - 0.5) + np.sqrt(1 - EFFECT**2 / 4) * z[0]
    found = mtpca.invariance(fit := fitted(table := measured(rng, z, FAMILIES), FAMILIES), table, group)
    return {"some column flagged": found.columns["differs"].any()} | _judged(fit, found.means, EFFECT)


def _one(design: Callable[[np.random.Generator], Figures], seed: int) -> Figures:
    with warnings.catch_warnings(action="ignore", category=mtpca.MTPCAWarning), quiet():
        return design(np.random.default_rng(seed))


def simulate(design: Callable[[np.random.Generator], Figures], tables: int) -> pd.DataFrame:
    found = Parallel(-1)(delayed(_one)(design, seed) for seed in range(tables))
    return pd.DataFrame(found, dtype=float).agg(["mean", "sem", "std"]).T


def time() -> pd.DataFrame:
    """On 100,000 rows and 30 columns, as multiples of a default fit. The least of three runs."""
    rng, families, person = np.random.default_rng(0), families_of(30), np.arange(LONG_ROWS) // 4
    group = person % 2
    table = measured(rng, scores(rng, group, EFFECT, person, ICC), families, shifts={"y0": 0.5 * group})
    fit = mtpca.MTPCA(2).fit(table)
    tasks = {
        "fit": lambda: mtpca.MTPCA(2).fit(table),
        "explain": lambda: mtpca.explain(fit, table, group),
        "explain with clusters": lambda: mtpca.explain(fit, table, group, person),
        "invariance": lambda: mtpca.invariance(fit, table, group),
    }
    seconds = pd.Series(np.inf, list(tasks))
    for name, task in 3 * list(tasks.items()):
        start = perf_counter()
        task()
        seconds[name] = min(seconds[name], perf_counter() - start)
    return pd.DataFrame({"seconds": seconds, "fits": seconds / seconds["fit"]})


def _pupils(schools: Path) -> tuple[mtpca.MTPCA, pd.DataFrame]:
    table = pd.read_csv(schools)
    return mtpca.MTPCA(factors=ABILITIES, families="gaussian").fit(
        table[np.ravel([*ABILITIES.values()])]
    ), table


def pupils(schools: Path) -> pd.DataFrame:
    """The effects of sex and age, standardised on both sides as lavaan prints them. Then tests by school."""
    fit, table = _pupils(schools)
    spreads = np.tile([(table["Gender"] == "Male").std(), table["agey"].std()], len(ABILITIES))
    print(mtpca.explain(fit, table, ["Gender", "agey"]).coefficients[["estimate", "se"]] * spreads[:, None])
    return mtpca.invariance(fit, table, "school").columns.sort_values("pvalue")


def twins(schools: Path | None) -> pd.DataFrame:
    """The quick answer against the posterior's: on the rodents, and on Holzinger and Swineford's pupils."""
    import bayes

    rodents = mtpca.datasets.load_rodents()
    counts = rodents.loc[:, "Ammo_harri":]
    table = rodents[["months", *counts.columns[counts.sum() >= 200]]]
    fit = mtpca.MTPCA(3, exposure="months", rotation="oblimin").fit(table)
    found = {"rodents": bayes.explain(fit, rodents, "plot_type", "plot_id").comparison}
    if schools:
        found["pupils"] = bayes.explain(*_pupils(schools), ["Gender", "agey"]).comparison
    return pd.concat(found)


def main() -> None:
    designs = {design.__name__: design for design in (effect, plots, icc, shifted, alike)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="+", choices=[*designs, "time", "pupils", "twins"])
    parser.add_argument("--tables", type=int, default=400)
    parser.add_argument("--schools", type=Path, help="HS.data of R's sem package, as CSV")
    arguments = parser.parse_args()
    if "pupils" in arguments.parts and not arguments.schools:
        parser.error("pupils needs --schools.")
    warnings.simplefilter("ignore", mtpca.MTPCAWarning)
    for part in arguments.parts:
        with quiet():
            if part in designs:
                found = simulate(designs[part], arguments.tables)
            elif part == "time":
                found = time()
            else:
                found = (twins if part == "twins" else pupils)(arguments.schools)
        print(f"{part}\n{found.round(3).to_string()}\n", flush=True)


if __name__ == "__main__":
    main()
