"""The less common types of pandas, Arrow, Polars, xarray and Dask."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from mtpca import MTPCA, InputError

RNG = np.random.default_rng(0)
Z = RNG.normal(size=120)
BASE = pd.DataFrame(Z[:, None] + RNG.normal(size=(120, 3)), columns=list("abc"))
GAPS = np.arange(120) % 9 == 0
GRADES = pd.Categorical.from_codes(np.where(GAPS, -1, np.digitize(Z, [-0.5, 0.5])), list("zma"), ordered=True)


def imputed(X):
    return MTPCA(1).fit(X).impute(X)


def test_an_xarray_in_memory_is_an_array():
    assert_allclose(MTPCA(1).fit_transform(xr.DataArray(BASE)), MTPCA(1).fit_transform(BASE))


@pytest.mark.parametrize("library", ["arrow", "pandas", "polars"])
def test_decimals_are_imputed_at_their_scale(library):
    cells = pa.array([Decimal(f"{z:.2f}") for z in Z], pa.decimal128(5, 2), mask=GAPS)
    X = pa.table(BASE).append_column("x", cells)
    if library != "arrow":
        is_pandas = library == "pandas"
        X = (
            X.to_pandas(types_mapper=pd.ArrowDtype)
            if is_pandas
            else pytest.importorskip("polars").from_arrow(X)
        )
    filled = pa.table(imputed(X))["x"]
    assert filled.type == cells.type
    expected = imputed(BASE.assign(x=np.where(GAPS, np.nan, Z.round(2))))["x"].round(2)
    assert_allclose(filled.cast(pa.float64()), expected, atol=1e-12)


def test_an_arrow_dictionary_in_pandas_keeps_its_order():
    X = BASE.assign(x=pd.arrays.ArrowExtensionArray(pa.array(GRADES)))
    assert MTPCA(1).fit(X).columns_.loc["x", "reason"].endswith("z < m < a")
    assert imputed(X)["x"].dtype == X["x"].dtype
    assert imputed(X)["x"].tolist() == imputed(BASE.assign(x=GRADES))["x"].tolist()


def test_a_sparse_column_is_imputed():
    X = BASE.assign(x=np.where(GAPS, np.nan, Z))
    assert_allclose(imputed(X.astype({"x": pd.SparseDtype(float)}))["x"].sparse.to_dense(), imputed(X)["x"])


def test_a_narrow_integer_type_is_widened_to_hold_a_prediction():
    fit = MTPCA(1, {"n": "gaussian"}).fit(BASE.assign(n=(60 + 20 * Z).round()))
    row = pd.DataFrame({"a": [9.0], "b": 9.0, "c": 9.0, "n": pd.array([None], "Int8")})
    expected = fit.impute(row.astype(float))["n"].tolist()
    assert expected[0] > 127
    assert fit.impute(row)["n"].tolist() == fit.impute(pa.table(row))["n"].to_pylist() == expected


def test_impute_passes_over_an_empty_partition():
    X = BASE.assign(x=GRADES).sort_values("a", ignore_index=True)
    fit, lazy = MTPCA(1).fit(X), pytest.importorskip("dask.dataframe").from_pandas(X, npartitions=4)
    lazy = lazy[lazy["a"] > 0]
    filled = lazy.map_partitions(fit.impute, meta=lazy).compute()
    assert filled["x"].tolist() == fit.impute(X[X["a"] > 0])["x"].tolist()


def test_ordered_categories_that_differ_between_partitions():
    dd = pytest.importorskip("dask.dataframe")
    X = BASE.assign(x=GRADES)

    def fitted(*orders):
        """Each row goes to the first partition that has its level."""
        rest, parts = X.dropna(), []
        for order in map(list, orders):
            part = rest[rest["x"].isin(order)]
            parts.append(part.assign(x=part["x"].cat.set_categories(order)))
            rest = rest.drop(part.index)
        return MTPCA(1).fit(dd.from_map(lambda n: parts[n], range(len(parts)), enforce_metadata=False))

    assert_allclose(fitted("zm", "ma").components_, MTPCA(1).fit(X.dropna()).components_, atol=1e-6)
    for orders in (("zm", "za"), ("zm", "amz")):
        with pytest.raises(InputError, match=r"'x' has ordered categories.*CategoricalDtype"):
            fitted(*orders)


def test_a_declared_rating_takes_the_order_of_its_categories():
    fit = MTPCA(1, {"x": "ordinal"}).fit(BASE.assign(x=GRADES.as_unordered()))
    assert fit.columns_.loc["x", "reason"].endswith("z < m < a")
