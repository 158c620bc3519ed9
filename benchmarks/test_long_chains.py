"""Long runs of the sampler, with what they must show.

pytest benchmarks -n auto
"""

import numpy as np
import pymc as pm
import pytest
from simulate import FOUR, mixed_table
from twin.test_sampling import assert_same_posterior, posterior

import bayes
from bayes.posterior import compat
from bayes.posterior.diagnostics import diagnose
from bayes.posterior.draws import Posterior
from mtpca import MTPCA, datasets


@pytest.mark.parametrize(("method", "verdict"), [("moments", "agrees"), ("paper", "differs")])
@pytest.mark.filterwarnings("ignore::mtpca.MTPCAWarning")
def test_zoo_in_two_dimensions(method, verdict):
    traits = datasets.load_zoo().drop(columns=["legs", "type"])
    assert bayes.validate(MTPCA(2, method=method).fit(traits), traits).verdict == verdict


@pytest.mark.filterwarnings("ignore:The chains missed")
def test_leave_one_out_finds_the_dimension_and_the_family():
    families = ["gaussian", "negative_binomial", "bernoulli"] * 3
    X = mixed_table(200, families)[0]
    X[3] = np.nan
    fits = {f"d = {d}": MTPCA(d, families).fit(X) for d in (1, 2, 4)}
    fits["Poisson"] = MTPCA(2, ["gaussian", "poisson", "bernoulli"] * 3).fit(X)
    result = bayes.compare(fits, X, draws=200, chains=2, tune=250, random_seed=0)
    assert result.ranking.index[0] == "d = 2"
    assert (result.ranking["difference"] < -2 * result.ranking["difference_se"])[["d = 1", "Poisson"]].all()
    assert list(result.estimators.index) == ["paper", "moments", "likelihood"]
    assert "congruence" in repr(result)


def test_the_model_compiled_whole_has_the_kernels_posterior():
    X = mixed_table(150, FOUR * 2, gaps=0.05)[0]
    fit = MTPCA(2, FOUR * 2).fit(X)
    copy = bayes.build_model(fit, X).copy()
    assert_same_posterior(bayes.sample(fit, X, random_seed=0), bayes.sample(fit, X, copy, random_seed=1))


def test_the_plainest_parameterisation_has_the_same_posterior():
    """Written out anew, without the preconditioner."""
    X = mixed_table(100, ["poisson", "bernoulli"] * 3, d=1)[0]
    counts, answers = X[:, ::2], X[:, 1::2]
    with pm.Model():
        centre = np.where(np.arange(6) % 2, 0, np.log1p(X).mean(0))
        mean, factors = pm.Normal("latent_mean", centre, 5), pm.Normal("factors", shape=(6, 1))
        w = mean + pm.Normal("z", shape=(100, 1)) @ factors.T
        pm.Poisson("counts", pm.math.exp(w[:, ::2]), observed=counts)
        pm.Bernoulli("answers", pm.math.invprobit(w[:, 1::2]), observed=answers)
        plain = posterior(pm.sample(2000, chains=2, nuts_sampler="nutpie", random_seed=0, progressbar=False))
    plain = plain.assign(loadings=plain["factors"], explained_variance=1.0)
    ours = bayes.sample(MTPCA(1, ["poisson", "bernoulli"] * 3).fit(X), X, random_seed=0)
    assert_same_posterior(ours, compat.assemble({"posterior": plain}))


@pytest.mark.parametrize("name", ["zoo", "votes", "pbc"])
@pytest.mark.filterwarnings("ignore:Left out")
def test_real_tables_reach_the_targets_by_default(name):
    table = getattr(datasets, f"load_{name}")()
    fit = MTPCA().fit(table)
    assert diagnose(Posterior.of(bayes.sample(fit, table), fit.model_, table)).on_target
