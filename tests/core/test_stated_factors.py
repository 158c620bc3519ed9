"""Stated factors and what is asked of them, against known parameters and slow, obvious versions."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import optimize, stats
from simulate import OWN, TWELVE, draw_column

import mtpca
from mtpca import MTPCA, InputError, MTPCAWarning
from mtpca.data.sums import sum_rows
from mtpca.fitting.log_prior import log_prior

FACTORS = {"a": ["x0", "x1", "x2"], "b": ["x3", "x4", "x5"], "c": ["x6", "x7", "x8"]}
PAIRED = {"factors": FACTORS | {"pair": ["x1", "x4"]}, "independent": ["pair"]}
PATTERN = np.repeat(np.eye(3), 3, axis=0) * np.tile([0.8, 0.6, -0.7], 3)[:, None]
PHI = np.array([[1, 0.5, -0.3], [0.5, 1, 0.2], [-0.3, 0.2, 1]])
ON, BELOW = PATTERN != 0, np.tril_indices(3, -1)


def covariance(pattern=PATTERN, pair=0.0):
    matrix = pattern @ PHI @ pattern.T
    matrix[1, 4] = matrix[4, 1] = matrix[1, 4] + pair
    np.fill_diagonal(matrix, 1)
    return matrix


def normal_table(n, matrix, seed=0):
    values = np.random.default_rng(seed).multivariate_normal(np.zeros(len(matrix)), matrix, n)
    return pd.DataFrame(values).add_prefix("x")


def ratings(table):
    return table.apply(np.digitize, bins=[-1, -0.2, 0.7])


@pytest.fixture(scope="module")
def table():
    """It has a correlated pair that FACTORS omits."""
    return normal_table(400, covariance(pair=-0.25)) * np.arange(1, 10) + 5


@pytest.fixture(scope="module")
def fit(table):
    return MTPCA(factors=FACTORS, families="gaussian").fit(table)


def implied(values):
    """Of nine loadings, three correlations, nine noise variances, and perhaps the pair's covariance."""
    pattern, phi = np.zeros((9, 3)), np.eye(3)
    pattern[ON], phi[BELOW], phi[BELOW[::-1]] = values[:9], values[9:12], values[9:12]
    matrix = pattern @ phi @ pattern.T + np.diag(values[12:21])
    matrix[1, 4] = matrix[4, 1] = matrix[1, 4] + sum(values[21:])
    return matrix


def maximum_likelihood(table, *pair):
    seen = table.corr().to_numpy()

    def discrepancy(values):
        ratio = np.linalg.solve(implied(values), seen)
        return np.trace(ratio) - np.linalg.slogdet(ratio)[1] - 9

    start = np.r_[PATTERN[ON], PHI[BELOW], 1 - PATTERN[ON] ** 2, pair]
    found = optimize.minimize(discrepancy, start, method="SLSQP", bounds=[(-1, 1)] * len(start), tol=1e-13)
    return found.x, len(table) * found.fun


def slopes(function, values):
    return (
        np.array([function(values + 1e-6 * e) - function(values - 1e-6 * e) for e in np.eye(len(values))])
        / 2e-6
    )


def information(values):
    turned = np.linalg.solve(implied(values), slopes(implied, values))
    return np.einsum("aij,bji->ab", turned, turned) / 2, turned


@pytest.mark.parametrize("method", ["moments", "likelihood"])
def test_normal_columns_get_maximum_likelihood_and_its_errors(table, method):
    fit, (best, _) = (
        MTPCA(factors=FACTORS, families="gaussian", method=method).fit(table),
        maximum_likelihood(table),
    )
    assert fit.component_names_.tolist() == fit.get_feature_names_out().tolist() == ["a", "b", "c"]
    assert np.array_equal(fit.components_.T != 0, ON)
    assert_allclose(
        np.r_[fit.standardized_loadings_.T[ON], fit.component_correlation_[BELOW]], best[:12], atol=0.005
    )
    standard = slopes(lambda v: np.r_[v[:9] / np.sqrt(implied(v).diagonal()), v[9:12]], best)
    expected = np.sqrt((standard.T @ np.linalg.inv(400 * information(best)[0]) @ standard).diagonal())
    for robust, tolerance in [(None, 0.02), (True, 0.3)]:
        found = mtpca.intervals(fit, table, robust=robust)
        errors = found["standardized_loadings_se"].to_numpy()
        assert_allclose(
            np.r_[errors[ON], found["component_correlation_se"].to_numpy()[BELOW]], expected, tolerance
        )
        assert not errors[~ON].any() and ("standard_errors" in found.attrs) == (robust is None)


