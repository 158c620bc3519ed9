"""Draws of scores and of missing cells, and ArviZ's own checks."""

from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose
from scipy import stats
from simulate import FOUR, TEN, labelled_frame, mixed_table

import bayes
import mtpca
from bayes.posterior import compat
from mtpca import MTPCA, InputError
from mtpca.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::mtpca.MTPCAWarning")
DRAW = ("chain", "draw")


@pytest.fixture(scope="module")
def sampled():
    frame = labelled_frame(200, gaps=0.1).rename(index="row {}".format)
    fit = MTPCA(2, TEN, rotation="promax").fit(frame)
    return fit, frame, bayes.sample(fit, frame, draws=400)


def test_score_draws_of_the_sampled_rows_are_the_posteriors_own(sampled):
    fit, frame, idata = sampled
    own, drawn = compat.group(idata, "posterior")["scores"], bayes.score_draws(fit, frame, idata)
    assert drawn.dims == own.dims
    assert drawn["observation"].equals(own["observation"])
    assert float(abs((drawn.mean(DRAW) - own.mean(DRAW)) / own.std(DRAW)).max()) < 0.2
    assert float((drawn.std(DRAW) / own.std(DRAW)).mean()) == pytest.approx(1, abs=0.01)


def test_an_empty_new_row_has_the_scores_prior(sampled):
    fit, frame, idata = sampled
    drawn = bayes.score_draws(fit, frame[:1].mask(np.ones((1, 10), bool)), idata)
    standard = drawn / np.sqrt(compat.group(idata, "posterior")["explained_variance"])
    assert_allclose(np.cov(standard.to_numpy().reshape(-1, 2).T), fit.component_correlation_, atol=0.12)


def test_imputations_change_only_the_missing_cells(sampled):
    fit, frame, idata = sampled
    first, second = bayes.imputations(fit, frame, idata, n=2)
    for table in (first, second):
        assert table.notna().all(axis=None)
        pd.testing.assert_frame_equal(table.mask(frame.isna()), frame)
    assert (first["gaussian"] != second["gaussian"]).sum() == frame["gaussian"].isna().sum()
    pd.testing.assert_frame_equal(first, bayes.imputations(fit, frame, idata, n=2)[0])


@pytest.mark.slow
def test_hidden_cells_fall_evenly_among_their_imputations(rng):
    whole = mixed_table(1500, TEN)[0]
    hidden = rng.random(whole.shape) < 0.25
    X = np.where(hidden, np.nan, whole)
    fit = MTPCA(2, TEN).fit(X)
    drawn = np.array(bayes.imputations(fit, X, bayes.sample(fit, X, draws=100, tune=100), n=49))
    ranks = ((drawn < whole).sum(0) + rng.random(whole.shape) * ((drawn == whole).sum(0) + 1)) / 50
    for j, family in enumerate(TEN):
        assert stats.kstest(ranks[hidden[:, j], j], "uniform").pvalue > 0.001, family


def test_imputations_follow_the_covariates(rng):
    dose = rng.normal(size=300)
    X = pd.DataFrame(rng.normal(size=(300, 1)) + rng.normal(size=(300, 4))).add_prefix("y").assign(dose=dose)
    X["y0"] = (X.y0 + 5 * dose).mask(dose > 0.5)
    fit = MTPCA(1, method="likelihood", covariates=["dose"]).fit(X)
    tables = bayes.imputations(fit, X, bayes.sample(fit, X, draws=100, tune=100), n=10)
    assert np.mean([np.polyfit(dose, table.y0, 1)[0] for table in tables]) == pytest.approx(5, abs=0.4)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        ({"n_components": 1}, "2 components and the fit has 1"),
        ({"families": [*TEN[:4], "gamma", *TEN[5:]]}, "differ in their families"),
        ({"families": ["ignore", *TEN[1:]]}, "differ in their variables"),
        ({"size_factor": True}, "differ in their size_factor"),
    ],
)
def test_a_posterior_of_another_model_is_refused(sampled, other, message):
    _, frame, idata = sampled
    fit = MTPCA(**{"families": TEN} | other).fit(frame)
    for function in (bayes.imputations, bayes.score_draws):
        with pytest.raises(InputError, match=message):
            function(fit, frame, idata)


