"""Long tables are scored by compiled kernels. They must give what numpy gives for short ones."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats
from simulate import mixed_table

from mtpca import MTPCA
from mtpca.model.families import FAMILIES, probit
from mtpca.model.inference import packed, prediction
from mtpca.model.kernels.running import allowing_kernels
from mtpca.model.parameters import Part
from mtpca.support.numerics import normal

pytestmark = pytest.mark.filterwarnings("ignore::mtpca.FindingWarning")
COMPILED = list(FAMILIES)


def results(fit, X):
    return [fit.transform(X), fit.standard_errors(X), fit.score_samples(X), np.asarray(fit.impute(X), float)]


@pytest.fixture
def assert_same_when_compiled(monkeypatch):
    def check(fit, X, by_kernels=True):
        plain, run, used = results(fit, X), packed.run_kernel, []
        monkeypatch.setattr("mtpca.results.model.WORTH_COMPILING", 0)
        monkeypatch.setattr(packed, "run_kernel", lambda *given: used.append(True) or run(*given))
        for found, expected in zip(results(fit, X), plain, strict=True):
            assert_allclose(found, expected, rtol=1e-7, atol=1e-7)
        assert bool(used) == by_kernels

    return check


@pytest.mark.parametrize(("d", "gaps", "strength"), [(1, 0, 0.8), (2, 0.2, 0.8), (4, 0.6, 2.0)])
def test_every_family(assert_same_when_compiled, d, gaps, strength):
    X = mixed_table(300, COMPILED * 2, d, gaps=gaps, strength=strength)[0]
    assert_same_when_compiled(MTPCA(d, COMPILED * 2).fit(X), np.vstack([X, np.full(X.shape[1], np.nan)]))


def test_cells_far_in_the_tails(assert_same_when_compiled):
    X = mixed_table(300, COMPILED)[0]
    fit, wild = MTPCA(2, COMPILED).fit(X), X[:40].copy()
    for row, name in enumerate(["gaussian", "exponential", "poisson", "gamma", "negative_binomial"]):
        wild[4 * row : 4 * row + 4, COMPILED.index(name)] = [300, 1000, 3000, 10_000]
    assert_same_when_compiled(fit, wild)


def test_covariates_exposure_row_sizes_and_censored_cells(assert_same_when_compiled):
    rng, families = np.random.default_rng(0), [*COMPILED, "poisson", "poisson"]
    table = pd.DataFrame(mixed_table(300, families, gaps=0.1)[0]).add_prefix("x")
    declared = dict(zip(table.columns, families, strict=True))
    table["x0"] = table["x0"].astype(object).mask(table["x0"] < -0.5, "<-0.5")
    table["x4"] = table["x4"].astype(object).mask(table["x4"] > 3, ">3")
    table = table.assign(age=rng.normal(50, 9, 300), effort=rng.uniform(1, 2, 300))
    fit = MTPCA(2, declared, covariates=["age"], exposure="effort", size_factor=True, rotation="oblimin")
    assert_same_when_compiled(fit.fit(table), table)


def test_vast_counts_are_left_to_numpy(assert_same_when_compiled):
    rng = np.random.default_rng(0)
    X = rng.poisson(np.exp(22 + np.outer(rng.normal(size=100), [1, 0.5, -0.7]))).astype(float)
    assert_same_when_compiled(MTPCA(1, "poisson", "moments").fit(X), X, by_kernels=False)


@pytest.mark.slow
def test_a_small_table_never_loads_the_compiler():
    code = (
        "import sys, mtpca; X = mtpca.datasets.load_pbc(); fit = mtpca.MTPCA().fit(X); "
        "fit.transform(X), fit.impute(X), fit.score(X); print('numba' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "False\n"


@pytest.mark.parametrize(
    ("name", "cdf"),
    [
        ("poisson", lambda x, mean: stats.poisson.cdf(x, mean)),
        ("negative_binomial", lambda x, mean: stats.nbinom.cdf(x, np.e, np.e / (np.e + mean))),
        ("zero_inflated_poisson", lambda x, mean: (1 + np.e * stats.poisson.cdf(x, mean)) / (1 + np.e)),
    ],
)
def test_a_counts_median_is_scipys_whether_small_or_large(name, cdf):
    w = np.linspace(-3, 8, 60)[:, None] + 0.7 * normal.even_quantiles(32)[:, None, None]
    median = FAMILIES[name].typical(w, np.full((1, 60, 1), -1.0))
    assert median.min() == 0 and median.max() > 1000
    assert_array_equal(cdf(median, np.exp(w)).mean(0) >= 0.5, True)
    assert_array_equal(cdf(median - 1, np.exp(w)).mean(0)[median > 0] < 0.5, True)


@pytest.mark.parametrize("shape", [0.3, 4.0, 300.0])
def test_medians_that_many_gaps_share_are_each_gaps_own(shape):
    rng = np.random.default_rng(0)
    centre, deviation = rng.normal(size=500), rng.uniform(0.05, 2, 500)
    part = Part(FAMILIES["gamma"], None, None, np.log([[[shape]]]))
    medians = prediction._scaled_medians(part, np.zeros(500, int), centre, deviation)[:, 0]
    for gap in range(0, 500, 50):
        scales = np.exp(centre[gap] + deviation[gap] * normal.even_quantiles(32)) / shape
        exact = optimize.brentq(
            lambda x, s=scales: stats.gamma.cdf(x, shape, scale=s).mean() - 0.5, 1e-9, 1e4
        )
        assert medians[gap] == pytest.approx(exact, rel=1e-6)


@pytest.mark.parametrize(
    ("d", "families"),
    [*((d, ["categorical"] * 8 + ["gaussian"] * 2) for d in (1, 2, 4)), (2, COMPILED)],
)
def test_the_likelihood_is_the_same_when_compiled(monkeypatch, d, families):
    X = mixed_table(300, families, d, gaps=0.1, strength=1.5)[0]
    plain = MTPCA(d, families, "likelihood").fit(X)
    monkeypatch.setattr("mtpca.fitting.variational.WORTH_COMPILING", 0)
    monkeypatch.delattr("mtpca.fitting.variational._averaged")
    compiled = MTPCA(d, families, "likelihood").fit(X)
    assert_allclose(compiled.latent_covariance_, plain.latent_covariance_, atol=1e-6)


@pytest.mark.parametrize("compiled", [False, True])
def test_normal_probabilities_are_scipys_far_into_both_tails(compiled):
    t = np.linspace(-60, 60, 481).reshape(1, -1)
    lower, upper = np.full((2, *t.shape), [[[-0.3]], [[0.9]]])
    with allowing_kernels(compiled):
        tail, interval = probit.tail(t), probit.interval(lower, upper, t)
    assert_allclose(tail[0], stats.norm.logcdf(t), rtol=1e-11, atol=1e-12)
    assert_allclose(tail[1], np.exp(stats.norm.logpdf(t) - stats.norm.logcdf(t)), rtol=1e-9, atol=1e-12)
    for end, found in zip((lower, upper), interval[1:3], strict=True):
        height = stats.truncnorm.logpdf(end - t, lower - t, upper - t)
        assert_allclose(found, np.exp(height), rtol=1e-9, atol=1e-12)
        assert_allclose(interval[0], stats.norm.logpdf(end - t) - height, rtol=1e-10)
