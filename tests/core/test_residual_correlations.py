"""The correlations behind a fit, what the components leave of them, and how well rows are shown."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from simulate import TWELVE, mixed_table

import mtpca
from mtpca import MTPCA, InputError


def normals(n, loadings):
    rng, loadings = np.random.default_rng(0), np.asarray(loadings, float).reshape(len(loadings), -1)
    noise = rng.normal(size=(n, len(loadings))) * np.sqrt(1 - (loadings**2).sum(1))
    return pd.DataFrame(rng.normal(size=(n, loadings.shape[1])) @ loadings.T + noise).add_prefix("v")


def test_latent_correlations_see_through_cuts_and_follow_the_observed_direction():
    w = normals(30_000, [0.8, 0.7, -0.6, 0.5, 0.8])
    X = w.assign(v0=w.v0 > 0.7, v1=np.digitize(w.v1, [-0.5, 1]), v2=np.exp(w.v2))
    X["v4"] = np.random.default_rng(1).exponential(np.exp(3 * w.v4))
    families = ["bernoulli", "ordinal", "lognormal", "gaussian", "exponential"]
    found = mtpca.latent_correlations(X, families)
    assert_allclose(found, w.assign(v4=np.log(X.v4)).corr(), atol=0.02)
    assert list(found.index) == list(found.columns) == list(X)
    assert_allclose(mtpca.latent_correlations(dd.from_pandas(X, npartitions=3), families), found, atol=1e-8)


def test_columns_that_never_meet_have_no_correlation():
    X = normals(200, [0.8] * 5)
    X.loc[:99, "v0"] = X.loc[100:, "v1"] = np.nan
    with pytest.warns(mtpca.MTPCAWarning, match="v0 with v1"):
        assert mtpca.latent_correlations(X).isna().sum().sum() == 2
        assert np.isfinite(mtpca.residual_correlations(MTPCA(1).fit(X)).rms)


def test_gaussian_residuals_are_pearsons_less_the_loadings_products_and_name_a_planted_pair(tmp_path):
    X = normals(3000, np.column_stack([[0.6] * 10, [0, 0, 0.55, 0, 0, 0, 0, -0.55, 0, 0]]))
    fit = MTPCA(1).fit(X)
    found, off = mtpca.residual_correlations(fit), ~np.eye(10, dtype=bool)
    expected = X.corr().to_numpy() - fit.standardized_loadings_.T @ fit.standardized_loadings_
    assert_allclose(found.matrix.to_numpy()[off], expected[off], atol=1e-9)
    assert found.rms == pytest.approx(np.sqrt((expected[off] ** 2).mean()))
    assert f"Worst fitted: v2 with v7 ({expected[2, 7]:+.2f})." in fit.summary()
    fit.save(tmp_path / "model.nc")
    for same in (mtpca.load(tmp_path / "model.nc"), pickle.loads(pickle.dumps(fit))):
        assert mtpca.residual_correlations(same).rms == found.rms
    assert mtpca.residual_correlations(fit, X).rms == pytest.approx(found.rms)


@pytest.mark.parametrize(
    ("method", "families"),
    [("moments", TWELVE), ("paper", ["gaussian", "exponential", "poisson"] * 3)],
)
def test_a_true_model_leaves_nothing_in_any_family(method, families):
    X = mixed_table(3000, list(families))[0]
    fit = MTPCA(2, list(families), method).fit(X)
    found = mtpca.residual_correlations(fit, fit.sample(60_000, 1))
    assert found.matrix.abs().max().max() < 0.04
    assert found.notable.empty


@pytest.mark.parametrize(
    "settings", [{"covariates": ["x", "effort"]}, {"covariates": ["x"], "size_factor": True}]
)
def test_what_is_adjusted_for_leaves_no_residual(settings):
    rng, n = np.random.default_rng(0), 20_000
    x, effort, z = rng.normal(size=(3, n, 1))
    counts = rng.poisson(np.exp(1 + 0.4 * x + 0.5 * effort + z * np.linspace(-0.6, 0.6, 6)))
    measured = x + z + rng.normal(size=(n, 4))
    X = (
        pd.DataFrame(np.hstack([counts, measured[:, :2], measured[:, 2:] > 0]))
        .add_prefix("v")
        .assign(x=x[:, 0])
    )
    families = dict(zip(X, ["poisson"] * 6 + ["gaussian"] * 2 + ["bernoulli"] * 2, strict=False))
    X = X if settings.get("size_factor") else X.assign(effort=effort[:, 0])
    assert mtpca.residual_correlations(MTPCA(1, families, **settings).fit(X)).matrix.abs().max().max() < 0.05


def test_a_very_wide_fit_asks_for_its_table():
    X = normals(50, [0.7] * 501)
    fit = MTPCA(1, "gaussian").fit(X)
    with pytest.raises(InputError, match="Pass its table"):
        mtpca.residual_correlations(fit)
    assert mtpca.residual_correlations(fit, X).matrix.shape == (501, 501)


def test_row_quality_is_the_squared_cosine_of_a_rows_z_scores():
    X = normals(500, np.kron(np.eye(2), [[0.8], [0.7], [0.6], [0.75]]) + 0.1)
    fit, values = MTPCA(2, method="moments", rotation="principal").fit(X), stats.zscore(X.to_numpy())
    axes = np.linalg.qr(fit.standardized_loadings_.T).Q
    cosines = (values @ axes) ** 2 / (values**2).sum(1, keepdims=True)
    assert_allclose(mtpca.row_quality(fit, X), np.column_stack([cosines, cosines.sum(1)]), atol=1e-6)


def test_row_quality_marks_a_row_against_the_pattern_and_skips_gaps():
    X = (normals(1000, [0.8] * 6) > 0).astype(float)
    rows = pd.DataFrame([[1] * 6, [1, 0] * 3, [1, 1, 1] + [np.nan] * 3, [np.nan] * 6], columns=X.columns)
    quality = mtpca.row_quality(MTPCA(1).fit(X), rows)["cos2"]
    assert quality[0] > 0.95 and quality[1] < 0.05 and quality[2] > 0.95 and np.isnan(quality[3])


def test_latent_correlations_take_missing_codes(rng):
    X = pd.DataFrame(rng.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], 500), columns=["a", "b"])
    X.loc[::10, "a"] = np.nan
    expected, coded = mtpca.latent_correlations(X), X.fillna(-99)
    assert expected.loc["a", "b"] == pytest.approx(0.6, abs=0.1)
    for table in (coded, dd.from_pandas(coded, npartitions=2)):
        assert_allclose(mtpca.latent_correlations(table, missing={"a": [-99]}), expected, atol=1e-8)


def test_weights_without_their_table_are_refused():
    votes = mtpca.datasets.load_votes()
    with pytest.raises(mtpca.InputError, match="Pass X too"):
        mtpca.residual_correlations(mtpca.MTPCA(2).fit(votes), sample_weight=np.ones(len(votes)))
