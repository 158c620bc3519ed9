"""A long column is profiled without a sort. The profile must be the one that a sort gives."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mtpca import MTPCA
from mtpca.data.profiles import distinct_numbers
from mtpca.data.profiles.profile import profile_cells

N = 20_011
COLUMNS = {
    "normal": lambda rng: rng.normal(size=N),
    "positive": lambda rng: rng.lognormal(size=N),
    "zeros and amounts": lambda rng: rng.lognormal(size=N) * (rng.random(N) < 0.6),
    "amounts with a negative code": lambda rng: np.where(rng.random(N) < 0.05, -9, rng.gamma(2, size=N)),
    "counts": lambda rng: rng.poisson(3, N).astype(float),
    "signed whole numbers": lambda rng: rng.integers(-40, 40, N).astype(float),
    "wide whole numbers": lambda rng: rng.integers(0, 10**9, N).astype(float),
    "halves": lambda rng: rng.integers(0, 9, N) / 2,
}
# None of these lies in a row that the sample reads.
RARE_CELLS = {
    "none": [],
    "a fraction": [0.25],
    "a negative": [-1],
    "far codes": [9999, -999],
    "gaps": [np.nan] * 5,
}


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("rare", RARE_CELLS)
@pytest.mark.parametrize("column", COLUMNS)
def test_a_long_columns_profile_is_that_of_a_sort(rng, monkeypatch, column, rare, weighted):
    x, weights = COLUMNS[column](rng), rng.random(N) if weighted else None
    x[1 : 1 + len(RARE_CELLS[rare])] = RARE_CELLS[rare]
    found = profile_cells(x, weights)
    monkeypatch.setattr(distinct_numbers, "SAMPLE_ROWS", N)
    expected = profile_cells(x, weights)
    for name in ("rows", "minimum", "maximum", "whole", "complete"):
        assert getattr(found, name) == getattr(expected, name), name
    for ours, sorted_ in (
        (found.values, expected.values),
        (found.extremes.tallies, expected.extremes.tallies),
    ):
        assert ours.keys() == sorted_.keys()
        assert_allclose([ours[value] for value in sorted_], list(sorted_.values()))
    assert_allclose(found.shape, expected.shape, rtol=1e-8, atol=1e-6)
    if column != "normal":
        assert found.least_positive == expected.least_positive
        assert_allclose(found.log_shape, expected.log_shape, rtol=1e-8, atol=1e-6)


@pytest.mark.slow
def test_long_tables_get_their_families_in_any_order_of_rows(rng):
    X = np.column_stack([draw(rng) for draw in COLUMNS.values()])
    X[1, 4] = 0.25
    with pytest.warns():
        fits = [MTPCA(1).fit(rows) for rows in (X, X[::-1], X[np.argsort(X[:, 1])])]
    for fit in fits[1:]:
        assert list(fit.families_) == list(fits[0].families_)
        assert_allclose(fit.mean_, fits[0].mean_, rtol=1e-6)
