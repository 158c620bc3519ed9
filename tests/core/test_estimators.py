"""What "moments" and "likelihood" estimate, and what must not change it."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from simulate import (
    FOUR,
    TEN,
    assert_same_fit,
    labelled_frame,
    mixed_table,
)
from sklearn.decomposition import FactorAnalysis

from mtpca import MTPCA, MTPCAWarning, datasets
from mtpca.fitting import likelihood
from mtpca.support.errors import noting

pytestmark = pytest.mark.filterwarnings(
    "error",
    "ignore:.*binary pairs have no root",
    "ignore:.* takes over",
    "ignore:.*follows from",
    "ignore:.*more findings",
)
BOTH = pytest.mark.parametrize("method", ["moments", "likelihood"])
PAPER_SIZED = ["gaussian"] * 4 + FOUR[1:] * 2


def test_gaussian_likelihood_is_factor_analysis():
    X = mixed_table(2000, ["gaussian"] * 8)[0]
    fit, analysis = MTPCA(2, method="likelihood").fit(X), FactorAnalysis(2, tol=1e-6).fit(X)
    assert_allclose(fit.noise_variance_ * fit.scale_**2, analysis.noise_variance_, atol=0.005)
    assert fit.score(X) == pytest.approx(analysis.score(X), abs=1e-4)


def test_gaussian_likelihood_with_shared_noise_is_probabilistic_pca():
    X = mixed_table(2000, ["gaussian"] * 8)[0]
    exact = MTPCA(2, method="paper", standardize=False).fit(X)
    fit = MTPCA(2, method="likelihood", standardize=False, noise="shared").fit(X)
    assert_allclose(fit.noise_variance_, exact.noise_variance_, atol=0.002)
    assert_allclose(fit.components_, exact.components_, atol=0.005)


def test_refining_raises_the_likelihood():
    X = mixed_table(200, strength=1.2)[0]
    assert MTPCA(2, TEN, method="likelihood").fit(X).score(X) > MTPCA(2, TEN, "moments").fit(X).score(X)


def test_a_refinement_that_stops_short_says_so(monkeypatch):
    monkeypatch.setattr(likelihood, "MAX_STEPS", 1)
    with pytest.warns(MTPCAWarning, match="stopped before it converged"):
        fit = MTPCA(2, TEN, method="likelihood").fit(mixed_table(200)[0])
    assert "stopped before" in fit.model_.notes[0]


@BOTH
@pytest.mark.parametrize("noise", ["shared", 0.6])
def test_one_noise_for_all_gaussian_columns(method, noise):
    X, truth = mixed_table(20_000, PAPER_SIZED)
    fit = MTPCA(2, PAPER_SIZED, method=method, standardize=False, noise=noise).fit(X)
    assert_allclose(fit.noise_variance_[:4], fit.noise_variance_[0])
    assert fit.noise_variance_[0] == pytest.approx(0.6, abs=0.03 if noise == "shared" else 1e-12)
    assert np.isnan(fit.noise_variance_[4:]).all()
    assert_allclose(fit.latent_covariance_, truth.covariance, atol=0.12)


@BOTH
def test_half_the_cells_missing_leaves_no_bias(method):
    X, truth = mixed_table(15_000, PAPER_SIZED, gaps=0.5)
    fit = MTPCA(2, PAPER_SIZED, method=method, standardize=False).fit(X)
    assert_allclose(fit.latent_covariance_, truth.covariance, atol=0.12)
    assert_allclose(fit.mean_, truth.mean, atol=0.06)


@pytest.mark.parametrize("method", ["paper", "moments", "likelihood"])
def test_attributes_keep_their_conventions(method):
    fit = MTPCA(2, PAPER_SIZED, method=method).fit(mixed_table(300, PAPER_SIZED)[0])
    assert_allclose(fit.components_ @ fit.components_.T, np.eye(2), atol=1e-12)
    assert_allclose(fit.components_.max(1), np.abs(fit.components_).max(1))
    assert_allclose(np.linalg.eigvalsh(fit.latent_covariance_)[:-3:-1], fit.explained_variance_)
    assert_allclose(fit.component_correlation_, np.eye(2))
    assert_allclose(fit.scale_[4:], 1)


def test_correlations_follow_the_observed_values(rng):
    z = rng.standard_normal(20_000)
    X = np.c_[rng.normal(z), rng.exponential(np.exp(z)), rng.normal(z) > 0, rng.normal(-z, 2), rng.normal(z)]
    fit = MTPCA(1, ["gaussian", "exponential", "bernoulli", "gaussian", "gaussian"]).fit(X)
    expected = np.array([2, 1 + np.pi**2 / 6, 2, 5, 2]) ** -0.5 * [1, 1, 1, -1, 1]
    assert_allclose(fit.correlations_[0] * np.sign(fit.correlations_[0, 0]), expected, atol=0.02)


@BOTH
def test_an_unrelated_label_changes_nothing(method, rng):
    frame = pd.DataFrame(mixed_table(3000, FOUR * 2)[0]).add_prefix("x")
    before = MTPCA(2, FOUR * 2, method=method).fit(frame)
    labelled = frame.assign(label=rng.choice(list("abcde"), 3000))
    after = MTPCA(2, [*FOUR * 2, None], method=method).fit(labelled)
    assert list(after.variable_names_[8:]) == [f"label={level}" for level in "abcde"]
    assert np.abs(after.components_[:, 8:]).max() < 0.1
    assert_allclose(after.components_[:, :8], before.components_, atol=0.02)
    assert_allclose(after.explained_variance_, before.explained_variance_, rtol=0.03)


@BOTH
@pytest.mark.parametrize("factor", [1e-12, 2.54, 1e12])
def test_units_change_nothing(method, factor):
    frame = labelled_frame(300, gaps=0.1)
    real = ["gaussian", "exponential", "lognormal", "gamma"]
    converted = frame.assign(**{name: frame[name] * factor for name in real})
    fit, other = MTPCA(method=method).fit(frame), MTPCA(method=method).fit(converted)
    assert list(fit.families_) == list(other.families_)
    assert_allclose(other.transform(converted), fit.transform(frame), atol=1e-4)
    jacobian = frame[real][:20].notna().sum(axis=1) * np.log(factor)
    assert_allclose(other.score_samples(converted[:20]) + jacobian, fit.score_samples(frame[:20]), atol=1e-4)


@BOTH
def test_the_order_of_rows_and_columns_changes_nothing(method, rng):
    frame = labelled_frame(300, gaps=0.1)
    shuffled = frame.iloc[rng.permutation(300), rng.permutation(10)]
    fit, other = MTPCA(method=method).fit(frame), MTPCA(method=method).fit(shuffled)
    order = [list(other.variable_names_).index(name) for name in fit.variable_names_]
    assert list(other.families_[order]) == list(fit.families_)
    assert_allclose(other.components_[:, order], fit.components_, atol=1e-5)
    assert_allclose(other.transform(frame), fit.transform(frame), atol=1e-4)


@BOTH
def test_weights_are_repeated_rows(method, rng):
    frame, weights = labelled_frame(200, gaps=0.1), rng.integers(0, 4, 200)
    repeated = frame.loc[frame.index.repeat(weights)]
    fit = MTPCA(method=method).fit(frame, sample_weight=weights)
    assert_same_fit(fit, MTPCA(method=method).fit(repeated), 1e-6 if method == "moments" else 0.01)
    seen = frame[weights > 0]
    assert fit.score(seen, sample_weight=weights[weights > 0]) == pytest.approx(fit.score(repeated))


def test_weights_that_are_shares_count_as_rows():
    frame = labelled_frame(200)
    assert_same_fit(MTPCA().fit(frame, sample_weight=np.full(200, 1 / 200)), MTPCA().fit(frame))


@BOTH
def test_a_mean_of_a_billion_costs_no_accuracy(method):
    X = mixed_table(300, PAPER_SIZED, gaps=0.1)[0]
    moved = X + 1e9 * (np.arange(10) < 4)
    fit, other = (MTPCA(2, PAPER_SIZED, method=method).fit(table) for table in (X, moved))
    assert_allclose(other.transform(moved), fit.transform(X), atol=1e-3)


def test_zeros_in_an_exponential_column_are_values_rounded_down():
    X, truth = mixed_table(20_000, PAPER_SIZED)
    X[:, 4] = np.floor(X[:, 4] * 20) / 20
    fit = MTPCA(2, PAPER_SIZED, standardize=False).fit(X)
    assert (X[:, 4] == 0).mean() > 0.03
    assert "zeros stand for 0.025" in fit.columns_.reason["x4"]
    assert_allclose(fit.latent_covariance_[4], truth.covariance[4], atol=0.08)


@pytest.mark.parametrize(
    ("name", "d", "expected"),
    [
        ("zoo", 3, {"moments": -6.19, "likelihood": -6.27}),
        ("votes", 2, {"moments": -6.58, "likelihood": -6.57}),
    ],
)
@BOTH
def test_held_out_likelihood_of_real_tables(name, d, expected, method):
    """The figures are those of an independent implementation of the same estimators."""
    table = getattr(datasets, f"load_{name}")().drop(
        columns=["animal", "legs", "type", "party"], errors="ignore"
    )
    held_out = np.arange(len(table)) % 4 == 3
    fit = MTPCA(d, method=method).fit(table[~held_out])
    assert fit.score(table[held_out]) > expected[method] - 0.03


def test_a_rare_binary_column_does_not_swamp_the_loadings():
    """Ascites, in 24 of PBC's rows, used to run to its cap: a congruence of 0.90."""
    table = datasets.load_pbc().drop(columns="id")
    quick, refined = (MTPCA(2, method=method).fit(table) for method in ("moments", "likelihood"))
    assert np.linalg.svd(quick.components_ @ refined.components_.T)[1].min() > 0.95


