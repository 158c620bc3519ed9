"""Verdicts, predictive checks, comparisons, and how they are shown."""

import copy
import json

import arviz as az
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from simulate import FOUR, Truth, mixed_table, paper_design

import bayes
import mtpca
from bayes.model.observations import Observations
from bayes.posterior import compat
from bayes.posterior.draws import Posterior
from mtpca import MTPCA, InputError, MTPCAWarning
from mtpca.cli import main
from mtpca.datasets import load_rodents

QUICK = {"draws": 400, "chains": 2, "tune": 250, "random_seed": 0}
pytestmark = pytest.mark.filterwarnings("ignore:The chains missed")


@pytest.fixture(scope="module")
def design():
    """The paper's design: five of the eight loadings of each component are not zero."""
    rng = np.random.default_rng(0)
    truth = paper_design(rng, 5)
    X = truth.draw(rng, 400)
    settings = {"families": truth.families, "standardize": False, "noise": "shared"}
    return X, settings, bayes.sample(MTPCA(**settings).fit(X), X, **QUICK)


def test_the_default_fit_of_zoo_agrees(zoo_check):
    assert zoo_check.verdict == "agrees"
    assert zoo_check.diagnostics.on_target
    assert repr(zoo_check).startswith("Verdict: agrees")
    assert "Verdict: agrees" in zoo_check._repr_html_()
    assert "milk" in zoo_check.summary(details=True)._repr_html_()


def test_the_papers_fit_of_zoo_differs(zoo_check, traits):
    with pytest.warns(MTPCAWarning, match="interval"):
        fit = MTPCA(3, method="paper").fit(traits)
    check = bayes.validate(fit, traits, zoo_check.idata)
    assert check.verdict == "differs"
    assert "method='auto'" in check.conclusion[1]


def test_shuffled_shrunken_or_shifted_fits_differ(zoo_check, traits, rng):
    shuffled, shrunken = copy.deepcopy(zoo_check.fit), copy.deepcopy(zoo_check.fit)
    shuffled.components_ = rng.permutation(shuffled.components_, axis=1)
    shrunken.explained_variance_ = shrunken.explained_variance_ / 100
    shifted = copy.deepcopy(zoo_check.fit)
    shifted.mean_ = shifted.mean_ + shifted.components_[0] * np.sqrt(shifted.explained_variance_[0])
    for fit in (shuffled, shrunken, shifted):
        assert bayes.validate(fit, traits, zoo_check.idata).verdict == "differs"


def test_short_chains_are_inconclusive(traits):
    check = bayes.validate(MTPCA(3).fit(traits), traits, draws=10, tune=10, chains=2)
    assert check.verdict == "inconclusive"
    assert json.loads(json.dumps(check.to_dict(), allow_nan=False))["verdict"] == "inconclusive"


def test_the_tables_are_those_of_the_draws(zoo_check):
    draws, fit = compat.group(zoo_check.idata, "posterior"), zoo_check.fit
    loadings, order = zoo_check.loadings, ("chain", "draw")
    assert_allclose(loadings["estimate"], fit.components_.T.ravel())
    assert_allclose(loadings["posterior_mean"], draws["loadings"].mean(order).to_numpy().ravel(), atol=1e-9)
    assert_allclose(loadings["lower"], draws["loadings"].quantile(0.025, order).to_numpy().ravel(), atol=1e-9)
    assert_allclose(zoo_check.rows["map"], fit.transform(zoo_check.X), atol=1e-6)


def test_the_gap_of_gaussian_scores_comes_from_the_parameters_alone():
    X = mixed_table(80, ["gaussian"] * 8)[0]
    scores = bayes.validate(MTPCA(2).fit(X), X, **QUICK).scores
    assert scores["mode_against_mean"].max() < 1e-6
    assert_allclose(scores["from_parameters"], scores["gap"], atol=1e-6)


@pytest.mark.parametrize("rotation", ["varimax", "promax"])
def test_a_rotated_fit_agrees_with_the_same_posterior(design, rotation):
    X, settings, idata = design
    fit = MTPCA(rotation=rotation, **settings).fit(X)
    for check in (bayes.validate(fit, X, idata), bayes.validate(fit, X, **QUICK)):
        assert check.verdict == "agrees"
        assert_allclose(check.loadings["posterior_mean"], check.loadings["estimate"], atol=0.1)
    assert_allclose(bayes.validate(fit, X, idata).variances, check.variances, rtol=0.05)
    scores = compat.group(check.idata, "posterior")["scores"].mean(("chain", "draw"))
    assert np.abs(scores - fit.transform(X)).mean() < 0.15


