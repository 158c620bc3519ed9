"""`explain` against dense algebra, known parameters and its own invariances."""

import numpy as np
import pandas as pd
import pytest
from grouped import families_of, first, fitted, measured, scores
from pandas.testing import assert_frame_equal
from pytest import approx
from scipy import linalg, optimize, special, stats
from simulate import TWELVE

import mtpca
from mtpca import MTPCA, InputError, MTPCAWarning, explain
from mtpca.analysis.groups.regression import LatentRegression, Nesting, Sites

pytestmark = pytest.mark.filterwarnings("ignore::mtpca.FindingWarning")
FAMILIES = families_of()


@pytest.fixture(scope="module")
def trial():
    rng, site = np.random.default_rng(0), np.arange(400) // 10
    table = measured(rng, scores(rng, site % 2, 0.8, site, 0.3), FAMILIES)
    arm = np.where(site % 2, "treated", "control")
    table = table.assign(arm=arm, site=site, **{"body mass": rng.lognormal(4, 0.2, 400)})
    return fitted(table, FAMILIES), table


def test_the_regression_is_the_reml_of_the_dense_model():
    rng, d, n = np.random.default_rng(0), 2, 45
    cluster, x = rng.permutation(n) % 9, np.vstack([np.ones(n), rng.normal(size=n)])
    roots = rng.normal(size=(n, d, d)) + 2 * np.eye(d)
    precision = roots @ roots.swapaxes(1, 2)
    y = rng.normal(size=(n, d)) + rng.normal(size=(9, d))[cluster]
    design = np.vstack([np.kron(np.eye(d), row) for row in x.T])

    def dense(values):
        within, between = (root @ root.T for root in values.reshape(2, d, d))
        total = linalg.block_diag(*np.linalg.inv(precision) + within)
        inverse = np.linalg.inv(total + np.kron(cluster == cluster[:, None], between))
        covariance = np.linalg.inv(design.T @ inverse @ design)
        coefficients = covariance @ design.T @ inverse @ y.ravel()
        left = y.ravel() - design @ coefficients
        loss = left @ inverse @ left - np.linalg.slogdet(inverse)[1] - np.linalg.slogdet(covariance)[1]
        return loss, coefficients, covariance, np.array([within, between])

    best = optimize.minimize(lambda values: dense(values)[0], np.tile(np.eye(d).ravel(), 2))
    _, coefficients, covariance, variances = dense(best.x)
    sites = Sites(np.einsum("nab,nb->an", precision, y), precision.T)
    found = LatentRegression.fitted(sites, x, Nesting(np.ones(n), cluster))
    assert found.coefficients.ravel() == approx(coefficients, abs=1e-3)
    assert found.covariance == approx(covariance, abs=1e-3)
    assert found.roots @ found.roots.swapaxes(1, 2) == approx(variances, abs=5e-3)


def test_skewed_rows_get_the_estimate_of_the_exact_likelihood():
    """Most answers are "no", where the parabolas at the modes lose a tenth of the effect."""
    rng, treated, families = np.random.default_rng(0), np.arange(1500) % 2, families_of(6, ["bernoulli"])
    slopes = dict.fromkeys(families, 1.5)
    table = measured(rng, scores(rng, treated, 1.0, d=1), families, slopes=slopes, mean=-1.5)
    fit = fitted(table, families, 1)
    grid, loadings = np.linspace(-7, 7, 201), fit.components_[0] * fit.explained_variance_**0.5
    signs = (2 * table.to_numpy() - 1)[..., None]
    likelihood = np.exp(np.nansum(special.log_ndtr(signs * (fit.mean_ + np.outer(grid, loadings)).T), 1))

    def loss(values):
        prior = stats.norm.pdf(grid, values[:2, None], values[2])
        return -np.log((likelihood * prior[treated]).sum(1)).sum()

    low, high, spread = optimize.minimize(loss, [-0.5, 0.5, 1], method="Nelder-Mead").x
    exact = (high - low) / np.hypot(spread, (high - low) / 2)
    assert explain(fit, table, treated).coefficients["estimate"].item() == approx(exact, rel=0.01)


