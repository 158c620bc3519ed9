"""What we only pass through comes out as it went in, whatever reads it and whatever writes it."""

import csv
import gzip
import io
import json
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet as pq
import pyreadstat
import pytest
import rdata
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

import mtpca
from mtpca import MTPCA, read_table
from mtpca.cli import main, tables
from mtpca.cli.fit import fit as fit_command
from mtpca.cli.fitting import FittedFile
from mtpca.io.words import guard

pytestmark = pytest.mark.filterwarnings("ignore::mtpca.MTPCAWarning")
N_ROWS = 60
IDS = [1234567890123456789 + k for k in range(N_ROWS)]
# Each makes one cell from a whole number.
CODES = [
    *(form.format for form in ["{}", "+4479{}", "1.{}0", "{}E1", "00{}", "-0.{}", "{}%", "1,{:03}", "${}"]),
    *(form.format for form in ["12345678901234567{:02}", "9876543210987654321098{}", "123456789{}", "{}.5"]),
    *(form.format for form in ["={}+1", 'say "{}";  twice', "<{}", "2024-01-{}", "Ünï {}"]),
    lambda k: ["Yes", "YES", "yes.", "NA", "-9", "-", "none", "TRUE", "inf", "Car;Bike"][k % 10],
]


def run(*arguments, **options):
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False, **options)
    assert result.exit_code == 0, result.stderr
    return result.stdout


def column(text, name):
    return [row[name] for row in csv.DictReader(io.StringIO(text))]


@pytest.fixture(scope="module")
def measured():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(N_ROWS, 1)) + rng.normal(size=(N_ROWS, 3)), columns=list("abc"))
    return frame.round(3).assign(c=lambda frame: frame["c"].mask(frame.index % 7 == 0))


@pytest.fixture(scope="module")
def folder(tmp_path_factory, measured):
    """With a model whose rows are named by the column `id`."""
    folder = tmp_path_factory.mktemp("passing")
    MTPCA(1).fit(measured.assign(id=[f"row {k}" for k in range(N_ROWS)])).save(folder / "model.nc")
    return folder


def write_workbook(frame, path):
    book = openpyxl.Workbook()
    for values in [frame.columns, *frame.to_numpy()]:
        book.active.append([None if pd.isna(value) else value for value in values])
    for row in book.active:
        for cell in row:
            cell.data_type = "s" if isinstance(cell.value, str) else cell.data_type
    book.save(path)


WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "semicolons": lambda frame, path: frame.to_csv(path, index=False, sep=";", decimal=","),
    "gzip": lambda frame, path: path.write_bytes(gzip.compress(frame.to_csv(index=False, sep="\t").encode())),
    "xlsx": write_workbook,
    "parquet": lambda frame, path: frame.to_parquet(path),
    "feather": lambda frame, path: frame.to_feather(path),
    "rds": lambda frame, path: rdata.write_rds(path, frame),
    "sav": lambda frame, path: pyreadstat.write_sav(frame, path),
    "dta": lambda frame, path: pyreadstat.write_dta(frame, path),
    "xpt": lambda frame, path: pyreadstat.write_xport(frame, path),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", WRITERS)
def test_codes_survive_every_reader_and_writer(kind, measured, folder):
    # A statistics file is read in a second process, which takes time to start.
    @settings(max_examples=2 if kind in ("sav", "dta", "xpt") else 8)
    @given(makers=st.lists(st.sampled_from(CODES), min_size=2, max_size=2), seed=st.integers(0, 2**32))
    def check(makers, seed):
        rng, codes = np.random.default_rng(seed), {}
        for name, make in zip(["id", "note"], makers, strict=True):
            stray = rng.choice(CODES) if rng.random() < 0.3 else make
            cells = [rng.choice([make, stray], p=[0.9, 0.1])(k) for k in rng.permutation(N_ROWS)]
            codes[name] = [None if rng.random() < 0.05 else cell for cell in cells]
        WRITERS[kind](
            measured.assign(**{k: pd.Series(v, dtype=object) for k, v in codes.items()}),
            source := folder / f"table.{kind}",
        )
        expected = {name: [cell or "" for cell in cells] for name, cells in codes.items()}
        imputed = run("impute", folder / "model.nc", source, "--missing=-9")
        scored = json.loads(run("transform", folder / "model.nc", source, "--json"))
        for name, cells in expected.items():
            assert column(imputed, name) == list(map(guard, cells))
        assert ["" if row[0] is None else str(row[0]) for row in scored["data"]] == expected["id"]
        assert run("impute", folder / "model.nc", "-", input=imputed) == imputed

    check()