def test_the_indices_are_the_textbooks(table, fit):
    (best, chisq), seen = maximum_likelihood(table), table.corr().to_numpy()
    found, baseline = mtpca.fit_indices(fit, table), -400 * np.linalg.slogdet(seen)[1]
    assert (found.name, found["df"], found["chisq"]) == ("maximum likelihood", 24, approx(chisq, abs=0.01))
    assert found["cfi"] == approx(1 - (chisq - 24) / (baseline - 36), abs=1e-4)
    assert found["tli"] == approx((baseline / 36 - chisq / 24) / (baseline / 36 - 1), abs=1e-4)
    assert found["rmsea"] == approx(np.sqrt((chisq / 24 - 1) / 400), abs=1e-4)
    ends = found[["rmsea_lower", "rmsea_upper"]].to_numpy() ** 2 * 24 * 400
    assert stats.ncx2.cdf(chisq, 24, ends) == approx([0.95, 0.05], abs=1e-3)
    assert found["srmr"] == approx(
        np.sqrt(np.mean((seen - implied(best))[np.tril_indices(9)] ** 2)), abs=5e-4
    )

    matrix, turned = information(freed := np.r_[best, 0])
    score = np.einsum("aij,ji->a", turned, np.linalg.solve(implied(freed), seen) - np.eye(9)) / 2
    step, first = np.linalg.solve(matrix, score), mtpca.modification_indices(fit, table).iloc[0]
    assert list(first) == [
        "pair",
        "x1",
        "x4",
        approx(400 * score @ step, rel=0.02),
        approx(step[-1], rel=0.02),
    ]


@pytest.mark.parametrize("method", ["moments", "likelihood"])
def test_an_independent_factor_of_two_columns_is_their_correlated_residual(table, method):
    fit, (best, chisq) = (
        MTPCA(**PAIRED, families="gaussian", method=method).fit(table),
        maximum_likelihood(table, 0),
    )
    first, second = fit.standardized_loadings_[3, [1, 4]]
    assert (first, -(first**2)) == approx((-second, best[-1]), abs=0.005)
    assert not fit.component_correlation_[3, :3].any()
    assert list(mtpca.fit_indices(fit, table)[:2]) == approx([chisq, 23], abs=0.02)
    assert (
        list(mtpca.reliability(fit, table).index)
        == list(mtpca.factor_scores(fit, table, "bartlett"))
        == [*"abc"]
    )
    assert f"correlate at {best[-1] / np.sqrt(best[13] * best[16]):.2f}" in fit.summary().replace("\n", " ")


def test_ratings_with_gaps_have_the_indices_of_their_latent_values():
    latent = normal_table(6000, covariance(pair=-0.25))
    coarse = ratings(latent).mask(np.random.default_rng(1).random(latent.shape) < 0.1)
    fits = (
        MTPCA(factors=FACTORS, method="moments").fit(latent),
        MTPCA(factors=FACTORS, method="moments").fit(coarse),
    )
    exact, found = (mtpca.fit_indices(*each) for each in zip(fits, (latent, coarse), strict=True))
    assert found.name == "robust" and found["chisq"] < exact["chisq"]
    assert_allclose(found[["cfi", "rmsea", "srmr"]], exact[["cfi", "rmsea", "srmr"]], atol=0.012)
    assert list(mtpca.modification_indices(fits[1], coarse).iloc[0, :3]) == ["pair", "x1", "x4"]


def test_rows_repeated_within_clusters_add_no_evidence(table):
    once = ratings((table - 5) / table.std())
    thrice = once.loc[once.index.repeat(3)]
    plain, clustered = (
        mtpca.fit_indices(
            MTPCA(factors=FACTORS, method="moments").fit(rows), rows, clusters=rows.index.to_numpy()
        )
        for rows in (once, thrice)
    )
    assert clustered["chisq"] == approx(plain["chisq"], rel=0.03)