def test_precise_scores_in_whole_plots_give_the_t_test_of_the_plots_means():
    rng, plot = np.random.default_rng(0), np.arange(120) // 10
    z = scores(rng, plot % 2, 0, plot, 0.5, d=1)[0]
    table = pd.DataFrame(z[:, None] + rng.normal(0, 0.1, (120, 5)))
    found = explain(MTPCA(1, "gaussian").fit(table), table, plot % 2, plot)
    means = table.mean(axis=1).groupby(plot).mean()
    assert found.tests["pvalue"].item() == approx(stats.ttest_ind(means[::2], means[1::2]).pvalue, rel=0.02)
    assert found.tests["denominator_df"].item() == approx(10, abs=0.01)


def test_recovers_an_effect_and_an_icc_in_every_family_of_a_long_table():
    rng, person, families = np.random.default_rng(0), np.arange(6000) // 4, families_of(12, TWELVE)
    z = scores(rng, person % 2, 0.5, person, 0.3, d=1)
    fit = fitted(table := measured(rng, z, families), families, 1)
    found, sign = explain(fit, table, person % 2, person), np.sign(fit.standardized_loadings_[0, 0])
    assert sign * found.coefficients["estimate"].item() == approx(
        np.polyfit(person % 2, z[0], 1)[0], abs=0.03
    )
    assert found.components.loc["PC1"].tolist() == approx([0.0625, 0.3], abs=0.03)


@pytest.mark.slow
def test_the_uncertainty_of_the_axes_is_in_the_intervals():
    """With two variances close together, a strong effect on one component leaks into the other."""
    rng, treated, estimates, errors = np.random.default_rng(0), np.arange(600) % 2, [], []
    loadings = np.kron([[0.85, 0], [0, 0.7]], np.ones(4))
    for _ in range(30):
        table = (
            scores(rng, treated, 1.6).T @ loadings
            + rng.normal(size=(600, 8)) * (1 - loadings.sum(0) ** 2) ** 0.5
        )
        fit = MTPCA(2, "gaussian", method="moments").fit(table)
        found = explain(fit, table, treated).coefficients
        estimates.append(found["estimate"].to_numpy() * np.sign(fit.components_.sum(1)))
        errors.append(found["se"].to_numpy())
    assert np.mean(errors, 0) == approx(np.std(estimates, 0), rel=0.3)
    assert np.mean(errors, 0)[1] > 2 * np.mean(errors, 0)[0]


def test_a_rotation_turns_the_effects_and_leaves_the_tests(trial):
    fit, table = trial
    plain, oblique = explain(fit, table, "arm", "site"), fitted(table, FAMILIES, rotation="promax")
    turned = explain(oblique, table, "arm", "site")
    assert_frame_equal(turned.tests, plain.tests, rtol=0.02)
    moves = [
        found.coefficients["estimate"].to_numpy() @ each.standardized_loadings_
        for found, each in ((plain, fit), (turned, oblique))
    ]
    assert moves[1] == approx(moves[0], abs=0.02)


def test_a_stated_pair_is_noise_and_has_no_effect_of_its_own():
    """So the effect is that on Bartlett's score, by least squares with the pair in the noise."""
    rng, group, families = np.random.default_rng(0), np.arange(1000) % 2, families_of(5, ["gaussian"])
    shifts = dict.fromkeys(["y0", "y1"], rng.normal(0, 0.5, 1000) + 0.2 * group)
    table = measured(rng, scores(rng, group, d=1), families, 0, shifts)
    fit = MTPCA(factors={"pair": ["y0", "y1"], "f": list(families)}, independent="pair").fit(table)
    (pair, loadings), found = fit.standardized_loadings_, explain(fit, table, group)
    weights = np.linalg.solve(np.diag(1 - pair**2 - loadings**2) + np.outer(pair, pair), loadings)
    slope = np.polyfit(group, table / table.std() @ weights / (weights @ loadings), 1)[0]
    assert found.coefficients["estimate"].to_dict() == {("f", "predictor"): approx(slope, abs=0.01)}
    assert (list(found.components.index), found.tests["df"].item()) == (["f"], 1)


