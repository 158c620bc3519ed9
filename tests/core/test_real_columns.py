"""Families, orders and missing values of columns as people really have them."""

import pickle

import h5netcdf
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from questionnaires import AGREEMENT, in_chunks, measurements, rated
from simulate import assert_same_fit

import mtpca
from mtpca import MTPCA, InputError, MTPCAWarning
from mtpca.data.profiles.profile import profile_cells
from mtpca.data.table import vocabulary

pytestmark = pytest.mark.filterwarnings("ignore::mtpca.MTPCAWarning")


def levels_of(fit, name):
    return next(list(column.levels) for column in fit.model_.schema.columns if column.name == name)


def by_partial_fit(X, **settings):
    fit = MTPCA(**settings)
    for chunk in in_chunks(X, 130):
        fit.partial_fit(chunk)
    return fit


# Orders


@pytest.mark.parametrize(
    "levels",
    [
        ["under 10", "10 to 20", "20 to 100", "over 100"],
        ["Less than $5,000", "$5,000 - $19,999", "$20,000 - $100,000", "$100,000 or more"],
        ["never", "1-4 per day", "5-9 per day", "10-14 per day", "60+ per day"],
        ["unter 18", "18 bis 29", "30 bis 64", "65 und älter"],
        ["do not watch", "<1", "1", "2", "5+"],
        ["(-10,-5]", "(-5,0]", "(0,100]", "(100,200]"],
        ["1 year", "2 years", "10 years"],
        ["Not at all sure", "Not very sure", "Somewhat sure", "Sure", "Very sure"],
        ["Too Little", "About Right", "Too Much"],
    ],
)
def test_words_and_ranges_give_an_order(levels):
    for given in (sorted(levels), levels[::-1]):
        assert (vocabulary.by_bands(given) or vocabulary.by_scale(given)) == levels


@pytest.mark.parametrize(
    "levels",
    [
        ["site 1", "site 2", "site 3"],
        ["6 months", "1-2 years", "3-5 years"],
        ["1-2", "1-3", "2-3"],
        ["A1-2", "B3-4", "x"],
    ],
)
def test_other_texts_with_numbers_are_no_ranges(levels):
    assert vocabulary.by_bands(levels) is None


@pytest.mark.parametrize(
    "words", [["ei", "vähän", "paljon"], ["全くない", "まれに", "時々", "よく", "いつも"]]
)
def test_a_scale_in_unknown_words_gives_the_fit_of_its_numbers(words, rng):
    X = measurements(rng)
    with pytest.warns(MTPCAWarning, match="Read as ordinal: 'item0'"):
        fit = MTPCA().fit(rated(X, words))
    assert levels_of(fit, "item0") in (words, words[::-1])
    assert_allclose(
        fit.latent_covariance_, MTPCA().fit(rated(X, range(len(words)))).latent_covariance_, atol=1e-5
    )
    assert_same_fit(by_partial_fit(rated(X, words)[::-1]), MTPCA(method="moments").fit(rated(X, words)), 1e-5)


def test_one_column_of_unknown_words_is_ordered_by_the_others(rng):
    X, words = measurements(rng), ["zz", "k", "mm", "b", "r"]
    fit = MTPCA().fit(X.assign(item0=rated(X, words).item0))
    assert levels_of(fit, "item0") in (words, words[::-1])


@pytest.mark.parametrize(
    "words", [[*AGREEMENT[:2], "Torn", *AGREEMENT[3:]], ["never", "hardly", "at times", "always"]]
)
def test_known_words_at_the_ends_of_a_found_order_give_its_direction(words, rng):
    X = measurements(rng).iloc[:, :5]
    fit = MTPCA(1, method="moments").fit(X.assign(**rated(X.iloc[:, :3], words)))
    assert levels_of(fit, "item0") == words and (fit.standardized_loadings_ > 0.6).all()
    assert f"from {words[0]!r} (low) to {words[-1]!r} (high)" in " ".join(fit.summary().split())


def test_labels_stay_labels(rng):
    X, teams = measurements(rng), np.array(["ants", "bees", "cats", "dogs"])
    corner = 2 * (X.item0 > 0) + (X.item9 > 0)
    family = rng.integers(4, size=600)
    kin = {name: teams[np.where(rng.random(600) < 0.7, family, rng.integers(4, size=600))] for name in "abc"}
    for labels in ({"corner": teams[corner]}, {"unrelated": rng.choice(teams, 600)}, kin):
        columns = MTPCA().fit(X.assign(**labels)).columns_
        assert set(columns.family[list(labels)]) == {"categorical"}


