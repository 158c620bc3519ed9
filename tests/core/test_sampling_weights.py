"""Survey weights, whose scale means nothing."""

import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from simulate import FOUR, assert_same_fit, mixed_table

import mtpca
from mtpca import MTPCA, InputError, MTPCAWarning

SAMPLING = {"families": dict(zip("abcdefgh", FOUR * 2, strict=True)), "weight_type": "sampling"}


@pytest.fixture(scope="module")
def survey():
    table = pd.DataFrame(mixed_table(400, FOUR * 2)[0], columns=list("abcdefgh"))
    return table, np.random.default_rng(0).lognormal(8, 0.5, 400).round()


@pytest.mark.parametrize("method", ["moments", "likelihood"])
def test_the_scale_of_the_weights_changes_neither_fit_nor_intervals(survey, method):
    table, weights = survey
    found = []
    for scaled in (weights, weights * 1e-9):
        fit = MTPCA(method=method, **SAMPLING).fit(table, sample_weight=scaled)
        errors = mtpca.intervals(fit, table, scaled, n_groups=10).loadings_se
        resampled = mtpca.bootstrap(fit, table, 3, sample_weight=scaled).loadings_se
        found.append(np.hstack([fit.components_.T, errors, resampled]))
    np.testing.assert_allclose(*found, atol=1e-5)


@pytest.mark.parametrize("rule", ["parallel", "ladle", "cv"])
def test_nor_the_choice_of_dimension(survey, rule):
    table, weights = survey
    first, second = (
        mtpca.select_components(table, rule, n_resamples=10, n_folds=2, sample_weight=scaled, **SAMPLING)
        for scaled in (weights, weights / 7e4)
    )
    pd.testing.assert_frame_equal(first.criterion, second.criterion, atol=1e-5)


def test_chunks_and_partitions_take_the_weights_too(survey):
    table, weights = survey
    fit, chunked = MTPCA(method="moments", **SAMPLING).fit(table, sample_weight=weights), MTPCA(**SAMPLING)
    for rows in np.array_split(np.argsort(weights), 3):
        chunked.partial_fit(table.iloc[rows], sample_weight=weights[rows])
    resumed = MTPCA(**SAMPLING).fit(table[:200], sample_weight=weights[:200])
    resumed.partial_fit(table[200:], sample_weight=weights[200:])
    whole = table.assign(w=weights)
    named = [MTPCA(**SAMPLING).fit(X, sample_weight="w") for X in (whole, dd.from_pandas(whole, 3))]
    for other in (chunked, resumed):
        assert_same_fit(fit, other, 1e-4)
    for other in named:
        assert_same_fit(MTPCA(**SAMPLING).fit(table, sample_weight=weights), other, 1e-4)


def test_survey_weights_that_are_read_as_repeats_are_named(survey):
    table, weights = survey
    with pytest.warns(MTPCAWarning, match="weight_type='sampling'"):
        MTPCA(2, SAMPLING["families"]).fit(table, sample_weight=weights)
    with warnings.catch_warnings(action="error"):
        MTPCA(2, SAMPLING["families"]).fit(table, sample_weight=1 + weights % 4)
    with pytest.raises(InputError, match="Did you mean 'sampling'"):
        MTPCA(weight_type="sample").fit(table)
