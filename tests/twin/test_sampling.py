"""Posteriors against closed forms, against each other, and in ArviZ's hands."""

import arviz as az
import numpy as np
import pymc as pm
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats
from simulate import FOUR, TEN, Truth, labelled_frame, mixed_table

import bayes
from bayes.model.observations import Observations
from bayes.model.twin import Twin
from bayes.posterior import compat
from bayes.posterior.mixing import rhat_and_ess
from bayes.sampling import extension, run
from bayes.sampling.chains import Chain, Transition
from bayes.sampling.record import Record
from bayes.sampling.target import Target
from mtpca import MTPCA, InputError, MTPCAWarning, datasets

SHORT = {"draws": 100, "chains": 2, "tune": 150, "random_seed": 0}
short_run = pytest.mark.filterwarnings("ignore:The chains missed")


def posterior(idata):
    return compat.group(idata, "posterior")


def invariants(idata):
    """Σ and μ, (chain, draw, entry)."""
    draws = posterior(idata)
    factors = (draws["loadings"] * np.sqrt(draws["explained_variance"])).to_numpy()
    covariance = (factors @ factors.swapaxes(-1, -2))[..., *np.triu_indices(factors.shape[-2])]
    return np.concatenate([covariance, draws["latent_mean"]], axis=-1)


def normal_scores(first, second):
    """Each run's draws, by their ranks among those of both."""
    ranks = stats.rankdata(np.concatenate([*first, *second]), axis=0)
    scores, split = stats.norm.ppf(ranks / (len(ranks) + 1)), first[..., 0].size
    return scores[:split].reshape(first.shape), scores[split:].reshape(second.shape)


def assert_same_posterior(first, second):
    """Within Monte Carlo error, for a few hundred entries."""
    first, second = invariants(first), invariants(second)
    # Bulk ESS gives the error of a mean of normal scores. It understates that of a skewed variance's mean.
    scores = normal_scores(first, second)
    errors = [draws.var((0, 1)) / rhat_and_ess(draws)[1] for draws in scores]
    assert np.abs((scores[0].mean((0, 1)) - scores[1].mean((0, 1))) / np.sqrt(sum(errors))).max() < 4.5
    assert np.median(first.std((0, 1)) / second.std((0, 1))) == pytest.approx(1, abs=0.05)


@pytest.fixture(scope="module")
def small():
    X = mixed_table(150, FOUR * 2, gaps=0.05)[0]
    fit = MTPCA(2, FOUR * 2).fit(X)
    return fit, X, bayes.sample(fit, X, random_seed=0)


@pytest.fixture(scope="module")
def everything():
    frame = labelled_frame(120, gaps=0.05).rename(columns={"gamma": "mg/dl"})
    frame.index = [f"row {k % 100}" for k in range(120)]
    fit = MTPCA(2, TEN).fit(frame)
    groups = dict.fromkeys(["prior_predictive", "posterior_predictive", "log_likelihood"], True)
    with pytest.warns(MTPCAWarning, match="200 draws are too few"):
        return fit, frame, bayes.sample(fit, frame, **SHORT, **groups)


def test_gaussian_scores_follow_their_closed_form():
    """Given a draw's parameters, its scores are normal, with the mean and precision of a ridge regression."""
    X = mixed_table(100, ["gaussian"] * 8)[0] * np.geomspace(0.01, 100, 8) + 5
    fit = MTPCA(2).fit(X)
    draws = (
        posterior(bayes.sample(fit, X, random_seed=0))
        .stack(sample=("chain", "draw"))
        .transpose("sample", ...)
    )
    loadings, noise = draws["loadings"].to_numpy(), draws["noise_variance"].to_numpy()
    weighted = loadings / noise[..., None]
    precision = (
        loadings.swapaxes(1, 2) @ weighted + np.eye(2) / draws["explained_variance"].to_numpy()[:, None]
    )
    mean = (X - draws["latent_mean"].to_numpy()[:, None]) / fit.scale_ @ weighted @ np.linalg.inv(precision)
    standard = (draws["scores"].to_numpy() - mean) @ np.linalg.cholesky(precision)
    assert np.abs(standard.mean(0)).max() < 0.08
    assert_allclose(np.cov(standard.reshape(-1, 2).T), np.eye(2), atol=0.02)