def test_a_name_like_codes_gives_a_finding_and_no_other_family(rng):
    X, codes = measurements(rng), rng.integers(1, 5, 600)
    X = X.assign(race=codes, StudySite=rng.integers(1, 20, 600), household_id=rng.integers(1, 200, 600))
    X = X.assign(n_species=rng.permutation(codes), language=(50 + 5 * X.pop("item0")).round())
    fit = MTPCA(method="moments").fit(X.assign(bird_species=rng.negative_binomial(2, 0.3, 600)))
    assert len(fit.families_) == X.shape[1] + 1 and "categorical" not in fit.families_
    assert fit.findings_.kind.tolist() == ["named_like_codes"] * 2
    assert fit.findings_["columns"].tolist() == [("race", "StudySite"), ("household_id",)]
    assert fit.mended().families is None
    declared = {"race": "categorical", "StudySite": "gaussian", "household_id": "ignore"}
    assert MTPCA(families=declared, method="moments").fit(X).findings_.empty


# Company


def test_rarely_endorsed_items_are_ordinal_like_their_scale(rng):
    X = pd.DataFrame(np.digitize(measurements(rng) - np.linspace(0, 1.6, 10), [0, 0.6, 1.2])).add_prefix("q")
    assert set(MTPCA().fit(X).families_) == {"ordinal"}


def test_plentiful_species_are_counts_like_the_rare_ones(rng):
    X = rng.poisson(np.exp(np.linspace(0.5, 6, 10) + 0.8 * measurements(rng)))
    assert set(MTPCA().fit(X).families_) == {"negative_binomial"}


def test_a_score_that_piles_up_at_its_top_is_no_count(rng):
    X = measurements(rng)
    X["item0"] = np.exp(1.3 + X.item0).round().clip(0, 20)
    assert MTPCA().fit(X).families_[0] == "ordinal"


def test_small_shares_of_one_whole_are_shares(rng):
    parts = np.exp(measurements(rng) / 2)
    assert set(MTPCA().fit(parts.div(parts.sum(axis=1), axis=0)).families_) == {"beta"}


def test_an_amount_is_never_imputed_below_zero(rng):
    X = measurements(rng)
    X["item0"] = (X.item0 - X.item0.min()).round(2)
    far = X[:1].assign(item0=np.nan, **dict.fromkeys(["item1", "item2", "item3", "item4"], -9.0))
    fit = MTPCA().fit(X)
    assert (fit.families_[0], fit.impute(far).item0[0]) == ("gaussian", 0)


# One odd cell


@pytest.mark.parametrize(
    ("make", "odd"),
    [
        (lambda x, rng: np.exp(x), 0),
        (lambda x, rng: np.exp(x), -1.5),
        (lambda x, rng: 170 + 9 * x, 1700),
        (lambda x, rng: 170 + 9 * x, 1e12),
        (lambda x, rng: rng.poisson(np.exp(1.5 + x)), -1),
        (lambda x, rng: rng.poisson(np.exp(1.5 + x)), 2.5),
        (lambda x, rng: rng.poisson(4, 600), 400),
        (lambda x, rng: rng.integers(0, 11, 600), 55),
        (lambda x, rng: rng.beta(2, 2, 600), 45),
        (lambda x, rng: x > 0, 9),
        (lambda x, rng: x > 0, 2),
    ],
)
def test_one_odd_number_changes_no_family(make, odd, rng):
    X = measurements(rng)
    X["item0"] = np.asarray(make(X.item0, rng), dtype=float)
    clean = MTPCA().fit(X)
    X.loc[77, "item0"] = odd
    fit = MTPCA().fit(X)
    assert fit.families_[0] == clean.families_[0]
    assert fit.findings_["columns"][0] == ("item0",)
    assert fit.impute(X).item0[77] == odd


@pytest.mark.parametrize(("levels", "family"), [(["no", "yes"], "bernoulli"), (AGREEMENT, "ordinal")])
def test_one_mistyped_word_changes_no_family(levels, family, rng):
    X = rated(measurements(rng), levels)
    fit = MTPCA().fit(X.mask((X.index == 5)[:, None] & (X.columns == "item0"), "Agere"))
    assert fit.families_[0] == family
    assert "'Agere'" in fit.findings_.evidence[0]


def test_a_profile_without_its_extreme_is_that_of_the_other_cells(rng):
    x = rng.lognormal(size=300)
    parts = [profile_cells(part, None) for part in np.array_split(np.insert(x, 140, 1e30), 7)]
    rest, direct = sum(parts[1:], parts[0]).without([1e30]), profile_cells(x, None)
    assert_allclose([*rest.shape, *rest.log_shape], [*direct.shape, *direct.log_shape], rtol=1e-9)
    assert (rest.maximum, rest.rows) == (x.max(), 300)


# Non-answers and codes


