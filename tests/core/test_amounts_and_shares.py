"""`zero_inflated_lognormal` and `beta` on tables that they did not generate, and at their edges."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special
from simulate import assert_same_fit, mixed_table

import mtpca
from mtpca import MTPCA, InputError
from mtpca.support.numerics.polygamma import trigamma

AMOUNT = "zero_inflated_lognormal"
BOTH = [AMOUNT, "beta"] * 2 + ["gaussian"] * 3
METHODS = ["moments", "likelihood"]


def items(rng, n):
    """Six standard normal measurements, each correlating 0.75 with one component."""
    return 0.75 * rng.normal(size=(n, 1)) + np.sqrt(1 - 0.75**2) * rng.normal(size=(n, 6))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("zeros", [0.0, 0.3, 0.7])
def test_amounts_under_a_threshold_keep_their_correlation(zeros, method, rng):
    logs = items(rng, 4000)
    fit = MTPCA(1, AMOUNT, method=method).fit(np.exp(logs) * (logs > special.ndtri(zeros)))
    assert_allclose(fit.correlations_.mean(), 0.75, atol=0.02)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("centre", [-5, 0, 3])
def test_shares_without_ends_are_plain_beta(centre, method, rng):
    mean = special.expit(centre + 0.6 * rng.normal(size=(4000, 1))) * np.ones(6)
    fit = MTPCA(1, "beta", method=method).fit(rng.beta(400 * mean, 400 * (1 - mean)))
    assert_allclose(fit.explained_variance_, 6 * 0.6**2, rtol=0.08)
    assert_allclose(fit.mean_, centre, atol=0.05)
    assert_allclose([own["precision"] for own in fit.family_parameters_.values()], 400, rtol=0.2)
    assert np.isin(fit.sample(2000, random_state=0), (0, 1)).mean() < 1e-3


@pytest.mark.parametrize("method", METHODS)
def test_the_units_of_an_amount_do_not_matter(method):
    X = mixed_table(500, BOTH)[0]
    fit, other = (MTPCA(2, BOTH, method=method).fit(X * [unit, *[1] * 6]) for unit in (1, 1e7))
    assert_allclose(other.latent_covariance_, fit.latent_covariance_, atol=1e-3)


def test_imputed_and_simulated_cells_stay_in_range_and_reach_its_ends():
    X = mixed_table(1500, BOTH, gaps=0.2, strength=1.5)[0]
    fit = MTPCA(2, BOTH).fit(X)
    for made in (fit.impute(X), fit.sample(1500, random_state=0)):
        assert made[:, :4].min() == 0
        assert made[:, [1, 3]].max() == 1
    assert (fit.impute(X)[np.isnan(X[:, 0]), 0] == 0).any()
    zeros = (X[:, :4] == 0).sum(0) / np.isfinite(X[:, :4]).sum(0)
    assert_allclose((fit.sample(20_000, random_state=0)[:, :4] == 0).mean(0), zeros, atol=0.015)


def test_chunks_and_a_saved_model_give_the_same_numbers(tmp_path):
    X = mixed_table(600, BOTH, gaps=0.1)[0]
    fit, chunked = MTPCA(2, BOTH, "moments").fit(X), MTPCA(2, BOTH)
    for chunk in np.array_split(X, 7):
        chunked.partial_fit(chunk)
    assert_same_fit(chunked, fit, 1e-5)
    fit.save(tmp_path / "model.nc")
    assert_array_equal(mtpca.load(tmp_path / "model.nc").score_samples(X), fit.score_samples(X))


@pytest.mark.filterwarnings("ignore::mtpca.MTPCAWarning")
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("family", "values"),
    [
        (AMOUNT, [0, 0, 0, 5]),
        (AMOUNT, [0] * 59 + [5]),
        (AMOUNT, [0, 1e-80, 1, 1e80]),
        ("beta", [0, 1]),
        ("beta", [0, 0.5, 1]),
        ("beta", [0] * 59 + [0.2]),
        ("beta", [1e-200, 0.3, 1 - 1e-15]),
        ("beta", [0.5, 0.500001, 0.500002]),
    ],
)
def test_degenerate_columns_give_finite_results(family, values, method, rng):
    X = np.column_stack([np.resize(values, 60), items(rng, 60)])
    fit = MTPCA(1, [family, *["gaussian"] * 6], method=method).fit(X)
    assert np.isfinite([*fit.score_samples(X), *fit.correlations_[0]]).all()
    assert_allclose(np.abs(fit.correlations_[0, 1:]).mean(), 0.75, atol=0.15)


@pytest.mark.parametrize(("family", "value"), [(AMOUNT, -2.5), ("beta", 37.5)])
def test_a_value_outside_the_family_is_named(family, value):
    with pytest.raises(InputError, match=f"'x' holds {value} in row 2, but the {family} family"):
        MTPCA(1, family).fit(pd.DataFrame({"x": [0, 0.5, value], "y": [0.1, 0.2, 0.4]}))


def test_trigamma_matches_scipy():
    x = np.logspace(-8, 9, 200)
    assert_allclose(trigamma(x), special.polygamma(1, x), rtol=1e-8)
