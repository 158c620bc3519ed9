"""The default fit: the posterior's mode of a short table, and the corrected moments of a long one."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, special, stats
from simulate import FOUR, TWELVE, labelled_frame, mixed_table

import mtpca
from mtpca import MTPCA
from mtpca.fitting import corrected, likelihood
from mtpca.fitting.bound import LowerBound
from mtpca.model.families.priors import length_penalty

pytestmark = pytest.mark.filterwarnings("ignore::mtpca.MTPCAWarning")


def correlations(fit):
    return fit.standardized_loadings_.T @ fit.standardized_loadings_


def distance(fit, other):
    return np.sqrt(((correlations(fit) - correlations(other)) ** 2).mean())


@pytest.fixture
def smaller_samples(monkeypatch):
    monkeypatch.setattr(corrected, "SHORT_CELLS", 90_000)
    monkeypatch.setattr(corrected, "SAMPLE_CELLS", 60_000)


@pytest.fixture(scope="module")
def misfit():
    """Counts far more dispersed than the Poisson that is declared, so that the two estimators part."""
    rng = np.random.default_rng(0)
    w = rng.normal(size=(30_000, 1)) * np.linspace(0.3, 0.9, 8)
    noise = rng.normal(size=w.shape) * np.tile([0.0, 1.2], 4)
    return pd.DataFrame(rng.poisson(np.exp(1 + w + noise))).add_prefix("v")


def test_a_short_table_gets_the_likelihood_and_keeps_what_the_moments_gave():
    X = labelled_frame(300, gaps=0.05)
    fit, quick = (MTPCA(2, method=method, rotation="varimax").fit(X) for method in ("auto", "moments"))
    assert (MTPCA().method, fit.method_, quick.method_) == ("auto", "likelihood", "moments")
    assert_array_equal(fit.components_, MTPCA(2, method="likelihood", rotation="varimax").fit(X).components_)
    kept = fit.model_.solution.moment_loadings
    assert_allclose(
        np.sort(np.abs(kept), axis=0), np.sort(np.abs(quick.standardized_loadings_), axis=0), atol=1e-9
    )


def test_partial_fit_stays_with_the_moments_and_says_so():
    X = mixed_table(200, FOUR * 2)[0]
    fit = MTPCA(2, FOUR * 2).partial_fit(X[:100]).partial_fit(X[100:])
    assert fit.method_ == "moments"
    assert_allclose(fit.components_, MTPCA(2, FOUR * 2, "moments").fit(X).components_, atol=1e-6)


def test_long_loadings_reach_the_mode_of_the_integral_itself(rng):
    """The variational bound alone leaves them a sixth too short."""
    X = (
        rng.normal(size=(1500, 1)) * [2.5, 2.0, 1.0, 0.7] + [0.5, -1, 0, 0.3] + rng.normal(size=(1500, 4))
    ) > 0
    patterns, counts = np.unique(X, axis=0, return_counts=True)
    grid = np.linspace(-7, 7, 701)

    def cost(values):
        mean, loadings = values.reshape(2, 4)
        cells = stats.norm.logcdf((2 * patterns[:, None] - 1) * (mean + grid[:, None] * loadings)).sum(-1)
        prior = length_penalty(loadings**2, 1)[0].sum() + mean @ mean / 50
        return prior - counts @ special.logsumexp(cells + stats.norm.logpdf(grid), axis=1)

    mean, loadings = optimize.minimize(cost, np.r_[np.zeros(4), np.ones(4)]).x.reshape(2, 4)
    fit = MTPCA(1, "bernoulli").fit(X)
    assert_allclose(fit.components_[0] * fit.explained_variance_**0.5, loadings, rtol=0.04)
    assert_allclose(fit.mean_, mean, atol=0.03)


@pytest.mark.parametrize("n", [400, 2 * likelihood.SEARCH_ROWS])
def test_the_search_finds_a_mode_that_the_leading_eigenvector_misses(n, rng):
    """Eight columns share more variance, but two near copies give a far higher likelihood."""
    z, noise = rng.normal(size=(2, n, 1)), rng.normal(size=(n, 10))
    X = np.hstack([0.6 * z[0] + 0.8 * noise[:, :8], z[1] + 0.03 * noise[:, 8:]])
    fit, quick = (MTPCA(1, "gaussian", method).fit(X) for method in ("auto", "moments"))
    assert quick.communalities_[8:].max() < 0.1
    assert_allclose(fit.communalities_[8:], 1 - 0.03**2, atol=5e-4)  # no floor holds the noise
    assert fit.score(X) > quick.score(X) + 1


@pytest.mark.parametrize("d", [2, 3])  # with three, a label brings random starts
def test_the_order_of_rows_and_columns_does_not_matter(d, rng):
    X = pd.DataFrame(mixed_table(300, TWELVE, d)[0], columns=TWELVE)
    families = dict(zip(TWELVE, TWELVE, strict=True))
    fit, other = MTPCA(d, families).fit(X), MTPCA(d, families).fit(X.iloc[rng.permutation(300), ::-1])
    order = pd.Index(other.variable_names_).get_indexer(fit.variable_names_)
    assert_allclose(other.standardized_loadings_[:, order], fit.standardized_loadings_, atol=2e-3)


@pytest.mark.usefixtures("smaller_samples")
def test_a_long_table_that_the_model_fits_keeps_the_precision_of_all_its_rows():
    X = mixed_table(20_000, FOUR * 2)[0]
    fit = MTPCA(2, FOUR * 2).fit(X)
    assert fit.method_ == "corrected"
    assert_allclose(fit.components_, MTPCA(2, FOUR * 2, "moments").fit(X).components_, atol=1e-9)
    assert "needed no correction" in str(mtpca.methods_paragraph(fit))


@pytest.mark.slow
@pytest.mark.usefixtures("smaller_samples")
def test_a_long_table_is_corrected_towards_its_likelihood_wherever_its_rows_are(misfit, tmp_path):
    fit, quick, full = (
        MTPCA(1, "poisson", method).fit(misfit) for method in ("auto", "moments", "likelihood")
    )
    assert fit.method_ == "corrected"
    assert distance(fit, full) < distance(quick, full) / 2
    assert "corrected by the likelihood" in str(mtpca.methods_paragraph(fit))

    lazy = dd.from_pandas(misfit[::-1].reset_index(drop=True), npartitions=3)
    assert_allclose(MTPCA(1, "poisson").fit(lazy).components_, fit.components_, atol=1e-4)
    fit.save(tmp_path / "model.nc")
    opened = mtpca.load(tmp_path / "model.nc")
    assert (opened.method, opened.method_) == ("auto", "corrected")
    errors = [
        mtpca.intervals(each, misfit, n_groups=10)["standardized_loadings_se"] for each in (opened, quick)
    ]
    assert (errors[0] > 1.1 * errors[1]).all()  # the sample's error counts too
    resampled = mtpca.bootstrap(fit, misfit, 4, n_jobs=1)
    assert_allclose(resampled["standardized_loadings_lower"].T, fit.standardized_loadings_, atol=0.1)


def test_a_short_dask_table_gets_the_same_fit_and_intervals():
    X = labelled_frame(240, gaps=0.05)[FOUR]
    lazy = dd.from_pandas(X, npartitions=3)
    fit = MTPCA(1).fit(lazy)
    assert_allclose(fit.components_, MTPCA(1).fit(X).components_, atol=1e-6)
    assert_allclose(*(mtpca.intervals(fit, table)["loadings_se"] for table in (lazy, X)), rtol=1e-6)


@pytest.mark.parametrize(("log_mean", "named"), [(-4, True), (-1, False)])
def test_counts_too_rare_to_fix_a_variance_are_named(log_mean, named, rng):
    X = rng.poisson(np.exp(log_mean + 0.57 * rng.normal(size=(3000, 1))), (3000, 10))
    for method in ("moments", "auto"):
        assert ("rare_counts" in set(MTPCA(1, "poisson", method).fit(X).findings_["kind"])) == named


def test_that_finding_calls_a_stated_factor_by_its_name(rng):
    X = rng.poisson(np.exp(-4 + 0.57 * rng.normal(size=(3000, 1))), (3000, 10))
    found = MTPCA(families="poisson", method="moments", factors={"risk": list(range(10))}).fit(X).findings_
    assert "the variance of risk." in found.set_index("kind").loc["rare_counts", "evidence"]


def test_an_estimate_outside_its_own_interval_is_marked():
    X = mixed_table(200, FOUR)[0]
    fit = MTPCA(1, FOUR).fit(X)
    found = mtpca.intervals(fit, X)
    assert "†" not in str(mtpca.loadings_table(fit, found))
    found["standardized_loadings_lower"][0] = found["standardized_loadings"][0] + 0.02
    assert str(mtpca.loadings_table(fit, found)).count("†") == 2  # and once in the note


def test_a_correction_that_has_no_top_is_taken_back(monkeypatch):
    """As where a column follows from others, and the bound is flatter than the likelihood."""
    X = mixed_table(200, ["bernoulli"] * 8)[0]
    sound = MTPCA(1, "bernoulli").fit(X)

    def too_steep(bound, free, points):
        bound.tilt, bound.best = 1e3 * np.sign(free), -np.inf

    monkeypatch.setattr(LowerBound, "retilt", too_steep)
    with pytest.warns(mtpca.MTPCAWarning, match="stopped before it converged"):
        fit = MTPCA(1, "bernoulli").fit(X)
    assert fit.score(X) == pytest.approx(sound.score(X), abs=0.02)


def test_a_correction_that_overshoots_is_shortened(monkeypatch, rng):
    """The likelihood is here the bound less a parabola in one mean, sharper than the bound's own."""
    X, means = rng.normal(size=(2000, 5)) + rng.normal(size=(2000, 1)), []
    X[:, -1] = X[:, -1] > 0

    def retilt(bound, free, points):
        means.append(free[1])
        bound.tilt, bound.best = 6000 * (means[0] + 0.1 - free[1]) * np.eye(len(free))[1], -np.inf

    def exact_height(bound, free):
        return bound(free).value - bound.tilt @ free - 3000 * (means[0] + 0.1 - free[1]) ** 2

    plain = MTPCA(1).fit(X)
    monkeypatch.setattr(LowerBound, "retilt", retilt)
    monkeypatch.setattr(likelihood, "exact_height", exact_height)
    moved = (MTPCA(1).fit(X).mean_ - plain.mean_) / X.std(0)
    # A mean's curvature is the rows' number where the other means follow it, and the parabola's is 6,000.
    assert moved[:-1].max() == pytest.approx(0.1 * 6000 / (6000 + 2000), abs=0.01)