def test_a_weight_counts_as_repeated_rows(trial):
    _, table = trial
    counts = np.arange(400) % 3
    repeated = table.loc[table.index.repeat(counts)]
    fit = MTPCA(2, FAMILIES, "moments").fit(table[list(FAMILIES)], sample_weight=counts)
    for clusters in (None, "site"):
        weighted = explain(fit, table, "arm", clusters, sample_weight=counts)
        plain = explain(fitted(repeated, FAMILIES), repeated, "arm", clusters)
        assert_frame_equal(weighted.coefficients, plain.coefficients, rtol=0.02, atol=0.01)
        assert_frame_equal(weighted.components, plain.components, atol=0.01)


def test_sampling_weights_undo_a_biased_sample():
    rng, treated = np.random.default_rng(0), np.arange(6000) % 2
    z = scores(rng, treated, 0, d=1)
    chance = np.where(treated & (z[0] > 0), 0.9, 0.3)
    table = measured(rng, z, FAMILIES).assign(treated=treated, weight=1 / chance)[rng.random(6000) < chance]
    fit = MTPCA(1, FAMILIES, "moments", weight_type="sampling").fit(
        table[list(FAMILIES)], sample_weight=table["weight"]
    )
    found = explain(fit, table, "treated", sample_weight="weight").coefficients.iloc[0]
    assert abs(found["estimate"]) < 3 * found["se"] < 0.2  # without the weights it is 0.4


def test_an_effect_is_adjusted_for_the_fits_covariates():
    rng = np.random.default_rng(0)
    age = rng.normal(size=2000)
    dose = 0.8 * age + 0.6 * rng.normal(size=2000)
    z = 0.5 * (dose - 0.8 * age) + 0.91**0.5 * rng.normal(size=(1, 2000))
    table = measured(rng, z, FAMILIES, shifts={"y0": age}).assign(age=age, dose=dose)
    fit = MTPCA(1, FAMILIES, "moments", covariates="age").fit(table.drop(columns="dose"))
    assert explain(fit, table, "dose").coefficients["estimate"].item() == approx(0.5, abs=0.1)
    with pytest.raises(InputError, match="covariates took the effect of 'age' out"):
        explain(fit, table, "age")
    with pytest.warns(MTPCAWarning, match="took the effect of 'age' out"):
        names = explain(fit, table, "age * dose").coefficients.loc["PC1"].index
    assert list(names) == ["dose", "age:dose"]
    assert "age is a covariate" in mtpca.plots.biplot(fit, table, "age").get_title("left")
    assert "covariate" not in mtpca.plots.biplot(fit, table, "dose").get_title("left")


def test_a_difference_in_depth_is_not_an_effect_on_the_components():
    rng, deep = np.random.default_rng(0), np.arange(600) % 2
    size = deep + rng.normal(0, 0.3, 600)
    rates = 1.5 + size[:, None] + np.outer(rng.normal(size=600), np.linspace(-0.5, 1, 10))
    counts = rng.poisson(np.exp(rates))
    found = explain(MTPCA(1, "poisson", size_factor=True).fit(counts), counts, deep).coefficients.iloc[0]
    assert abs(found["estimate"]) < 3 * found["se"]


def test_a_formula_a_list_and_values_give_the_same(trial, tmp_path):
    fit, table = trial
    listed = explain(fit, table, ["arm", "body mass"]).coefficients
    assert list(listed.loc["PC1"].index) == ["arm=treated", "body mass"]
    fit.save(tmp_path / "fit.nc")
    for given in ("~ arm + `body mass`", table[["arm", "body mass"]]):
        assert_frame_equal(explain(mtpca.load(tmp_path / "fit.nc"), table, given).coefficients, listed)
    table = table.assign(scale=table["body mass"], wave=table["site"] % 3)
    found = explain(fit, table, "arm * log(scale) + C(wave) + poly(`body mass`, 2)")
    assert {"arm=treated:log(scale)", "wave=2"} < set(found.coefficients.loc["PC1"].index)
    assert found.tests["df"].tolist() == [2, 2, 4, 4, 2]


