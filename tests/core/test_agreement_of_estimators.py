"""The two estimators against slow, obvious versions, against each other, and against the posterior."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special
from simulate import TEN, TWELVE, Truth, mixed_table
from sklearn.decomposition import FactorAnalysis

from mtpca import MTPCA, datasets
from mtpca.data.sums import sum_rows
from mtpca.fitting import factor_analysis, variational
from mtpca.fitting.associations import Associations
from mtpca.fitting.log_prior import log_prior
from mtpca.fitting.measurements import measurements
from mtpca.model.cells import with_units

pytestmark = pytest.mark.filterwarnings("ignore::mtpca.MTPCAWarning")
METHODS = ("moments", "likelihood")


def differences(function, at, step=1e-6):
    moves = step * np.eye(at.size).reshape(-1, *at.shape)
    return np.reshape([function(at + move) - function(at - move) for move in moves], at.shape) / (2 * step)


def both(X, *arguments, **settings):
    return [MTPCA(*arguments, method=method, **settings).fit(X) for method in METHODS]


@pytest.mark.parametrize("size_factor", [False, True])
@pytest.mark.parametrize("tied", [False, True])
def test_the_fit_to_the_pairs_climbs_the_normal_likelihood(size_factor, tied, rng):
    families = [*TWELVE, "gaussian", "categorical"]
    X = mixed_table(300, families, gaps=0.1)[0]
    rows = MTPCA(2, families).fit(X).model_.encode(X)
    pairs = Associations.of(rows.blocks, sum_rows(rows, True), size_factor)
    seen = measurements(pairs, pairs.first_factors(2), with_units(rows.blocks) * 0.8 * tied, None)
    objective, vector = (
        factor_analysis.Objective(seen, 2),
        np.r_[rng.normal(size=2 * len(seen.free)), 0.2, -1],
    )
    assert_allclose(objective(vector).gradient, differences(lambda v: objective(v).value, vector), atol=1e-4)

    at = objective.point(vector)
    model = at.loadings @ at.loadings.T + np.diag(seen.known_noise + at.common_noise * seen.tied_noise)
    for column in [*np.flatnonzero(seen.free)[:, None], *(label.variables for label in seen.labels)]:
        model[np.ix_(column, column)] = np.eye(len(column))
    dense = np.linalg.slogdet(model)[1] + np.trace(np.linalg.solve(model, seen.matrix))
    assert objective._discrepancy(at).value == pytest.approx(dense)


def test_the_priors_gradient_matches_finite_differences():
    X = mixed_table(200, TWELVE)[0]
    model = MTPCA(2, TWELVE).fit(X).model_
    mapping, free = model.solution.mapped(sum_rows(model.encode(X), True), model.settings)
    free[mapping.groups["log_shape"]] = 30  # past the farthest that it may go
    numeric = differences(lambda values: log_prior(mapping, values, 1.0).value, free)
    assert_allclose(log_prior(mapping, free, 1.0).gradient, numeric, atol=1e-6)


def test_a_labels_average_is_near_the_exact_one_and_has_its_slopes(rng):
    X = mixed_table(40, ["categorical"])[0]
    model = MTPCA(2, "categorical").fit(X).model_
    parameters, chunk = (
        replace(model.solution.parameters, factors=rng.normal(size=(3, 2))),
        model.encode(X).chunk,
    )
    precision = np.array([[3.0, 0.5], [0.5, 2.0]])
    belief = variational.Belief(rng.normal(size=(2, 40)), np.repeat(precision[..., None], 40, axis=2))
    bound, (label,) = variational.evaluate(parameters, chunk, belief, [9])

    z = belief.mean + rng.multivariate_normal([0, 0], np.linalg.inv(precision), 20_000)[..., None]
    exact = special.log_softmax(parameters.parts[0].latent(z), axis=1).mean(0) * chunk.cells[0].values
    assert_allclose(label.value, exact, atol=0.03)

    def total(factors=parameters.factors, precision=precision):
        moved = belief._replace(precision=np.repeat((precision + precision.T)[..., None] / 2, 40, axis=2))
        return variational.evaluate(replace(parameters, factors=factors), chunk, moved, [9])[0].value.sum()

    assert_allclose(
        label.slope @ belief.mean.T + label.tilt.sum(2), differences(total, parameters.factors), 1e-5
    )
    covariance = np.linalg.inv(precision)
    wanted = covariance @ (bound.wanted_precision - belief.precision).sum(2) @ covariance / 2
    assert_allclose(wanted, differences(lambda moved: total(precision=moved), precision), atol=1e-6)


def test_gaussian_moments_are_factor_analysis_even_where_the_model_is_wrong(rng):
    X = rng.normal(size=(20_000, 4)) @ rng.normal(size=(4, 9)) + rng.normal(size=(20_000, 9)) * np.linspace(
        1, 3, 9
    )
    fit = MTPCA(2, "gaussian").fit(X)
    # Eighteen rows with the same mean and covariance, which spare scikit-learn half a minute.
    root = 3 * np.linalg.cholesky(np.cov(X.T, bias=True)).T
    alike = X.mean(0) + np.r_[root, -root]
    analysis = FactorAnalysis(2, tol=1e-6, max_iter=5000, svd_method="lapack").fit(alike)
    assert fit.score(X[:2000]) == pytest.approx(analysis.score(X[:2000]), abs=1e-3)
    assert_allclose(fit.noise_variance_, np.maximum(analysis.noise_variance_ / X.var(0), 0.01), atol=0.01)


def test_rows_without_a_cell_change_nothing():
    X = mixed_table(300, gaps=0.2)[0]
    fit, padded = (MTPCA(2, TEN, "moments").fit(table) for table in (X, np.r_[X, np.full_like(X, np.nan)]))
    assert_allclose(padded.latent_covariance_, fit.latent_covariance_, atol=1e-6)


@pytest.mark.parametrize(
    ("name", "d", "posterior"), [("zoo", 3, [42.5, 24.8, 11.5]), ("votes", 2, [64.8, 4.9])]
)
def test_variances_lie_near_the_posteriors_medians(name, d, posterior):
    """Those were sampled with `bayes.sample` from the same three quarters of the rows."""
    table = getattr(datasets, f"load_{name}")().drop(
        columns=["animal", "legs", "type", "party"], errors="ignore"
    )
    for fit in both(table[np.arange(len(table)) % 4 != 3], d):
        assert np.abs(np.log(fit.explained_variance_ / posterior)).max() < np.log(1.5)


def test_a_well_separated_label_keeps_its_length(rng):
    z = rng.normal(size=3000)
    length = np.array([-2.5, 0, 2.5])
    label = rng.gumbel(np.outer(length, z) + np.array([[0], [1], [0]])).argmax(0)
    table = pd.DataFrame(0.6 * z[:, None] + 0.8 * rng.normal(size=(3000, 6))).assign(label=label)
    for fit in both(table, 1, {"label": "categorical"}):
        assert fit.latent_covariance_.diagonal()[6:].sum() == pytest.approx(length @ length, rel=0.25)


def test_one_pass_keeps_up_with_long_tailed_counts(rng):
    truth = Truth.random(rng, ["poisson"] * 20, strength=2.0)
    truth.mean -= 1.5
    X, new = truth.draw(rng, 400), truth.draw(rng, 200)
    quick, refined = both(X, 2, "poisson")
    assert refined.score(new) - quick.score(new) < 1


def test_long_tailed_counts_with_many_zeros_name_the_likelihood(rng):
    truth = Truth.random(rng, ["negative_binomial"] * 12, strength=2.0)
    truth.mean -= 1.5
    quick, refined = both(truth.draw(rng, 300), 2)
    assert "method='likelihood'" in quick.findings_.set_index("kind").remedy["long_tailed_counts"]
    assert "long_tailed_counts" not in set(refined.findings_.kind)
    assert MTPCA(2).fit(mixed_table(300, ["negative_binomial"] * 12)[0]).findings_.empty


def test_blocks_that_share_no_row_both_keep_their_loadings(rng):
    X = 0.75 * rng.normal(size=(2000, 1)) + 0.66 * rng.normal(size=(2000, 10))
    X[:1000, :5] = X[1000:, 5:] = np.nan
    for fit in both(X, 1):
        assert_allclose(np.abs(fit.correlations_), 0.75, atol=0.06)
