"""The parts of the sampler, each against something slow and obvious."""

import importlib.util
import os
import shutil
import subprocess
import sys
from pathlib import Path
from unittest import mock

import arviz as az
import numba
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import special, stats
from simulate import TWELVE, Truth, mixed_table

import bayes
import mtpca
from bayes.model.geometry import Geometry
from bayes.model.observations import Observations
from bayes.model.scores import as_point
from bayes.model.twin import Twin
from bayes.posterior.mixing import rhat_and_ess
from bayes.sampling.chains import Deadline
from bayes.sampling.metric import Metric
from bayes.sampling.modes import Mode
from bayes.sampling.sampler import Sampler
from bayes.sampling.target import Target
from mtpca import MTPCA
from mtpca.model.kernels import compiling, elementary


def plain_target(fit, X):
    """Its offsets are the scores themselves."""
    twin = Twin.of(fit.model_, Observations.of(fit.model_, X))
    return Target.of(twin, Geometry.blank(twin.mapping.like, len(X)))


@pytest.mark.parametrize(
    ("name", "x", "exact"),
    [
        ("exp", np.linspace(-299, 299, 4001), np.exp),
        ("log", np.geomspace(1e-300, 1e300, 4000), np.log),
        ("log1p", np.geomspace(1e-30, 1e30, 4000), np.log1p),
        (
            "mills",
            np.r_[0, np.geomspace(1e-6, 1e9, 4000)],
            lambda t: special.erfcx(t / 2**0.5) * (np.pi / 2) ** 0.5,
        ),
    ],
)
def test_the_polynomials_are_their_functions(name, x, exact):
    function = getattr(elementary, name)
    assert_allclose(numba.njit(lambda x: [function(each) for each in x])(x), exact(x), rtol=1e-11)


