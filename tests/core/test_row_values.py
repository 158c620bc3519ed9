"""Weights, clusters and other values for each row follow the table's index."""

import numpy as np
import pandas as pd
import pytest

import mtpca
from mtpca.data.table.row_values import row_frame, row_groups, row_values
from mtpca.data.table.sources import as_table

TABLE = pd.DataFrame({"a": [1.0, 2, 3], "g": ["x", "y", "x"]}, index=[2, 0, 1])


def values(given, table=TABLE):
    return row_values(as_table(table), given, "clusters").tolist()


def test_a_series_in_another_order_is_aligned():
    with pytest.warns(mtpca.MTPCAWarning, match="clusters has the table's index in another order"):
        assert values(pd.Series([10, 11, 12])) == [12, 10, 11]
    assert values(pd.Series(range(10, 20))) == [12, 10, 11]  # the table lost rows since


def test_values_without_common_labels_go_by_position():
    assert values("a") == [1, 2, 3]
    assert values([10, 11, 12]) == values(pd.Series([10, 11, 12]), TABLE.set_axis([*"pqr"])) == [10, 11, 12]
    assert values(pd.Series([10, 11, 12], [2, 1, 0]), TABLE.to_numpy()) == [10, 11, 12]
    with pytest.warns(mtpca.MTPCAWarning, match="matched by position"):
        assert values(pd.Series([10, 11, 12], [*"pqr"])) == [10, 11, 12]


def test_values_that_cannot_be_matched_are_refused():
    with pytest.raises(mtpca.InputError, match="some labels repeat"):
        values(pd.Series([10, 11, 12], [0, 1, 1]), TABLE.set_axis([1, 0, 1]))
    with pytest.raises(mtpca.InputError, match="each of the 3 rows"):
        values([1, 2])
    with pytest.raises(mtpca.InputError, match="missing in row 0"):
        row_groups(as_table(TABLE), ["x", None, "y"], "clusters")


@pytest.mark.parametrize(
    "given", [["a", "g"], TABLE, {"a": [1.0, 2, 3], "g": "g"}, ["a", TABLE.g]], ids=lambda g: type(g).__name__
)
def test_several_columns_by_name_or_given(given):
    pd.testing.assert_frame_equal(row_frame(as_table(TABLE), given, "predictors"), TABLE)


@pytest.mark.filterwarnings("ignore:.*another order")
def test_sorting_the_table_changes_no_fit_or_interval():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(200, 1)) + rng.normal(size=(200, 5)))
    weights, clusters = np.exp(X[0] / 2), X[1].rank() // 10
    found = []
    for table in (X, X.sort_values(4)):
        fit = mtpca.MTPCA(1, method="moments", weight_type="sampling").fit(table, sample_weight=weights)
        errors = mtpca.intervals(fit, table, weights, strata=X[2] > 0, clusters=clusters)["loadings_se"]
        found.append(np.r_[fit.mean_, errors.to_numpy().ravel()])
    np.testing.assert_allclose(*found, rtol=1e-3)


@pytest.mark.filterwarnings("ignore:.*another order")
def test_given_covariates_follow_the_index_of_the_scores():
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(50, 4)), columns=[*"abcx"]).cumsum(axis=1)
    fit = mtpca.MTPCA(1, method="moments", covariates="x").fit(X)
    scores = pd.DataFrame(fit.transform(X))
    pd.testing.assert_frame_equal(*(fit.inverse_transform(scores, given=rows) for rows in (X, X[::-1])))