@pytest.mark.slow
def test_the_posterior_covers_the_parameters_of_every_family():
    X, truth = mixed_table(400, TEN)
    fit = MTPCA(2, TEN).fit(X)
    draws = posterior(bayes.sample(fit, X, random_seed=0))
    factors = fit.scale_[:, None] * (draws["loadings"] * np.sqrt(draws["explained_variance"])).to_numpy()
    # A label's variables, the last three, are known only up to a common shift.
    covariance = (factors @ factors.swapaxes(-1, -2))[..., :9, :9]
    found = {
        "covariance": (covariance, truth.covariance[:9, :9]),
        "mean": (draws["latent_mean"][..., :9], truth.mean[:9]),
        "noise": (draws["noise_variance"] * fit.scale_[[0, 4]] ** 2, [truth.aux[0], truth.aux[4]]),
        "shape": (draws["shape"], truth.aux[5]),
        "dispersion": (draws["dispersion"], truth.aux[6]),
        "zeros": (draws["zero_probability"], truth.aux[7]),
        "cuts": (draws["cut_points"], truth.aux[8]),
    }
    for name, (values, true) in found.items():
        values = np.asarray(values)
        assert (np.abs(values.mean((0, 1)) - true) < 3.5 * values.std((0, 1))).all(), name


def test_the_start_does_not_matter(small):
    fit, X, idata = small
    assert_same_posterior(idata, bayes.sample(fit, X, init="prior", random_seed=1))


@pytest.mark.slow
def test_a_weight_counts_as_repeated_rows():
    X, weights = mixed_table(60, FOUR * 2)[0], np.arange(60) % 3
    repeated, fit = X.repeat(weights, axis=0), MTPCA(1, FOUR * 2).fit(X, sample_weight=weights)
    with pytest.raises(InputError, match="sample_weight"):
        bayes.sample(fit, X)
    assert_same_posterior(
        bayes.sample(fit, X, sample_weight=weights, random_seed=0),
        bayes.sample(MTPCA(1, FOUR * 2).fit(repeated), repeated, random_seed=1),
    )


@short_run
def test_the_same_input_gives_the_same_draws(small):
    first, second = (posterior(bayes.sample(*small[:2], draws=20, tune=50)) for _ in range(2))
    xr.testing.assert_identical(first, second)


@short_run
def test_a_replaced_prior_is_used(small):
    idata = bayes.sample(*small[:2], priors={"loadings": pm.Normal.dist(0, 0.001)}, **SHORT)
    # The sum of 16 squared loadings, a little less for the Gaussian columns' scaling.
    assert float(posterior(idata)["explained_variance"].sum("component").mean()) == pytest.approx(
        16e-6, rel=0.15
    )


def test_slow_chains_run_longer_and_a_cap_is_reported():
    """Zoo's second component has two modes."""
    fit = MTPCA(2).fit(datasets.load_zoo())
    with pytest.warns(MTPCAWarning, match="missed their targets.* in 800 draws"):
        idata = bayes.sample(fit, datasets.load_zoo(), draws=200, chains=2, max_draws=400, random_seed=0)
    assert compat.group(idata, "sample_stats").attrs["thinning"] == 2
    assert posterior(idata).sizes["draw"] == 200


def test_thinning_hides_no_divergence(small):
    fit, X, _ = small
    twin = Twin.of(fit.model_, Observations.of(fit.model_, X))
    target = Target.of(twin, twin.geometry)
    chain, record = Chain(np.r_[twin.free_values(), np.zeros(2 * len(X))], None), Record(target, 1, 1)
    chain.place(target)
    for made in range(40):
        if made in (5, 10, 20):
            record.thin()
        record.see(0, chain, Transition(made < 10, made, 0, 0, 1, 0.1, 0.1, 3, 3))
    assert record.statistics()["divergences"].to_numpy().tolist() == [[8, 2, 0, 0, 0]]
    assert record.statistics()["logp"].to_numpy().tolist() == [[0, 8, 16, 24, 32]]