def test_a_long_refinement_shows_progress_unless_it_is_silenced(monkeypatch, capsys):
    monkeypatch.setattr("mtpca.support.progress.DELAY", 0)
    X = mixed_table(100, FOUR * 2)[0]
    with noting(silent=True):
        MTPCA(2, FOUR * 2, "likelihood").fit(X)
    assert not capsys.readouterr().err
    MTPCA(2, FOUR * 2, "likelihood").fit(X)
    assert "Refining by likelihood" in capsys.readouterr().err


@pytest.mark.slow
def test_nested_labels_keep_loadings_of_the_size_that_the_likelihood_gives(rng):
    """No softmax has their covariances, and the variance used to run into the thousands."""
    role = rng.integers(0, 8, 1500)
    table = pd.DataFrame(rng.normal(role[:, None] % [2, 4, 8], 1.5)).assign(
        role=np.array(list("abcdefgh"))[role], department=np.array(list("xxxyyyzz"))[role]
    )
    warnings.filterwarnings("ignore", "The likelihood fit stopped before it converged")
    quick, refined = (MTPCA(2, method=method).fit(table) for method in ("moments", "likelihood"))
    assert quick.explained_variance_[0] < 3 * refined.explained_variance_[0]


@pytest.mark.parametrize("settings", [{}, {"n_components": 4}, {"noise": "shared"}])
@pytest.mark.parametrize("load", [datasets.load_pbc, datasets.load_zoo])
@pytest.mark.filterwarnings("ignore::mtpca.FindingWarning")
def test_rounding_in_the_sums_does_not_show_in_a_real_tables_fit(load, settings):
    """These have columns at their caps, where the objective has a kink."""
    table, settings = load().drop(columns="id", errors="ignore"), settings | {"method": "moments"}
    assert_same_fit(MTPCA(**settings).fit(table), MTPCA(**settings).fit(table[::-1]), 1e-7)
