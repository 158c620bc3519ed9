"""A posterior in ArviZ's hands, and in a file."""

import resource
from importlib import import_module

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from simulate import mixed_table

import bayes
from bayes.posterior import compat
from mtpca import MTPCA, InputError

pytestmark = pytest.mark.filterwarnings("ignore:The chains missed", "ignore:.*Pareto")


@pytest.fixture(scope="module")
def sampled():
    X = mixed_table(30, ["gaussian"] * 5)[0]
    fit = MTPCA(2, "gaussian").fit(X)
    return fit, X, bayes.sample(fit, X, draws=50, log_likelihood=True, log_prior=True)


@pytest.mark.skipif(compat.OLD_ARVIZ, reason="ArviZ 0 takes any names")
@pytest.mark.parametrize(
    "name", ["summary", "diagnose", "psense_summary", "plot_rank", "plot_parallel", "plot_convergence_dist"]
)
def test_an_unpatched_arviz_takes_the_names_made_for_it(sampled, name, monkeypatch):
    reorg = import_module("arviz_base.reorg")
    monkeypatch.setattr(reorg, "dataset_to_dataarray", reorg.dataset_to_dataarray.__wrapped__)
    idata = bayes.for_arviz(sampled[2]).isel(variable_name=[0, 1], missing_dims="ignore")
    assert getattr(az, name)(idata, var_names=["loadings"]) is not None
    plt.close("all")


def test_our_functions_take_those_names_too(sampled, tmp_path):
    fit, X, idata = sampled
    bayes.save_posterior(bayes.for_arviz(idata), tmp_path / "posterior.nc")
    read = az.from_netcdf(str(tmp_path / "posterior.nc"))
    assert read.posterior["scores"].dims == ("chain", "draw", "observation", "component_name")
    assert bayes.validate(fit, X, read).to_dict() == bayes.validate(fit, X, idata).to_dict()
    with pytest.raises(InputError, match=r"bayes\.sample"):
        bayes.for_arviz(fit)


def test_the_likelihood_is_at_every_draw_as_loo_assumes(sampled, monkeypatch):
    fit, X, _ = sampled
    monkeypatch.setattr("bayes.posterior.predictive.log_likelihood", lambda *_: np.zeros(len(X)))
    idata = bayes.sample(fit, X, draws=500, max_draws=500, log_likelihood=True)
    assert idata.log_likelihood["row"].shape == (4, 500, len(X))


def test_a_file_that_was_read_and_then_replaced_gives_each_reader_its_own_draws(sampled, tmp_path):
    old, path = compat.groups(sampled[2]), tmp_path / "posterior.nc"
    new = old | {"posterior": old["posterior"] + 1}
    bayes.save_posterior(compat.assemble(old), path)
    first = az.from_netcdf(str(path))
    bayes.save_posterior(compat.assemble(new), path)
    second = az.from_netcdf(str(path))
    bayes.save_posterior(compat.assemble(new | {"posterior": old["posterior"] + 2}), path)
    xr.testing.assert_equal(compat.group(second, "posterior"), new["posterior"])
    xr.testing.assert_equal(compat.group(first, "posterior"), old["posterior"])


def test_a_failed_write_is_an_error_and_keeps_the_old_file(sampled, tmp_path):
    (path := tmp_path / "posterior.nc").write_text("old")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, limits[1]))
    try:
        with pytest.raises(InputError, match=r"Cannot write .*posterior\.nc"):
            bayes.save_posterior(sampled[2], path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
