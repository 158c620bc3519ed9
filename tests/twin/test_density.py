"""The PyMC model against scipy, and the compiled kernel against the PyMC model."""

import numba
import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from simulate import FOUR, TEN, TWELVE, Truth, mixed_table

import bayes
from bayes.model import operations
from bayes.model.observations import Observations
from bayes.model.scores import as_point
from bayes.model.twin import Twin
from bayes.sampling.target import Target
from mtpca import MTPCA, InputError
from mtpca.model.families import FAMILIES
from mtpca.model.kernels import compiling

EVERY_FAMILY = list(FAMILIES)
# Python's own evaluation: these graphs run once, and compiling them would take minutes.
UNCOMPILED = {"mode": "FAST_COMPILE"}


def evaluated(model, names, point):
    outputs = model.replace_rvs_by_values([model[name] for name in names])
    return model.compile_fn(outputs, inputs=model.value_vars, on_unused_input="ignore", **UNCOMPILED)(point)


def with_limits(X):
    """The Gaussian first column censored on both sides, and the lognormal fifth from below."""
    cells = X.astype(object)
    cells[X[:, 0] < -0.5, 0], cells[X[:, 0] > 1, 0], cells[X[:, 4] < 0.8, 4] = "<-0.5", ">1", "<0.8"
    return cells


def test_censored_cells_have_scipys_probabilities():
    X = mixed_table(60, TEN, gaps=0.1)[0]
    table = with_limits(X)
    fit = MTPCA(2, TEN).fit(table)
    model, truth = bayes.build_model(fit, table), Truth.of(fit)
    z = fit.transform(table) / np.sqrt(fit.explained_variance_)
    w, exact = truth.mean + z @ truth.factors.T, np.where(table == X, X, np.nan)
    first, fifth = (stats.norm(w[:, j], truth.aux[j] ** 0.5) for j in (0, 4))
    expected = sum(truth.log_joint(row, at[:, None])[0] for row, at in zip(exact, z, strict=True))
    expected += first.logcdf(-0.5) @ (X[:, 0] < -0.5) + first.logsf(1) @ (X[:, 0] > 1)
    expected += fifth.logcdf(np.log(0.8)) @ (X[:, 4] < 0.8)
    found = model.compile_logp(model.observed_RVs, **UNCOMPILED)(bayes.initial_point(fit, table))
    assert found == pytest.approx(expected - stats.norm.logpdf(z).sum(), rel=1e-7)


def test_a_posterior_of_amounts_shares_and_limits_agrees_checks_and_imputes():
    families = ["gaussian", "zero_inflated_lognormal", "beta", "gaussian", "lognormal", "gaussian"]
    X = mixed_table(300, families, d=1)[0]
    table = with_limits(X)
    fit = MTPCA(1, families, method="likelihood").fit(table)
    idata = bayes.sample(fit, table, random_seed=0)
    assert bayes.validate(fit, table, idata=idata).verdict == "agrees"
    assert bayes.predictive_checks(fit, table, idata, random_seed=0).findings == []
    drawn = np.array(bayes.imputations(fit, table, idata, n=3), dtype=float)[:, X[:, 4] < 0.8, 4]
    assert 0 < drawn.min() < drawn.max() < 0.8
    assert drawn.std() == pytest.approx(X[X[:, 4] < 0.8, 4].std(), rel=0.2)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_family_has_a_distribution_and_a_prior_for_each_parameter(family):
    assert len(FAMILIES[family].aux_priors) == len(FAMILIES[family].aux_names)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_likelihood_at_the_fit_equals_scipys(family):
    families = [family, "gaussian", "gaussian", "poisson", family, "gaussian"]
    X = mixed_table(60, families, gaps=0.1)[0]
    fit = MTPCA(2, families).fit(X)
    model, truth = bayes.build_model(fit, X), Truth.of(fit)
    z = fit.transform(X) / np.sqrt(fit.explained_variance_)
    expected = sum(truth.log_joint(row, at[:, None])[0] for row, at in zip(X, z, strict=True))
    found = model.compile_logp(model.observed_RVs, **UNCOMPILED)(bayes.initial_point(fit, X))
    assert found == pytest.approx(expected - stats.norm.logpdf(z).sum(), rel=1e-7)


def test_the_offsets_density_is_the_scores_prior_with_its_jacobian():
    X = mixed_table(12, FOUR * 2, gaps=0.1)[0]
    fit = MTPCA(2, FOUR * 2).fit(X)
    model, point = bayes.build_model(fit, X), bayes.initial_point(fit, X)
    (scores,) = evaluated(model, ["scores"], point)
    assert_allclose(scores, fit.transform(X) / np.sqrt(fit.explained_variance_), atol=1e-8)
    # Each row's scores are linear in its own offsets.
    moved = [{**point, "score_offsets": point["score_offsets"] + step[:, None]} for step in np.eye(2)]
    jacobians = np.stack([evaluated(model, ["scores"], at)[0] - scores for at in moved], axis=-1)
    expected = stats.norm.logpdf(scores).sum() + np.linalg.slogdet(jacobians)[1].sum()
    assert model.compile_logp(model["score_offsets"], **UNCOMPILED)(point) == pytest.approx(expected)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("families", "settings", "options"),
    [
        (EVERY_FAMILY, {"n_components": 3}, {}),
        (FOUR * 2, {"n_components": 1, "noise": "shared"}, {"paper_constraint": True}),
        (FOUR * 2, {"noise": 0.5}, {"priors": {"loadings": pm.StudentT.dist(nu=4, sigma=0.5)}}),
    ],
)
def test_the_kernel_is_the_pymc_model(families, settings, options, rng):
    X = mixed_table(40, families, gaps=0.1)[0]
    X = with_limits(X) if families is EVERY_FAMILY else X
    fit = MTPCA(families=families, **settings).fit(X)
    twin = Twin.of(fit.model_, Observations.of(fit.model_, X), **options)
    model, target, n_free = (
        bayes.build_model(fit, X, **options),
        Target.of(twin, twin.geometry),
        twin.mapping.n_free,
    )
    logp, gradient = model.compile_logp(**UNCOMPILED), model.compile_dlogp(model.free_RVs, **UNCOMPILED)
    constants = []
    for _ in range(3):
        flat = np.r_[rng.normal(twin.free_values(), 0.3), rng.normal(size=twin.offsets_shape).ravel()]
        point = as_point(twin.mapping, flat[:n_free], flat[n_free:].reshape(twin.offsets_shape))
        value, slope, _ = target.density(flat)
        assert_allclose(slope, gradient(point), rtol=1e-5, atol=1e-5)
        constants.append(logp(point) - value)
    assert np.ptp(constants) < 1e-5