@short_run
def test_a_long_table_keeps_the_scores_moments_and_thinned_draws(small, monkeypatch):
    fit, X, _ = small
    whole = posterior(bayes.sample(fit, X, **SHORT))
    monkeypatch.setattr(run, "SCORE_BYTES", whole["scores"].nbytes // 4)
    idata = bayes.sample(fit, X, **SHORT)
    groups = compat.groups(idata)
    assert "scores" not in groups["posterior"]
    assert_allclose(groups["thinned_posterior"]["scores"], whole["scores"][:, ::4])
    assert_allclose(groups["score_summary"]["mean"], whole["scores"].mean(("chain", "draw")), atol=1e-4)
    assert_allclose(groups["score_summary"]["sd"], whole["scores"].std(("chain", "draw")), atol=1e-4)
    assert bayes.validate(fit, X, idata).scores["correlation"].min() > 0.9


def test_too_much_memory_is_refused_before_sampling(small):
    with pytest.raises(InputError, match=r"need about .* GB"):
        bayes.sample(*small[:2], draws=10**8, chains=100)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"init": "priors"}, "Did you mean 'prior'"),
        ({"draws": 0}, "draws"),
        ({"model": "mine"}, "build_model"),
    ],
)
def test_bad_settings_are_named(small, options, message):
    with pytest.raises(InputError, match=message):
        bayes.sample(*small[:2], **options)


def test_the_draws_carry_the_tables_names(everything):
    fit, frame, idata = everything
    groups = compat.groups(idata)
    assert list(groups["posterior"]["variable"]) == list(fit.variable_names_)
    assert groups["posterior"]["scores"].dims == ("chain", "draw", "observation", "component")
    assert list(groups["posterior"]["observation"][[0, 100]]) == ["row 0", "row 0 (2)"]
    assert_allclose(groups["observed_data"]["mg∕dl"], frame["mg/dl"].dropna())
    for name in ("prior_predictive", "posterior_predictive"):
        assert groups[name]["poisson"].shape[2:] == groups["observed_data"]["poisson"].shape
    assert float(groups["posterior_predictive"]["gaussian"].std()) == pytest.approx(
        frame["gaussian"].std(), rel=0.1
    )


def test_the_rows_likelihood_has_the_scores_integrated_out(everything):
    fit, _, idata = everything
    draw, truth = posterior(idata).isel(chain=1, draw=7), Truth.of(fit)
    truth.mean = draw["latent_mean"].to_numpy()
    truth.factors = fit.scale_[:, None] * (draw["loadings"] * np.sqrt(draw["explained_variance"])).to_numpy()
    truth.aux[0], truth.aux[4] = draw["noise_variance"].to_numpy() * fit.scale_[[0, 4]] ** 2
    truth.aux[5:9] = (
        draw[name].to_numpy() for name in ("shape", "dispersion", "zero_probability", "cut_points")
    )
    expected = [truth.log_likelihood(row) for row in mixed_table(120, gaps=0.05)[0][:10]]
    assert_allclose(compat.group(idata, "log_likelihood")["row"][1, 7, :10], expected, atol=0.03)


@pytest.mark.filterwarnings("ignore:.*Pareto")
def test_arviz_works_on_the_result_after_netcdf(everything, tmp_path):
    fit, frame, idata = everything
    bayes.save_posterior(idata, tmp_path / "ours.nc")
    idata.to_netcdf(str(tmp_path / "theirs.nc"))
    for name in ("ours.nc", "theirs.nc"):
        loaded = az.from_netcdf(str(tmp_path / name))
        for group, dataset in compat.groups(idata).items():
            xr.testing.assert_equal(compat.group(loaded, group), dataset)
    assert bayes.validate(fit, frame, loaded).to_dict() == bayes.validate(fit, frame, idata).to_dict()
    summary = az.summary(loaded, var_names=["loadings", "explained_variance"])
    mean = posterior(idata)["loadings"].sel(variable="poisson", component="PC2").mean()
    assert len(summary) == 12 * 2 + 2
    assert float(summary.loc["loadings[poisson, PC2]", "mean"]) == pytest.approx(float(mean), abs=0.01)
    assert len(az.loo(loaded, pointwise=True).pareto_k) == 120
    az.plot_trace(loaded, var_names=["explained_variance"])
    az.plot_forest(loaded, var_names=["loadings"], combined=True)


