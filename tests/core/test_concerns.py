"""The concerns that a fit and its rows show. benchmarks/concerns.py repeats these cases over seeds."""

import copy
import pickle
import re
from functools import cache

import numpy as np
import pytest
from misfits import ONE, SOUND, WRONG, measured, named

import mtpca
from mtpca import MTPCA
from mtpca.model.families import FAMILIES
from mtpca.results.concerns.checks import concerns_of
from mtpca.results.concerns.margins import Values, _better_family

pytestmark = pytest.mark.filterwarnings("ignore::mtpca.MTPCAWarning")
WITHOUT_A_POSTERIOR = [name for name, (_, kind) in WRONG.items() if kind != "narrow_intervals"]


def concerns(table, arguments, **fitting):
    fit = MTPCA(**{"method": "likelihood"} | arguments).fit(table, **fitting)
    return {concern.kind: concern for concern in concerns_of(fit.model_)}


@cache
def wrong(name):
    table, arguments = WRONG[name][0](np.random.default_rng(0))
    return table, arguments, concerns(table, arguments)


@pytest.mark.parametrize("name", WITHOUT_A_POSTERIOR)
def test_the_right_concern_comes_first(name):
    assert next(iter(wrong(name)[2])) == WRONG[name][1]


@pytest.mark.parametrize("name", list(SOUND)[12:])
def test_a_sound_table_raises_none(name, rng):
    assert concerns(*SOUND[name](rng)) == {}


@pytest.mark.parametrize(
    ("name", "remedy"),
    [
        ("three_components_as_one", ("n_components", 3)),
        ("overdispersed_counts_as_poisson", ("families", "negative_binomial")),
        ("extra_zeros_as_poisson", ("families", "zero_inflated_poisson")),
    ],
)
def test_the_remedy_is_the_true_model(name, remedy):
    table, arguments, found = wrong(name)
    assert found[WRONG[name][1]].remedies == (remedy,)
    assert concerns(table, arguments | dict([remedy])) == {}


def test_the_evidence_names_what_was_planted():
    assert wrong("skewed_amounts_as_gaussian")[2]["wrong_family"].remedies[0].value.keys() == {"x0", "x1"}
    assert wrong("sites_in_an_ignored_column")[2]["dependent_rows"].remedies[0] == ("clusters", "site")
    assert set(wrong("a_curved_effect")[2]["curved_covariate"].columns) == {"age", "x0", "x1", "x2"}
    gaps = wrong("low_ratings_withheld")[2]["informative_gaps"]
    assert (set(gaps.columns), "lacks its low ones" in gaps.evidence) == ({"x0", "x1"}, True)
    rows = wrong("four_rows_make_a_component")[2]["influential_rows"].evidence
    assert set(re.findall(r"'(\d+)'", rows)) == {"17", "60", "61", "150"}


def test_an_omitted_parameter_is_named_with_its_true_size():
    found = wrong("an_item_on_two_factors")[2]["omitted_parameter"]
    assert found.evidence.startswith("'x0' also loads about 0.4 on 'f1'")
    found = wrong("two_items_of_like_wording")[2]["omitted_parameter"]
    communality = float(re.search(r"communality of 'x[01]' would be about ([.\d]+),", found.evidence)[1])
    assert (found.columns, communality) == (("x0", "x1"), pytest.approx(0.16 / (4 / 9 + 0.55**2), abs=0.05))


def test_a_rating_out_of_order_is_advised_to_be_a_label():
    found = wrong("dont_know_as_the_top_rating")[2]["wrong_family"]
    assert found.remedies == (("families", {"x0": "categorical"}),)


def test_a_copied_model_is_not_advised_the_family_that_it_has(rng):
    """As `validate` copies it."""
    seen = Values(rng.normal(size=500), np.full(500, 1 / 500), 500)
    assert _better_family(copy.deepcopy(FAMILIES["gaussian"]), seen, False, None) is None


def test_a_covariates_square_ends_its_curve():
    table, arguments, _ = wrong("a_curved_effect")
    assert (
        concerns(table.assign(square=table["age"] ** 2), arguments | {"covariates": ["age", "square"]}) == {}
    )


def test_rows_without_weight_raise_nothing():
    table, arguments, _ = wrong("four_rows_make_a_component")
    assert concerns(table, arguments, sample_weight=table["x8"] < 5) == {}


def test_clusters_are_seen_in_a_long_table(rng):
    table = named(measured(rng, rng.normal(size=2000).repeat(5), 4))
    assert list(concerns(table, ONE)) == ["dependent_rows"]
    assert concerns(table.sample(frac=1, random_state=0), ONE) == {}


def test_the_moments_show_a_missing_component_without_rows():
    table, arguments, _ = wrong("two_correlated_scales_as_one")
    assert list(concerns(table, arguments | {"method": "moments"})) == ["missing_component"]


def test_concerns_are_saved_with_the_fit(tmp_path):
    table, arguments, found = wrong("skewed_amounts_as_gaussian")
    fit = MTPCA(**arguments, method="likelihood").fit(table)
    fit.save(tmp_path / "model.nc")
    for again in (mtpca.load(tmp_path / "model.nc"), pickle.loads(pickle.dumps(fit))):
        assert concerns_of(again.model_) == tuple(found.values())