def test_the_fit_enters_no_prior(traits):
    """Two very different fits of one model give one density."""
    with pytest.warns(UserWarning, match="interval"):
        fits = [MTPCA(2).fit(traits), MTPCA(2, method="paper").fit(traits)]
    point = bayes.initial_point(fits[0], traits)
    first, second = (bayes.build_model(fit, traits).compile_logp(**UNCOMPILED)(point) for fit in fits)
    assert first == pytest.approx(second, rel=1e-12)


def test_the_offsets_are_centred_at_the_highest_mode(rng):
    """The moments lead to the eight columns, and the likelihood to the two near copies."""
    z, noise = rng.normal(size=(2, 400, 1)), rng.normal(size=(400, 10))
    X = np.exp(np.hstack([0.6 * z[0] + 0.8 * noise[:, :8], z[1] + 0.03 * noise[:, 8:]]))
    offsets = bayes.initial_point(MTPCA(1, "gamma").fit(X), X)["score_offsets"]
    assert_allclose(offsets, 0, atol=0.1)  # in posterior standard deviations


@pytest.mark.slow
def test_the_priors_do_not_depend_on_units(rng):
    families = [
        "gaussian",
        "gaussian",
        "gaussian",
        "exponential",
        "gamma",
        "lognormal",
        "poisson",
        TWELVE[10],
    ]
    X = mixed_table(100, families)[0]
    other = X * [1e-6, 1e4, 1, 3600, 0.01, 1000, 1, 50] + [0, 1e7, -5, 0, 0, 0, 0, 0]
    fits = [(MTPCA(2, families).fit(table), table) for table in (X, other)]
    point = {name: rng.normal(value, 0.1) for name, value in bayes.initial_point(*fits[0]).items()}
    first, second = (bayes.build_model(*pair).compile_dlogp(**UNCOMPILED)(point) for pair in fits)
    assert_allclose(first, second, rtol=1e-3, atol=1e-3)


def test_the_papers_constraint_ties_a_binary_columns_variance_to_its_share(rng):
    X = mixed_table(200, FOUR * 2)[0]
    fit = MTPCA(2, FOUR * 2).fit(X)
    point = bayes.initial_point(fit, X, paper_constraint=True)
    point["free_loadings"] = rng.normal(size=point["free_loadings"].shape)
    mean, factors = evaluated(
        bayes.build_model(fit, X, paper_constraint=True), ["latent_mean", "factors"], point
    )
    variance = (factors[3::4] ** 2).sum(1)
    share = special.ndtr(mean[3::4] / np.sqrt(1 + variance))
    assert_allclose(variance, special.ndtri(share) ** 2)
    assert list(share > 0.5) == list(X[:, 3::4].mean(0) > 0.5)


def test_the_model_generates_tables():
    X = mixed_table(50, TWELVE, gaps=0.1)[0]
    model = bayes.build_model(MTPCA(2, TWELVE).fit(X), X)
    scores, *cells = pm.draw([model["scores"], *model.observed_RVs], 40, random_seed=0, **UNCOMPILED)
    assert stats.kstest(scores.ravel(), "norm").pvalue > 0.001
    assert sum(values.shape[1] for values in cells) == (~np.isnan(X)).sum()


def test_the_graph_does_not_grow_with_the_table_or_the_dimension():
    from pytensor.graph.traversal import ancestors

    def size(n, repeats, d):
        X = mixed_table(n, FOUR * repeats, d)[0]
        return len(list(ancestors([bayes.build_model(MTPCA(d, FOUR * repeats).fit(X), X).logp()])))

    assert size(500, 10, 6) == size(50, 2, 2)


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"loading": pm.Normal.dist()}, "Did you mean 'loadings'"),
        ({"loadings": pm.HalfNormal.dist()}, "whole real line"),
        ({"loadings": 2.0}, "whole real line"),
    ],
)
def test_an_unusable_prior_is_refused(priors, message, traits):
    with pytest.raises(InputError, match=message):
        bayes.build_model(MTPCA(2).fit(traits), traits, priors=priors)


@pytest.mark.slow
def test_a_stored_gradient_is_loaded_once_and_not_at_every_call(tmp_path, monkeypatch):
    """nutpie calls it from compiled code, and PyMC 5 from Python. Each load keeps some memory for good."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    cells, row = np.ones((2, 3)), np.ones((1, 3))
    given = row, np.ones((2, 1)), cells, np.ones(2), cells, cells, np.zeros((0, 2), np.int64)
    arguments = row, np.array(1.0), row, row, cells, *given
    first, stored = (compiling.kernel(operations._backward.py_func, operations.DIGEST) for _ in range(2))
    numba.njit(lambda each: first(*each))(arguments)
    for _ in range(3):
        stored(*arguments)
    assert stored.stats.cache_hits.total() == 1
