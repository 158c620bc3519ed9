"""Packed files, Feather, and the Parquet that pandas and Dask write."""

import bz2
import gzip
import io
import lzma
import zipfile
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.feather
import pytest
import rdata
from pandas.testing import assert_frame_equal

from mtpca.io.formats import arrow
from mtpca.io.reading import read_chunks, read_table
from mtpca.support import limits
from mtpca.support.errors import InputError

pytestmark = pytest.mark.filterwarnings("error::mtpca.MTPCAWarning")

N = np.arange(2400)
PLAIN = pd.DataFrame({"x": np.sin(N), "n": N % 7, "word": np.where(N % 3, "yes", "no")})
TYPED = PLAIN.assign(
    stars=pd.Categorical(np.where(N < 2000, 10, 2 + N % 2), ordered=True),
    site=pd.Categorical(N % 3),
    size=pd.Categorical(np.where(N % 2, "big", "NA"), ["NA", "unused", "big"]),
    grade=pd.Categorical(np.where(N % 2, "a", "b"), ["b", "a"], ordered=True),
)


def zipped(content, names=("data/table.csv", "__MACOSX/._table.csv", ".DS_Store")):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name in names:
            archive.writestr(name, content)
    return buffer.getvalue()


def zstd(content):
    return pa.compress(content, "zstd", asbytes=True)


PACKERS = [gzip.compress, bz2.compress, lzma.compress, zipped]


def read_both_ways(path):
    table = read_table(path)
    assert_frame_equal(pd.concat(read_chunks(path, cells=3000)), table)
    return table


@pytest.mark.parametrize("pack", PACKERS)
def test_packed_tables(pack, tmp_path):
    path = tmp_path / "table"
    for content in (PLAIN.to_csv(index=False).encode(), PLAIN.to_parquet()):
        path.write_bytes(packed := pack(content))
        assert_frame_equal(read_both_ways(path), PLAIN)
        middle = len(packed) // 6
        for broken in (packed[: len(packed) // 2], packed[:middle] + bytes(20) + packed[middle + 20 :]):
            with pytest.raises(InputError, match="damaged"):
                read_table(io.BytesIO(broken))


@pytest.mark.parametrize("pack", [*PACKERS, zstd])
def test_the_limit_on_unpacked_size(pack, monkeypatch):
    monkeypatch.setattr(limits, "MIN_UNPACKED_LIMIT", 10_000)
    monkeypatch.setattr(limits, "MAX_PACKING_RATIO", 20)
    assert len(read_table(io.BytesIO(pack(PLAIN.to_csv().encode())))) == len(PLAIN)
    with pytest.raises(InputError, match="unpacks to more than"):
        read_table(io.BytesIO(pack("é,1\n".encode() * 100_000)))


def test_zstd_as_r_writes_it(tmp_path):
    rdata.write_rds(path := tmp_path / "table.rds", PLAIN[["x", "n"]], compression=None)
    for content in (path.read_bytes(), PLAIN[["x", "n"]].to_csv().encode()):
        path.write_bytes(packed := zstd(content))
        assert_frame_equal(read_table(path).reset_index(drop=True), PLAIN[["x", "n"]], check_dtype=False)
        with pytest.raises(InputError, match="damaged"):
            read_table(io.BytesIO(packed[:-50]))


def test_a_zip_of_two_tables_names_them():
    with pytest.raises(InputError, match="2 files: 'a', 'b'"):
        read_table(io.BytesIO(zipped("x\n1\n", "ab")))


@pytest.mark.parametrize("form", ["parquet", "feather"])
@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(len(N)),
        pd.RangeIndex(5, 5 + 2 * len(N), 2, name="case"),
        pd.Index(N.astype(str)),
        pd.MultiIndex.from_arrays([N // 2, np.where(N % 2, "pre", "post")], names=["who", None]),
    ],
    ids=["default", "range", "numerals", "levels"],
)
def test_the_frame_that_pandas_saved(form, index, tmp_path, monkeypatch):
    monkeypatch.setattr(arrow, "_BATCH_CELLS", 4000)
    frame = TYPED.set_axis(index)
    if form == "parquet":
        frame.to_parquet(tmp_path / "table", row_group_size=700)
    else:
        pyarrow.feather.write_feather(frame, tmp_path / "table", chunksize=700)
    assert_frame_equal(read_both_ways(tmp_path / "table"), frame)


def test_feather_from_polars_and_damaged(tmp_path):
    pl = pytest.importorskip("polars")
    pl.DataFrame({"x": [1.5, None], "grade": pl.Series(["a", "b"], dtype=pl.Enum(["b", "a"]))}).write_ipc(
        tmp_path / "t"
    )
    assert read_table(tmp_path / "t")["grade"].dtype == pd.CategoricalDtype(["b", "a"], ordered=True)
    pyarrow.feather.write_feather(
        pa.table({"s": ["ab", "cd"]}), saved := io.BytesIO(), compression="uncompressed"
    )
    content = saved.getvalue()
    false_offsets = content.replace(np.int32([0, 2, 4]).tobytes(), np.int32([0, 2**30, 4]).tobytes())
    pyarrow.feather.write_feather(pa.table({"height": [1, 2]}), saved := io.BytesIO())
    false_name = saved.getvalue().replace(b"height", b"he\xf1ght")
    for broken in (content[:-20], false_offsets, false_name):
        with pytest.raises(InputError, match="damaged"):
            read_table(io.BytesIO(broken))


def test_a_folder_of_parts(tmp_path):
    for number in range(12):
        part = TYPED[200 * number : 200 * (number + 1)]
        part.astype({"n": float if number == 3 else int}).to_parquet(tmp_path / f"part.{number}.parquet")
    TYPED[:0].to_parquet(tmp_path / "part.12.parquet")
    (tmp_path / "_SUCCESS").touch()
    assert_frame_equal(read_both_ways(tmp_path), TYPED, check_dtype=False)
    PLAIN.to_parquet(tmp_path / "part.13.parquet")
    with pytest.raises(InputError, match="differ in the columns 'grade'"):
        read_table(tmp_path)
    (tmp_path / "part.13.parquet").write_bytes(b"PAR1")
    with pytest.raises(InputError, match=r"part\.13\.parquet' is damaged"):
        read_table(tmp_path)


def test_folder_names_are_columns(tmp_path):
    PLAIN.to_parquet(tmp_path, partition_cols=["word"], index=False)
    expected = PLAIN.sort_values("word", kind="stable", ignore_index=True)
    assert_frame_equal(read_both_ways(tmp_path), expected)


def test_parts_with_their_own_ordered_categories(tmp_path):
    def read(*orders):
        for number, order in enumerate(orders):
            part = pd.DataFrame({"grade": pd.Categorical(list(order), list(order), ordered=True)})
            part.to_parquet(tmp_path / f"{number}.parquet")
        return read_table(tmp_path)["grade"]

    assert list(read("za", "zma").cat.categories) == list("zma")
    for orders in (("za", "az"), ("za", "zm")):
        with pytest.raises(InputError, match="'grade' has ordered categories"):
            read(*orders)


def test_decimals_periods_and_intervals(tmp_path):
    frame = pd.DataFrame({"price": [Decimal(n) / 100 for n in range(300)], "band": pd.interval_range(0, 300)})
    pyarrow.feather.write_feather(
        frame.set_axis(pd.period_range("2020-01", periods=300, freq="M")), tmp_path / "t"
    )
    table = read_table(tmp_path / "t")
    assert table["price"].tolist() == [n / 100 for n in range(300)]
    assert table["band"].iloc[0] == "(0, 1]"
    assert table.index[1] == "2020-02"
