import io
import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import mtpca
from mtpca import InputError, MTPCAWarning, read_table
from mtpca.cli import main

LONG = "patient", "test", "result"
TEXT = b"""patient;age;test;result;day
7;50;weight;71,5;1
7;50;smoker;yes;2
3;61;Smoker;no;3
3;61;weight;80,25;4
3;61;crp;<0,5;5
"""


def test_each_variable_gets_a_column_and_a_type_of_its_own():
    with pytest.warns(MTPCAWarning) as caught:
        frame = read_table(io.BytesIO(TEXT), long=LONG)
    assert frame.index.tolist() == [7, 3] and frame.index.name == "patient"
    assert frame.iloc[:, :3].to_dict("list") == {
        "age": [50, 61],
        "weight": [71.5, 80.25],
        "smoker": ["yes", "no"],
    }
    assert frame["crp"].isna().tolist() == [True, False]
    absent, skipped = (str(each.message) for each in caught)
    assert absent.startswith("1 of the 6 values") and "'day'" in skipped


def test_names_that_differ_only_by_case_stay_apart_if_a_row_has_both():
    frame = read_table(
        io.BytesIO(b"id,gene,n\n1,Abc,1\n1,ABC,2\n2,Abc,3\n2,ABC,4\n"), long=("id", "gene", "n")
    )
    assert frame.to_dict("list") == {"Abc": [1, 3], "ABC": [2, 4]}


@pytest.mark.parametrize(
    ("text", "long", "said"),
    [
        (TEXT + b"7;50;weight;70;6\n", LONG, "patient 7 has a second value of 'weight', in line 7"),
        (TEXT + b"7;50;;70;6\n", LONG, "'test' is empty in line 7"),
        (TEXT, ("patient", "tests", "result"), "'tests'"),
        (TEXT, ("patient", "test"), "three different columns"),
        (TEXT, ("patient", "test", "test"), "three different columns"),
    ],
)
def test_a_value_without_a_place_of_its_own_is_refused(text, long, said):
    with pytest.raises(InputError, match=said):
        read_table(io.BytesIO(text), long=long)


@pytest.mark.filterwarnings("ignore::mtpca.MTPCAWarning")
def test_the_long_form_gives_the_fit_of_the_wide_one(tmp_path):
    wide = mtpca.datasets.load_pbc()[["albumin", "bili", "copper", "ast"]]
    wide.index = pd.MultiIndex.from_product([range(len(wide) // 2), ["first", "last"]], names=["id", "visit"])
    long = wide.melt(ignore_index=False).reset_index()
    long.to_csv(tmp_path / "long.csv", index=False)
    long.to_parquet(tmp_path / "long.parquet")
    read = read_table(tmp_path / "long.parquet", long=(["id", "visit"], "variable", "value"))
    pd.testing.assert_frame_equal(read, wide)
    flags = ["--long", "id,visit", "variable", "value", "-d1", "--json"]
    printed = json.loads(CliRunner().invoke(main, ["fit", str(tmp_path / "long.csv"), *flags]).stdout)
    np.testing.assert_allclose(printed["loadings"], mtpca.MTPCA(1).fit(wide).components_.T, atol=1e-6)
