"""Scores, likelihoods, imputation and simulation, against slow references."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from simulate import FOUR, TEN, Truth, draw_column, labelled_frame, mixed_table

from mtpca import MTPCA, InputError, MTPCAWarning
from mtpca.model.inference.integration import log_likelihood

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(scope="module")
def fitted():
    X = mixed_table(600, gaps=0.15)[0]
    fit = MTPCA(2, TEN).fit(X)
    return X, fit, Truth.of(fit)


def test_scores_match_one_optimisation_a_row(fitted):
    X, fit, model = fitted
    slow = np.array([model.mode(row) for row in X[:25]]) * np.sqrt(fit.explained_variance_)
    assert_allclose(fit.transform(X[:25]), slow, atol=1e-3)


def test_standard_errors_match_the_numerical_curvature():
    families = [name for name in TEN if name != "zero_inflated_poisson"]
    X = mixed_table(400, families, gaps=0.15)[0]
    fit, step = MTPCA(2, families).fit(X), 1e-3
    model, deviation, eye = Truth.of(fit), np.sqrt(fit.explained_variance_), step * np.eye(2)
    for row, scores, errors in zip(X[:5], fit.transform(X[:5]), fit.standard_errors(X[:5]), strict=True):
        corners = np.array([[[a + b, a - b, b - a, -a - b] for b in eye] for a in eye]) + scores / deviation
        values = model.log_joint(row, corners.reshape(-1, 2).T).reshape(2, 2, 4)
        precision = -values @ [1, -1, -1, 1] / (4 * step**2)
        assert_allclose(errors, deviation * np.sqrt(np.linalg.inv(precision).diagonal()), rtol=1e-4)


def test_likelihood_matches_quadrature(fitted):
    X, fit, model = fitted
    assert_allclose(fit.score_samples(X[:30]), [model.log_likelihood(row) for row in X[:30]], atol=0.01)


def test_likelihoods_of_all_binary_rows_sum_to_one():
    fit = MTPCA(3, "bernoulli").fit(mixed_table(500, ["bernoulli"] * 8, d=3, strength=1.5)[0])
    every_row = np.arange(256)[:, None] >> np.arange(8) & 1
    assert np.exp(fit.score_samples(every_row)).sum() == pytest.approx(1, abs=0.005)


def test_the_error_of_integration_averages_out_over_rows():
    X = mixed_table(1000, ["bernoulli"] * 20, d=6, strength=1.3)[0]
    model = MTPCA(6).fit(X).model_
    chunk = model.encode(X[:150]).chunk
    coarse, fine = (log_likelihood(model.solution.parameters, chunk, points) for points in (128, 8192))
    assert abs((coarse - fine).mean()) < 0.01


def test_a_row_does_not_depend_on_the_others(fitted):
    X, fit, _ = fitted
    assert_allclose(
        np.vstack([fit.transform(row[None]) for row in X[:20]]), fit.transform(X)[:20], atol=1e-10
    )
    assert fit.score_samples(X[3:4])[0] == pytest.approx(fit.score_samples(X[:20])[3], abs=1e-10)


def test_many_chunks_give_the_scores_of_one(fitted):
    X, fit, _ = fitted
    assert_allclose(fit.transform(np.tile(X, (70, 1))), np.tile(fit.transform(X), (70, 1)), atol=1e-10)


def test_an_empty_row_has_the_prior(fitted):
    _, fit, _ = fitted
    empty = np.full((1, 10), np.nan)
    assert_allclose(fit.transform(empty), 0)
    assert_allclose(fit.standard_errors(empty)[0] ** 2, fit.explained_variance_)
    assert fit.score_samples(empty)[0] == 0


@pytest.mark.parametrize(
    "name", [name for name in TEN if name not in ("bernoulli", "ordinal", "categorical")]
)
@pytest.mark.parametrize("wild", [1e4, 1e12])
def test_a_wild_cell_still_gets_its_mode(fitted, name, wild):
    X, fit, model = fitted
    rows = X[:5].copy()
    rows[0, TEN.index(name)] = wild
    scores = fit.transform(rows)
    assert_allclose(scores[1:], fit.transform(X[1:5]), atol=1e-10)
    assert np.isfinite(fit.score_samples(rows)).all()
    assert np.isfinite(fit.impute(rows)).all()
    if wild == 1e4 and name != "gaussian":  # past that, scipy's densities overflow
        z = scores[0] / np.sqrt(fit.explained_variance_)
        nearby = z[:, None] + 0.01 * np.array([[0, 1, -1, 0, 0], [0, 0, 0, 1, -1]])
        assert model.log_joint(rows[0], nearby).argmax() == 0


def test_frame_columns_match_by_name():
    frame = labelled_frame(200)
    fit = MTPCA().fit(frame)
    assert_allclose(fit.transform(frame.iloc[:, ::-1].assign(extra="text")), fit.transform(frame))
    with pytest.raises(InputError, match=r"lacks the column\(s\) 'gamma'"):
        fit.transform(frame.drop(columns="gamma"))


@pytest.mark.parametrize(
    ("name", "value"), [("categorical", "mauve"), ("ordinal", "awful"), ("lognormal", -1.0)]
)
def test_an_unseen_value_counts_as_missing(name, value):
    frame = labelled_frame(200)
    fit, odd, gap = MTPCA().fit(frame), frame[:5].copy(), frame[:5].copy()
    odd.loc[2, name], gap.loc[2, name] = value, np.nan
    with pytest.warns(MTPCAWarning, match=f"1 in '{name}', such as .* in row 2"):
        assert_allclose(fit.transform(odd), fit.transform(gap))
    with pytest.warns(MTPCAWarning, match="count as missing"):
        assert fit.impute(odd).loc[2, name] == value


@pytest.mark.parametrize("name", TEN)
def test_a_gap_gets_its_predictive_median_or_likeliest_level(fitted, name, rng):
    X, fit, model = fitted
    j = TEN.index(name)
    rows = X[np.isnan(X[:, j])][:3]
    grid = np.stack(np.meshgrid(*[np.linspace(-5, 5, 81)] * 2)).reshape(2, -1)
    for row, filled in zip(rows, fit.impute(rows)[:, j], strict=True):
        z = rng.choice(grid, 20_000, p=special.softmax(model.log_joint(row, grid)), axis=1)
        w = (model.mean[:, None] + model.factors @ z)[model.places[j]]
        draws = draw_column(rng, name, w, model.aux[j]).astype(float)
        if name == "categorical":
            assert (draws == filled).mean() > np.bincount(draws.astype(int)).max() / len(draws) - 0.02
        else:
            assert (draws < filled).mean() < 0.52
            assert (draws <= filled).mean() > 0.48


def test_imputing_leaves_observed_cells_and_the_input_alone(fitted):
    X, fit, _ = fitted
    given = X.copy()
    filled, seen = fit.impute(given), ~np.isnan(X)
    np.testing.assert_array_equal(given, X)
    np.testing.assert_array_equal(filled[seen], X[seen])
    assert np.isfinite(filled).all()
    discrete = filled[:, [2, 3, 6, 7, 8, 9]]
    assert ((discrete == discrete.round()) & (discrete >= 0)).all()


def test_samples_follow_the_fitted_model(fitted, rng):
    _, fit, model = fitted
    ours, theirs = fit.sample(20_000, random_state=1), model.draw(rng, 20_000)
    assert stats.ks_2samp(ours, theirs).statistic.max() < 0.02
    assert_allclose(stats.spearmanr(ours).statistic, stats.spearmanr(theirs).statistic, atol=0.04)


def test_samples_repeat_unless_the_seed_changes(fitted):
    _, fit, _ = fitted
    assert (fit.sample(5) == fit.sample(5)).all()
    assert (fit.sample(5, random_state=1) != fit.sample(5, random_state=2)).any()


def test_inverse_transform_gives_each_columns_median(rng):
    fit = MTPCA(2, FOUR * 2).fit(mixed_table(400, FOUR * 2)[0])
    scores = rng.standard_normal((20, 2))
    w = fit.mean_ + fit.scale_ * (scores @ fit.components_)
    medians = np.c_[w[:, 0], np.log(2) * np.exp(-w[:, 1]), stats.poisson.median(np.exp(w[:, 2])), w[:, 3] > 0]
    assert_allclose(fit.inverse_transform(scores)[:, :4], medians, rtol=1e-6)
    with pytest.raises(InputError, match=r"shape \(rows, 2\)"):
        fit.inverse_transform(scores[:, :1])
