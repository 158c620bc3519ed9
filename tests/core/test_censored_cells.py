"""Cells such as `<0.5`, against scipy and against the fit of the table before it was censored."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from simulate import Truth, assert_same_fit

import mtpca
from mtpca import MTPCA, InputError
from mtpca.support.numerics import censored_normal

pytestmark = pytest.mark.filterwarnings("error")
BOTH = pytest.mark.parametrize("method", ["moments", "likelihood"])


def censored(values, low=-np.inf, high=np.inf):
    low, high = np.broadcast_arrays(low, high, values)[:2]
    cells = [f"<{a}" if x < a else f">{b}" if x > b else x for x, a, b in zip(values, low, high, strict=True)]
    return pd.Series(cells, dtype=object)


def tables(rng, n):
    """A table, and the same with three columns censored: under, on both sides, and at varying limits."""
    X = pd.DataFrame(0.75 * rng.normal(size=(n, 1)) + 0.66 * rng.normal(size=(n, 6)), columns=list("abcdef"))
    X = X.assign(a=np.exp(X.a), b=100 + 10 * X.b, c=np.exp(X.c), d=X.d > 0.5)
    limits = np.exp(rng.normal(0.3, 0.7, n)).round(2)
    return X, X.assign(a=censored(X.a, 1.2), b=censored(X.b, 88, 105), c=censored(X.c, high=limits))


@BOTH
@pytest.mark.parametrize("settings", [{}, {"covariates": ["f"]}, {"noise": "shared", "standardize": False}])
def test_the_uncensored_tables_fit_is_recovered(method, settings, rng):
    X, cut = tables(rng, 5000)
    if "noise" in settings:
        X, cut = (table.assign(e=10 * X.e, f=10 * X.f) for table in (X, cut))
    whole, fit = (MTPCA(1, method=method, **settings).fit(table) for table in (X, cut))
    assert list(fit.families_[:3]) == ["lognormal", "gaussian", "lognormal"]
    assert_allclose(fit.correlations_, whole.correlations_, atol=0.025)
    assert_allclose(fit.mean_, whole.mean_, atol=0.04, rtol=0.002)
    assert_allclose(
        Truth.of(fit).aux[:3] if not settings else 0, Truth.of(whole).aux[:3] if not settings else 0, 0.08
    )


def test_the_margin_is_scipys_censored_fit(rng):
    x = rng.normal(3, 2, 2000)
    f, under, over = x.clip(3.5, 6), x < 3.5, x > 6
    limits = np.array([[under.sum(), 3.5, 0], [over.sum(), 6, 0]])[..., None]
    found = censored_normal.fit(np.array([2000.0]), f.mean(keepdims=True), f.var(keepdims=True), limits)
    expected = stats.norm.fit(stats.CensoredData(f[~under & ~over], left=f[under], right=f[over]))
    assert_allclose([found.mean[0], found.variance[0] ** 0.5], expected, rtol=1e-3)


def test_likelihood_score_and_imputation_are_those_of_the_range(rng):
    X = tables(rng, 300)[0][["a", "e", "f"]]
    fit = MTPCA(1).fit(X)
    truth, z = Truth.of(fit), np.linspace(-7, 7, 2801)
    w, tau = truth.mean[0] + truth.factors[0, 0] * z, truth.aux[0] ** 0.5
    rest = truth.log_joint([np.nan, 0.4, 1.0], z[None])
    joint = rest + stats.norm.logcdf(np.log(0.5), w, tau)
    row = pd.DataFrame({"a": ["< 0.5"], "e": [0.4], "f": [1.0]}, dtype=object)
    assert fit.score_samples(row)[0] == pytest.approx(special.logsumexp(joint) + np.log(0.005), abs=1e-3)
    assert fit.transform(row)[0, 0] / fit.explained_variance_[0] ** 0.5 == pytest.approx(
        z[joint.argmax()], abs=0.005
    )
    under = rest + stats.norm.logcdf(np.log(fit.impute(row).a[0]), w, tau)
    assert np.exp(special.logsumexp(under) - special.logsumexp(joint)) == pytest.approx(0.5, abs=0.01)


def test_impute_gives_numbers_within_the_ranges_and_keeps_the_rest(rng):
    X, cut = tables(rng, 300)
    filled = MTPCA(1).fit(cut).impute(cut)
    assert filled.a.dtype == float
    assert ((filled.a < 1.2) == (X.a < 1.2)).all()
    assert ((filled.b > 105) == (X.b > 105)).all()
    assert (filled.a == X.a)[X.a > 1.2].all()


@pytest.mark.parametrize("size", [7, 150])
def test_chunks_pickles_and_files_give_the_same_fit(size, rng, tmp_path):
    cut, families = (
        tables(rng, 300)[1],
        {"a": "lognormal", "b": "gaussian", "c": "lognormal", "e": "gaussian"},
    )
    fit, chunked = MTPCA(1, families, "moments").fit(cut), MTPCA(1, families)
    for start in range(0, 300, size):
        chunked = pickle.loads(pickle.dumps(chunked.partial_fit(cut[start : start + size])))
    assert_same_fit(chunked, fit, 1e-5)
    cut.to_csv(tmp_path / "cut.csv", index=False)
    assert_same_fit(MTPCA(1, method="moments").fit(mtpca.read_table(tmp_path / "cut.csv")), fit, 1e-5)


def test_what_cannot_take_them_refuses_by_name(rng):
    cut = tables(rng, 100)[1]
    with pytest.raises(
        InputError, match=r"'a' holds '<1.2' in row \d+, but the gamma family takes no censored"
    ):
        MTPCA(1, {"a": "gamma"}).fit(cut)
    with pytest.raises(InputError, match=r"takes no censored cells, and 'b'"):
        MTPCA(1, "gaussian", method="paper").fit(cut[["b", "e", "f"]])


def test_a_few_values_with_an_open_end_are_levels(rng):
    X = tables(rng, 300)[0]
    X["e"] = np.array(["1", "2", "3", ">3"])[np.digitize(X.e, [-0.7, 0, 0.7])]
    assert MTPCA(1).fit(X).columns_.family["e"] == "ordinal"
