"""Simulated tables with covariates, an exposure, a row effect or clusters."""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from simulate import Truth, draw_column

import mtpca

COUNTS = ("poisson", "negative_binomial", "zero_inflated_poisson")
MIXED = ["gaussian", "poisson", "bernoulli", "ordinal", "lognormal", "negative_binomial", "gamma"]
MIXED = [*MIXED, *MIXED, "exponential", "zero_inflated_poisson", "categorical", *MIXED[:3]]
ADJUSTED = {"covariates": ["age", "site"], "exposure": "effort"}
NAMES = ["age", "site=b", "site=c"]


@dataclass
class Study:
    truth: Truth
    coefficients: np.ndarray  # (p, 3) of NAMES

    @classmethod
    def random(cls, rng, families=MIXED, effect=0.5):
        """Two components whose variances are well apart."""
        truth = Truth.random(rng, list(families))
        truth.factors *= [1.1, 0.7]
        coefficients = rng.normal(0, effect, (len(truth.mean), 3)) / [10, 1, 1]
        return cls(truth, coefficients)

    @property
    def families(self):
        return {f"y{j}": family for j, family in enumerate(self.truth.families)}

    def draw(self, rng, n, exposure=0.6, size=0.0, z=None):
        """The covariates `age` and `site`, the exposure `effort`, and the columns y0, y1, ..."""
        age, site, effort = rng.normal(50, 10, n), rng.integers(3, size=n), rng.lognormal(0, exposure, n)
        z = rng.standard_normal((2, n)) if z is None else z
        w = self.truth.mean[:, None] + self.truth.factors @ z
        w += self.coefficients @ np.array([age - 50, (site == 1) - 1 / 3, (site == 2) - 1 / 3])
        offset = np.log(effort) + size * rng.standard_normal(n)
        columns = zip(self.families, self.truth.families, self.truth.places, self.truth.aux, strict=True)
        cells = {y: draw_column(rng, f, w[at] + offset * (f in COUNTS), aux) for y, f, at, aux in columns}
        known = {"age": age, "site": np.array(["a", "b", "c"])[site], "effort": effort}
        return pd.DataFrame(known).join(pd.DataFrame(cells, dtype=float))

    def centred(self, values, table):
        """With each label's levels summing to zero under their shares, as a fit reports them."""
        values = values.copy()
        for name, at in zip(self.families, self.truth.places, strict=True):
            if isinstance(at, slice):
                values[at] -= table[name].value_counts(normalize=True).sort_index().to_numpy() @ values[at]
        return values


def factor_error(factors, truth):
    """The root mean square distance between two (p, d) matrices, at their best rotation."""
    left, _, right = np.linalg.svd(factors.T @ truth)
    return float(np.sqrt(((factors @ left @ right - truth) ** 2).mean()))


# A Gaussian column's coefficients are those of weighted least squares. R's survey 4.1.1, on `survey_table()`:
#   design <- svydesign(~cluster, strata = ~stratum, weights = ~weight, data = table, nest = TRUE)
#   SE(svyglm(y0 ~ age + site, design))
R_ERRORS = [0.811365, 0.015843, 0.150845, 0.251151]


def survey_table():
    """Four strata of ten clusters, whose rows are alike, with unequal weights. It draws no random number."""
    row = np.arange(600)
    stratum, cluster = row // 150, row // 15

    def wave(index, speed):
        return np.sin(index**2 * speed)

    trait = wave(row, 0.37) + wave(cluster, 0.91) + stratum / 3
    age, site = 50 + 8 * wave(row, 0.53) + 6 * wave(cluster, 0.29), row * 7 // 11 % 3
    cells = {f"y{j}": trait + age / 20 + site * wave(cluster, 0.6) + wave(row, 1.1 + j / 7) for j in range(4)}
    design = {
        "stratum": stratum,
        "cluster": cluster % 10,
        "weight": 900 + 400 * stratum + 300 * wave(row, 0.7),
    }
    return pd.DataFrame({**cells, "age": age, "site": np.array(["a", "b", "c"])[site], **design})


def covered(study, rng, n, method, clusters=0, **options):
    """The share of each kind of true value that lies in its interval, in one simulated table.

    With `clusters`, rows share 30% of their scores' variance with their cluster, and weigh unequally.
    """
    z, labels, weights = rng.standard_normal((2, n)), None, None
    if clusters:
        labels, weights = np.arange(n) % clusters, rng.lognormal(8, 0.4, n)
        z = 0.7**0.5 * z + 0.3**0.5 * rng.standard_normal((2, clusters))[:, labels]
    table = study.draw(rng, n, z=z)
    with warnings.catch_warnings(action="ignore"):
        fit = mtpca.MTPCA(2, study.families, method, weight_type="sampling", **ADJUSTED)
        found = mtpca.intervals(
            fit.fit(table, sample_weight=weights), table, weights, clusters=labels, **options
        )
    truth, factors = study.truth, study.centred(study.truth.factors, table)
    shared, scale, noise = (factors**2).sum(1), np.ones(len(factors)), np.full(len(factors), np.nan)
    for family, at, aux in zip(truth.families, truth.places, truth.aux, strict=True):
        noise[at] = {"gaussian": aux, "lognormal": aux, "bernoulli": 1, "ordinal": 1}.get(family, np.nan)
        scale[at] = np.sqrt(shared[at] + aux) if family == "gaussian" else 1
    loadings, deviations, _ = np.linalg.svd(factors / scale[:, None], full_matrices=False)
    loadings *= np.sign((loadings * fit.components_.T).sum(0))
    true = {
        "loadings": loadings,
        "explained_variance": deviations**2,
        "standardized_loadings": loadings * deviations * (scale / np.sqrt(shared + noise))[:, None],
        "coefficients": study.centred(study.coefficients, table),
    }
    return {
        name: ((found[f"{name}_lower"] <= value) & (value <= found[f"{name}_upper"]))
        .to_numpy()[~np.isnan(value)]
        .mean()
        for name, value in true.items()
    }


def small_study():
    rng = np.random.default_rng(0)
    families = [
        "gaussian",
        "poisson",
        "bernoulli",
        "ordinal",
        "gaussian",
        "poisson",
        "categorical",
        "lognormal",
    ]
    study = Study.random(rng, families)
    return study.draw(rng, 800), {"families": study.families, **ADJUSTED}


def check_against_the_bootstrap(small, **more):
    table, settings = small
    fit = mtpca.MTPCA(**settings, **more).fit(table)
    linear, resampled = mtpca.intervals(fit, table), mtpca.bootstrap(fit, table, 100, n_jobs=1)
    assert set(linear) == set(resampled)
    for name in (name for name in linear if name.endswith("_se")):
        ratio = (linear[name] / resampled[name].where(resampled[name] > 1e-9)).median()
        assert 0.75 < ratio < 1.3, name