@pytest.mark.parametrize("word", ["Don’t know", "Refused", "prefer not to say", "Weiß nicht"])
@pytest.mark.parametrize("kind", ["text", "ordered", "numbers", "unknown words", "yes and no"])
def test_a_non_answer_among_ratings_is_a_gap(word, kind, rng):
    other = {"numbers": [1, 2, 3, 4, 5], "unknown words": ["b", "x", "k", "m"], "yes and no": ["no", "yes"]}
    X, gaps = (
        rated(measurements(rng), other.get(kind, AGREEMENT)).astype(object),
        rng.random((600, 10)) < 0.08,
    )
    given = X.mask(gaps, word)
    given = given.astype(pd.CategoricalDtype([*AGREEMENT, word], True)) if kind == "ordered" else given
    with pytest.warns(MTPCAWarning, match=f"Read as missing: '{word}'"):
        fit = MTPCA(method="moments").fit(given)
    assert_same_fit(fit, MTPCA(method="moments").fit(X.mask(gaps)), 1e-5)
    assert_same_fit(by_partial_fit(given), fit, 1e-5)
    assert not (fit.impute(given[:40]) == word).any(axis=None)


def test_a_file_may_hold_many_non_answers_among_its_numbers(rng, tmp_path):
    X, gaps = rated(measurements(rng), [1, 2, 3, 4, 5]).astype(object), rng.random((600, 10)) < 0.2
    X.mask(gaps, "Don't know").to_csv(tmp_path / "answers.csv", index=False)
    with pytest.warns(MTPCAWarning, match="Don't know"):
        assert (mtpca.read_table(tmp_path / "answers.csv").isna().to_numpy() == gaps).all()


def test_a_non_answer_stays_a_level_among_labels_and_where_declared(rng):
    X = measurements(rng).assign(
        loan=rng.choice(["Approved", "Pending", "Refused"], 600),
        party=rng.choice(["red", "blue", "green", "Don't know"], 600),
        vote=rng.choice(["yes", "no", "Don't know"], 600),
    )
    names = set(MTPCA(families={"vote": "categorical"}).fit(X).variable_names_)
    assert {"loan=Refused", "party=Don't know", "vote=Don't know"} <= names


@pytest.mark.parametrize(
    "container",
    [pd.DataFrame, np.array, pl.from_pandas, lambda X: X.astype("Int64"), lambda X: X.astype(str)],
)
def test_declared_codes_are_gaps_in_the_fit_and_in_new_rows(container, rng):
    X, gaps = (50 + 10 * measurements(rng)).round().astype(int), rng.random((600, 10)) < 0.05
    gaps |= X.to_numpy() == 50
    given, clean = container(X.mask(gaps, rng.choice([-9, 50], X.shape))), MTPCA().fit(X.mask(gaps))
    before = np.array(given)
    fit = MTPCA(missing=[-9, "50"]).fit(given)
    assert_allclose(fit.components_, clean.components_, atol=1e-7)
    assert_allclose(fit.transform(given), clean.transform(X.mask(gaps)), atol=1e-6)
    assert_allclose(np.array(fit.impute(given[:30]), dtype=float), clean.impute(X.mask(gaps)[:30]))
    assert (np.array(given) == before).all()


def test_codes_by_column_are_saved_and_hold_in_chunks(rng, tmp_path):
    X = rated(measurements(rng), range(1, 10))
    clean = X.assign(item0=X.item0.mask(X.item0 == 9))
    fit = MTPCA(method="moments", missing={"item0": 9}).fit(X)
    assert_same_fit(fit, MTPCA(method="moments").fit(clean))
    assert_same_fit(by_partial_fit(X, missing={0: [9]}), fit)
    fit.save(tmp_path / "model.nc")
    for copy in (mtpca.load(tmp_path / "model.nc"), pickle.loads(pickle.dumps(fit))):
        assert copy.missing == {"item0": 9}
        assert_allclose(copy.transform(X), fit.transform(clean))
    with h5netcdf.File(tmp_path / "model.nc") as file:
        assert file.attrs["format_version"] == 2  # the first release would score the codes as values


@pytest.mark.parametrize(
    ("missing", "message"), [({"itme0": [9]}, "Did you mean 'item0'"), ([[9]], "no number or text")]
)
def test_bad_codes_are_refused(missing, message, rng):
    with pytest.raises(InputError, match=message):
        MTPCA(missing=missing).fit(measurements(rng))


@pytest.mark.parametrize(
    "labels",
    [
        pd.Index(range(400, 410), name="nm"),
        pd.Index(np.arange(10) / 2),
        pd.MultiIndex.from_product([["before", "after"], range(5)], names=["time", "item"]),
        pd.date_range("2024-01-01", periods=10),
    ],
)
def test_column_labels_come_back_as_they_were(labels, rng, tmp_path):
    fit = MTPCA(families={labels[3]: "ignore"}).fit(measurements(rng).set_axis(labels, axis=1))
    fit.save(tmp_path / "model.nc")
    for copy in (fit, mtpca.load(tmp_path / "model.nc"), pickle.loads(pickle.dumps(fit))):
        assert copy.sample(2).columns.identical(labels.delete(3))