@pytest.mark.parametrize(
    "ids", [IDS, [f"+4479{k}" for k in range(N_ROWS)], [f"{k}E1" for k in range(N_ROWS)]]
)
@pytest.mark.parametrize("blank", [False, True])
def test_scores_keep_the_rows_identifiers(ids, blank, measured, tmp_path, monkeypatch):
    monkeypatch.setattr("mtpca.report.fit.write_fit_page", lambda *_, **__: None)
    monkeypatch.setattr(tables, "CHUNK_CELLS", 100 if blank else 10**6)
    ids = [""] * blank + list(map(str, ids[blank:]))
    measured.assign(id=ids).to_csv(tmp_path / "table.csv", index=False)
    run("fit", tmp_path / "table.csv", "-d1", "--out", tmp_path)
    assert column((tmp_path / "scores.csv").read_text(), "id") == ids


@pytest.mark.parametrize(
    "cells",
    [
        pa.array([None, *IDS[1:]]),
        pa.array([None, *(2**63 + k for k in IDS[1:])], pa.uint64()),
        pa.array([None, *(Decimal(10**30 + k) for k in IDS[1:])], pa.decimal128(38, 0)),
    ],
    ids=["int64", "uint64", "decimal"],
)
def test_long_whole_numbers_keep_every_digit_beside_a_blank(cells, measured, folder, tmp_path):
    expected = ["", *map(str, cells.to_pylist()[1:])]
    pq.write_table(pa.table(measured).append_column("id", cells), tmp_path / "table.parquet")
    measured.assign(id=expected).to_csv(tmp_path / "table.csv", index=False)
    for name in ("table.parquet", "table.csv"):
        read = read_table(tmp_path / name)
        assert pd.isna(read["id"][0]) and list(map(str, read["id"][1:])) == expected[1:]
        assert MTPCA(1).fit(read).variable_names_.tolist() == ["a", "b", "c"]
        rows = mtpca.load(folder / "model.nc").to_xarray(read)["observation"].to_numpy()
        assert list(map(str, rows[1:])) == expected[1:]
        assert column(run("impute", folder / "model.nc", tmp_path / name), "id") == expected


@pytest.mark.parametrize("ids", [IDS, [10**15 * k + IDS[0] for k in range(N_ROWS)], [10**9 * k for k in IDS]])
def test_long_whole_numbers_are_identifiers_whatever_their_name(ids, measured):
    for cells in (ids, list(map(str, ids))):
        assert (
            MTPCA(1).fit(measured.assign(post=cells)).columns_.loc["post", "reason"].endswith("identifiers")
        )
    assert (
        "atoms"
        in MTPCA(1)
        .fit(measured.assign(atoms=1e20 * np.exp(measured["a"].sample(frac=1, random_state=0).to_numpy())))
        .variable_names_
    )


def test_imputations_keep_the_columns_that_the_fit_leaves_out(measured, tmp_path):
    codes = [f"1.{k}0" for k in range(N_ROWS)]
    measured.assign(code=codes).to_csv(tmp_path / "table.csv", index=False)
    path = str(tmp_path / "table.csv")
    flags = fit_command.make_context("fit", [path, "-d1", "--ignore=code", "--method=moments"]).params
    fitted = FittedFile.of(path, flags, [])
    (completed,) = fitted.as_given([fitted.fit.impute(fitted.table.whole)])
    assert completed["code"].tolist() == codes and completed["c"].notna().all()


def test_a_long_number_keeps_its_digits_with_a_sign_or_a_point():
    frame = read_table(io.BytesIO(f"id,x\n+{IDS[0]},1\n{IDS[1]}.0,2\n".encode()))
    assert frame["id"].tolist() == IDS[:2]