def test_only_wrong_zeros_are_named(design):
    X, settings, idata = design
    right, wrong = (bayes.validate(MTPCA(n_nonzero=r, **settings).fit(X), X, idata) for r in (5, 3))
    assert right.verdict == "agrees"
    assert not right.loadings["wrongly_zero"].any()
    assert wrong.loadings["wrongly_zero"].sum() >= 3
    assert "clearly non-zero" in repr(wrong)


def test_a_labels_zeroed_levels_are_its_baseline(rng):
    factors = np.array([[1.0], [1], [1], [1], [1.2], [0], [0]])
    truth = Truth(["gaussian"] * 4 + ["categorical"], np.zeros(7), factors, [0.5] * 5)
    X = truth.draw(rng, 400)
    check = bayes.validate(MTPCA(1, truth.families, "likelihood", n_nonzero=5).fit(X), X, **QUICK)
    assert list(check.loadings["estimate"] == 0) == list(factors[:, 0] == 0)
    assert not check.loadings["wrongly_zero"].any()
    assert check.components["congruence"].item() > 0.99
    assert_allclose(check.loadings["posterior_mean"], check.loadings["estimate"], atol=0.07)


def test_a_posterior_is_recognised_where_a_logarithm_rounds_otherwise():
    X = load_rodents().filter(regex="Dipo|months")[:60]
    fit = MTPCA(1, exposure="months").fit(X)
    idata = bayes.sample(fit, X, draws=20, tune=20, random_seed=0)
    rounded = X.assign(months=X["months"] * (1 + 1e-15))
    assert (
        Posterior.of(idata, fit.model_, rounded).observations.digest
        != Posterior.of(idata, fit.model_, X).observations.digest
    )
    for other in (X.assign(months=X["months"] * 1.001), X.assign(**{X.columns[-1]: X.iloc[:, -1] + 1})):
        with pytest.raises(InputError, match="another table"):
            Posterior.of(idata, fit.model_, other)


def test_a_posterior_of_something_else_is_refused(design):
    X, settings, idata = design
    with pytest.raises(InputError, match="2 components and the fit has 1"):
        bayes.validate(MTPCA(1, **settings).fit(X), X, idata)
    with pytest.raises(InputError, match="another table"):
        bayes.validate(MTPCA(**settings).fit(X), X[::-1], idata)
    swapped = [*settings["families"][:7], "lognormal"], [*settings["families"][:6], "lognormal", "lognormal"]
    positive = X + 20 * (np.arange(8) > 5)
    assert len({Observations.of(MTPCA(2, f).fit(positive).model_, positive).digest for f in swapped}) == 2
    with pytest.raises(InputError, match="already sampled"):
        bayes.validate(MTPCA(**settings).fit(X), X, idata, draws=5)
    with pytest.raises(InputError, match=r"bayes\.sample"):
        bayes.validate(MTPCA(**settings).fit(X), X, "posterior.nc")


def test_a_long_table_is_checked_on_a_subset_and_says_so():
    X = mixed_table(20_000, FOUR * 2)[0]
    fit = MTPCA(2, FOUR * 2).fit(X)
    with pytest.warns(MTPCAWarning, match="200 of the 20,000 rows"):
        check = bayes.validate(fit, X, max_rows=200, **QUICK)
    assert check.verdict == "agrees"
    assert "random subset" in repr(check)
    with pytest.warns(MTPCAWarning, match="200 of the 20,000 rows"):
        assert bayes.validate(fit, X, check.idata).verdict == "agrees"
    assert_allclose(check.rows["map"], fit.transform(X[check.rows["observation"]]), atol=1e-6)


def test_predictive_checks_pass_a_sound_model(design):
    X, settings, idata = design
    assert bayes.predictive_checks(MTPCA(**settings).fit(X), X, idata).findings == []


def test_predictive_checks_name_what_the_model_misses(rng):
    X = mixed_table(600, FOUR * 3, d=1)[0]
    X[:, 2] = rng.poisson(4, 600) * (rng.random(600) > 0.3)
    X[:, 0] = np.exp(X[:, 0])
    X[:, 4:9:4] += 1.2 * rng.standard_normal((600, 1))
    X[:, 5] = np.exp(X[:, 4] / 2) * rng.exponential(size=600)
    check = bayes.validate(MTPCA(1, FOUR * 3).fit(X), X, **QUICK)
    findings = "\n".join(check.checks.findings)
    assert "'x2' has too many zeros" in findings
    assert "'x0' has a heavy upper tail" in findings
    assert "'x4' and 'x8' have leftover correlation" in findings
    # An exponential column's W falls as its values rise, but the checks speak of the values.
    assert check.checks.pairs.loc[("x4", "x5"), "observed"] == pytest.approx(
        np.corrcoef(X[:, 4], np.log(X[:, 5]))[0, 1]
    )
    tails = check.checks.columns.loc["x5"]
    assert (np.sign(tails["deviations"]) == np.sign(tails["observed"] - tails["predicted"])).all()