def test_a_posterior_of_the_first_release_serves():
    folder = Path(__file__).parents[1] / "release/fixtures/0.1.0"
    fit, idata = mtpca.load(folder / "moments.nc"), az.from_netcdf(str(folder / "posterior.nc"))
    table = mtpca.read_table(folder / "table.csv")
    own = compat.group(idata, "posterior")["scores"].mean(DRAW)
    drawn = bayes.score_draws(fit, table, idata).mean(DRAW).sel(observation=own["observation"])
    assert np.corrcoef(own.to_numpy().ravel(), drawn.to_numpy().ravel())[0, 1] > 0.97
    assert bayes.imputations(fit, table, idata, n=2)[1].notna().all(axis=None)


def test_the_posterior_holds_what_a_paper_quotes(sampled):
    fit, _, idata = sampled
    draws = compat.group(idata, "posterior")
    assert_allclose(draws["explained_variance_ratio"].mean(DRAW), fit.explained_variance_ratio_, atol=0.04)
    first = draws.isel(chain=0, draw=0, variable=0)
    pattern = (first["loadings"] * np.sqrt(first["explained_variance"])).to_numpy()
    shared = pattern @ fit.component_correlation_ @ pattern
    assert_allclose(
        first["standardized_loadings"], pattern / np.sqrt(shared + float(first["noise_variance"][0]))
    )
    assert float(first["communalities"]) == pytest.approx(
        shared / (shared + float(first["noise_variance"][0]))
    )


@pytest.mark.filterwarnings("ignore")
def test_arvizs_checks_of_the_prior_and_of_a_column_with_missing_cells_run():
    X = pd.DataFrame(mixed_table(60, FOUR * 2, d=1, gaps=0.1)[0]).add_prefix("x")
    fit, short = MTPCA(1, FOUR * 2).fit(X), {"draws": 100, "chains": 2, "tune": 100, "max_draws": 100}
    idata = bayes.sample(fit, X, log_prior=True, log_likelihood="columns", posterior_predictive=True, **short)
    draws, unit = compat.group(idata, "posterior"), np.where(fit.families_ == "gaussian", X.std(ddof=0), 1)
    factors = (
        (draws["loadings"] * np.sqrt(draws["explained_variance"])).to_numpy()[..., 0] * fit.scale_ / unit
    )
    assert_allclose(compat.group(idata, "log_prior")["loadings"], stats.norm.logpdf(factors).sum(-1))
    if compat.OLD_ARVIZ:
        pit = az.loo_pit(idata, y="x0")
        sensitivity = az.psens(idata, component="prior", var_names=["explained_variance"])
    else:
        pit = az.loo_pit(idata, var_names="x0")["x0"]
        sensitivity = az.psense(idata, group="prior", var_names=["explained_variance"])["explained_variance"]
    assert len(pit) == X.x0.notna().sum()
    assert stats.kstest(np.asarray(pit), "uniform").pvalue > 0.01
    assert float(sensitivity.max()) > 0.05


@pytest.mark.slow
def test_the_command_writes_one_long_file(tmp_path):
    frame = labelled_frame(80, gaps=0.1)
    frame.to_csv(tmp_path / "table.csv", index=False)
    result = CliRunner().invoke(
        main, f"validate {tmp_path}/table.csv -d 1 --draws 50 --imputations 3 -o {tmp_path}/out"
    )
    assert result.exit_code == 0, result.output
    long = pd.read_csv(tmp_path / "out/imputations.csv")
    assert list(long) == [".imp", ".id", *TEN]
    assert long.isna().sum(axis=1).groupby(long[".imp"]).sum().tolist() == [frame.isna().sum().sum(), 0, 0, 0]
    assert long[".id"].tolist() == [*range(1, 81)] * 4


def test_one_wild_row_does_not_hold_back_the_others(sampled):
    fit, frame, idata = sampled
    rows, own = frame[:16].copy(), compat.group(idata, "posterior")["scores"][:, :, 1:16]
    rows.loc["row 0", "poisson"] = 99999
    drawn = bayes.score_draws(fit, rows, idata.isel(draw=slice(None, None, 2)))[:, :, 1:]
    assert float(abs((drawn.mean(DRAW) - own.mean(DRAW)) / own.std(DRAW)).max()) < 0.2
