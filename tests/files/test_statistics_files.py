"""SPSS, Stata, SAS and R files. All the `exports/survey.*` files hold one table."""

import gzip
import io
import struct
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from pandas.testing import assert_frame_equal

from mtpca import MTPCA
from mtpca.io.formats import readstat
from mtpca.io.reading import read_chunks, read_table
from mtpca.support.errors import InputError, MTPCAWarning

pytestmark = pytest.mark.filterwarnings("error::mtpca.MTPCAWarning")

EXPORTS = Path(__file__).parent / "exports"
SCALE = ["Strongly disagree", "Disagree", "Neutral", "Agree", "Strongly agree"]
SURVEY = pd.read_csv(EXPORTS / "survey.csv")
STREAMED = ["survey.sav", "survey.zsav", "survey.dta", "survey.sas7bdat", "survey.xpt"]


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("statistics")
    codes, meta = pyreadstat.read_sav(str(EXPORTS / "survey.sav"), user_missing=True)
    pyreadstat.write_sav(
        codes,
        str(folder / "survey.zsav"),
        compress=True,
        variable_value_labels=meta.variable_value_labels,
        missing_ranges=meta.missing_ranges,
    )
    pyreadstat.write_xport(SURVEY.fillna("").astype({"id": float}), str(folder / "survey.xpt"))
    (folder / "survey.sav.gz").write_bytes(gzip.compress((EXPORTS / "survey.sav").read_bytes()))
    return {path.name: path for path in (*EXPORTS.iterdir(), *folder.iterdir())}


def saved_by_spss(path, columns, **described):
    pyreadstat.write_sav(pd.DataFrame(columns), str(path / "table.sav"), **described)
    return path / "table.sav"


@pytest.mark.parametrize("name", [*STREAMED, "survey.sav.gz", "survey.rds", "haven.rds"])
def test_each_gives_the_cells_and_the_fit_of_the_csv(files, name):
    table = read_table(files[name])
    assert_frame_equal(table.astype(object), SURVEY.astype(object))
    fit, expected = (MTPCA(2, {"id": "ignore"}).fit(X) for X in (table, SURVEY))
    assert list(fit.families_) == list(expected.families_)
    np.testing.assert_allclose(fit.components_, expected.components_, atol=1e-10)
    if name not in ("survey.sas7bdat", "survey.xpt"):  # these hold the words themselves
        assert table["q1"].dtype == pd.CategoricalDtype(SCALE, ordered=True)
        assert list(table["region"].cat.categories) == ["North", "East", "South", "West"]
    if name in ("survey.sav", "haven.rds"):
        assert table.attrs["variable_labels"]["q2"] == "Statement 2"


@pytest.mark.parametrize("name", STREAMED)
def test_blocks_add_up_to_the_table(files, name, monkeypatch):
    whole = read_table(files[name])
    monkeypatch.setattr(readstat, "_BLOCK_CELLS", 8 * 50)
    assert_frame_equal(pd.concat(read_chunks(files[name], cells=500)), whole)


def test_labels_become_levels_only_where_they_cover_the_values(tmp_path):
    words = {1: "nada", 2: "poco", 3: "mucho"}
    columns = {name: [1, 3, 2, 3, 1] for name in ("a", "b", "c", "stage", "party", "ends")}
    columns |= {"age": [31, 999, 45, 52, 60], "sex": list("mfmfm")}
    labels = dict.fromkeys("abc", words) | {
        "stage": {1: "early", 2: "mid", 3: "late"},
        "party": {1: "Red", 2: "Blue", 3: "Green"},
        "ends": {1: "left", 3: "right"},
        "age": {999: "Refused"},
        "sex": {"m": "Male", "f": "Female"},
    }
    path = saved_by_spss(
        tmp_path, columns, variable_value_labels=labels, variable_measure={"stage": "ordinal"}
    )
    with (
        pytest.warns(MTPCAWarning, match="'a', 'b', 'c'"),
        pytest.warns(MTPCAWarning, match="999 .'Refused'"),
    ):
        table = read_table(path)
    assert table["a"].dtype == pd.CategoricalDtype(words.values(), ordered=True)
    assert table["stage"].cat.ordered and not table["party"].cat.ordered
    assert table.iloc[1].tolist() == ["mucho", "mucho", "mucho", "late", "Green", 3, 999, "Female"]
    with pytest.warns(MTPCAWarning, match="ratings"):
        table = read_table(path, missing={"age": ["refused"], "party": [3]})
    assert table.columns[table.iloc[1].isna()].tolist() == ["party", "age"]


