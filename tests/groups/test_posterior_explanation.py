"""`bayes.explain`: its density against scipy's, and its answer against the quick one."""

import json
from dataclasses import replace

import arviz as az
import numpy as np
import pymc as pm
import pytest
from click.testing import CliRunner
from grouped import families_of, fitted, measured, scores
from pytest import approx
from scipy import stats

import bayes
from bayes.regression import regress_scores
from mtpca import InputError, explain
from mtpca.cli import main

FAMILIES = families_of(6, ["gaussian", "poisson"])


def test_the_potential_swaps_the_prior_of_the_scores_for_the_regression():
    rng, cluster, rows = np.random.default_rng(0), np.arange(8) % 3, np.arange(2, 10)
    z, x = rng.normal(size=(10, 2)), rng.normal(size=(8, 2))
    with pm.Model(coords={"component": ["PC1", "PC2"]}) as model:
        pm.Data("scores", z)
    regress_scores(model, rows, x - x.mean(0), cluster)
    names = ["regression", "slopes", "between", "within", "free_clusters"]
    potential, slopes, between, within, effects = pm.draw(
        [model[name] for name in names], random_seed=0, mode="FAST_COMPILE"
    )
    mean = x @ slopes + (effects @ between)[cluster]
    expected = stats.multivariate_normal(cov=within.T @ within).logpdf(z[rows] - mean + mean.mean(0)).sum()
    assert potential + stats.norm.logpdf(z[rows]).sum() == approx(expected)
    assert np.cov(mean.T, ddof=0) + within.T @ within == approx(np.eye(2))


def test_refuses_what_it_cannot_sample():
    rng, group = np.random.default_rng(0), np.arange(100) % 2
    fit = fitted(table := measured(rng, scores(rng, group, d=1), FAMILIES), FAMILIES, 1)
    with pytest.raises(InputError, match="no column can explain itself"):
        bayes.explain(fit, table, "y0")
    with pytest.raises(InputError, match="nothing to explain"):
        bayes.explain(fit, table)


@pytest.fixture(scope="module")
def trial():
    """One table for both tests, since PyTensor compiles again for each."""
    rng, site = np.random.default_rng(0), np.arange(200) // 5
    table = measured(rng, scores(rng, site % 2, 0.8, site, 0.3, d=1), FAMILIES)
    table = table.round(8).assign(arm=site % 2, site=site)
    return fitted(table, FAMILIES, 1, "likelihood"), table


@pytest.mark.slow
def test_agrees_with_the_quick_answer_and_says_when_it_does_not(trial):
    fit, table = trial
    found = bayes.explain(fit, table, table["arm"].to_numpy(), table["site"].to_numpy(), draws=500)
    assert found.agrees and "agrees with the posterior" in str(found)
    assert found.coefficients["se"].item() == approx(found.quick.coefficients["se"].item(), rel=0.25)
    assert found.coefficients["estimate"].item() == approx(float(found.idata.posterior["effects"].median()))
    apart = replace(found, comparison=found.comparison.assign(agrees=False))
    assert "differs from the posterior in 2" in str(apart) and "is not the fit's" not in str(apart)
    assert "PC1 is not the fit's" in str(replace(apart, loading_moves=found.loading_moves + 0.15))


@pytest.mark.slow
def test_the_command_writes_the_figures_and_the_draws_behind_them(trial, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fit, table = trial
    table.to_csv("trial.csv", index=False)
    fit.save("model.nc")
    line = "explain-posterior model.nc trial.csv --predictor arm --clusters site --draws 500 --json -o out"
    result = CliRunner().invoke(main, line.split())
    assert result.exit_code == 0, result.output
    printed, draws = json.loads(result.stdout), az.from_netcdf("out/effects-posterior.nc").posterior
    effect, quick = printed["coefficients"][0], explain(fit, table, "arm", "site").coefficients
    assert printed["agrees"] and effect["estimate"] == approx(quick["estimate"].item(), abs=effect["se"])
    assert effect["estimate"] == approx(float(draws["effects"].median()))
    assert {"effects.csv", "shares.csv", "terms.csv"} < {path.name for path in (tmp_path / "out").iterdir()}
