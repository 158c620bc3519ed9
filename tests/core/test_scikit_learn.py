import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from simulate import FOUR, TEN, Truth, assert_same_fit, labelled_frame, mixed_table
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from mtpca import MTPCA, InputError, datasets


@pytest.mark.filterwarnings("ignore::mtpca.MTPCAWarning")
@parametrize_with_checks([MTPCA(method=method) for method in ("paper", "moments", "likelihood")])
def test_scikit_learns_own_checks(estimator, check):
    check(estimator)


def test_a_pipeline_tells_the_parties_apart():
    votes = datasets.load_votes()
    pipeline = make_pipeline(MTPCA(), LogisticRegression())
    assert cross_val_score(pipeline, votes.drop(columns="party"), votes.party, cv=3).mean() > 0.85


def test_a_grid_search_prefers_the_true_dimension_to_a_smaller_one():
    search = GridSearchCV(MTPCA(families=FOUR * 3), {"n_components": [1, 2]}, cv=2)
    assert search.fit(mixed_table(400, FOUR * 3)[0]).best_params_ == {"n_components": 2}


def test_pickles_and_clones_give_the_same_fit():
    frame = labelled_frame(300, gaps=0.1)
    fit = MTPCA(rotation="promax").fit(frame)
    for copy in (pickle.loads(pickle.dumps(fit)), clone(fit).fit(frame)):
        np.testing.assert_array_equal(copy.transform(frame), fit.transform(frame))


def test_a_pickle_can_go_on_with_partial_fit():
    frame = labelled_frame(600)
    first = MTPCA(2, TEN).partial_fit(frame[:300])
    assert_same_fit(
        pickle.loads(pickle.dumps(first)).partial_fit(frame[300:]), first.partial_fit(frame[300:])
    )


def test_set_output_labels_the_scores():
    frame = labelled_frame(100).set_axis(range(500, 600))
    scores = MTPCA().set_output(transform="pandas").fit_transform(frame)
    pd.testing.assert_index_equal(scores.index, frame.index)
    assert list(scores) == ["mtpca0", "mtpca1"]
    polars = MTPCA().set_output(transform="polars").fit_transform(pl.from_pandas(frame))
    assert_allclose(polars.to_numpy(), scores)


def test_a_refit_on_an_array_forgets_the_names():
    X = mixed_table(100, FOUR * 2)[0]
    fit = MTPCA().fit(pd.DataFrame(X, columns=list("abcdefgh")))
    assert list(fit.feature_names_in_) == list("abcdefgh")
    assert not hasattr(fit.fit(X), "feature_names_in_")


@pytest.mark.parametrize("method", ["transform", "impute", "score_samples", "inverse_transform"])
def test_an_unfitted_estimator_says_so(method):
    with pytest.raises(NotFittedError):
        getattr(MTPCA(), method)(np.ones((2, 2)))


def test_importing_and_fitting_load_no_heavy_library():
    code = "import sys, mtpca; mtpca.MTPCA().fit(mtpca.datasets.load_zoo()); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not {"bayes", "pymc", "arviz", "matplotlib", "xarray", "jinja2", "dask"} & set(loaded.split())


@pytest.mark.parametrize("in_place", [False, True])
@pytest.mark.parametrize("name", ["components_", "explained_variance_", "mean_"])
def test_an_edited_attribute_defines_the_model(name, in_place):
    X = mixed_table(200, FOUR * 2)[0]
    fit = MTPCA(2, FOUR * 2).fit(X)
    before, edited = fit.transform(X[:5]), getattr(fit, name)[..., ::-1].copy()
    if in_place:
        getattr(fit, name)[...] = edited
    else:
        setattr(fit, name, edited.tolist())
    np.testing.assert_array_equal(getattr(fit, name), edited)
    expected = [Truth.of(fit).mode(row) * np.sqrt(fit.explained_variance_) for row in X[:5]]
    assert_allclose(fit.transform(X[:5]), expected, atol=1e-4)
    assert np.abs(before - expected).max() > 0.05


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("components_", np.ones((8, 2)), r"keep its shape \(2, 8\), not \(8, 2\)"),
        ("explained_variance_", [1, 0], "above zero, not 0"),
        ("explained_variance_", [1, np.nan], "finite, not nan"),
        ("mean_", "zero", "must be numbers"),
    ],
)
def test_an_impossible_attribute_is_refused(name, value, message):
    fit = MTPCA(2, FOUR * 2).fit(mixed_table(200, FOUR * 2)[0])
    with pytest.raises(InputError, match=message):
        setattr(fit, name, value)