@short_run
def test_arviz_works_on_a_table_without_noise(traits):
    idata = bayes.sample(MTPCA(1).fit(traits[:30]), traits[:30], **SHORT, log_likelihood=True)
    assert len(az.summary(idata)) == 15 * 4 + 2 + 30
    az.plot_trace(idata, var_names=["~scores", "~standardized_loadings", "~communalities"])


@pytest.mark.slow
@pytest.mark.both_generations
def test_an_extension_is_sampled_with_the_twin(small, rng):
    """One added regression on the scores, and one added mean whose posterior is known."""
    fit, X, _ = small
    outcome, readings = rng.normal(fit.transform(X)[:, 0], 2), rng.normal(3, 1, 10)
    with bayes.build_model(fit, X) as model:
        slope = pm.Normal("slope", 0, 3, dims="component")
        pm.Deterministic("expected", model["scores"] @ slope, dims="observation")
        pm.Normal("outcome", model["expected"], pm.HalfNormal("spread", 3), observed=outcome)
        pm.Normal("readings", pm.Normal("level"), 1, observed=readings)
    draws = posterior(bayes.sample(fit, X, model, draws=500, random_seed=0))
    level = stats.norm(readings.sum() / 11, 11**-0.5)
    assert_allclose([draws["level"].mean(), draws["level"].std()], [level.mean(), level.std()], atol=0.03)
    standard = draws["scores"] / np.sqrt(draws["explained_variance"])
    assert_allclose((standard * draws["slope"]).sum("component"), draws["expected"], atol=1e-4)
    assert float(draws["slope"].sel(component="PC1").quantile(0.01)) > 0
    with pytest.raises(InputError, match="same fit and table"):
        bayes.sample(fit, X[::-1], model)
    with model, pytest.raises(InputError, match="named 'loadings'"):
        pm.Normal("loadings")
        bayes.sample(fit, X, model)


@pytest.mark.slow
def test_a_copy_of_the_model_has_the_kernels_density(small, rng, monkeypatch):
    """Three points are not worth compiling for."""
    monkeypatch.setattr(extension, "_stateless", lambda at, out: pm.compile([at], out, mode="FAST_COMPILE"))
    fit, X, _ = small
    twin = Twin.of(fit.model_, Observations.of(fit.model_, X))
    whole, _ = extension.model_target(twin, bayes.build_model(fit, X).copy())
    kernel, constants = Target.of(twin, twin.geometry), []
    for _ in range(3):
        point = np.r_[rng.normal(twin.free_values(), 0.3), rng.normal(size=twin.offsets_shape).ravel()]
        ours, theirs = kernel.density(point), whole.density(point)
        assert_allclose(theirs[1], ours[1], rtol=1e-5, atol=1e-5)
        assert_allclose(theirs[2], ours[2], atol=1e-6)
        constants.append(theirs[0] - ours[0])
    assert whole.problem is None and np.ptp(constants) < 1e-5


@pytest.mark.slow
def test_pymcs_own_functions_work_on_the_model():
    X = mixed_table(60, FOUR * 2, d=1, gaps=0.05)[0]
    fit = MTPCA(1, FOUR * 2).fit(X)
    quiet = {"random_seed": 0, "progressbar": False}
    with bayes.build_model(fit, X):
        start = bayes.initial_point(fit, X)
        idata = pm.sample(300, tune=300, chains=1, initvals=start, nuts_sampler="pymc", **quiet)
        replicated = pm.sample_posterior_predictive(idata, var_names=["gaussian"], **quiet)
    mean = posterior(idata)["latent_mean"]
    assert (np.abs(mean.mean(("chain", "draw")) - fit.mean_) < 2 * mean.std(("chain", "draw"))).all()
    cells = compat.group(replicated, "posterior_predictive")["gaussian"]
    assert float(cells.mean()) == pytest.approx(np.nanmean(X[:, ::4]), abs=0.1)
