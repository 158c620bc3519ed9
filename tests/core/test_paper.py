"""The estimator of Heinonen and Virta, against its text."""

from itertools import combinations_with_replacement

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from simulate import FOUR, Truth, mixed_table
from sklearn.decomposition import PCA

from mtpca import MTPCA, InputError, MTPCAWarning, datasets
from mtpca.data.sums import sum_rows
from mtpca.fitting import paper


def theorem_one(X, families):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(paper, "warn", lambda message: None)
        rows = MTPCA(1, families, method="paper", noise=0.5).fit(X).model_.encode(X)
    return paper.theorem_one(rows.blocks, sum_rows(rows, stabilized=False))


@pytest.fixture(scope="module")
def large_sample():
    """Two columns of each type, with the binary means on the paper's constraint."""
    rng = np.random.default_rng(0)
    angles = np.array([0.0, 0.5, 2.6, 0.2, 0.9, 3.0, 0.3, 2.8])
    factors = 0.65 * np.column_stack([np.cos(angles), np.sin(angles)])
    binary = np.sqrt(0.65**2 * (1 + 0.65**2))
    mean = np.array([1, -0.5, 0.8, binary, -2, 0.4, 0.2, -binary])
    truth = Truth(FOUR * 2, mean, factors, [0.5] * 8)
    return truth, *theorem_one(truth.draw(rng, 600_000), truth.families)


@pytest.mark.parametrize(("first", "second"), list(combinations_with_replacement(FOUR, 2)))
def test_each_pair_formula_recovers_its_covariance(large_sample, first, second):
    truth, _, covariance = large_sample
    j, k = FOUR.index(first), 4 + FOUR.index(second)
    assert abs(truth.covariance[j, k]) > 0.1
    assert covariance[j, k] == covariance[k, j] == pytest.approx(truth.covariance[j, k], abs=0.015)


def test_each_margin_recovers_its_mean_and_variance(large_sample):
    truth, mean, covariance = large_sample
    noise = 0.5 * (np.array(truth.families) == "gaussian")
    assert_allclose(mean, truth.mean, atol=0.015)
    assert_allclose(covariance.diagonal() - noise, truth.covariance.diagonal(), atol=0.02)


def test_formulas_hold_to_the_letter_on_a_small_sample():
    X = mixed_table(80, FOUR)[0]
    (a, b, c, e), m = X.T, np.mean
    h = stats.norm.ppf(m(e))
    s = np.sqrt(1 + h**2)
    upper = [
        [
            m(a * a) - m(a) ** 2,
            (m(a) * m(b) - m(a * b)) / m(b),
            (m(a * c) - m(a) * m(c)) / m(c),
            (m(a * e) - m(a) * m(e)) * s / stats.norm.pdf(h),
        ],
        [
            0,
            np.log(m(b * b) / 2 / m(b) ** 2),
            np.log(m(b) * m(c) / m(b * c)),
            s * (h - stats.norm.ppf(m(b * e) / m(b))),
        ],
        [0, 0, np.log((m(c * c) - m(c)) / m(c) ** 2), s * (stats.norm.ppf(m(c * e) / m(c)) - h)],
        [0, 0, 0, h**2],
    ]
    means = [
        m(a),
        np.log(m(b * b) / 2) / 2 - 2 * np.log(m(b)),
        np.log(m(c) ** 2 / m(c * c - c) ** 0.5),
        h * s,
    ]
    mean, covariance = theorem_one(X, FOUR)
    assert_allclose(np.triu(covariance), upper, atol=1e-10)
    assert_allclose(mean, means)


def test_gaussian_columns_give_probabilistic_pca():
    X = mixed_table(300, ["gaussian"] * 7, strength=1.5)[0]
    fit, pca = MTPCA(2, "gaussian", method="paper", standardize=False).fit(X), PCA(2).fit(X)
    divisor = 299 / 300
    noise, total = pca.noise_variance_ * divisor, pca.explained_variance_ * divisor
    assert_allclose(fit.components_, pca.components_, atol=1e-10)
    assert_allclose(fit.noise_variance_, noise)
    assert_allclose(fit.explained_variance_, total - noise)
    assert_allclose(fit.transform(X), pca.transform(X) * (1 - noise / total), atol=1e-8)
    normal = stats.multivariate_normal(X.mean(0), pca.get_covariance() * divisor)
    assert_allclose(fit.score_samples(X), normal.logpdf(X))


def test_zoo_figures():
    zoo = datasets.load_zoo().drop(columns=["animal", "legs", "type"])
    with pytest.warns(MTPCAWarning, match="72% of the binary pairs have no root"):
        fit = MTPCA(4, method="paper").fit(zoo)
    assert_allclose(fit.explained_variance_, [4.479, 3.064, 1.588, 0.740], atol=5e-4)
    assert np.linalg.eigvalsh(fit.latent_covariance_).min() > -1e-12
    unclipped = pd.DataFrame(theorem_one(zoo, "bernoulli")[1], zoo.columns, zoo.columns)
    entries = [unclipped.hair.milk, unclipped.feathers.airborne, unclipped.fins.aquatic]
    assert_allclose(entries, [0.045, 0.606, 0.354], atol=5e-4)


def test_a_known_noise_is_taken_off_the_diagonal():
    X = mixed_table(300, ["gaussian"] * 4)[0]
    fit = MTPCA(2, method="paper", standardize=False, noise=0.1).fit(X)
    assert_allclose(fit.latent_covariance_, np.cov(X.T, bias=True) - 0.1 * np.eye(4))


def test_counts_never_positive_together_get_the_negative_bound(rng):
    side = np.arange(200) % 2
    frame = pd.DataFrame({"a": rng.poisson(3, 200) * side, "b": rng.poisson(3, 200) * (1 - side)})
    with pytest.warns(MTPCAWarning, match="no finite value for 'a with b'"):
        covariance = MTPCA(1, "poisson", method="paper").fit(frame).latent_covariance_
    assert covariance[0, 1] == pytest.approx(-np.sqrt(covariance[0, 0] * covariance[1, 1]))


def test_a_count_of_zeros_and_ones_falls_back_to_its_log_mean(rng):
    frame = pd.DataFrame({"rare": rng.integers(0, 2, 200), "other": rng.negative_binomial(2, 0.4, 200)})
    with pytest.warns(MTPCAWarning, match="latent variance has no finite value for 'rare'"):
        fit = MTPCA(1, "poisson", method="paper").fit(frame)
    assert fit.mean_[0] == pytest.approx(np.log(frame.rare.mean()))


def test_too_few_gaussian_columns_leave_half_the_variance_as_noise():
    with pytest.warns(MTPCAWarning, match="more Gaussian columns than components, and there are only 'x0'"):
        fit = MTPCA(1, FOUR, method="paper").fit(mixed_table(300, FOUR)[0])
    assert fit.noise_variance_[0] == pytest.approx(0.5)


def test_other_families_are_refused():
    with pytest.raises(InputError, match=r"'x0' is declared gamma.*paper's four"):
        MTPCA(1, "gamma", method="paper").fit(np.arange(1.0, 9).reshape(4, 2))


def test_inference_keeps_to_the_four_families():
    with pytest.warns(MTPCAWarning) as caught:
        fit = MTPCA(method="paper").fit(
            datasets.load_pbc().assign(site=lambda t: "s" + (t.id % 4).astype(str))
        )
    assert set(fit.families_) <= set(FOUR)
    assert "'site' (labels, which the paper's method cannot model)" in str(caught[0].message)
