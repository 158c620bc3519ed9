"""Families and orders follow the values and the other columns, and not the names."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from questionnaires import AGREEMENT, in_chunks, measurements, rated
from scipy import optimize, special, stats
from simulate import TWELVE, draw_column, log_density, mixed_table

import mtpca
from mtpca import MTPCA, InputError, MTPCAWarning
from mtpca.data.choosing.level_orders import Item
from mtpca.data.choosing.others import shares_around
from mtpca.data.prepare import prepare
from mtpca.model.families import FAMILIES
from mtpca.model.families.regression import Regression

pytestmark = pytest.mark.filterwarnings("ignore::mtpca.MTPCAWarning")


def columns_of(X, weights=None):
    return {column.name: column for column in prepare(X, weights).schema.columns}


def families_of(X):
    return [column.family for column in columns_of(X).values()]


def moments(X, d=2, **settings):
    return MTPCA(d, method="moments", **settings).fit(X)


@pytest.mark.parametrize("name", [name for name, family in FAMILIES.items() if family.inferred_as])
def test_a_rough_fit_comes_near_the_true_likelihood(name):
    truth, rng = mixed_table(1, [name], d=1)[1], np.random.default_rng(1)
    z = rng.standard_normal((1, 4000))
    w = truth.mean[0] + truth.factors[0, 0] * z[0]
    x = draw_column(rng, name, w, truth.aux[0])[None].astype(float)
    weights, step = np.full(x.shape, 1 / 4000), 1e-4
    regression = Regression(weights, z, np.zeros((1, 1)), np.log([[step]]), *shares_around(x, weights))
    densities = 0 if FAMILIES[name].discrete else ((x != 0) & (x != 1)).mean()
    expected = log_density(name, x[0], w, truth.aux[0]).mean() + densities * np.log(step)
    # The rough fit of amounts leaves out the link between their noise and that of their zeros.
    slack = 0.05 if name == "zero_inflated_lognormal" else 0.005
    assert FAMILIES[name].rough_fit(x, regression)[0].mean() == pytest.approx(expected, abs=slack)


def test_the_regressions_of_levels_reach_their_maxima(rng):
    scores = rng.standard_normal((2, 400))
    codes = np.digitize(scores[0] - 0.5 * scores[1] + rng.standard_normal(400), [-1, 0, 1.5])
    item = Item(np.arange(4), np.eye(4)[:, codes], np.ones(400), scores)

    def probit(point):
        cuts, w = np.r_[-np.inf, np.sort(point[:3]), np.inf], point[3:] @ scores
        return -np.log(stats.norm.cdf(cuts[codes + 1] - w) - stats.norm.cdf(cuts[codes] - w) + 1e-300).sum()

    def softmax(point):
        w = point[:4, None] + point[4:].reshape(4, 2) @ scores
        return -special.log_softmax(w, axis=0)[codes, np.arange(400)].sum()

    for found, loss, start in (
        (item.as_ordinal, probit, [-1, 0, 1, 0, 0]),
        (item.as_labels, softmax, [0] * 12),
    ):
        assert -np.log(found()[0]).sum() == pytest.approx(optimize.minimize(loss, start).fun, abs=0.05)


def test_a_long_table_is_read_alike_in_any_order_in_any_pieces_and_under_any_names():
    X = pd.DataFrame(mixed_table(9000, TWELVE, gaps=0.05)[0], columns=TWELVE)
    X["ordinal"] = X["ordinal"].map(dict(enumerate(["vel", "dor", "zim", "pak"])))
    X["categorical"] = X["categorical"].map(dict(enumerate(["red", "green", "blue"])))
    expected = prepare(X).schema.to_frame()
    alike = {"exponential": "gamma", "poisson": "negative_binomial", "gamma": "lognormal"}
    assert all(family in (name, alike.get(name)) for name, family in expected["family"].items())
    leads = [column.lead for column in prepare(X).schema.columns]
    for other in (X.sample(frac=1, random_state=0).add_prefix("v_"), dd.from_pandas(X, npartitions=4)):
        schema = prepare(other).schema
        pd.testing.assert_frame_equal(schema.to_frame().set_axis(expected.index), expected)
        assert [column.lead for column in schema.columns] == leads
    assert [column.lead for column in prepare(X.iloc[:, ::-1]).schema.columns] == leads[::-1]
    pd.testing.assert_frame_equal(prepare(X.iloc[:, ::-1]).schema.to_frame().loc[TWELVE], expected)


@pytest.mark.parametrize("name", ["language", "bird_species", "race", "pain_score", "share", "patient_id"])
def test_a_misleading_name_changes_no_family(name, rng):
    X = measurements(rng)
    X["item0"] = (50 + 6 * X.item0).round()
    X["item1"] = rng.poisson(np.exp(1.2 + X.item1))
    X["item2"] = rated(X, [1, 2, 3, 4, 5]).item2
    X["item3"] = np.exp(X.item3 - 5)
    # A rating and a score that follow no other column, and have no tails.
    X["item4"], X["item5"] = rng.integers(1, 6, 600), rng.integers(10, 40, 600)
    assert families_of(X.add_suffix(f"_{name}")) == families_of(X)


@pytest.mark.parametrize("levels", [range(5), range(1, 6), range(1, 8)])
def test_the_items_of_a_short_table_share_a_family(levels, rng):
    for n in (12, 15):
        assert set(families_of(rated(measurements(rng, n), levels))) == {"ordinal"}


def test_a_short_item_that_alone_reaches_zero_is_no_count():
    X = pd.DataFrame(np.random.default_rng(0).integers(1, 7, (12, 5)))
    X[0] = [0, 0, 1, 1, 1, 2, 2, 2, 3, 3, 4, 5]
    assert set(families_of(X)) == {"ordinal"}


def test_codes_that_the_other_columns_follow_in_no_order_are_labels(rng):
    X = measurements(rng)
    assert families_of(X.assign(item0=rated(X, [3, 1, 4, 2]).item0))[0] == "categorical"


def test_a_count_too_rare_for_the_sample_keeps_its_dispersion(rng):
    X = measurements(rng, 30_000).assign(rare=0)
    X.loc[:39, "rare"] = rng.geometric(0.1, 40)
    assert families_of(X)[-1] == "negative_binomial"


def test_the_runner_up_and_the_clarity_are_shown_and_saved(rng, tmp_path):
    X = measurements(rng).assign(item0=lambda X: np.exp(X.item0), item1=lambda X: X.item1 > 0)
    fit = moments(X)
    assert fit.columns_.loc["item0", ["family", "runner_up", "choice"]].tolist() == [
        "lognormal",
        "gamma",
        "clear",
    ]
    assert fit.columns_.loc["item1", ["runner_up", "choice"]].tolist() == ["", ""]
    fit.save(tmp_path / "model.nc")
    pd.testing.assert_frame_equal(mtpca.load(tmp_path / "model.nc").columns_, fit.columns_)


@pytest.mark.parametrize(
    "levels",
    [
        ["1 - not at all", "2", "3", "4", "5 - fully"],
        ["Awful (1)", "2", "3", "4", "Superb (5)"],
        ["Not at all", "2", "3", "4", "Fully"],
        ["Weak", "2", "3", "4", "Strong"],
    ],
)
def test_a_scale_may_have_words_only_at_its_ends(levels, rng):
    assert {column.levels for column in columns_of(rated(measurements(rng), levels)).values()} == {
        tuple(levels)
    }


@pytest.mark.parametrize("levels", [[*AGREEMENT[:2], "Not sure", *AGREEMENT[3:]], ["No", "Not sure", "Yes"]])
def test_not_sure_is_the_middle_only_if_the_data_put_it_there(levels, rng):
    X, answers = measurements(rng), [level for level in levels if level != "Not sure"]
    assert columns_of(rated(X, levels))["item0"].levels == tuple(levels)
    at_random = columns_of(
        rated(X - 1.2 * (len(answers) == 2), answers).mask(rng.random(X.shape) < 0.15, "Not sure")
    )
    assert (at_random["item0"].levels, at_random["item0"].non_answers) == (tuple(answers), ("Not sure",))
    typed = rated(X, levels).astype(pd.CategoricalDtype(levels, ordered=True))
    assert prepare(typed, families="ordinal").schema.columns[0].levels == tuple(levels)


@pytest.mark.parametrize(
    ("levels", "dtype"),
    [([1, 2, 3, 4, 5], int), (AGREEMENT, str), ([*"qazwx"], pd.CategoricalDtype([*"qazwx"], True))],
)
def test_a_level_beyond_those_seen_scores_as_the_nearest(levels, dtype, rng):
    fit = moments(rated(measurements(rng), levels[1:4]).astype(dtype))
    new = pd.DataFrame(dict.fromkeys(fit.feature_names_in_, levels)).astype(dtype)
    with pytest.warns(MTPCAWarning, match="count as the nearest"):
        scores = fit.transform(new)
    assert_allclose(scores[[0, 4]], scores[[1, 3]])


@pytest.mark.parametrize(
    ("seen", "new", "counts_as"),
    [
        ([4, 5], 3, 4),
        (["agree", "strongly agree"], "disagree", "agree"),
        ([0, 1], 2, None),
        ([1, 2], 3, None),
    ],
)
def test_two_values_may_be_part_of_a_scale_but_yes_and_no_are_not(seen, new, counts_as, rng):
    X = rated(measurements(rng), seen)
    fit = moments(X)
    assert_allclose(fit.transform(X[:3].assign(item0=new)), fit.transform(X[:3].assign(item0=counts_as)))


def test_years_are_measurements_and_counts_of_their_size_are_counts(rng):
    X = measurements(rng)
    z = X.iloc[:, 0] / X.iloc[:, 0].std()
    years = np.floor(50 * stats.beta(1.1, 2).ppf(stats.norm.cdf(rng.normal(0.6 * z, 0.8))))
    visits = rng.poisson(rng.gamma(2, 8 * np.exp(0.4 * z)))
    assert families_of(X.assign(a=years, b=visits))[-2:] == ["gaussian", "negative_binomial"]


@pytest.mark.parametrize("code", [9, 99, -1])
def test_a_new_code_for_missing_is_no_end_of_the_scale(code, rng):
    X = rated(measurements(rng), [1, 2, 3, 4, 5])
    fit = moments(X)
    assert_allclose(fit.transform(X[:3].assign(item0=code)), fit.transform(X[:3].assign(item0=np.nan)))


def test_levels_that_differ_by_rounding_are_one(rng):
    X = rated(measurements(rng), [0.1, 0.2, 0.3, 0.4]) / 3
    fit = moments(X)
    for again in (X.astype("float32"), X.round(6)):
        assert_allclose(fit.transform(again), fit.transform(X))
    assert len(columns_of(X.mask(rng.random(X.shape) < 0.3, np.nextafter(X, 1)))["item0"].levels) == 4


def test_rounding_and_durations_are_left_out_by_name(rng):
    total = rng.dirichlet([2] * 5, 600).sum(axis=1)
    X = measurements(rng).assign(one=total, zero=total - 1, wait=pd.to_timedelta(range(600), unit="s"))
    columns = columns_of(X.assign(far=1e9 + X.item0, tiny=1e-15 * X.item1))
    assert {columns[name].reason for name in ("one", "zero")} == {"constant but for rounding"}
    assert columns["wait"].reason.startswith("durations")
    assert columns["far"].family == columns["tiny"].family == "gaussian"


def test_partial_fit_blames_its_own_guess(rng):
    X = measurements(rng).assign(item0=lambda X: np.exp(X.item0) - 3.0 * (X.index >= 300))
    first, second = in_chunks(X, 300)
    fit = MTPCA(method="moments").partial_fit(first)
    with pytest.raises(InputError, match=r"made column 'item0' lognormal, a guess.*{'item0': 'gaussian'}"):
        fit.partial_fit(second)