def test_the_series_of_log_gamma_is_scipys():
    x = np.geomspace(1e-100, 1e12, 2000)
    found = np.array(numba.njit(lambda x: [elementary.log_gamma(each) for each in x])(x)).T
    exact = special.gammaln(x), x * special.digamma(x), x * x * special.polygamma(1, x)
    assert_allclose(found, exact, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("family", TWELVE)
def test_the_kernel_equals_scipy_far_in_the_tails(family, rng):
    """W reaches ±25, and the rows fill several batches."""
    X = mixed_table(700, [family] * 4, d=1, gaps=0.1)[0]
    fit = MTPCA(1, family).fit(X)
    target, truth = plain_target(fit, X), Truth.of(fit)
    # scipy is given 1 / (1 + αm), which rounds a smaller mean away.
    furthest = 15 if family == "negative_binomial" else 25
    free, reach = target.twin.free_values(), furthest / np.abs(truth.factors).max()

    def exact(z):
        return np.array(
            [truth.log_joint(row, np.array([[each]]))[0] for row, each in zip(X[rows], z, strict=True)]
        )

    rows, z = np.arange(0, 700, 35), np.zeros(700)
    z[rows] = rng.permutation(np.linspace(-reach, reach, len(rows)))
    value, gradient, _ = target.density(np.r_[free, z])
    expected = exact(z[rows]).sum() - exact(0 * z[rows]).sum()
    assert value - target.density(np.r_[free, 0 * z])[0] == pytest.approx(expected, rel=1e-8)
    slopes = (exact(z[rows] + 1e-5) - exact(z[rows] - 1e-5)) / 2e-5
    assert_allclose(gradient[len(free) :][rows], slopes, rtol=1e-5)


@pytest.mark.slow
def test_covariates_exposure_and_row_size_reach_the_kernel_and_the_model(rng):
    families = ["poisson", "negative_binomial", "gaussian", "bernoulli", "poisson", "categorical"]
    X = pd.DataFrame(mixed_table(40, families, gaps=0.1)[0]).add_prefix("x")
    X = X.assign(age=rng.normal(50, 9, 40), site=rng.choice(list("abc"), 40), hours=rng.uniform(1, 3, 40))
    adjusted = {"covariates": ["age", "site"], "exposure": "hours", "size_factor": True}
    fit = MTPCA(1, dict(zip(X, families, strict=False)), **adjusted).fit(X)
    twin, model = Twin.of(fit.model_, Observations.of(fit.model_, X)), bayes.build_model(fit, X)
    flat = np.r_[rng.normal(twin.free_values(), 0.3), rng.normal(size=80)]
    point = as_point(twin.mapping, flat[:-80], flat[-80:].reshape(2, 40))
    gradient = model.compile_dlogp(model.free_RVs, mode="FAST_COMPILE")(point)
    assert_allclose(Target.of(twin, twin.geometry).density(flat)[1], gradient, rtol=1e-5, atol=1e-5)

    # A count's W, from the fit's public attributes.
    design = np.array([X.age, X.site == "b", X.site == "c"], dtype=float)
    w = fit.mean_[0] + fit.coef_[0] @ design + np.log(X.hours.to_numpy())
    target, free = plain_target(fit, X), twin.free_values()
    place = next(k for row, column, k in twin.mapping.entries if (row, column) == (0, 0))
    slope = target.density(np.r_[free, np.zeros(80)])[1][place] + free[place] / 5**2
    assert slope == pytest.approx(np.nansum(X.x0 - np.exp(w)), abs=1e-8)


@pytest.mark.parametrize("d", [2, 4])
def test_with_the_rotation_fixed_and_no_data_the_covariance_is_wishart(d, rng):
    X = rng.normal(size=(16, 6))
    target = plain_target(MTPCA(d).fit(X), X)
    target.problem.cells.x[:] = np.nan
    mapping, blank = target.twin.mapping, Geometry.blank(target.twin.mapping.like, 16)
    sampler = Sampler.at_modes(target, [Mode(rng.normal(size=mapping.n_free), blank, 0)], 4, rng, Deadline())
    sampler.geometry, drawn = None, []
    sampler.warm_up(200)
    sampler.advance(1500, lambda _, chain, __: drawn.append(chain.point[mapping.loading_places]))
    symmetric = sampler.target.problem.gauge.reference.T @ drawn[-1]
    assert_allclose(symmetric, symmetric.T, atol=1e-8)
    variances = (np.array(drawn) ** 2).sum(-1).ravel()
    assert_allclose(np.quantile(variances, [0.1, 0.5, 0.9]), stats.chi2.ppf([0.1, 0.5, 0.9], d), rtol=0.06)


def test_the_scores_follow_a_columns_noise_only_as_far_as_its_cells_do(rng):
    families = ["gaussian", "gamma", "beta", "beta"]
    X = mixed_table(200, families, d=1)[0]
    X[:, 2:] = X[:, 2:].clip(0.05, 0.95)
    X[rng.random(200) < 0.97, 3] = 1
    fit = MTPCA(1, families, "moments").fit(X)
    power = Geometry.at(fit.model_.solution.parameters, fit.model_.encode(X)).power
    assert power[0] == pytest.approx(-1) and power[1] == pytest.approx(1) and power[2] > 0.6
    assert power[3] < power[2] - 0.15


def test_the_metric_of_a_normal_posterior_is_its_covariance(rng):
    root = rng.normal(size=(6, 6)) * np.geomspace(0.01, 100, 6)[:, None]
    x = rng.normal(size=(2, 4000, 6)) @ root.T
    metric = Metric.learnt(x, -x @ np.linalg.inv(root @ root.T), np.zeros((0, 6)), None)
    assert_allclose(np.linalg.eigvalsh(np.cov(metric.whitened(x[0]).T)), 1, rtol=0.5)


def test_rhat_and_ess_are_arvizs(rng):
    draws = np.zeros((4, 600, 4))
    for k in range(1, 600):
        moved = draws[:, k - 1] * [0, 0.5, 0.9, 0.5] + rng.standard_t(3, (4, 4))
        draws[:, k] = np.where(rng.random((4, 1)) < 0.8, moved, draws[:, k - 1])
    draws[0, :, 3] *= 2
    dataset, (rhat, ess) = xr.Dataset({"x": (("chain", "draw", "k"), draws)}), rhat_and_ess(draws)
    assert_allclose(rhat, az.rhat(dataset)["x"], rtol=1e-9)
    assert_allclose(ess, az.ess(dataset)["x"], rtol=0.03)


def copy_packages(folder):
    for package in (bayes, mtpca):
        source = Path(package.__file__).parent
        shutil.copytree(source, folder / source.name, ignore=shutil.ignore_patterns("__pycache__"))


@pytest.mark.parametrize("changed", ["bayes/kernels/density.py", "mtpca/model/kernels/elementary.py"])
def test_a_change_to_any_kernel_renames_every_cache(tmp_path, changed):
    copy_packages(tmp_path)
    code = "from bayes.kernels.trajectory import trajectory; print(trajectory._cache.digest)"

    def name():
        return subprocess.run(
            [sys.executable, "-c", code], cwd=tmp_path, check=True, capture_output=True
        ).stdout

    before = name()
    with (tmp_path / changed).open("a") as file:
        file.write("# changed")
    assert name() != before


def test_a_cache_that_is_damaged_or_cannot_be_written_is_done_without(tmp_path):
    source = tmp_path / "doubling.py"
    source.write_text("def twice(x):\n    return 2 * x\n")

    def compiles():
        spec = importlib.util.spec_from_file_location("doubling", source)
        spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
        with mock.patch.dict(sys.modules, doubling=module):
            twice = compiling.kernel(module.twice)
            assert twice(1.5) == 3
        return bool(twice.stats.cache_misses), Path(twice.stats.cache_path)

    first, folder = compiles()
    assert first and not compiles()[0]
    (file,) = folder.glob("*.nbc")
    whole = file.read_bytes()
    for damaged in (b"", whole[:100], whole[:1000] + bytes([whole[1000] ^ 1]) + whole[1001:]):
        file.write_bytes(damaged)
        assert compiles()[0] and not compiles()[0]
    file.unlink()
    file.mkdir()
    assert compiles()[0]


@pytest.mark.slow
def test_it_works_where_no_cache_can_be_written(tmp_path):
    """A file stands where each folder should be, which stops even root."""
    copy_packages(tmp_path)
    for name in (
        "home",
        "bayes/kernels/__pycache__",
        "bayes/model/__pycache__",
        "mtpca/model/kernels/__pycache__",
    ):
        (tmp_path / name).touch()
    environment = {
        name: value for name, value in os.environ.items() if "CACHE" not in name and "PYTENSOR" not in name
    }
    code = (
        "import bayes, mtpca; X = mtpca.datasets.load_votes(); fit = mtpca.MTPCA(1).fit(X); "
        "bayes.build_model(fit, X); print(bayes.validate(fit, X).diagnostics.usable)"
    )
    environment["HOME"] = str(tmp_path / "home")
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.stdout == "True\n", done.stderr