@pytest.mark.filterwarnings("ignore::mtpca.FindingWarning")
@pytest.mark.parametrize("method", ["moments", "likelihood"])
def test_every_family_with_gaps_a_covariate_and_weights(method, rng):
    n, member = 2500, np.arange(12) % 3
    z, age = rng.multivariate_normal(np.zeros(3), PHI, n), rng.normal(size=n)
    columns = {}
    for j, family in enumerate(TWELVE):
        w = 0.8 * z[:, member[j]] + 0.3 * age
        columns[family] = draw_column(rng, family, np.outer([-1, 0, 1], w) if j == 9 else w, OWN.get(family))
    X = pd.DataFrame(columns, dtype=float).mask(rng.random((n, 12)) < 0.05).assign(age=age)
    factors = {"a": TWELVE[::3], "b": TWELVE[1::3][::-1], "c": TWELVE[2::3]}
    weights = rng.integers(1, 3, n)
    fit = MTPCA(2, dict(zip(TWELVE, TWELVE, strict=True)), method, factors=factors, covariates="age")
    fit.set_params(weight_type="sampling").fit(X, sample_weight=weights)
    loadings = pd.DataFrame(
        (fit.components_.T * fit.explained_variance_**0.5) * fit.scale_[:, None], fit.variable_names_
    )
    assert np.count_nonzero(loadings) == 14
    assert_allclose(loadings.sum(axis=1)[np.delete(TWELVE, 9)], 0.8, atol=0.15)
    assert_allclose(fit.component_correlation_, PHI, atol=0.08)
    if method == "moments":
        found = mtpca.fit_indices(fit, X, weights)
        assert found["df"] == 13 * 12 / 2 - 1 - 13 - 3 and found["pvalue"] > 0.001


def test_the_map_of_a_pattern_has_its_own_derivatives(table, rng):
    fit = MTPCA(**PAIRED, families="gaussian", method="moments").fit(table)
    mapping, free = fit.model_.solution.mapped(sum_rows(fit.model_.encode(table), True), fit.model_.settings)
    assert_allclose(mapping.parameters(free).table, fit.model_.solution.parameters.table, atol=1e-9)
    free = rng.normal(free, 0.3)
    free[mapping.groups["log_noise_variance"].start] = -4
    assert_allclose(mapping.free(mapping.parameters(free)), free, atol=1e-9)
    assert_allclose(
        mapping.jacobian(free).toarray().T, slopes(lambda v: mapping.tables(v[None]).ravel(), free), atol=1e-6
    )
    assert_allclose(
        log_prior(mapping, free, 1).gradient,
        slopes(lambda v: log_prior(mapping, v, 1).value, free),
        atol=1e-6,
    )


def test_reliability_reverses_items_and_is_the_textbooks(table, fit):
    found, signs = mtpca.reliability(fit, table).loc["a"], np.array([1, 1, -1])
    items, loadings = table[FACTORS["a"]] * signs, fit.standardized_loadings_
    assert found["reversed"] == ("x2",)
    for name, each in [("alpha", items / items.std()), ("alpha_raw", items)]:
        assert found[name] == approx(1.5 * (1 - each.var().sum() / each.sum(axis=1).var()))
    assert found["omega"] == approx((loadings[0, :3] @ signs) ** 2 / items.corr().to_numpy().sum())
    structure = fit.correlations_
    whole = loadings.T @ structure + np.diag(1 - fit.communalities_)
    assert found["determinacy"] ** 2 == approx(structure[0] @ np.linalg.solve(whole, structure[0]))


def test_the_raw_omega_of_ratings_is_the_correlation_of_two_sittings(rng):
    z = rng.normal(size=(20_000, 1))
    first, second = (ratings(pd.DataFrame(0.7 * z + 0.71 * rng.normal(size=(len(z), 4)))) for _ in range(2))
    found = mtpca.reliability(MTPCA(1, "ordinal", "moments").fit(first), first).loc["PC1"]
    assert found["omega_raw"] == approx(first.sum(axis=1).corr(second.sum(axis=1)), abs=0.01)
    assert found["omega"] == approx(2.8**2 / (2.8**2 + 4 * 0.71**2), abs=0.01)


def test_a_bifactor_model():
    pattern = np.column_stack([np.tile([0.7, 0.5, 0.6], 3), np.repeat(np.eye(3), 3, axis=0) * 0.5])
    matrix = pattern @ pattern.T
    np.fill_diagonal(matrix, 1)
    X, factors = normal_table(20_000, matrix), {"g": [f"x{j}" for j in range(9)]} | FACTORS
    fit = MTPCA(factors=factors, independent=list(factors), method="moments").fit(X)
    assert_allclose(fit.standardized_loadings_.T, pattern, atol=0.04)
    found = mtpca.reliability(fit, X).loc["g", ["omega", "omega_hierarchical"]]
    assert list(found) == approx(np.array([5.4**2 + 3 * 1.5**2, 5.4**2]) / matrix.sum(), abs=0.01)