def test_read_table_keeps_the_columns_that_it_is_told_to():
    text = b"code,x,n\n+4479,1.10,7\nNA,61E1,\n"
    frame = read_table(io.BytesIO(text), verbatim=["code", "x", "n"], missing=[7])
    assert frame.iloc[:, :2].to_numpy().tolist() == [["+4479", "1.10"], ["NA", "61E1"]]
    assert frame["n"].tolist() == [7, pd.NA]
    with pytest.raises(mtpca.InputError, match="cod"):
        read_table(io.BytesIO(text), verbatim="cod")


@pytest.mark.parametrize("name", [None, "visit"])
def test_pandas_row_labels_in_an_arrow_table_are_no_variable(name, measured):
    table = pa.table(measured.set_axis(pd.Index(np.arange(N_ROWS) % 20, name=name)))
    for families in (None, "gaussian"):
        fit = MTPCA(1, families).fit(table)
        assert fit.variable_names_.tolist() == ["a", "b", "c"]
    assert fit.impute(table)[-1].equals(table[-1])
    assert len(MTPCA(1, {table.column_names[-1]: "gaussian"}).fit(table).variable_names_) == 4


def test_a_dask_frames_scores_keep_its_index_as_a_pandas_frame(measured):
    import dask.dataframe as dd
    from sklearn import config_context

    frame = measured.set_axis(100 + 3 * np.arange(N_ROWS))
    fit, lazy = MTPCA(1).fit(frame), dd.from_pandas(frame, npartitions=3)
    with config_context(transform_output="pandas"):
        pd.testing.assert_frame_equal(fit.transform(lazy), fit.transform(frame))
    assert fit.set_output(transform="pandas").transform(lazy).index.equals(frame.index)


def test_a_column_transformer_names_its_output_for_numbered_columns(measured):
    from sklearn.compose import ColumnTransformer

    steps = ColumnTransformer([("pca", MTPCA(1), [0, 1, 2])]).fit(measured.set_axis([0, 1, 2], axis=1))
    assert steps.get_feature_names_out().tolist() == ["pca__mtpca0"]


def test_impute_takes_the_types_that_fit_takes(measured):
    words = [None if k % 9 == 0 else "uvw"[k % 3] for k in range(N_ROWS)]
    amounts = [None if x != x else Decimal(f"{10 + x:.30f}") for x in measured["c"]]
    frame = pl.from_pandas(measured[["a", "b"]]).with_columns(
        kind=pl.Series(words, dtype=pl.Categorical),
        grade=pl.Series(words, dtype=pl.Enum(list("uvw"))).reverse(),
        amount=pl.Series(amounts, dtype=pl.Decimal(38, 30)),
    )
    wide = frame.with_columns(
        id=pl.Series([None, *(10**30 + k for k in IDS[1:])], dtype=pl.Int128),
        count=pl.Series([None, *(k**2 % 17 for k in range(1, N_ROWS))], dtype=pl.Int128),
    )
    filled = MTPCA(1).fit(wide).impute(wide)
    assert filled.schema == wide.schema and filled["id"].equals(wide["id"])
    assert sum(filled.drop("id").null_count().row(0)) == 0
    frame.write_ipc(saved := io.BytesIO())
    widest = pa.array(amounts, pa.decimal256(70, 40))
    for table in (
        frame.to_arrow().append_column("widest", widest),
        pyarrow.feather.read_table(io.BytesIO(saved.getvalue())),
    ):
        filled = MTPCA(1).fit(table).impute(table)
        assert filled.schema == table.schema
        for before, after in zip(table.columns, filled.columns, strict=True):
            assert not after.null_count
            assert all(x in (None, y) for x, y in zip(before.to_pylist(), after.to_pylist(), strict=True))
    held = frame.to_arrow().to_pandas(types_mapper=pd.ArrowDtype)
    filled = MTPCA(1).fit(held).impute(held)
    assert filled.dtypes.equals(held.dtypes) and filled.notna().all(axis=None)
