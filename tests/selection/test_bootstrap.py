import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mtpca
from mtpca import MTPCA, InputError, MTPCAWarning
from mtpca.analysis.uncertainty.bootstrap import bootstrap
from mtpca.fitting.axes import match_axes

LOADINGS = np.repeat([[2.0, 0], [0, 1.2], [0, 0]], [3, 3, 2], axis=0)


def gaussian_table(n_rows, loadings=LOADINGS):
    rng = np.random.default_rng(0)
    values = rng.standard_normal((n_rows, 2)) @ loadings.T + rng.standard_normal((n_rows, len(loadings)))
    return pd.DataFrame(values).add_prefix("x")


@pytest.fixture(scope="module")
def table():
    return gaussian_table(400)


@pytest.fixture(scope="module")
def fit(table):
    return MTPCA().fit(table)


def test_axes_are_matched_by_sign_and_order():
    reference = np.linalg.qr(np.random.default_rng(0).standard_normal((6, 3))).Q.T
    shuffled = reference[[2, 0, 1]] * [[1], [-1], [-1]]
    order, signs = match_axes(shuffled, reference)
    np.testing.assert_allclose(shuffled[order] * signs[:, None], reference)


def test_is_labelled_like_the_fit_and_narrows_with_the_level(fit, table):
    wide, narrow = (bootstrap(fit, table, 20, level=level) for level in (0.9, 0.5))
    for name in ("loadings", "explained_variance", "latent_mean"):
        xr.testing.assert_identical(wide[name], fit.to_xarray()[name])
        assert (wide[f"{name}_lower"] < narrow[f"{name}_lower"]).all()
        assert (wide[f"{name}_upper"] > narrow[f"{name}_upper"]).all()


def test_repeats_without_a_seed_and_varies_with_one(fit, table):
    xr.testing.assert_identical(bootstrap(fit, table, 5), bootstrap(fit, table, 5))
    assert not bootstrap(fit, table, 5).equals(bootstrap(fit, table, 5, random_state=1))


@pytest.mark.slow
def test_is_the_same_in_two_processes(fit, table):
    xr.testing.assert_identical(bootstrap(fit, table, 8, n_jobs=1), bootstrap(fit, table, 8, n_jobs=2))


def test_is_the_same_for_a_loaded_model(fit, table, tmp_path):
    fit.save(tmp_path / "fit.nc")
    xr.testing.assert_allclose(bootstrap(mtpca.load(tmp_path / "fit.nc"), table, 5), bootstrap(fit, table, 5))


@pytest.mark.parametrize(
    "settings",
    [{"method": "paper"}, {"method": "likelihood"}, {"rotation": "varimax"}, {"rotation": "promax"}],
)
def test_every_kind_of_fit_stays_matched(table, settings):
    found = bootstrap(MTPCA(**settings).fit(table), table, 10)
    assert (found.loadings_lower.to_numpy()[LOADINGS > 0] > 0.3).all()
    assert (found.loadings_se > 0).all()


def test_selection_frequency_tells_true_loadings_from_spare_ones(table):
    frequency = bootstrap(MTPCA(n_nonzero=4).fit(table), table, 30).selection_frequency.to_numpy()
    np.testing.assert_allclose(frequency.sum(0), 4)
    assert (frequency[LOADINGS > 0] == 1).all()
    assert (frequency[LOADINGS == 0] < 1).all()


@pytest.mark.slow
def test_standard_errors_are_those_of_normal_theory():
    """Anderson (1963): with one τ², the fit is the PCA of the covariance matrix."""
    table = gaussian_table(2000)
    found = bootstrap(MTPCA(standardize=False, noise="shared").fit(table), table, 300)
    values, vectors = np.linalg.eigh(np.cov(table.T))
    for k, top in enumerate((-1, -2)):
        rest, others = np.delete(values, top), np.delete(vectors, top, axis=1)
        variance = others**2 @ (values[top] * rest / (values[top] - rest) ** 2) / 2000
        np.testing.assert_allclose(found.loadings_se[:, k], np.sqrt(variance), rtol=0.2)
    np.testing.assert_allclose(found.explained_variance_se, values[:-3:-1] * np.sqrt(2 / 2000), rtol=0.2)
    np.testing.assert_allclose(found.latent_mean_se, table.sem(), rtol=0.2)
    np.testing.assert_allclose(
        found.latent_mean_upper - found.latent_mean_lower, 3.92 * table.sem(), rtol=0.2
    )


@pytest.mark.slow
def test_a_weight_counts_as_repeated_rows(table):
    weights = np.resize([0, 3, 9], len(table))
    fit = MTPCA().fit(table, sample_weight=weights)
    found = bootstrap(fit, table, sample_weight=weights)
    np.testing.assert_allclose(found.latent_mean_se, table.loc[table.index.repeat(weights)].sem(), rtol=0.2)
    with pytest.raises(InputError, match="sample_weight"):
        bootstrap(fit, table)


@pytest.mark.filterwarnings("ignore::mtpca.MTPCAWarning")
@pytest.mark.parametrize("method", ["moments", "likelihood"])
def test_survives_values_that_vanish_from_a_resample(table, method):
    row = np.arange(100)
    rare = table[:100].assign(
        label=np.where(row == 0, "rare", np.where(row % 2, "odd", "even")),
        grade=np.where(row == 1, 2, row % 2),
        flag=(row == 2).astype(int),
        count=3 * (row == 3),
        seldom=np.where(row < 3, 1000.0 + row, np.nan),
    )
    families = {"label": "categorical", "grade": "ordinal", "count": "poisson", "seldom": "gaussian"}
    found = bootstrap(MTPCA(2, families, method).fit(rare), rare, 40 if method == "moments" else 6)
    assert all(np.isfinite(values).all() for values in found.values())
    assert found.latent_mean_lower.sel(variable="seldom") > 990


def test_warns_of_components_with_equal_variances():
    values = gaussian_table(200, np.repeat(np.eye(2), 4, axis=0)).to_numpy()
    # Each row again, turned by a right angle, so that the two variances tie exactly.
    table = np.vstack([values, np.hstack([values[:, 4:], -values[:, :4]])])
    with pytest.warns(MTPCAWarning, match="disagree on the direction"):
        bootstrap(MTPCA().fit(table), table, 60)


def test_notices_another_table(fit, table):
    with pytest.raises(InputError, match="400 rows, and this table has 100"):
        bootstrap(fit, table[:100])
    with pytest.warns(MTPCAWarning, match="does not reproduce"):
        bootstrap(fit, gaussian_table(400, LOADINGS * 2), 3)


@pytest.mark.parametrize(
    "arguments", [{"n_resamples": 1}, {"level": 95}, {"n_jobs": 0}, {"sample_weight": np.full(400, 2)}]
)
def test_refuses_bad_arguments(fit, table, arguments):
    with pytest.raises(InputError, match=next(iter(arguments))):
        bootstrap(fit, table, **arguments)