def test_an_exploratory_fit_has_indices_whatever_its_rotation(table):
    plain, turned = (mtpca.fit_indices(MTPCA(3, rotation=r).fit(table), table) for r in (None, "oblimin"))
    assert plain["df"] == 12
    assert_allclose(plain, turned, atol=1e-6)


def test_scores_are_the_regression_and_bartletts(table, fit):
    scores = (table - table.mean()).to_numpy()
    pattern = fit.components_.T * fit.explained_variance_**0.5
    weighted, centred = pattern.T / fit.noise_variance_, (scores / fit.scale_).T
    prior = np.linalg.inv(fit.component_correlation_)
    for kind, precision in [("standardized", weighted @ pattern + prior), ("bartlett", weighted @ pattern)]:
        expected = np.linalg.solve(precision, weighted @ centred).T
        assert_allclose(mtpca.factor_scores(fit, table, kind), expected, atol=1e-3)
    with pytest.warns(MTPCAWarning, match="2 row"):
        gapped = mtpca.factor_scores(fit, table[:2].assign(x0=np.nan, x1=np.nan, x2=np.nan), "bartlett")
    assert gapped["a"].isna().all()
    assert_allclose(gapped[["b", "c"]], expected[:2, 1:], atol=1e-3)


def test_partitions_files_and_pickles_give_the_same(table, fit, tmp_path):
    parts = dd.from_pandas(table, npartitions=2)
    fit.save(tmp_path / "model.nc")
    refit = MTPCA(factors=FACTORS, families="gaussian").fit(parts)
    for other in (refit, mtpca.load(tmp_path / "model.nc"), pickle.loads(pickle.dumps(fit))):
        assert other.factors == FACTORS
        assert_allclose(mtpca.fit_indices(other, parts), mtpca.fit_indices(fit, table), atol=1e-3)
    assert_allclose(
        mtpca.reliability(refit, parts)["determinacy"], mtpca.reliability(fit, table)["determinacy"], 1e-3
    )


def test_a_long_table_is_corrected_within_its_pattern():
    latent = normal_table(40_000, covariance(pair=-0.25))
    fit = MTPCA(**PAIRED, families="ordinal").fit(ratings(latent))
    assert fit.method_ == "corrected"
    assert_allclose(fit.standardized_loadings_[:3].T, PATTERN, atol=0.025)
    assert fit.standardized_loadings_[3, [1, 4]].prod() == approx(-0.25, abs=0.02)


def test_columns_in_no_factor_are_named_and_left_out(table):
    with pytest.warns(MTPCAWarning, match="In no factor.*'x3', 'x4'"):
        fit = MTPCA(factors={"a": ["x2", "x1", "x0"]}, families="gaussian").fit(table.assign(note="text"))
    assert fit.columns_.loc["x3", "reason"] == "in no factor"
    assert np.sign(fit.standardized_loadings_).tolist() == [[-1, -1, 1]]
    with pytest.warns(MTPCAWarning, match="cannot be tested"):
        assert np.isnan(mtpca.fit_indices(fit, table)["cfi"])


@pytest.mark.filterwarnings("ignore:In no factor")
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"factors": FACTORS | {"c": ["x6"]}}, "not identified.*of 'c' would.*One column"),
        ({"factors": {"a": ["x0", "x1"]}}, "not identified.*'a'.*independent"),
        ({"factors": FACTORS | {"g": [f"x{j}" for j in range(9)]}}, "not identified.*'g'.*general factor"),
        (
            {"factors": {"a": FACTORS["a"], "p": ["x0", "x1"]}, "independent": "p"},
            "not identified.*'p'.*pair",
        ),
        ({"factors": {"a": ["x0", "x1", "x22"]}}, "no column 'x22'. Did you mean 'x2'"),
        ({"factors": {"a": "x0"}}, "list of its columns"),
        ({"factors": FACTORS, "independent": ["d"]}, "no factor 'd'"),
        ({"independent": ["a"]}, "Give factors"),
        ({"factors": FACTORS, "rotation": "varimax"}, "Drop rotation"),
        ({"factors": FACTORS, "covariates": "x0"}, "'x0' cannot be both"),
    ],
)
def test_a_faulty_model_is_refused_by_name(table, arguments, message):
    with pytest.raises(InputError, match=message):
        MTPCA(**arguments, families="gaussian").fit(table)