def test_dates_and_ranges_of_missing_values(tmp_path):
    columns = {"day": pd.to_datetime(["2024-01-31", None, "2020-02-29"]), "x": [-8.0, 2.5, -1.0]}
    table = read_table(saved_by_spss(tmp_path, columns, missing_ranges={"x": [{"lo": -9, "hi": -1}]}))
    assert table["day"].tolist() == columns["day"].tolist()
    np.testing.assert_array_equal(table["x"], [np.nan, 2.5, np.nan])


def test_an_r_workspace():
    path = EXPORTS / "workspace.RData"
    with pytest.warns(MTPCAWarning, match="'survey' and not 'counts', 'kinds'.*sheet="):
        assert_frame_equal(read_table(path), read_table(EXPORTS / "survey.rds"))
    counts = pd.DataFrame({"a": [1, 2], "b": [3, 4], "c": [5, 6]}, index=["s1", "s2"])
    assert_frame_equal(read_table(path, sheet="counts"), counts)
    with pytest.warns(MTPCAWarning, match="Skipped columns.*'nested'"):
        kinds = read_table(path, sheet="kinds")
    assert kinds.loc["p"].tolist() == [1, 1.5, True, "Zürich", pd.Timestamp("2024-01-31"), "b", -1, 1]
    assert kinds.columns[kinds.loc["q"].isna()].tolist() == ["weight", "ok", "town", "day", "digits"]
    assert kinds["grade"].dtype == pd.CategoricalDtype(list("cba"), ordered=True)


@pytest.mark.parametrize("name", [*STREAMED, "survey.rds", "workspace.RData"])
@pytest.mark.parametrize("share", [0.5, 0.99])
def test_a_file_cut_short_is_refused(files, name, share):
    content = files[name].read_bytes()
    with pytest.raises(InputError, match="damaged or incomplete"):
        read_table(io.BytesIO(content[: int(share * len(content))]))


def test_a_transport_file_cut_between_records_is_refused(files):
    with pytest.raises(InputError, match="ends within a row"):
        read_table(io.BytesIO(files["survey.xpt"].read_bytes()[:-800]))


def test_a_transport_file_whose_end_was_never_written_is_refused(files):
    content = files["survey.xpt"].read_bytes()
    with pytest.raises(InputError, match="damaged or incomplete"):
        read_table(io.BytesIO(content[:-8000] + bytes(8000)))


def test_a_false_number_of_rows_is_not_believed():
    content = bytearray((EXPORTS / "survey.sav").read_bytes())
    content[80:84] = struct.pack("<i", 10**8)
    with pytest.raises(InputError, match="damaged"):
        read_table(io.BytesIO(content))
    content = gzip.decompress((EXPORTS / "survey.rds").read_bytes())
    with pytest.raises(InputError, match="damaged"):
        read_table(io.BytesIO(content.replace(struct.pack(">i", 200), struct.pack(">i", 2**31 - 1))))


def test_a_crash_of_the_reader_is_a_refusal(tmp_path, monkeypatch):
    (tmp_path / "pyreadstat.py").write_text("import os; os._exit(1)")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(InputError, match="crashed"):
        read_table(EXPORTS / "survey.sav")
