"""Workbooks, Parquet, and reading in chunks."""

import datetime
import decimal
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pandas.testing import assert_frame_equal

from mtpca.io import delimited
from mtpca.io.reading import read_chunks, read_table
from mtpca.support import limits
from mtpca.support.errors import InputError, MTPCAWarning

pytestmark = pytest.mark.filterwarnings("error::mtpca.MTPCAWarning")

ROWS = [["x", "n", "ok", "level"], [1.234, 1, True, "Low"], [None, 2, False, "low "], [1e-12, 3, True, "low"]]
EXPECTED = pd.DataFrame(
    {"x": [1.234, np.nan, 1e-12], "n": [1, 2, 3], "ok": [True, False, True], "level": "low"}
)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "table"  # without a suffix, only the content can tell the format


def save_workbook(path, **sheets):
    workbook = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = workbook.create_sheet(name)
        for row in rows:
            sheet.append(row)
    workbook.save(path)
    return path


def test_workbook(path):
    save_workbook(path, data=[[], *([None, *row] for row in ROWS)])
    assert_frame_equal(read_table(path), EXPECTED, check_exact=True)
    assert len(list(read_chunks(path, cells=1))) == 1


@pytest.mark.parametrize("name", ["rows.xls", "rows.ods"])
def test_older_and_open_workbooks(name, path):
    """These files hold `ROWS`, written by xlwt and by odfpy."""
    content = (Path(__file__).parent / name).read_bytes()
    path.write_bytes(content)
    assert_frame_equal(read_table(path), EXPECTED, check_exact=True)
    path.write_bytes(content[: len(content) // 3])
    with pytest.raises(InputError, match="damaged"):
        read_table(path)


def test_choice_of_sheet(path):
    save_workbook(path, notes=[["About"], ["A survey"]], data=ROWS)
    with pytest.warns(MTPCAWarning, match="'data' and not 'notes'.*sheet="):
        assert_frame_equal(read_table(path), EXPECTED)
    for sheet in ("data", 3, "3"):
        assert_frame_equal(read_table(path, sheet=sheet), EXPECTED)
    with pytest.raises(InputError, match="Did you mean 'data'"):
        read_table(path, sheet="dta")


def test_typed_numbers_beside_decimal_commas(path):
    assert read_table(save_workbook(path, data=[["x"], [1.234], ["2,5"]]))["x"].tolist() == [1.234, 2.5]


def test_workbook_faults_are_told(path):
    with pytest.raises(InputError, match="'1O' in row 4"):
        read_table(save_workbook(path, data=[[], ["x"], [1], ["1O"], [2]]))
    with pytest.warns(MTPCAWarning, match="missing: 2"):
        read_table(save_workbook(path, data=[["x", "y"], [1, "#DIV/0!"], [2, "=A2+1"], [3, 4]]))


def test_workbook_limits(path, monkeypatch):
    workbook = openpyxl.Workbook()
    workbook.active["A1"] = workbook.active["XFD1048576"] = 1
    workbook.save(path)
    with pytest.raises(InputError, match="1,048,576 rows by 16,384 columns"):
        read_table(path)
    monkeypatch.setattr(limits, "MAX_WORKBOOK_BYTES", 1000)
    with pytest.raises(InputError, match="limit of 1,000"):
        read_table(path)


def test_parquet_keeps_labels_and_order_of_levels(path):
    frame = EXPECTED.assign(rating=pd.Categorical(list("bab"), list("ba"), ordered=True))
    frame.index = pd.Index(["p", "q", "r"], name="who")
    frame.to_parquet(path)
    assert_frame_equal(read_table(path), frame)


def test_parquet_types(path):
    columns = {
        "small": pa.array([1, None], pa.int8()),
        "money": [decimal.Decimal("1.50"), None],
        "code": pa.array(["1", "2"]).dictionary_encode(),
        "day": [datetime.date(2024, 1, 31), None],
        "nothing": [None, None],
        "nested": [[1], [2]],
        "bytes": pa.array([b"a", b"\xff"]).dictionary_encode(),
    }
    pq.write_table(pa.table(columns), path)
    with pytest.warns(MTPCAWarning, match="'nested', 'bytes'"):
        frame = read_table(path)
    assert frame.iloc[0].tolist()[:4] == [1, 1.5, "1", pd.Timestamp("2024-01-31")]
    assert frame["nothing"].isna().all()
    pq.write_table(pa.table({}), path)
    with pytest.raises(InputError, match="no columns"):
        read_table(path)


@pytest.mark.parametrize("n_rows", [1999, 2000, 2500])
def test_totals_are_found_at_the_end_of_many_chunks(path, n_rows):
    frame = pd.DataFrame({"a": np.arange(n_rows) % 7, "b": np.arange(n_rows) / 8})
    pd.concat([frame, frame.sum().to_frame().T]).to_csv(path, index=False)
    with pytest.warns(MTPCAWarning, match=f"line {n_rows + 2}.*totals"):
        assert_frame_equal(pd.concat(read_chunks(path, cells=2000)), frame)


@pytest.mark.parametrize("form", ["csv", "european", "labelled", "parquet"])
@pytest.mark.parametrize("cells", [500, 7000])
def test_chunks_add_up_to_the_table(path, monkeypatch, form, cells):
    monkeypatch.setattr(delimited, "_BLOCK_CHARACTERS", 3000)
    random = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "x": random.normal(size=3000),
            "n": np.r_[np.arange(2999), np.nan],
            "ok": random.random(3000) < 0.5,
            "level": ["yes", "no"] * 1000 + ["YES"] * 1000,
            "note": np.where(random.random(3000) < 0.02, 'two\n"lines"', "one"),
            "ticket": [*map(str, range(2999)), "lost"],
        }
    )
    if form == "parquet":
        frame.to_parquet(path, row_group_size=700)
    else:
        marks = {"sep": ";", "decimal": ","} if form == "european" else {}
        frame.to_csv(path, index=form == "labelled", **marks)
    table = read_table(path, text_columns=["ticket"])
    chunks = list(read_chunks(path, cells=cells, text_columns=["ticket"]))
    assert max(chunk.size for chunk in chunks) <= cells
    assert_frame_equal(pd.concat(chunks), table)
    assert_frame_equal(table, frame.replace({"YES": "yes", 'two\n"lines"': 'two "lines"'}), check_exact=True)


@pytest.mark.parametrize(
    ("early", "late"),
    [("1", "oops"), ("1", "007"), ("1.5", "2,5"), ("5%", "7"), ("TRUE", "maybe"), ("refused", "{}")],
)
def test_a_later_chunk_cannot_change_a_column(path, early, late):
    path.write_text("a;b\n" + f"1;{early}\n" * 1000 + "".join(f"1;{late.format(n)}\n" for n in range(1000)))
    with pytest.raises(InputError, match=r"'b'.*line 1002"):
        list(read_chunks(path, cells=2000))
