"""The layouts that survey, laboratory and sequencing programs write."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from mtpca.io import delimited
from mtpca.io.reading import read_chunks, read_table
from mtpca.support.errors import InputError, MTPCAWarning, noting

pytestmark = pytest.mark.filterwarnings("error::mtpca.MTPCAWarning")

EXPORTS = Path(__file__).parent / "exports"


def read(text, **options):
    return read_table(io.BytesIO(text.encode()), **options)


def beside_ages(**columns):
    table = pd.DataFrame(columns)
    return table.assign(age=20 + np.arange(len(table)) % 50).to_csv(index=False)


@pytest.mark.parametrize(
    ("name", "skipped", "note"),
    [
        ("qualtrics.csv", [1, 2], "lines 2 and 3.*Qualtrics"),
        ("qualtrics_words_only.csv", [1, 2], "lines 2 and 3.*Qualtrics"),
        ("surveymonkey.csv", [1], "line 2.*SurveyMonkey"),
    ],
)
def test_extra_header_rows_are_skipped(name, skipped, note):
    with pytest.warns(MTPCAWarning, match=note):
        table = read_table(EXPORTS / name)
    assert_frame_equal(table, pd.read_csv(EXPORTS / name, skiprows=skipped))


@pytest.mark.parametrize("texts", ["I like it,I use it,I need it", "Taste,Price,Service"])
def test_a_lone_row_of_question_texts(texts):
    answers = "Agree,Disagree,Agree\nDisagree,Agree,Agree\n" * 8
    with pytest.warns(MTPCAWarning, match="line 2.*texts of the questions"):
        table = read(f"Q1,Q2,Q3\n{texts}\n{answers}")
    assert_frame_equal(table, read(f"Q1,Q2,Q3\n{answers}"))
    assert list(table.attrs["variable_labels"].values()) == texts.split(",")


@pytest.mark.parametrize(
    "first",
    [
        "Ann,Neither agree nor disagree,Neither agree nor disagree",
        "Ann,Neutral,Never",
        "Ann,Not at all,Agree",
    ],
)
def test_a_first_respondent_with_rare_answers_is_kept(first):
    assert len(read(f"who,a,b\n{first}\n" + "".join(f"p{n},Agree,Agree\n" for n in range(20)))) == 21


def test_surveymonkey_names_the_parts_of_a_question():
    text = "Respondent ID,Rate us,,,Age\n,Taste,Price,Service,Open-Ended Response\n1,4,5,3,31\n2,2,1,1,45\n"
    with pytest.warns(MTPCAWarning, match="SurveyMonkey"):
        assert list(read(text))[1:] == ["Rate us - Taste", "Rate us - Price", "Rate us - Service", "Age"]


def test_checkboxes():
    with pytest.warns(MTPCAWarning, match="ticked.*'Car', 'Bike'"):
        table = read_table(EXPORTS / "checkbox.csv")
    plain = pd.read_csv(EXPORTS / "checkbox.csv")
    assert_frame_equal(table, plain.assign(Car=plain["Car"].notna(), Bike=plain["Bike"].notna()))
    assert_frame_equal(read_table(EXPORTS / "checkbox.csv", choices={}), plain)
    with pytest.warns(MTPCAWarning, match="ticked"):
        assert read("Q1_1,Q1_2,age\n1,,30\n,1,40\n")["Q1_2"].tolist() == [False, True]


@pytest.mark.parametrize("separator", [";", ",", ", ", "|"])
def test_lists_of_answers(separator):
    cells = ["Car", "Car;Bus (local, long)", "", "Bike", "Bike;Car", "Bus (local, long)"]
    with pytest.warns(MTPCAWarning, match="'uses' lists several answers"):
        table = read(beside_ages(uses=[cell.replace(";", separator) for cell in cells]))
    assert list(table) == ["uses: Bike", "uses: Bus (local, long)", "uses: Car", "age"]
    assert table["uses: Car"].tolist() == [True, True, pd.NA, False, True, False]


@pytest.mark.parametrize(
    "cells",
    [
        ["Yes", "Yes, often", "No", "No, never"],
        ["Paris, France", "Lyon, France", "Rome, Italy"],
        ["k__Bacteria; p__A", "k__Bacteria; p__B; g__C", "k__Bacteria"],
        ["a;b;c", "b;a;c", "c;b;a"],
        ["UK", "UK", np.nan],
    ],
)
def test_labels_that_only_resemble_choices(cells):
    assert_frame_equal(read(beside_ages(x=cells))[["x"]], pd.DataFrame({"x": cells}))


def test_given_choices_fix_the_columns():
    with pytest.warns(MTPCAWarning, match="'tram'"):
        table = read("uses,Car,age\nBus;Tram,,3\nBus,,4\n", choices={"uses": ["Bike", "Bus"], "Car": ["Car"]})
    assert table.iloc[0].to_dict() == {"uses: Bike": False, "uses: Bus": True, "Car": False, "age": 3}
    with pytest.raises(InputError, match="Did you mean 'uses'"):
        read("uses,age\nBus,4\n", choices={"use": ["Bike", "Bus"]})


def test_late_rows_count_in_chunks_as_in_the_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "_BLOCK_CHARACTERS", 3000)
    text = beside_ages(
        uses=["Car", "Bike", "Car;Bike"] * 999 + ["Tram"] * 3,
        smokes=["yes", ""] * 1499 + ["no"] * 2,
        Car=["Car", ""] * 1500,
        Boat=[""] * 2999 + ["Boat"],
        crp=["1.5", "2.5"] * 1499 + ["<0.5", "rotary"],
    )
    (tmp_path / "table").write_text(text)
    with noting(silent=True) as notes:
        table = pd.concat(read_chunks(tmp_path / "table", cells=2000))
        assert_frame_equal(table, read(text))
    assert len(notes) == 3
    assert table.iloc[-2].tolist()[:7] == [False, False, True, "no", True, False, "<0.5"]


def test_a_table_of_taxa_is_turned_on_request():
    path = EXPORTS / "otu.tsv"
    with pytest.warns(MTPCAWarning, match="line 2"), pytest.warns(MTPCAWarning, match="transpose="):
        read_table(path)
    with pytest.warns(MTPCAWarning, match="line 2"), pytest.warns(MTPCAWarning, match="'taxonomy'"):
        table = read_table(path, transpose=True)
    expected = pd.read_csv(path, sep="\t", skiprows=1, index_col=0).drop(columns="taxonomy").T.astype("int64")
    assert_frame_equal(table, expected.rename_axis(columns=None))


def test_an_empty_column_of_notes_is_no_sample():
    with pytest.warns(MTPCAWarning, match="'taxonomy'"):
        table = read("#OTU ID,S0,S1,taxonomy\nOTU_0,5,3,\nOTU_1,0,7,\n", transpose=True)
    assert table.to_dict("index") == {"S0": {"OTU_0": 5, "OTU_1": 0}, "S1": {"OTU_0": 3, "OTU_1": 7}}


def test_a_turned_table_of_mixed_types(tmp_path):
    n = np.arange(30)
    table = pd.DataFrame(
        {"sex": list("mf") * 15, "height": 1.5 + n / 64, "age": 20 + n, "pay": 30000 + 7 * n}
    )
    table.index = [f"p{number}" for number in n]
    assert_frame_equal(read(table.T.to_csv(), transpose=True), table)
    numbers = table.drop(columns="sex")
    numbers.T.to_parquet(tmp_path / "table")
    assert_frame_equal(read_table(tmp_path / "table", transpose=True), numbers)
    with pytest.warns(MTPCAWarning, match="looks turned"):
        read(numbers.T.to_csv())


@pytest.mark.parametrize(
    ("text", "first"),
    [
        ("a b c\n8 736 615\n9 120 300\n", [8, 736, 615]),
        ("a b c\nyes no red\nno no blue\n", ["yes", "no", "red"]),
        ("a b\nyes no\nno no\nyes yes\n", ["yes", "no"]),
        ('a b c\n1 "Lee, Ann" 2\n3 "Li, Bo" 4\n', [1, "Lee, Ann", 2]),
        ("# a b c\n1.5 2 3\n4 5 6\n", [1.5, 2, 3]),
        ("#a b c\nx y z\nu v w\n", ["x", "y", "z"]),
        ("   a    b   c\n 1,5   20   3\n 2,5    5  60\n", [1.5, 20, 3]),
    ],
)
def test_space_separated_text(text, first):
    table = read(text)
    assert table.iloc[0].to_dict() == dict(zip("abc", first, strict=False))
    assert len(table) == text.count("\n") - 1


def test_comments_above_space_separated_text():
    for header in ("# a b c", "a b c"):
        with pytest.warns(MTPCAWarning, match="comments"):
            assert list(read(f"# run of today\n{header}\n1 2 3\n4 5 6\n")) == ["a", "b", "c"]


def test_spaces_within_one_column_stay():
    assert read("net income\n12 000\n13 500\n")["net income"].tolist() == [12000, 13500]
    assert read("body weight\n12 kg\n13 kg\n")["body weight"].tolist() == [12, 13]
    assert list(read("full name,age\nAnn Lee,3\nBo Li,4\n")) == ["full name", "age"]
