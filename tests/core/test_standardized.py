"""The correlation scale, and the rotations that work on it."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from sklearn.decomposition import FactorAnalysis

import mtpca
from mtpca import MTPCA
from mtpca.fitting import rotation

PATTERN = np.kron(np.eye(3), [[0.85], [0.75], [0.65], [0.55]]) * [1, 0.9, 0.8]
CORRELATION = np.array([[1, 0.4, 0.3], [0.4, 1, -0.2], [0.3, -0.2, 1]])


def latent_table(n):
    covariance = PATTERN @ CORRELATION @ PATTERN.T
    np.fill_diagonal(covariance, 1)
    return np.random.default_rng(0).multivariate_normal(np.zeros(12), covariance, n)


@pytest.fixture(scope="module")
def pbc():
    return mtpca.datasets.load_pbc().drop(columns="id")


def test_oblimin_recovers_the_pattern_behind_mixed_columns():
    w = latent_table(20_000)
    w[:, 0::4], w[:, 1::4], w[:, 2::4] = (
        w[:, 0::4] > 0.5,
        np.digitize(w[:, 1::4], [-1, 0, 1]),
        50 * w[:, 2::4],
    )
    fit = MTPCA(3, ["bernoulli", "ordinal", "gaussian", "gaussian"] * 3, rotation="oblimin").fit(w)
    np.testing.assert_allclose(fit.standardized_loadings_.T, PATTERN, atol=0.04)
    np.testing.assert_allclose(fit.component_correlation_, CORRELATION, atol=0.03)
    np.testing.assert_allclose(fit.correlations_.T, PATTERN @ CORRELATION, atol=0.04)
    np.testing.assert_allclose(fit.explained_variance_ratio_, (PATTERN**2).mean(0), atol=0.01)


@pytest.mark.parametrize("method", ["moments", "likelihood"])
def test_a_gaussian_table_agrees_with_ordinary_factor_analysis(method):
    X = latent_table(1000) * np.geomspace(0.01, 100, 12)
    fit = MTPCA(3, "gaussian", method, rotation="principal").fit(X)
    loadings = FactorAnalysis(3, tol=1e-7, svd_method="lapack").fit(stats.zscore(X)).components_
    _, sizes, axes = np.linalg.svd(loadings, full_matrices=False)
    np.testing.assert_allclose(np.abs(fit.standardized_loadings_), np.abs(axes * sizes[:, None]), atol=0.02)
    np.testing.assert_allclose(fit.communalities_, (loadings**2).sum(0), atol=0.02)
    np.testing.assert_allclose(fit.explained_variance_ratio_, sizes**2 / 12, atol=0.002)


@pytest.mark.parametrize("name", rotation.ROTATIONS)
def test_a_rotation_keeps_the_model_and_a_label_counts_as_one_column(pbc, name):
    plain, fit = MTPCA(3).fit(pbc), MTPCA(3, rotation=name).fit(pbc)
    by_column = pd.Series(fit.communalities_).groupby([v.split("=")[0] for v in fit.variable_names_]).mean()
    assert fit.explained_variance_ratio_.sum() == pytest.approx(by_column.mean())
    np.testing.assert_allclose(fit.communalities_, plain.communalities_)
    np.testing.assert_allclose(fit.communalities_, (fit.standardized_loadings_ * fit.correlations_).sum(0))
    np.testing.assert_allclose(fit.score_samples(pbc[:20]), plain.score_samples(pbc[:20]), rtol=1e-6)
    if name in ("oblimin", "principal"):
        assert (np.diff(fit.explained_variance_ratio_) < 0).all()


def test_a_label_of_many_levels_counts_once():
    zoo = mtpca.datasets.load_zoo()
    fit = MTPCA(2, rotation="principal").fit(zoo)
    columns = pd.Series([name.split("=")[0] for name in fit.variable_names_])
    weights = 1 / columns.map(columns.value_counts()).to_numpy()
    assert weights.min() < 1
    products = fit.standardized_loadings_ * weights @ fit.standardized_loadings_.T / columns.nunique()
    np.testing.assert_allclose(products, np.diag(fit.explained_variance_ratio_), atol=1e-12)


def test_the_standardised_results_follow_an_edit(pbc):
    fit = MTPCA(2).fit(pbc)
    fit.components_[1] = 0
    assert fit.explained_variance_ratio_[1] == 0
    np.testing.assert_allclose(fit.communalities_, fit.standardized_loadings_[0] ** 2)


def quartimin(pattern):
    return ((pattern**2).sum(1) ** 2 - (pattern**4).sum(1)).sum()


def test_oblimin_reaches_what_a_general_optimiser_does():
    factors = np.random.default_rng(1).normal(size=(12, 3))

    def loss(axes):
        axes = axes.reshape(3, 3)
        return quartimin(factors @ np.linalg.inv(axes / np.linalg.norm(axes, axis=1, keepdims=True)))

    starts = np.random.default_rng(2).normal(size=(5, 9))
    best = min(optimize.minimize(loss, start).fun for start in starts)
    assert quartimin(factors @ rotation.oblimin(factors)) == pytest.approx(best, rel=1e-7)


@pytest.mark.parametrize("search", [rotation.varimax, rotation.oblimin])
def test_further_starts_escape_local_optima(search):
    draws = np.random.default_rng(3).normal(size=(30, 20, 5))
    draws /= np.linalg.norm(draws, axis=-1, keepdims=True)
    one, many = (np.array([quartimin(x) for x in draws @ search(draws, n)]) for n in (1, rotation.STARTS))
    assert (many <= one + 1e-9).all() and (many < one - 1e-3).any()
    np.testing.assert_allclose(search(draws[7]), search(draws)[7], atol=1e-7)
