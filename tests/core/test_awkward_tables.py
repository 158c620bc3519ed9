"""A finite and sensible result, or a message that names the cause."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from simulate import FOUR, TEN, Truth, labelled_frame, loading_error, mixed_table, with_gaps

from mtpca import MTPCA, InputError, MTPCAWarning
from mtpca.support import limits

pytestmark = pytest.mark.filterwarnings("error", "ignore::mtpca.FindingWarning")
METHODS = ["paper", "moments", "likelihood"]
ALL = pytest.mark.parametrize("method", METHODS)
BOTH = pytest.mark.parametrize("method", METHODS[1:])
COUNTS = ["poisson", "negative_binomial", "zero_inflated_poisson"]
may_warn = pytest.mark.usefixtures("without_own_warnings")


@pytest.fixture
def without_own_warnings():
    warnings.simplefilter("ignore", MTPCAWarning)


def assert_sound(fit, X):
    for name in ("components_", "explained_variance_", "mean_", "latent_covariance_", "correlations_"):
        assert np.isfinite(getattr(fit, name)).all(), name
    assert_allclose(np.linalg.norm(fit.components_, axis=1), 1)
    assert (np.diff(fit.explained_variance_) <= 0).all()
    assert np.abs(fit.correlations_).max() <= 1 + 1e-9
    assert np.isfinite(fit.transform(X)).all()
    assert np.isfinite(fit.score_samples(X[:20])).all()


@may_warn
@ALL
def test_more_columns_than_rows(method):
    X, truth = mixed_table(40, ["gaussian", "gaussian", "poisson", "exponential"] * 20, d=1)
    fit = MTPCA(1, truth.families, method=method, standardize=False).fit(X)
    assert_sound(fit, X)
    assert abs(fit.components_ @ truth.loadings).item() > 0.9


@may_warn
@ALL
def test_three_rows(method):
    frame = pd.DataFrame({"a": [1.0, 2.1, 2.9], "b": [6.2, 3.9, 2.0], "c": ["no", "yes", "yes"]})
    fit = MTPCA(1, method=method).fit(frame)
    assert_sound(fit, frame)
    scores = fit.transform(frame)[:, 0] * np.sign(fit.components_[0, 0])
    assert scores[0] < scores[1] < scores[2]


@ALL
def test_one_column(method, rng):
    X = rng.normal(5, 2, (100, 1))
    with pytest.warns(MTPCAWarning, match="noise"):
        fit = MTPCA(1, method=method).fit(X)
    assert fit.explained_variance_[0] + fit.noise_variance_[0] == pytest.approx(1, abs=0.02)
    assert np.corrcoef(fit.transform(X)[:, 0], X[:, 0])[0, 1] == pytest.approx(1)


@may_warn
@BOTH
@pytest.mark.parametrize("family", TEN)
def test_one_column_of_any_family(family, method):
    X = mixed_table(100, [family])[0]
    assert_sound(MTPCA(1, family, method=method).fit(X), X)


@BOTH
def test_duplicate_columns_get_the_same_loadings(method):
    X = mixed_table(300)[0]
    fit = MTPCA(2, TEN * 2, method=method).fit(np.hstack([X, X]))
    assert_allclose(fit.components_[:, :12], fit.components_[:, 12:], atol=1e-3)


@BOTH
def test_near_duplicates_rest_on_the_floor_of_their_noise(method, rng):
    X = mixed_table(300)[0]
    X = np.c_[X, X[:, [0, 4]] * rng.normal(1, 1e-6, (300, 2))]
    fit = MTPCA(3, [*TEN, "gaussian", "lognormal"], method=method).fit(X)
    if method == "moments":  # they near the floor smoothly, and the prior holds them a little above it
        assert_allclose(fit.noise_variance_[[0, 12]], 0.01, rtol=0.1)
    else:  # the posterior has no floor, so the likelihood's only keeps rounding out
        assert 1e-6 < fit.noise_variance_[[0, 12]].min() <= fit.noise_variance_[[0, 12]].max() < 2e-5


@BOTH
def test_columns_never_observed_together_are_linked_by_the_others(method):
    X, truth = mixed_table(6000, ["gaussian"] * 8)
    X[:3000, 0] = X[3000:, 1] = np.nan
    with pytest.warns(MTPCAWarning, match="never observed together.*'x0 with x1'"):
        fit = MTPCA(2, method=method, standardize=False).fit(X)
    assert fit.latent_covariance_[0, 1] == pytest.approx(truth.covariance[0, 1], abs=0.06)


@may_warn
@ALL
def test_a_binary_column_with_a_single_one(method):
    X = np.c_[mixed_table(200, ["gaussian"] * 6)[0], np.arange(200) == 7]
    fit = MTPCA(2, method=method).fit(X)
    assert_sound(fit, X)
    assert fit.sample(40_000)[:, 6].mean() == pytest.approx(1 / 200, abs=0.005)


@BOTH
@pytest.mark.parametrize("family", COUNTS[:2])
def test_counts_in_the_millions(family, method, rng):
    truth = Truth.random(rng, [family] * 5 + FOUR)
    truth.mean[:5] = 15
    X = truth.draw(rng, 1000)
    fit = MTPCA(2, truth.families, method=method, standardize=False).fit(X)
    assert_sound(fit, X)
    assert_allclose(fit.mean_[:5], 15, atol=0.15)
    assert_allclose(fit.latent_covariance_[:5, :5], truth.covariance[:5, :5], atol=0.15)


@BOTH
@pytest.mark.parametrize("family", [*COUNTS, "bernoulli"])
def test_rare_events_keep_their_rate(family, method, rng):
    truth = Truth.random(rng, [family] * 4 + ["gaussian"] * 4)
    truth.mean[:4] = -2.8 if family == "bernoulli" else -4.5
    X = truth.draw(rng, 1000)
    fit = MTPCA(2, truth.families, method=method).fit(X)
    assert_sound(fit, X)
    assert_allclose((fit.sample(50_000)[:, :4] > 0).mean(0), (X[:, :4] > 0).mean(0), rtol=0.35)


def heavy_tails(rng, X):
    X[:, 0], X[:, 1] = rng.standard_cauchy(len(X)), rng.pareto(0.5, len(X))
    X[:, [2, 6]] = np.floor(rng.pareto(0.7, (len(X), 2)))


def missing_value_codes(rng, X):
    X[[5, 7, 9, 11], [0, 1, 2, 6]] = 9999


def narrow_counts(rng, X):
    X[:, [2, 6, 7]] = rng.binomial(50, 0.9, (len(X), 3))


def narrow_amounts(rng, X):
    X[:, [1, 4, 5]] += 1e9


def many_levels(rng, X):
    X[:, [8, 9]] = rng.integers(0, 40, (len(X), 2))


def half_missing(rng, X):
    X[:] = with_gaps(rng, X, 0.5)


@BOTH
@pytest.mark.parametrize(
    "spoil", [heavy_tails, missing_value_codes, narrow_counts, narrow_amounts, many_levels, half_missing]
)
def test_hostile_tables_converge_without_a_warning(spoil, method, rng):
    X = mixed_table(300)[0]
    spoil(rng, X)
    assert_sound(MTPCA(2, TEN, method=method).fit(X), X)


@BOTH
def test_too_many_components_lean_on_shared_noise_and_still_converge(method):
    X = mixed_table(300)[0]
    with pytest.warns(MTPCAWarning, match="cannot tell 8 component"):
        fit = MTPCA(8, TEN, method=method).fit(X)
    assert_sound(fit, X)


def test_components_without_variance_are_reported(rng):
    X = np.outer(rng.normal(size=50), [1.0, 2, 3, 4, 5, 6])
    with pytest.warns(MTPCAWarning, match=r"supports 1 component\(s\), not 2"):
        fit = MTPCA(2, method="paper", standardize=False).fit(X)
    assert loading_error(fit.components_[:1].T, np.arange(1, 7)[:, None] / 91**0.5) < 1e-8


@pytest.mark.parametrize(
    ("name", "value", "why"),
    [
        ("poisson", -1, "whole numbers from zero up"),
        ("negative_binomial", 2.5, "whole numbers from zero up"),
        ("bernoulli", "maybe", "its levels as a bernoulli column are 'no', 'yes'"),
        ("gaussian", np.inf, "finite numbers"),
        ("gaussian", 1e200, "finite numbers"),
        ("exponential", -0.5, "from zero up"),
        ("lognormal", 0, "above zero"),
        ("gamma", -np.inf, "above zero"),
    ],
)
@pytest.mark.parametrize("row", [3, 1400])
def test_a_bad_cell_is_named_with_its_column_and_row(name, value, why, row):
    frame = labelled_frame(1500).set_axis([f"p{i}" for i in range(1500)])
    frame.loc[f"p{row}", name] = value
    with pytest.raises(InputError) as error:
        MTPCA(2, TEN).fit(frame)
    assert f"Column {name!r} holds {value!r} in row p{row}" in str(error.value)
    assert why in str(error.value)


@pytest.mark.parametrize("others", [[0.0, 1.0], [2.0, 2.0], [0.5, 1.5, 2.5], np.arange(30) / 7], ids=str)
def test_infinity_is_refused_whatever_the_column_seems_to_be(others, rng):
    X = np.c_[rng.normal(size=(60, 3)), np.resize(others, 60)]
    X[9, 3] = np.inf
    with pytest.raises(InputError, match="'x3' holds inf in row 9"):
        MTPCA(1).fit(X)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"n_components": 12}, "from 1 to 11"),
        ({"n_components": 0}, "whole number from 1 up"),
        ({"n_components": 1.5}, "not 1.5"),
        ({"n_nonzero": 13}, r"from 1 to 12 \(the number of variables\), not 13"),
        ({"n_nonzero": 2, "penalty": 1}, "not both"),
        ({"n_nonzero": 2, "rotation": "varimax"}, "one or the other"),
        ({"penalty": -1}, "from zero up"),
        ({"method": "moment"}, "Did you mean 'moments'"),
        ({"rotation": "varimx"}, "Did you mean 'varimax'"),
        ({"families": {"gama": "gamma"}}, "no column 'gama'. Did you mean 'gamma'"),
        ({"families": {"gamma": "poison"}}, "Did you mean 'poisson'"),
        ({"families": ["gaussian"]}, "a list of 10"),
        ({"families": "ignore"}, "all are ignored"),
        ({"noise": 0}, "above zero, not 0"),
        ({"noise": "column", "method": "paper"}, "one τ² for all"),
        ({"standardize": "yes"}, "True or False"),
    ],
    ids=str,
)
def test_bad_settings_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        MTPCA(**arguments).fit(labelled_frame(100))


@pytest.mark.parametrize(
    ("X", "message"),
    [
        (pd.DataFrame(np.eye(3), columns=["a", "b", "a"]), "More than one column is named 'a'"),
        (pd.DataFrame({"a": list("xyz") * 2, "a=x": np.arange(6) / 7}), "both be called 'a=x'"),
        (pd.DataFrame({"a": [1.5, 2.5], "b": [1.0, [2]]}), "'b' holds a list in row 1"),
        (np.ones((5, 2)), "No column can be modelled: 'x0' .constant."),
        (pd.DataFrame({"a": list("xyz")}), "modelled: 'a' .a different name in each row."),
        (np.ones((1, 3)), "at least two rows"),
        (np.ones((0, 3)), "empty"),
        (np.ones(3), "Reshape"),
        ([[1, 2], [3]], "not all of one length"),
        ("table.csv", "read_table"),
        (None, "rows and columns"),
    ],
    ids=lambda case: case if isinstance(case, str) else "",
)
def test_what_is_no_table_is_refused(X, message):
    with pytest.raises(InputError, match=message):
        MTPCA(1).fit(X)


@pytest.mark.parametrize(
    ("weights", "message"),
    [([1, -1, 1], "-1.0 in row 1"), ([1, 1, np.nan], "nan in row 2"), ([1, 1], "3 rows"), ([0] * 3, "zero")],
)
def test_bad_weights_are_named(weights, message):
    with pytest.raises(InputError, match=message):
        MTPCA(1).fit(np.eye(3), sample_weight=weights)


def test_a_weighted_fit_asks_for_its_weights_again():
    frame = labelled_frame(100)
    with pytest.raises(InputError, match="Pass the same sample_weight"):
        MTPCA().fit(frame, sample_weight=np.arange(100)).model_.encode(frame)


@pytest.mark.slow
@pytest.mark.parametrize("action", ["fit", "partial_fit"])
def test_limits_refuse_before_any_square_matrix(action, rng, monkeypatch):
    monkeypatch.setattr("mtpca.data.sums.sum_chunk", lambda *arguments: pytest.fail("rows were summed"))
    with pytest.raises(InputError, match="limit is 10,000"):
        getattr(MTPCA(), action)(rng.normal(size=(3, limits.MAX_LATENT_VARIABLES + 1)))
    with pytest.raises(InputError, match=r"'x0' has too many distinct values.*200 levels"):
        getattr(MTPCA(1, "categorical"), action)(np.arange(limits.MAX_LEVELS + 1)[:, None])


@st.composite
def problems(draw):
    method = draw(st.sampled_from(METHODS))
    families = draw(st.lists(st.sampled_from(FOUR if method == "paper" else TEN), min_size=1, max_size=8))
    X, _ = mixed_table(
        draw(st.sampled_from([3, 8, 25, 120])),
        families,
        seed=draw(st.integers(0, 1000)),
        gaps=draw(st.sampled_from([0, 0.1, 0.5])),
        strength=draw(st.sampled_from([0.1, 1, 3])),
    )
    shape = draw(st.sampled_from([{}, {}, {"n_nonzero": 2}, {"rotation": "varimax"}, {"rotation": "promax"}]))
    return X, MTPCA(
        draw(st.integers(1, min(3, len(families)))),
        draw(st.sampled_from([families, None])),
        method,
        standardize=draw(st.booleans()),
        noise=draw(st.sampled_from([None, "shared", 0.5])),
        **shape,
    )


def check_random_table(problem):
    X, estimator = problem
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MTPCAWarning)
        try:
            fit = estimator.fit(X)
        except InputError as error:
            assert any(cause in str(error) for cause in ("must be a whole", "No column", "no variance left"))
            return
        assert_sound(fit, X)
        used = ~fit.columns_.family.isin(["left out"]).to_numpy()
        filled, seen = fit.impute(X[:20]), ~np.isnan(X[:20])
        assert (filled[seen] == X[:20][seen]).all()
        assert np.isfinite(filled[:, used]).all()
    # Neither may hold a value that its family does not, which would warn or raise here.
    for table in (filled, fit.sample(10)):
        fit.model_.encode(table)


@settings(max_examples=100)
@given(problems())
def test_random_tables_give_sound_fits(problem):
    check_random_table(problem)


@pytest.mark.slow
@may_warn
@settings(max_examples=40)
@given(st.lists(st.sampled_from(TEN), min_size=2, max_size=6), st.integers(0, 1000), st.integers(5, 79))
def test_any_split_of_a_random_table_gives_its_sums(families, seed, cut):
    X = mixed_table(80, families, seed=seed, gaps=0.2)[0]
    split = MTPCA(1, families).partial_fit(X[:cut]).partial_fit(X[cut:])
    whole = MTPCA(1, families).fit(X)
    assert_allclose(split.model_.solution.spectrum, whole.model_.solution.spectrum, atol=1e-6)
