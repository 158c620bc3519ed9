"""Covariates, exposure and the row effect."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from adjusted import ADJUSTED, COUNTS, NAMES, Study
from scipy import special, stats
from simulate import assert_same_fit

import mtpca
from mtpca import MTPCA, InputError, MTPCAWarning

METHODS = ["moments", "likelihood"]
SMALL = ["gaussian", "poisson", "bernoulli", "poisson", "ordinal", "categorical", "lognormal", "poisson"]


@pytest.fixture(scope="module")
def small():
    rng = np.random.default_rng(0)
    study = Study.random(rng, SMALL)
    table = study.draw(rng, 600, size=0.5)
    cells = table[list(study.families)]
    table[cells.columns] = cells.mask(rng.random(cells.shape) < 0.05)
    return table, {"families": study.families, **ADJUSTED, "size_factor": True}


def factors_of(fit):
    return fit.scale_[:, None] * fit.components_.T * np.sqrt(fit.explained_variance_)


@pytest.mark.parametrize("method", METHODS)
def test_coefficients_size_and_intercepts_are_recovered(method):
    rng = np.random.default_rng(2)
    study = Study.random(rng)
    table = study.draw(rng, 12_000, size=0.7)
    fit = MTPCA(2, study.families, method, size_factor=True, **ADJUSTED).fit(table)
    assert list(fit.covariate_names_) == NAMES
    assert np.abs((fit.coef_ - study.centred(study.coefficients, table)) * [10, 1, 1]).mean() < 0.03
    assert fit.size_variance_ == pytest.approx(0.49, abs=0.04)
    at_centre = fit.mean_ + fit.coef_ @ [50, 1 / 3, 1 / 3]
    np.testing.assert_allclose(at_centre, study.centred(study.truth.mean, table), atol=0.08)


def test_gaussian_columns_get_least_squares_from_their_own_rows():
    rng = np.random.default_rng(3)
    study = Study.random(rng, ["gaussian"] * 6, effect=30)
    table = study.draw(rng, 500).drop(columns="effort")
    table.loc[table.age > 55, "y0"] = np.nan
    fit = MTPCA(2, "gaussian", "moments", covariates=["age", "site"]).fit(table)
    for j, name in enumerate(study.families):
        rows = table.dropna(subset=name)
        design = np.column_stack([np.ones(len(rows)), rows.age, rows.site == "b", rows.site == "c"])
        solved, squares = np.linalg.lstsq(design, rows[name])[:2]
        np.testing.assert_allclose([fit.mean_[j], *fit.coef_[j]], solved, rtol=1e-8)
        assert fit.scale_[j] == pytest.approx(np.sqrt(squares[0] / (len(rows) - 3)))


@pytest.mark.parametrize("method", METHODS)
def test_units_of_covariates_and_exposure_change_only_coefficients_and_means(small, method):
    table, settings = small
    other = table.assign(age=table.age * 1000 + 1e9, effort=table.effort * 60)
    fit, again = (MTPCA(method=method, **settings).fit(X) for X in (table, other))
    np.testing.assert_allclose(again.coef_ * [1000, 1, 1], fit.coef_, atol=1e-4)
    np.testing.assert_allclose(again.transform(other), fit.transform(table), atol=1e-3)


def test_scores_and_likelihood_equal_a_slow_integral():
    rng = np.random.default_rng(4)
    study = Study.random(rng, ["poisson"] * 5 + ["bernoulli"] * 2)
    table = study.draw(rng, 400, size=0.5)
    fit = MTPCA(1, study.families, size_factor=True, **ADJUSTED).fit(table)
    axis, counts = np.linspace(-6, 6, 601), np.isin(fit.families_, COUNTS)
    z, r = (grid.ravel() for grid in np.meshgrid(axis, axis))
    for i in range(3):
        row, rows = table.iloc[i], table.iloc[[i]]
        w = fit.mean_ + fit.coef_ @ [row.age, row.site == "b", row.site == "c"] + counts * np.log(row.effort)
        w = w[:, None] + factors_of(fit) * z + np.outer(counts, r * np.sqrt(fit.size_variance_))
        x = row[list(study.families)].to_numpy(float)[:, None]
        joint = stats.poisson.logpmf(x[:5], np.exp(w[:5])).sum(0) + stats.norm.logpdf([z, r]).sum(0)
        joint += special.log_ndtr((2 * x[5:] - 1) * w[5:]).sum(0)
        assert fit.score_samples(rows)[0] == pytest.approx(
            special.logsumexp(joint) + 2 * np.log(0.02), abs=0.01
        )
        best = joint.argmax()
        assert fit.transform(rows)[0, 0] == pytest.approx(
            z[best] * fit.explained_variance_[0] ** 0.5, abs=0.05
        )
        assert fit.row_effects(rows)[0] == pytest.approx(r[best] * fit.size_variance_**0.5, abs=0.02)


def test_imputed_and_simulated_cells_follow_the_covariates(small):
    table, settings = small
    fit = MTPCA(**settings).fit(table)
    blank = table.head(2).assign(**dict.fromkeys(settings["families"], np.nan), age=[30, 70], site="a")
    filled = fit.impute(blank)
    np.testing.assert_allclose(filled.y0, fit.mean_[0] + fit.coef_[0, 0] * blank.age, atol=1e-3)
    np.testing.assert_allclose(fit.inverse_transform(np.zeros((2, 2)), given=blank).y0, filled.y0, atol=1e-3)

    short, long = (fit.sample(4000, 0, given=table.head(1).assign(effort=effort)) for effort in (1, 5))
    assert (long.effort == 5).all()
    assert long.y1.mean() / short.y1.mean() == pytest.approx(5, rel=0.1)
    drawn = fit.sample(20_000, 0)
    assert list(drawn.columns) == list(table.columns)
    refit = MTPCA(**settings, method="moments").fit(drawn)
    assert np.abs((refit.coef_ - fit.coef_) * [10, 1, 1]).max() < 0.15


def test_chunks_partitions_and_saved_copies_agree(small, tmp_path):
    table, settings = small[0], small[1] | {"method": "moments"}
    fit = MTPCA(**settings).fit(table)
    ordered = table.sort_values("site", ascending=False)  # the first level arrives last
    chunked = MTPCA(**settings)
    for start in range(0, len(table), 150):
        chunked = pickle.loads(pickle.dumps(chunked.partial_fit(ordered.iloc[start : start + 150])))
    fit.save(tmp_path / "model.nc")
    loaded = mtpca.load(tmp_path / "model.nc")
    for other in (chunked, MTPCA(**settings).fit(dd.from_pandas(table, 3)), loaded):
        assert_same_fit(fit, other, 1e-4)
        np.testing.assert_allclose(other.coef_, fit.coef_, atol=1e-4)
    assert (loaded.transform(table) == fit.transform(table)).all()
    assert loaded.get_params() == fit.get_params()
    assert xr.load_dataset(tmp_path / "model.nc", engine="h5netcdf").attrs["format_version"] == 2


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("shape", [{"n_nonzero": 6}, {"rotation": "oblimin"}])
def test_sparse_and_rotated_fits_keep_their_adjustments(small, method, shape):
    table, settings = small
    dense, fit = (MTPCA(method=method, **settings, **more).fit(table) for more in ({}, shape))
    assert fit.components_.shape == dense.components_.shape == (2, 10)
    assert np.abs((fit.coef_ - dense.coef_) * [10, 1, 1]).mean() < 0.05
    assert fit.score(table) > dense.score(table) - (0.6 if "n_nonzero" in shape else 1e-6)


@pytest.mark.parametrize("rule", ["parallel", "ladle", "kaiser", "cv"])
def test_what_is_adjusted_for_takes_no_component(rule):
    rng = np.random.default_rng(5)
    study = Study.random(rng, ["poisson", "gaussian", "poisson", "bernoulli"] * 4)
    table = study.draw(rng, 800, size=0.7)
    settings = {"families": study.families, "size_factor": True, **ADJUSTED}
    assert mtpca.select_components(table, rule, n_resamples=20, n_folds=3, **settings).n_components == 2


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda X: X.assign(age=3.3), "covariate 'age' is the same in every row"),
        (lambda X: X.assign(site="a"), "covariate 'site' is the same in every row"),
        (lambda X: X.assign(age=(X.site == "b") * 7.0), "'age', 'site' are collinear"),
        (lambda X: X.assign(age=X.age.mask(X.index == 7)), "'age' is missing in row 7"),
        (lambda X: X.assign(site=X.site.mask(X.index == 7)), "'site' is missing in row 7"),
        (lambda X: X.assign(age=X.age.astype(object).mask(X.index == 7, "old")), "'old' in row 7"),
        (lambda X: X.assign(age=pd.Timestamp("2020")), "'age' holds dates"),
        (lambda X: X.assign(effort=X.effort.mask(X.index == 7, 0)), "'effort' holds 0 in row 7"),
        (lambda X: X.assign(effort=X.effort.mask(X.index == 7, -2)), "'effort' holds -2 in row 7"),
        (lambda X: X.drop(columns="age"), "no column 'age'"),
    ],
)
def test_unusable_covariates_and_exposures_are_named(small, change, message):
    with pytest.raises(InputError, match=message):
        MTPCA(**small[1]).fit(change(small[0]))


def test_other_refusals(small):
    table, settings = small
    fit = MTPCA(**settings).fit(table)
    with pytest.raises(InputError, match="'d' in row 0, and the fit has no coefficient"):
        fit.transform(table.assign(site="d"))
    with pytest.raises(InputError, match=r"lacks the column.*'effort'"):
        fit.transform(table.drop(columns="effort"))
    with pytest.raises(InputError, match="method='paper' takes no covariates"):
        MTPCA(1, method="paper", covariates="age").fit(table[["age", "y0", "y6"]])
    with pytest.raises(InputError, match="no column is a count"):
        MTPCA(1, exposure="effort").fit(table[["effort", "y0", "y6"]])
    with pytest.raises(InputError, match="has 0 column"):
        MTPCA(1, size_factor=True).fit(table[["effort", "y0", "y6"]])
    with pytest.raises(InputError, match="not its values"):
        MTPCA(exposure=table.effort).fit(table)


@pytest.mark.parametrize("method", METHODS)
def test_coefficients_that_the_data_cannot_give_are_named_and_get_no_interval(small, method):
    table, settings = small
    table = table.assign(y1=table.y1.mask(table.site == "b", 0), y0=table.y0.mask(table.site == "c"))
    with pytest.warns(MTPCAWarning):
        fit = MTPCA(method=method, **settings).fit(table)
    found = dict(zip(fit.findings_.kind, fit.findings_["columns"], strict=True))
    assert (found["separation"], found["unseen_covariate"]) == (("y1",), ("y0",))
    with pytest.warns(MTPCAWarning):
        errors = mtpca.intervals(fit, table, n_groups=5).coefficients_se
    assert np.argwhere(errors.isnull().to_numpy()).tolist() == [[0, 2], [1, 1]]


def test_an_array_names_its_covariates_by_position(small):
    table, settings = small
    array = table.assign(site=table.site.map({"a": 0, "b": 1, "c": 2})).to_numpy()
    fit = MTPCA(2, [None, "categorical", None, *SMALL], covariates=[0, 1], exposure=2, size_factor=True).fit(
        array
    )
    np.testing.assert_allclose(fit.coef_, MTPCA(**settings).fit(table).coef_, atol=1e-5)
    assert np.isfinite(fit.score(fit.sample(20)))


def test_a_bias_of_the_moments_is_named_and_the_likelihood_has_none():
    rng = np.random.default_rng(6)
    z, treated = rng.standard_normal(6000), rng.random(6000) < 0.1
    table = pd.DataFrame(z[:, None] * 0.6 + rng.standard_normal((6000, 5))).add_prefix("m")
    table = table.assign(treated=treated, event=rng.normal(0.5 * z - 1.5 + 1.5 * treated) > 0)
    with pytest.warns(MTPCAWarning, match="'event' on 'treated' are probably off"):
        rough = MTPCA(1, method="moments", covariates="treated").fit(table)
    exact = MTPCA(1, method="likelihood", covariates="treated").fit(table)
    assert exact.findings_.empty
    assert abs(exact.coef_[-1, 0] - 1.5) < 0.15 < abs(rough.coef_[-1, 0] - 1.5)


def test_a_categorical_chooses_the_first_level(small):
    table, settings = small[0], small[1] | {"method": "moments"}
    fit = MTPCA(**settings).fit(table)
    other = MTPCA(**settings).fit(table.assign(site=pd.Categorical(table.site, ["c", "a", "b"])))
    assert list(other.covariate_names_) == ["age", "site=a", "site=b"]
    np.testing.assert_allclose(other.coef_[:, 1], -fit.coef_[:, 2], atol=1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_a_covariate_with_many_levels_leaves_the_variances_as_they_are(method, rng):
    table = pd.DataFrame(rng.normal(size=(300, 1)) + rng.normal(size=(300, 6))).add_prefix("y")
    table["site"] = [f"site {k // 3}" for k in range(300)]
    fit = MTPCA(
        1, dict.fromkeys(table.columns[:6], "gaussian"), method, standardize=False, covariates="site"
    ).fit(table)
    within = (table.iloc[:, :6] - table.groupby("site").transform("mean")).to_numpy()
    covariance = within.T @ within / 200
    np.testing.assert_allclose(
        fit.latent_covariance_.diagonal() + fit.noise_variance_, covariance.diagonal(), rtol=0.02
    )
    assert fit.explained_variance_[0] == pytest.approx(covariance[np.triu_indices(6, 1)].mean() * 6, rel=0.03)
    assert "many_coefficients" not in set(fit.findings_["kind"])


def test_many_levels_beside_other_families_are_named(rng):
    table = pd.DataFrame(rng.poisson(np.exp(2 + 0.5 * rng.normal(size=(150, 1))), (150, 4))).add_prefix("y")
    table["site"] = [f"site {k // 3}" for k in range(150)]
    with pytest.warns(MTPCAWarning, match="every 3 rows.*'site'.*clusters"):
        MTPCA(1, dict.fromkeys(table.columns[:4], "poisson"), "moments", covariates="site").fit(table)
