"""Models, posteriors and pickles that release 0.1.0 wrote still open, and give what they gave.

Estimates and verdicts may be corrected, so nothing here pins the outcome of a new fit, or a verdict.
"""

import json
import pickle

import numpy as np
import pytest
from release_record import (
    DECLARED,
    FAMILIES,
    FIXTURES,
    RECORDED_ROWS,
    assert_same_numbers,
    numbers_of,
    posterior_numbers,
    recorded,
    run,
    table,
    table_for,
)
from sklearn.base import clone

import mtpca
from mtpca import MTPCA

pytestmark = pytest.mark.filterwarnings(
    "ignore::mtpca.MTPCAWarning", "ignore::sklearn.exceptions.InconsistentVersionWarning"
)
MODELS, PICKLES = recorded("models"), recorded("pickles")


def unpickled(name):
    return pickle.loads((FIXTURES / f"{name}.pickle").read_bytes())


# Saved models


@pytest.mark.parametrize("name", MODELS)
def test_a_saved_model_gives_the_same_numbers(name):
    fit = mtpca.load(FIXTURES / f"{name}.nc")
    assert_same_numbers(numbers_of(fit, table_for(name)), MODELS[name]["numbers"])


@pytest.mark.parametrize("name", MODELS)
def test_a_saved_model_keeps_its_arguments(name):
    arguments = mtpca.load(FIXTURES / f"{name}.nc").get_params()
    assert {key: arguments[key] for key in MODELS[name]["arguments"]} == MODELS[name]["arguments"]


@pytest.mark.parametrize("name", MODELS)
def test_a_saved_model_can_be_saved_again(name, tmp_path):
    mtpca.load(FIXTURES / f"{name}.nc").save(tmp_path / "model.nc")
    fit = mtpca.load(tmp_path / "model.nc")
    assert_same_numbers(numbers_of(fit, table_for(name)), MODELS[name]["numbers"])


def test_a_saved_model_simulates_every_family():
    simulated = mtpca.load(FIXTURES / "moments.nc").sample(5, random_state=0)
    assert simulated[FAMILIES].notna().sum().tolist() == [5] * len(FAMILIES)


def test_the_command_line_scores_with_a_saved_model():
    printed = json.loads(run("transform", FIXTURES / "promax.nc", FIXTURES / "table.csv", "--json"))
    places = [printed["columns"].index(name) for name in ("PC1", "PC2")]
    scores = [[row[place] for place in places] for row in printed["data"][:RECORDED_ROWS]]
    assert_same_numbers(scores, MODELS["promax"]["numbers"]["transform"])


# The saved posterior


def test_a_saved_posterior_gets_a_verdict(results):
    check = results["Validation"]
    assert check.verdict in ("agrees", "differs", "inconclusive")
    assert check.verdict in check.summary()


def test_a_saved_posterior_keeps_its_meaning(results):
    # Loose, because the two generations of ArviZ smooth leave-one-out weights differently.
    assert_same_numbers(posterior_numbers(results), recorded("posterior"), tolerance=2e-3)


# Pickles


def test_a_pickled_pipeline_gives_the_same_numbers():
    pipeline, X = unpickled("pipeline"), table()
    found = {"transform": pipeline.transform(X), "step": numbers_of(pipeline[0], X)}
    assert_same_numbers(found, PICKLES["pipeline"])


def test_a_pickled_pipeline_can_be_cloned_and_fitted():
    assert clone(unpickled("pipeline")).fit_transform(table()).shape == (len(table()), 2)


def test_a_pickled_fit_can_be_pickled_again_and_saved(tmp_path):
    fit = pickle.loads(pickle.dumps(unpickled("pipeline")))[0]
    fit.save(tmp_path / "model.nc")
    for copy in (fit, mtpca.load(tmp_path / "model.nc")):
        assert_same_numbers(numbers_of(copy, table()), PICKLES["pipeline"]["step"])


def test_a_pickled_fit_takes_more_rows():
    fit, X = unpickled("pipeline")[0], table()
    assert fit.partial_fit(X[:30]).to_xarray().attrs["n_rows"] == len(X) + 30


def test_a_pickled_partial_fit_gives_the_same_numbers():
    assert_same_numbers(numbers_of(unpickled("partial_fit"), table()), PICKLES["partial_fit"])


@pytest.mark.parametrize("name", ["partial_fit", "partial_fit_unsolved"])
def test_a_pickled_partial_fit_takes_more_rows(name):
    X = table()
    resumed = unpickled(name).partial_fit(X[80:])
    unbroken = MTPCA(2, DECLARED).partial_fit(X[:40]).partial_fit(X[40:80]).partial_fit(X[80:])
    assert resumed.to_xarray().attrs["n_rows"] == len(X)
    assert list(resumed.variable_names_) == list(unbroken.variable_names_)
    # Loose, because the first rows were summed by the release, before any correction.
    np.testing.assert_allclose(resumed.mean_, unbroken.mean_, atol=0.05)
    np.testing.assert_allclose(resumed.latent_covariance_, unbroken.latent_covariance_, atol=0.05)


@pytest.mark.parametrize("name", ["unfitted", "partial_fit", "partial_fit_unsolved"])
def test_a_pickled_estimator_has_every_argument(name):
    assert unpickled(name).get_params().keys() == MTPCA().get_params().keys()


def test_a_pickled_unfitted_estimator_can_be_cloned_and_fitted():
    estimator, X = unpickled("unfitted"), table()
    assert estimator.get_params() == MTPCA(**PICKLES["unfitted"]).get_params()
    np.testing.assert_array_equal(clone(estimator).fit_transform(X), estimator.fit_transform(X))