@pytest.mark.slow
def test_the_estimators_stand_beside_one_posterior(zoo_check, traits):
    result = bayes.compare({"three": zoo_check.fit}, traits, {"three": zoo_check.idata})
    assert result.estimators["verdict"].to_dict() == {
        "paper": "differs",
        "moments": "agrees",
        "likelihood": "agrees",
    }
    # Leaving a row out costs something, and less than one nat a parameter.
    assert 0 < zoo_check.fit.score_samples(traits).sum() - result.ranking["elpd"].item() < 15 * 4


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The 'paper' estimator cannot")
def test_fits_that_read_a_known_column_differently_get_their_own_posteriors(rng):
    X = pd.DataFrame(mixed_table(150, ["poisson"] * 4, d=1)[0], columns=list("abcd"))
    counts = dict.fromkeys(X, "poisson")
    X["nights"] = rng.choice([1.0, 3.0, 9.0], len(X))  # which the counts do not follow
    fits = {
        "exposure": MTPCA(1, counts, exposure="nights"),
        "slope": MTPCA(1, counts, covariates="nights"),
        "levels": MTPCA(1, counts | {"nights": "categorical"}, covariates="nights"),
    }
    result = bayes.compare({name: fit.fit(X) for name, fit in fits.items()}, X, **QUICK | {"draws": 100})
    assert result.ranking.loc["exposure", "difference"] < -20
    assert [result.idata[name].posterior.sizes.get("covariate") for name in fits] == [None, 1, 2]


@pytest.mark.filterwarnings("ignore:The 'paper' estimator cannot")
def test_the_estimators_keep_a_covariate_that_was_declared_a_label(rng):
    X = pd.DataFrame(mixed_table(200, ["gaussian"] * 4, d=1)[0], columns=list("abcd"))
    site = rng.integers(3, size=len(X))
    X = X.add(3.0 * (site == 1), axis=0).assign(site=site)
    fit = MTPCA(1, {"site": "categorical"}, covariates="site").fit(X)
    found = bayes.compare(fit, X, **QUICK | {"draws": 200}).estimators
    assert found["score_correlation"].min() > 0.99


def test_fits_with_different_missing_codes_are_not_ranked():
    X = mixed_table(100, ["poisson"] * 4, d=1)[0]
    with pytest.raises(InputError, match="different codes"):
        bayes.compare([MTPCA(1, "poisson", missing=codes).fit(X) for codes in (None, [0])], X)


def test_fits_of_different_columns_are_not_ranked(traits):
    with pytest.raises(InputError, match="'milk'"):
        bayes.compare([MTPCA().fit(traits), MTPCA(families={"milk": "ignore"}).fit(traits)], traits)


@pytest.mark.slow
def test_the_bootstrap_stands_beside_the_posterior(design):
    X, settings, idata = design
    check = bayes.validate(MTPCA(**settings).fit(X), X, idata, bootstrap=100)
    table = check.loadings
    ratio = (table["bootstrap_upper"] - table["bootstrap_lower"]) / (table["upper"] - table["lower"])
    assert 0.8 < ratio.median() < 1.5
    assert "PC2 bootstrap" in check.summary(details=True)
    assert "bootstrap, 95%" in bayes.plots.loadings(check, 2).get_legend_handles_labels()[1]


def test_an_exponential_columns_loading_is_drawn_as_its_values_go(design):
    X, settings, idata = design
    fit = MTPCA(**settings).fit(X)
    ax = bayes.plots.loadings(bayes.validate(fit, X, idata))
    drawn = next(line for line in ax.lines if line.get_label() == "quick fit").get_xdata()
    assert_allclose(drawn, fit.components_[0] * [1, -1, 1, 1, 1, 1, 1, 1])


@pytest.mark.parametrize("name", bayes.plots.__all__)
def test_plots_take_and_return_axes(name, zoo_check):
    ax = Figure().subplots()
    assert getattr(bayes.plots, name)(zoo_check, ax=ax) is ax
    assert ax.has_data()


