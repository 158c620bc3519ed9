"""The family that each realistic column gets when nothing is declared."""

import datetime as dt
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from mtpca import MTPCA, InputError, MTPCAWarning, datasets
from mtpca.data.choosing.declaration import Declaration
from mtpca.data.profiles.profile import profile_table
from mtpca.data.table.sources import as_table

N = 600
DAYS = pd.date_range("2020-01-01", periods=N)
AGREEMENT = ["Strongly disagree", "Disagree", "Neutral", "Agree", "Strongly agree"]


def pick(*values, p=None):
    return lambda rng: pd.Series(values).take(rng.choice(len(values), N, p=p)).reset_index(drop=True)


def typed(make, dtype):
    """Of this type, with gaps."""
    return lambda rng: pd.Series(make(rng)).astype(dtype).mask(rng.random(N) < 0.1)


COLUMNS = {
    "gaussian": {
        "age": lambda rng: rng.integers(18, 90, N),
        "child_age": lambda rng: rng.integers(0, 18, N),
        "weight_kg": lambda rng: rng.normal(78, 14, N).round(),
        "height_cm": lambda rng: rng.normal(170, 9, N).round(1),
        "birth_weight_g": lambda rng: rng.normal(3400, 500, N).round(-1),
        "year_built": lambda rng: rng.integers(1950, 2024, N),
        "per_cent": lambda rng: (100 * rng.beta(4, 3, N)).round(),
        "temperature": lambda rng: rng.normal(2, 8, N).round(),
        "years_of_school": lambda rng: rng.binomial(20, 0.6, N),
        "large_even_counts": lambda rng: rng.poisson(5000, N),
        "paid": lambda rng: rng.integers(100, 900, N),
        "profit": lambda rng: rng.lognormal(3, 1, N) - 20,
        "numerals": lambda rng: rng.normal(size=N).round(2).astype(str),
        "decimals": lambda rng: [Decimal(f"{x:.2f}") for x in rng.normal(size=N)],
        "nullable_floats": typed(lambda rng: rng.normal(size=N), "Float32"),
        "arrow_floats": typed(lambda rng: rng.normal(size=N), "double[pyarrow]"),
    },
    "poisson": {
        "children": lambda rng: rng.poisson(1.8, N),
        "accidents": lambda rng: rng.poisson(0.3, N),
        "goals": lambda rng: rng.poisson(6, N),
        "nullable_counts": typed(lambda rng: rng.poisson(3, N), "UInt8"),
        "arrow_counts": typed(lambda rng: rng.poisson(3, N), "int32[pyarrow]"),
    },
    "negative_binomial": {
        "visits": lambda rng: rng.negative_binomial(1, 0.15, N),
        "reads": lambda rng: rng.negative_binomial(0.4, 0.001, N),
    },
    "zero_inflated_poisson": {"catch": lambda rng: rng.poisson(8, N) * (rng.random(N) < 0.5)},
    "zero_inflated_lognormal": {
        "whole_costs_or_none": lambda rng: rng.lognormal(6, 0.7, N).round() * (rng.random(N) < 0.5),
        "rain": lambda rng: rng.lognormal(1, 1, N).round(1) * (rng.random(N) < 0.3),
    },
    "beta": {
        "share": lambda rng: rng.beta(2, 2, N),
        "cover": lambda rng: rng.normal(0.5, 0.4, N).clip(0, 1),
        "fat_fraction": lambda rng: rng.beta(3, 20, N),
    },
    "lognormal": {
        "cost": lambda rng: rng.lognormal(6, 1, N).round(2),
        "population": lambda rng: rng.lognormal(13, 1.2, N).round(),
    },
    "gamma": {"waiting_time": lambda rng: rng.exponential(12, N)},
    "exponential": {"rounded_waiting_time": lambda rng: rng.exponential(2, N).round(1)},
    "bernoulli": {
        "flag": pick(0, 1),
        "sex_code": pick(1, 2),
        "arm": pick("placebo", "drug"),
        "truth": pick(True, False),
        "truth_with_gaps": pick(True, False, None),
        "spellings": pick("Yes", "yes ", "NO", "no", ""),
        "nullable_truth": typed(pick(True, False), "boolean"),
        "arrow_truth": typed(pick(True, False), "bool[pyarrow]"),
        "mixed_flag": pick(0, 1, "0", "1.0"),
    },
    "ordinal": {
        "likert": pick(1, 2, 3, 4, 5),
        "skewed_likert": pick(1, 2, 3, 4, 5, p=[0.5, 0.3, 0.14, 0.05, 0.01]),
        "symptom": pick(0, 1, 2, 3, p=[0.55, 0.25, 0.12, 0.08]),
        "centred": pick(-2, -1, 0, 1, 2),
        "pain": pick(*range(11)),
        "stars": pick(1, 1.5, 2, 2.5, 3, 3.5, 4, 4.5, 5),
        "wave": pick(2018, 2019, 2020, 2021),
        "agreement": pick(*AGREEMENT),
        "stage": pick("I", "II", "III", "IV"),
        "age_band": pick("<18", "18-34", "35-64", "65+"),
        "rooms": pick("1", "2", "3", "4+"),
        "ordered": typed(pick("z", "b", "m"), pd.CategoricalDtype(["z", "b", "m"], ordered=True)),
        "mixed_rating": pick(1, "1", 2.0, "3", None),
    },
    "categorical": {
        "region": pick("north", "south", "east", "west"),
        "genotype": pick("AA", "Aa", "aa"),
        "coded": pick("1 single", "2 married", "3 widowed"),
        "area_code": pick("01", "02", "07"),
        "numbered_category": typed(pick(1, 2, 3), "category"),
        "arrow_text": typed(pick("a", "b", "c"), pd.ArrowDtype(pa.string())),
        "mixed_labels": pick("a", "b", 3, None),
    },
    None: {
        "row": lambda rng: np.arange(N),
        "number": lambda rng: 1001 + rng.permutation(N),
        "PatientID": lambda rng: 10**6 + rng.choice(9 * 10**6, N, replace=False),
        "card": lambda rng: 9_100_000_000_000_000 + rng.integers(10**14, size=N),
        "household_id": lambda rng: rng.permutation(np.arange(N) // 3),
        "ticket": lambda rng: [f"{'PC ' * (i % 4 == 0)}{i // 2 + 1000}" for i in range(N)],
        "date": lambda rng: DAYS,
        "zoned_date": lambda rng: DAYS.tz_localize("UTC"),
        "date_object": lambda rng: DAYS.date,
        "arrow_date": lambda rng: pd.array(DAYS.date, pd.ArrowDtype(pa.date32())),
        "iso_date": lambda rng: DAYS.strftime("%Y-%m-%d"),
        "written_date": lambda rng: DAYS.strftime("%d %b %Y"),
        "stamp": lambda rng: DAYS.strftime("%Y%m%d").astype(int),
        "clock": pick(dt.time(9), dt.time(12), dt.time(15)),
        "comment": lambda rng: [f"the patient in bed {i} slept well" for i in range(N)],
        "constant": pick(3.5, np.nan),
        "empty": pick(None),
    },
}
CASES = {name: (family, make) for family, columns in COLUMNS.items() for name, make in columns.items()}


def settled(name, values, declared=None):
    table = as_table(pd.DataFrame({name: values}))
    declaration = Declaration.of(table, declared)
    return declaration.columns(profile_table(table, None), declaration.sample(table, None))[0]


@pytest.mark.parametrize("name", CASES)
def test_each_column_gets_its_family_in_any_order_of_rows(name, rng):
    family, make = CASES[name]
    values = pd.Series(make(rng))
    column = settled(name, values)
    assert column.family == family, column.reason
    assert settled(name, values.take(rng.permutation(N))) == column


@pytest.mark.slow
def test_all_those_columns_fit_impute_and_simulate_in_their_own_types(rng):
    frame = pd.DataFrame({name: make(rng) for name, (_, make) in CASES.items()})
    with pytest.warns(MTPCAWarning) as caught:
        fit = MTPCA().fit(frame)
    assert len(caught) == 1 + len(fit.findings_)
    assert all(repr(name) in str(caught[0].message) for name in COLUMNS[None])
    used = frame.drop(columns=list(COLUMNS[None]))
    filled = fit.impute(frame[:60])
    assert filled[used.columns].notna().all(axis=None)
    assert filled.dtypes.to_dict() == frame.dtypes.to_dict()
    assert fit.sample(5).dtypes.astype(str).to_dict() == used.dtypes.astype(str).to_dict()


@pytest.mark.parametrize(
    ("name", "levels"),
    [
        ("agreement", tuple(AGREEMENT)),
        ("age_band", ("<18", "18-34", "35-64", "65+")),
        ("ordered", ("z", "b", "m")),
        ("stage", ("I", "II", "III", "IV")),
        ("sex_code", (1, 2)),
        ("truth_with_gaps", (False, True)),
    ],
)
def test_levels_are_in_their_natural_order(name, levels, rng):
    assert settled(name, CASES[name][1](rng)).levels == levels


def test_one_number_in_two_types_is_one_level(rng):
    assert [float(level) for level in settled("x", CASES["mixed_rating"][1](rng)).levels] == [1, 2, 3]


@pytest.mark.parametrize(
    "levels", [("no", "Yes"), ("off", "ON"), ("nein", "ja"), ("low", "high"), ("f", "m"), (0, 1)]
)
def test_the_level_that_counts_as_one_is_shown(levels, rng):
    frame = pd.DataFrame(rng.normal(size=(N, 3))).assign(answer=pick(*levels)(rng))
    coding = "" if tuple(levels) == (0, 1) else f"; {levels[1]!r} counts as 1"
    assert MTPCA(1).fit(frame).columns_.reason["answer"] == "two values" + coding


@pytest.mark.parametrize("name", ["cost", "waiting_time", "rounded_waiting_time", "height_cm", "profit"])
@pytest.mark.parametrize("factor", [1e-9, 0.3048, 1e3 / 7])
def test_units_do_not_change_the_family(name, factor, rng):
    family, make = CASES[name]
    assert settled(name, make(rng) * factor).family == family


def test_a_stray_word_is_missing_as_in_a_file_unless_the_family_is_declared(rng):
    frame = pd.DataFrame({"a": rng.normal(size=50), "dose": rng.normal(size=50).astype(object)})
    frame.loc[17, "dose"] = "pending"
    with pytest.warns(MTPCAWarning, match="Read as missing: 'pending', in 'dose'"):
        assert MTPCA(1, method="moments").fit(frame).mean_[1] == pytest.approx(frame.dose.drop(17).mean())
    with pytest.raises(InputError, match="'dose' holds 'pending' in row 17, which is not a number"):
        MTPCA(1, "gaussian").fit(frame)


@pytest.mark.filterwarnings("ignore::mtpca.MTPCAWarning")
@pytest.mark.parametrize("words", [[], ["unknown"]])
@pytest.mark.parametrize(("n_codes", "family"), [(20, "categorical"), (200, "left out")])
def test_postcodes_are_codes_though_few_begin_with_a_zero(n_codes, family, words, rng):
    codes = [f"{code:05}" for code in (2134, *rng.choice(range(10_000, 99_999), n_codes))] + words
    frame = pd.DataFrame(rng.normal(size=(N, 4))).add_prefix("x").assign(home=np.resize(codes, N))
    assert MTPCA(1, method="moments").fit(frame).columns_.family["home"] == family
    if family == "categorical":
        assert "labels" in MTPCA(1, method="moments", covariates=["home"]).fit(frame).columns_.reason["home"]
    with pytest.raises(InputError, match="'02134' in row 0, whose leading zero marks a code"):
        MTPCA(1, {"home": "gaussian"}).fit(frame)


def test_unique_names_label_the_rows():
    zoo = datasets.load_zoo()
    fit = MTPCA().fit(zoo)
    assert fit.columns_.family[["animal", "legs", "type"]].tolist() == [
        "row labels",
        "ordinal",
        "categorical",
    ]
    assert fit.to_xarray(zoo).observation.values.tolist() == zoo.animal.tolist()


def test_declarations_override_the_rules_by_name_or_position():
    fit = MTPCA(families={"id": "ignore", "bili": "gamma", 2: "categorical"}).fit(datasets.load_pbc())
    families = fit.columns_.family[["id", "bili", "status", "age", "stage", "copper"]]
    assert families.tolist() == ["left out", "gamma", "categorical", "gaussian", "ordinal", "lognormal"]


def test_words_of_unknown_order_cannot_be_declared_ordinal(rng):
    with pytest.raises(InputError, match=r"order of 'east', 'north', .* is unknown"):
        settled("region", CASES["region"][1](rng), "ordinal")
