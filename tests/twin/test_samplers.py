"""The three samplers give one posterior, and each reports what it really did."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from simulate import mixed_table
from test_sampling import assert_same_posterior, posterior

import bayes
from bayes.posterior import compat
from bayes.sampling import chains, nuts, run
from bayes.sampling.chains import FINER, Chain
from bayes.sampling.metric import Metric
from bayes.sampling.target import Target
from mtpca import MTPCA, InputError, MTPCAWarning
from mtpca.cli import main

pytestmark = pytest.mark.filterwarnings("ignore:The chains missed")


@pytest.fixture(scope="module")
def measured():
    X = mixed_table(60, ["gaussian"] * 6, gaps=0.05)[0]
    return MTPCA(2, "gaussian").fit(X), X


def funnel(_, point):
    """v ~ N(0, 3²), and x ~ N(0, e^v)."""
    v, x = point
    square = x * x * np.exp(-v)
    return -(v * v / 9 + v + square) / 2, np.array([(square - 1) / 2 - v / 9, -x * np.exp(-v)]), np.zeros(0)


def test_finer_steps_enter_and_leave_a_funnels_neck_and_keep_its_share(rng):
    """Each chain starts at an exact draw, so the draws must stay exact."""
    target, metric = Target(None, 2, None, funnel), Metric.diagonal(np.ones(2), np.zeros((0, 2)))
    v = 3 * stats.norm.ppf((np.arange(2000) + 0.5) / 2000)

    def moved(finer):
        ends, diverged = [], 0
        for start in np.column_stack([v, np.exp(v / 2) * rng.standard_normal(len(v))]):
            chain = Chain(start, rng)
            chain.step = 0.8
            chain.place(target)
            diverged += sum(chain.move(target, metric, 3.0, finer).diverging for _ in range(3))
            ends.append(chain.point[0])
        return np.array(ends), diverged

    (plain, often), (fine, seldom), neck = moved(()), moved(FINER), v < -4
    assert seldom < often / 5
    assert (plain[neck] != v[neck]).mean() < 0.02 and (fine[neck] != v[neck]).mean() > 0.5
    entered, left = ((fine < -3) & (v >= -3)).sum(), ((fine >= -3) & (v < -3)).sum()
    assert left > 30 and stats.binomtest(entered, entered + left).pvalue > 0.001
    assert stats.kstest(fine / 3, "norm").pvalue > 0.001


def test_our_sampler_has_no_depth_and_says_when_it_was_cut_short(measured, monkeypatch):
    def statistics():
        return compat.group(bayes.sample(*measured, draws=50, tune=100), "sample_stats")

    assert "depth" not in (usual := statistics()) and not usual["reached_max_treedepth"].any()
    monkeypatch.setattr(chains, "MOST_STEPS", 2)
    short = statistics()
    assert short["reached_max_treedepth"].any()
    assert (short["n_steps"].where(short["reached_max_treedepth"], 2) >= 2).all()


def test_a_sampler_that_cannot_run_is_refused_by_name(measured, monkeypatch):
    with pytest.raises(InputError, match="Did you mean 'nutpie'"):
        bayes.sample(*measured, sampler="nutpy")
    with pytest.raises(InputError, match="sampler='pymc' cannot stop at a time limit"):
        bayes.validate(*measured, sampler="pymc", max_seconds=5)
    monkeypatch.setattr(nuts, "find_spec", lambda name: None)
    with pytest.raises(InputError, match="pip install nutpie"):
        bayes.validate(*measured, sampler="nutpie")


def test_the_command_passes_its_sampler_on(measured, tmp_path):
    pd.DataFrame(measured[1]).add_prefix("x").to_csv(path := tmp_path / "table.csv", index=False)
    result = CliRunner().invoke(main, ["validate", str(path), "--sampler", "pymc", "--max-seconds", "5"])
    assert result.exit_code and "--sampler pymc cannot stop at a time limit" in result.output


@pytest.mark.slow
@pytest.mark.both_generations
def test_pymc_gives_our_posterior_in_the_same_form(measured, monkeypatch, tmp_path):
    monkeypatch.setattr(run, "SCORE_BYTES", 300_000)
    ours = bayes.sample(*measured, draws=400, chains=2)
    theirs = bayes.validate(*measured, sampler="pymc", draws=400, chains=2).idata
    assert_same_posterior(ours, theirs)
    ours, groups = compat.groups(ours), compat.groups(theirs)
    assert "tree_depth" in groups["sample_stats"] and groups.keys() == ours.keys()
    for name in groups.keys() - {"sample_stats", "modes"}:
        assert {k: v.sizes for k, v in groups[name].items()} == {k: v.sizes for k, v in ours[name].items()}
    scores = groups["score_summary"]
    assert (np.abs(scores["mean"] - ours["score_summary"]["mean"]) < 0.3 * scores["sd"]).all()
    bayes.save_posterior(theirs, tmp_path / "posterior.nc")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*Pareto")
def test_nutpie_aligns_an_extension_and_arviz_sees_all_of_it(measured, rng, tmp_path):
    """All is normal, so that each row's likelihood has a closed form."""
    (fit, X), told = measured, np.arange(5, 60, 2)
    outcome, readings = rng.normal(fit.transform(X)[told, 0], 2), rng.normal(3, 1, 4)
    with bayes.build_model(fit, X) as model:
        slope = pm.Normal("slope", 0, 3, dims="component")
        spread = pm.Gamma(
            "spread", np.array(20.0), np.array(10.0)
        )  # PyMC 5 takes a bare 20 in single precision
        expected = pm.Deterministic("expected", model["scores"] @ slope, dims="observation")
        pm.Normal("outcome", expected[told], spread, observed=outcome)
        pm.Normal("readings", pm.Normal("level"), 1, observed=readings)
        pm.Potential("summed", 1e-9 * (model["scores"] ** 2).sum())
    with pytest.warns(MTPCAWarning, match="leaves out 'summed'"):
        idata = bayes.sample(fit, X, model, 100, 2, sampler="nutpie", log_likelihood=True, log_prior=True)
    groups, draws = compat.groups(idata), posterior(idata)
    standard = draws["scores"] / np.sqrt(draws["explained_variance"])
    assert_allclose((standard * draws["slope"]).sum("component"), draws["expected"], atol=1e-4)
    assert_array_equal(groups["observed_data"]["outcome"], outcome)
    assert_allclose(groups["log_prior"]["spread"], stats.gamma.logpdf(draws["spread"], 20, scale=0.1))

    draw, found = draws.isel(chain=1, draw=7), groups["log_likelihood"].isel(chain=1, draw=7)
    factors = fit.scale_[:, None] * (draw["loadings"] * np.sqrt(draw["explained_variance"])).to_numpy()
    factors, mean = np.vstack([factors, draw["slope"]]), np.r_[draw["latent_mean"], 0]
    covariance = factors @ factors.T + np.diag(
        np.r_[draw["noise_variance"] * fit.scale_**2, draw["spread"] ** 2]
    )

    def exact(table):
        each = zip(table, ~np.isnan(table), strict=True)
        return np.array(
            [stats.multivariate_normal(mean[k], covariance[k][:, k]).logpdf(x[k]) for x, k in each]
        )

    table = np.column_stack([X, np.full(60, np.nan)])
    without = exact(table)
    table[told, -1] = outcome
    assert_allclose(found["row"], np.r_[exact(table), stats.norm.logpdf(readings, draw["level"])], atol=0.03)
    assert_allclose(found["outcome"], (exact(table) - without)[told], atol=0.03)
    bayes.save_posterior(idata, tmp_path / "posterior.nc")
    assert len(az.loo(az.from_netcdf(str(tmp_path / "posterior.nc")), pointwise=True).pareto_k) == 64