def test_the_command_writes_its_files_and_keeps_text_as_text(tmp_path):
    table = pd.DataFrame(mixed_table(100, FOUR * 2, d=1)[0], columns=["<b>$x^$", *"abcdefg"])
    table.to_csv(tmp_path / "table.csv", index=False)
    line = f"validate {tmp_path}/table.csv --components 1 --out {tmp_path}/out --json --draws 400"
    result = CliRunner().invoke(main, line)
    assert result.exit_code == 0, result.output
    assert json.loads(result.stdout)["verdict"] == "agrees"
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert "&lt;b&gt;$x^$" in page
    assert "<b>$" not in page
    fit, idata = mtpca.load(tmp_path / "out/model.nc"), az.from_netcdf(str(tmp_path / "out/posterior.nc"))
    assert bayes.validate(fit, mtpca.read_table(tmp_path / "table.csv"), idata).verdict == "agrees"


def awkward_tables():
    rng = np.random.default_rng(0)
    X = mixed_table(60, FOUR * 2)[0]
    single, apart = X.copy(), X.copy()
    single[:, 3] = np.arange(60) == 7
    apart[:30, 0] = apart[30:, 1] = apart[5] = np.nan
    return {
        "three rows": (rng.normal(size=(3, 4)), "gaussian", 1),
        "one column": (X[:, 2:3], "poisson", 1),
        "more columns than rows": (mixed_table(10, ["gaussian", "exponential"] * 10)[0], None, 2),
        "duplicate columns": (np.hstack([X, X[:, 1:4]]), FOUR * 2 + FOUR[1:], 2),
        "a single one": (single, FOUR * 2, 2),
        "never together, and an empty row": (apart, FOUR * 2, 2),
        "extreme sizes": (X * [1e-12, 1e9, 1e6, 1, 1, 1e-12, 1, 1] + [0, 0, 0, 0, 1e9, 0, 0, 0], FOUR * 2, 2),
        "as many components as columns": (X[:, :4], FOUR, 4),
    }


@pytest.mark.slow
@pytest.mark.parametrize("name", awkward_tables())
@pytest.mark.filterwarnings("ignore::mtpca.MTPCAWarning")
def test_awkward_tables_get_finite_figures_and_a_report(name, tmp_path):
    X, families, d = awkward_tables()[name]
    check = bayes.validate(MTPCA(d, families).fit(X), X, draws=200, chains=2, tune=200)
    for table in (check.loadings, check.scores, check.components):
        assert np.isfinite(table.to_numpy(dtype=float)).all()
    check.write_report(tmp_path / "report.html")
    assert f"Verdict: {check.verdict}" in (tmp_path / "report.html").read_text("utf-8")


def test_a_subset_may_lose_a_rare_level_or_a_whole_column():
    families = [*FOUR * 2, "ordinal", "categorical"]
    X = mixed_table(4000, families)[0]
    X[:, 3], X[:, 2], X[3:, 4] = np.arange(4000) == 7, np.arange(4000) == 9, np.nan
    X[5, 8:] = 4, 3
    with pytest.warns(MTPCAWarning):
        check = bayes.validate(MTPCA(1, families).fit(X), X, max_rows=50, draws=50, chains=2, tune=100)
    assert check.rows["observation"].min() > 9
    assert np.isfinite(check.loadings.to_numpy(dtype=float)).all()


@pytest.mark.slow
def test_a_total_beside_its_parts_is_not_sampled_again_and_again():
    X = mixed_table(60, FOUR * 2)[0]
    X = np.c_[X, X[:, 0] + X[:, 4]]
    check = bayes.validate(MTPCA(2, [*FOUR * 2, "gaussian"]).fit(X), X, draws=200, chains=2, tune=200)
    assert (check.verdict, check.diagnostics.draws) == ("inconclusive", 400)
    assert "'x0', 'x4', 'x8' have no noise" in check.conclusion[1]


def test_a_measurement_in_two_units_is_named():
    X = mixed_table(100, FOUR * 2, gaps=0.1)[0]
    X = np.c_[X, 32 + 1.8 * X[:, 4]]
    with pytest.raises(InputError, match="'x4' and 'x8' are copies"):
        bayes.validate(MTPCA(1, [*FOUR * 2, "gaussian"]).fit(X), X)


def test_a_zero_that_the_fit_never_saw_is_named():
    X = mixed_table(100, FOUR * 2)[0]
    fit = MTPCA(1, FOUR * 2).fit(X)
    X[12, 5] = 0
    with pytest.raises(InputError, match="'x5' holds 0 in row 12"):
        bayes.validate(fit, X)
    weights = np.arange(100) != 12
    fit = MTPCA(1, FOUR * 2).fit(X, sample_weight=weights)
    assert bayes.initial_point(fit, X, weights)["score_offsets"].shape == (1, 99)