def test_factors_that_the_data_cannot_tell_apart_are_named(rng):
    X = pd.DataFrame(rng.normal(size=(3000, 1)) + rng.normal(size=(3000, 6))).add_prefix("x")
    with pytest.warns(MTPCAWarning, match="'a', 'b' nearly determine one another"):
        MTPCA(factors={name: FACTORS[name] for name in "ab"}, method="moments").fit(X)


@pytest.mark.parametrize("how", ["in place", "assigned", "flipped"])
def test_a_flip_after_oblimin_keeps_the_model(table, how, tmp_path):
    fit = MTPCA(3, method="moments", rotation="oblimin").fit(table)
    likelihood, scores, signs = fit.score_samples(table), fit.transform(table), np.array([1, -1, 1])
    correlation = fit.component_correlation_ * np.outer(signs, signs)
    if how == "in place":
        fit.components_[1] *= -1
    elif how == "assigned":
        fit.components_ = fit.components_ * signs[:, None]
    else:
        fit = fit.flipped("PC2")
    fit.save(tmp_path / "model.nc")
    for each in (fit, mtpca.load(tmp_path / "model.nc"), pickle.loads(pickle.dumps(fit))):
        assert_allclose(each.component_correlation_, correlation)
        assert_allclose(each.score_samples(table), likelihood)
        assert_allclose(each.transform(table), scores * signs, atol=1e-9)


def test_names_and_signs_reach_tables_plots_and_files(table, tmp_path):
    first = MTPCA(2, method="moments", supplementary="x8").fit(table)
    first.renamed({"PC2": "mood"}).flipped("mood").save(tmp_path / "model.nc")
    fit = mtpca.load(tmp_path / "model.nc")
    assert mtpca.loadings_table(fit).headings[:2] == fit.get_feature_names_out().tolist() == ["PC1", "mood"]
    assert fit.supplementary_.loc["x8", "mood"] == -first.supplementary_.loc["x8", "PC2"]
    assert mtpca.plots.circle(fit).get_ylabel().startswith("mood")
    with pytest.raises(InputError, match="both be called 'mood'"):
        fit.renamed({"PC1": "mood"})


def test_kmo_is_of_the_plain_correlations_unless_they_are_singular():
    traits = mtpca.datasets.load_zoo().drop(columns=["animal", "legs", "type"])
    seen, apart = traits.corr().to_numpy(), ~np.eye(15, dtype=bool)
    inverse = np.linalg.inv(seen)
    partial = (inverse**2 / np.outer(inverse.diagonal(), inverse.diagonal()))[apart].sum()
    assert mtpca.select_components(traits, "map").kmo == approx(1 / (1 + partial / (seen[apart] ** 2).sum()))
    X = normal_table(300, covariance())
    assert "KMO is not defined" in str(mtpca.select_components(X.assign(total=X.sum(axis=1)), "map"))


def test_the_recommended_number_leaves_out_a_component_too_small_to_read():
    X = normal_table(3000, covariance())
    X["x9"], X["x10"] = np.random.default_rng(1).multivariate_normal([0, 0], [[1, 0.2], [0.2, 1]], 3000).T
    choice, seen = mtpca.select_components(X, "all", n_resamples=5), X.corr().to_numpy()
    assert choice.n_components == 3 < min(choice.rules["parallel"], choice.rules["bic"])
    inverse, apart = np.linalg.inv(seen), ~np.eye(11, dtype=bool)
    partial = (inverse**2 / np.outer(inverse.diagonal(), inverse.diagonal()))[apart].sum()
    assert choice.kmo == approx(1 / (1 + partial / (seen[apart] ** 2).sum()), abs=1e-6)
    values, vectors = np.linalg.eigh(seen)
    left = seen - values[-1] * np.outer(vectors[:, -1], vectors[:, -1])
    expected = (left**2 / np.outer(left.diagonal(), left.diagonal()))[apart].mean()
    assert choice.criterion.loc[1, "map"] == approx(expected, abs=1e-6)
    three = mtpca.fit_indices(MTPCA(3, method="moments").fit(X), X)
    assert choice.criterion.loc[3, "bic"] == approx(three["chisq"] - three["df"] * np.log(3000), abs=5)
