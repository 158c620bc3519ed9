"""Every kind of table gives the same fit, and gets its own kind back."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from simulate import FOUR, TEN, assert_same_fit, labelled_frame, mixed_table

from mtpca import MTPCA

pytestmark = pytest.mark.filterwarnings("error")
GRADES = ["poor", "fair", "good", "excellent"]


@pytest.fixture(scope="module")
def frame():
    frame = labelled_frame(300, gaps=0.1).set_axis([f"r{i}" for i in range(300)])
    return frame.assign(flag=(frame.gamma > 1).astype("boolean").mask(frame.gaussian.isna())).astype(
        {"poisson": "Int16", "categorical": "category", "ordinal": pd.CategoricalDtype(GRADES, ordered=True)}
    )


def to_arrow(frame):
    return pa.Table.from_pandas(frame, preserve_index=False).replace_schema_metadata()


def to_polars(frame):
    return pl.from_pandas(frame.astype({"ordinal": object}), schema_overrides={"ordinal": pl.Enum(GRADES)})


def assert_same_cells(table, frame):
    for name, column in frame.items():
        assert list(np.asarray(table[name])) == pytest.approx(column.tolist()), name


def test_a_frame_gets_its_labels_and_types_back(frame):
    fit = MTPCA().fit(frame)
    filled = fit.impute(frame)
    assert filled.notna().all(axis=None)
    pd.testing.assert_frame_equal(filled.mask(frame.isna()), frame)
    assert fit.sample(50).dtypes.to_dict() == frame.dtypes.to_dict()


@pytest.mark.parametrize("convert", [to_arrow, to_polars])
def test_polars_and_arrow_behave_as_pandas_does(frame, convert):
    table = convert(frame)
    fit, reference = MTPCA().fit(table), MTPCA().fit(frame)
    assert_same_fit(fit, reference, 1e-10)
    assert_allclose(fit.transform(table), reference.transform(frame), atol=1e-9)
    filled, drawn = fit.impute(table), fit.sample(50)
    assert type(filled) is type(drawn) is type(table)
    assert filled.schema == drawn.schema == table.schema
    assert_same_cells(filled, reference.impute(frame))
    assert_same_cells(drawn, reference.sample(50))


def test_lazy_frames_and_record_batches(frame):
    reference = MTPCA().fit(frame)
    for table in (to_polars(frame).lazy(), to_arrow(frame).to_batches()[0]):
        fit = MTPCA().fit(table)
        assert_same_fit(fit, reference, 1e-10)
        assert_same_cells(fit.impute(table), reference.impute(frame))


@pytest.mark.parametrize("convert", [pd.DataFrame, pa.table, pl.DataFrame])
@pytest.mark.parametrize("gap", [None, np.nan])
def test_a_new_row_with_nothing_in_a_column_is_filled(frame, convert, gap):
    fit = MTPCA().fit(frame)
    expected = fit.impute(frame[:1].mask(np.ones((1, frame.shape[1]), bool)))
    assert_same_cells(fit.impute(convert({name: [gap] for name in frame})), expected)


def test_arrays_come_back_as_arrays():
    X = mixed_table(200, gaps=0.1)[0]
    fit = MTPCA(2, TEN).fit(X.astype(np.float32))
    assert fit.impute(X.astype(np.float32)).dtype == np.float32
    assert fit.sample(7).shape == (7, 10)
    assert fit.sample(7).dtype.kind == "f"
    assert_same_fit(fit, MTPCA(2, TEN).fit(X), 1e-4)
    assert_same_fit(MTPCA(2, TEN).fit(np.ma.masked_invalid(X)), MTPCA(2, TEN).fit(X), 1e-12)


def test_lists_of_mixed_cells():
    frame = labelled_frame(200, gaps=0.1)
    rows = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    fit, reference = MTPCA().fit(rows), MTPCA().fit(frame)
    assert_allclose(fit.transform(rows), reference.transform(frame), atol=1e-8)
    assert_same_cells(dict(zip(frame, fit.impute(rows).T, strict=True)), reference.impute(frame))
    assert set(fit.sample(50)[:, 3]) == {"no", "yes"}


def test_whole_number_measurements_are_filled_with_whole_numbers():
    frame = pd.DataFrame(mixed_table(200, ["gaussian"] * 5, gaps=0.1)[0] * 10 + 100).round()
    filled = MTPCA(1).fit(frame).impute(frame)
    pd.testing.assert_frame_equal(filled, filled.round())
    assert filled.notna().all(axis=None)


@pytest.mark.parametrize("kind", [sparse.csr_array, sparse.csc_matrix, sparse.coo_array])
@pytest.mark.parametrize("families", [None, FOUR * 2], ids=["inferred", "declared"])
def test_sparse_matrices_equal_dense_ones(kind, families):
    X = mixed_table(1500, FOUR * 2, gaps=0.01)[0]
    fit, dense = MTPCA(2, families).fit(kind(X)), MTPCA(2, families).fit(X)
    assert_same_fit(fit, dense, 1e-9)
    assert_allclose(fit.transform(kind(X)), dense.transform(X), atol=1e-8)
    assert_allclose(fit.impute(kind(X)).toarray(), dense.impute(X), atol=1e-8)
