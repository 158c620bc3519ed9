"""The twin of a stated model."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayes
import mtpca
from bayes.model.observations import Observations
from bayes.model.priors import Lkj, log_density, sized
from bayes.model.scores import as_point
from bayes.model.twin import Twin
from bayes.sampling.target import Target
from mtpca.fitting.parameter_map import correlation_roots
from mtpca.model.families.priors import LKJ_SHAPE

STATED = {"factors": {"a": [0, 1, 2], "pair": [1, 4], "b": [3, 4, 5], "c": [6, 7, 8]}, "independent": "pair"}
UNCOMPILED = {"mode": "FAST_COMPILE"}


def answers(n):
    rng = np.random.default_rng(0)
    latent = 0.7 * rng.multivariate_normal(np.zeros(3), 0.4 + 0.6 * np.eye(3), n).repeat(3, axis=1)
    latent += 0.55 * rng.normal(size=latent.shape) + np.outer(
        rng.normal(size=n), [0, 0.5, 0, 0, -0.5, 0, 0, 0, 0]
    )
    latent[:, 2::3] = np.digitize(latent[:, 2::3], [-0.8, 0, 0.8])
    return pd.DataFrame(latent)


def test_the_prior_of_the_correlations_is_lkj(rng):
    prior, values = Lkj(4), Lkj(4).draw(rng, (4000,))
    roots = correlation_roots(np.ones(4, bool), values)
    for correlations in (roots @ roots.swapaxes(1, 2))[:, *np.tril_indices(4, -1)].T:
        assert stats.kstest(correlations, stats.beta(LKJ_SHAPE + 1, LKJ_SHAPE + 1, -1, 2).cdf).pvalue > 0.001
    rows = zip(np.split(values[0], [1, 3]), prior.degrees[1:], strict=True)
    expected = sum(stats.multivariate_t(shape=np.eye(len(row)) / df, df=df).logpdf(row) for row, df in rows)
    for stated in (prior, sized(prior, 6)):  # the second is what a model that a user extends holds
        by_draw = log_density(stated, values[:6].reshape(2, 3, 6)).sum(-1)
        assert by_draw.shape == (2, 3) and by_draw[0, 0] == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore::mtpca.MTPCAWarning")
def test_the_kernel_is_the_pymc_model(rng):
    fit = mtpca.MTPCA(**STATED, method="moments").fit(X := answers(60))
    twin, model = Twin.of(fit.model_, Observations.of(fit.model_, X)), bayes.build_model(fit, X)
    logp, gradient = model.compile_logp(**UNCOMPILED), model.compile_dlogp(model.free_RVs, **UNCOMPILED)
    target, constants = Target.of(twin, twin.geometry), []
    for _ in range(2):
        free, offsets = rng.normal(twin.free_values(), 0.3), rng.normal(size=twin.offsets_shape)
        (value, slope, _), point = (
            target.density(np.r_[free, offsets.ravel()]),
            as_point(twin.mapping, free, offsets),
        )
        assert_allclose(slope, gradient(point), rtol=1e-5, atol=1e-5)
        constants.append(logp(point) - value)
    assert np.ptp(constants) < 1e-5


@pytest.mark.slow
def test_the_verdict_and_the_posterior_of_the_correlations():
    fit = mtpca.MTPCA(**STATED).fit(X := answers(600))
    check = bayes.validate(fit, X, random_seed=0)
    assert check.verdict == "agrees"
    drawn, formula = check.intervals(), mtpca.intervals(fit, X)
    for name in ("standardized_loadings_se", "component_correlation_se"):
        assert_allclose(drawn[name], formula[name], rtol=0.25, atol=1e-9)
    centre = check.to_fit()
    assert np.array_equal(centre.components_ == 0, fit.components_ == 0)
    assert_allclose(centre.component_correlation_, fit.component_correlation_, atol=0.02)

    wrong = fit.renamed(["a", "pair", "b", "c"])
    wrong.components_[0] *= -1
    wrong.model_.solution.axes.fitted_components[0] *= -1  # the correlations then keep their old signs
    assert "correlation" in set(bayes.validate(wrong, X, check.idata).differences["figure"])
    with pytest.raises(mtpca.InputError, match="stated factors"):
        bayes.validate(mtpca.MTPCA(4, method="moments").fit(X), X, check.idata)
