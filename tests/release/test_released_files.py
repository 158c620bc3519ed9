"""Models, posteriors and pickles that a release wrote still open, and give what they gave.

Estimates may be corrected, so nothing here pins the outcome of a new fit.
"""

import json
import pickle

import numpy as np
import pytest
from release_record import RECORDED_ROWS, assert_same_numbers, by_release, numbers_of, posterior_numbers, run
from sklearn.base import clone

import mtpca
from mtpca import MTPCA

pytestmark = pytest.mark.filterwarnings(
    "ignore::mtpca.MTPCAWarning", "ignore::sklearn.exceptions.InconsistentVersionWarning"
)


def for_each_pickle(*patterns):
    def names(release):
        return sorted(path.stem for each in patterns for path in release.folder.glob(f"{each}.pickle"))

    return pytest.mark.parametrize("release, name", by_release(names))


# Saved models


@pytest.mark.parametrize("release, name", by_release(lambda release: release.recorded("models")))
def test_a_saved_model_keeps_its_arguments_and_numbers_even_if_saved_again(release, name, tmp_path):
    fit, expected = release.load(name), release.recorded("models")[name]
    fit.save(tmp_path / "model.nc")
    for copy in (fit, mtpca.load(tmp_path / "model.nc")):
        assert {key: copy.get_params()[key] for key in expected["arguments"]} == expected["arguments"]
        assert_same_numbers(numbers_of(copy, release.table_for(copy)), expected["numbers"])


def test_a_saved_model_simulates_every_family(release):
    simulated = release.load("moments").sample(5, random_state=0)
    assert simulated[release.families].notna().sum().tolist() == [5] * len(release.families)


def test_the_command_line_scores_with_a_saved_model(release):
    printed = json.loads(
        run("transform", release.folder / "promax.nc", release.folder / "table.csv", "--json")
    )
    places = [printed["columns"].index(name) for name in ("PC1", "PC2")]
    scores = [[row[place] for place in places] for row in printed["data"][:RECORDED_ROWS]]
    assert_same_numbers(scores, release.recorded("models")["promax"]["numbers"]["transform"])


# The saved posterior


@pytest.mark.slow
@pytest.mark.both_generations
def test_a_saved_posterior_keeps_its_verdict_and_its_meaning(release, results):
    check, expected = results(release)["Validation"], release.recorded("posterior")
    assert check.verdict == expected.pop("verdict")
    assert check.verdict in check.summary()
    # Loose, because the two generations of ArviZ smooth leave-one-out weights differently.
    assert_same_numbers(posterior_numbers(results(release)), expected, tolerance=2e-3)


# Pickles


def test_a_pickled_pipeline_gives_the_same_numbers(release):
    pipeline = release.unpickled("pipeline")
    X = release.table_for(pipeline[0])
    found = {"transform": pipeline.transform(X), "step": numbers_of(pipeline[0], X)}
    assert_same_numbers(found, release.recorded("pickles")["pipeline"])


def test_a_pickled_pipeline_can_be_cloned_and_fitted(release):
    pipeline = release.unpickled("pipeline")
    X = release.table_for(pipeline[0])
    assert clone(pipeline).fit_transform(X).shape == (len(X), 2)


def test_a_pickled_fit_takes_more_rows(release):
    fit = release.unpickled("pipeline")[0]
    X = release.table_for(fit)
    assert fit.partial_fit(X[:30]).to_xarray().attrs["n_rows"] == len(X) + 30


@pytest.mark.parametrize(
    "release, name", by_release(lambda release: sorted(release.recorded("pickles").keys() - {"unfitted"}))
)
def test_a_pickled_fit_gives_the_same_numbers_even_if_pickled_again_or_saved(release, name, tmp_path):
    fit, expected = release.unpickled(name), release.recorded("pickles")[name]
    if name == "pipeline":
        fit, expected = fit[0], expected["step"]
    fit.save(tmp_path / "model.nc")
    for copy in (fit, pickle.loads(pickle.dumps(fit)), mtpca.load(tmp_path / "model.nc")):
        assert_same_numbers(numbers_of(copy, release.table_for(fit)), expected)


@for_each_pickle("partial_fit*")
def test_a_pickled_partial_fit_takes_more_rows(release, name):
    resumed = release.unpickled(name)
    X = release.table_for(resumed)
    unbroken = clone(resumed).partial_fit(X[:40]).partial_fit(X[40:80]).partial_fit(X[80:])
    assert resumed.partial_fit(X[80:]).to_xarray().attrs["n_rows"] == len(X)
    assert list(resumed.variable_names_) == list(unbroken.variable_names_)
    # Loose, because the first rows were summed by the release, before any correction.
    for attribute in ("mean_", "coef_", "latent_covariance_"):
        np.testing.assert_allclose(getattr(resumed, attribute), getattr(unbroken, attribute), atol=0.05)


@for_each_pickle("unfitted", "partial_fit*")
def test_a_pickled_estimator_has_every_argument_and_keeps_its_method(release, name):
    arguments = release.unpickled(name).get_params()
    assert arguments.keys() == MTPCA().get_params().keys()
    assert arguments["method"] == "moments"


def test_a_pickled_unfitted_estimator_can_be_cloned_and_fitted(release):
    estimator, X = release.unpickled("unfitted"), release.table()[release.families]
    assert estimator.get_params() == MTPCA(**release.recorded("pickles")["unfitted"]).get_params()
    np.testing.assert_array_equal(clone(estimator).fit_transform(X), estimator.fit_transform(X))