def test_rows_without_a_predictor_are_left_out_aloud(trial):
    fit, table = trial
    with pytest.warns(MTPCAWarning, match="100 of the 400 rows lack 'arm'"):
        found = explain(fit, table.assign(arm=table["arm"].mask(table["site"] < 10)), "arm", "site")
    assert (found.n_rows, found.n_clusters) == (300, 30)


@pytest.mark.parametrize("change", [lambda y: 2.2 * y, lambda y: y / 2, lambda y: y + 2 * y.std()])
def test_a_column_in_other_units_than_the_fits_is_named(trial, change):
    fit, table = trial
    with pytest.warns(MTPCAWarning, match="spread of 'y0' is far from the fit's"):
        explain(fit, table.assign(y0=change(table["y0"])), "arm")


def test_a_modelled_column_does_not_explain_itself(trial):
    _, table = trial
    coin = np.random.default_rng(0).random(400) < 0.5
    fit = MTPCA(1, FAMILIES, "moments").fit(table[list(FAMILIES)].assign(coin=coin))
    fit.components_ = np.where(np.arange(13) == 12, 1, fit.components_)
    with pytest.warns(MTPCAWarning, match="The fit models 'coin'"):
        assert explain(fit, table.assign(coin=coin), "coin").tests["pvalue"].item() > 0.001


@pytest.mark.parametrize(
    ("predictors", "clusters", "message"),
    [
        ("amr", None, "Did you mean 'arm'"),
        ("arm + weight", None, "no column 'weight'"),
        ("arm + body mass", None, "backticks"),
        ("y0 ~ arm", None, "right side alone"),
        ("arm + (1 | site)", None, "clusters="),
        ("log(site)", None, "-inf in row 0"),
        ("arm + C(site)", None, "other predictors determine 'site=39'"),
        ("C(site)", "site", "leave nothing to compare"),
        ("arm", np.arange(400), "hardly have two rows"),
        (np.ones(400), None, "in every row"),
        (np.arange(30.0), None, "400 rows|no column"),
        (pd.Series(["1"] * 399 + ["tall"], name="height"), None, "'tall' in row 399"),
        (pd.Series(pd.date_range("2020", periods=400), name="day"), None, "holds dates"),
    ],
)
def test_bad_input_is_named(trial, predictors, clusters, message):
    with pytest.raises(InputError, match=message):
        explain(*trial, predictors, clusters)


def test_prints_and_plots(trial):
    fit, table = trial
    found = explain(fit, table, ["arm", "body mass"], "site")
    name, sign = first(fit)
    effect = found.coefficients.loc[name, "arm=treated"]
    assert sign * effect["estimate"] > 0 and f"{effect['estimate']:.3f}" in str(found)
    assert "against arm=control" in found.table().to_latex().replace("$", "")
    assert [text.get_text() for text in found.plot().get_yticklabels()] == ["arm=treated", "body mass"]
    drawn = {text.get_text() for text in mtpca.plots.biplot(fit, table, explanation=found).texts}
    assert {"arm=control", "arm=treated", "body mass"} < drawn
    gap = found.places.loc["arm=treated", name] - found.places.loc["arm=control", name]
    assert gap == approx(effect["estimate"], abs=0.03)
    assert "icc" in str(explain(fit, table, clusters="site"))


def test_axes_that_are_free_to_turn_give_a_warning_and_a_bounded_error():
    rng, treated = np.random.default_rng(0), np.arange(600) % 2
    z = scores(rng, treated, 1.0)
    z = np.linalg.solve(np.linalg.cholesky(np.cov(z)), z)
    table = np.repeat(z, 4, axis=0).T + rng.normal(0, 0.3, (600, 8))
    with pytest.warns(MTPCAWarning, match="direction of 'PC1', 'PC2' uncertain"):
        found = explain(MTPCA(2, "gaussian").fit(table), table, treated).coefficients
    assert 0.25 < found["se"].max() < 0.55
