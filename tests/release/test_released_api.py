"""The Python names and arguments of every release stay. Later versions may add to them."""

import inspect
from importlib import import_module

import pytest
from release_record import arguments_of, broken_names, by_release, fields_of, outline, public

import bayes
import mtpca


def for_each(part):
    return pytest.mark.parametrize("release, name", by_release(lambda release: release.recorded("api")[part]))


def assert_takes_the_same_calls(function, released):
    found = arguments_of(function)
    assert {name: found.get(name) for name in released} == released
    assert [name for name in found if name in released] == list(released)
    positional = [name for name, kind in released.items() if kind.startswith("positional")]
    assert list(found)[: len(positional)] == positional
    added = found.keys() - released.keys() - {"*", "**"}
    assert [name for name in added if " = " not in found[name]] == [], "A new argument needs a default."


@for_each("modules")
def test_modules_keep_their_names(release, name):
    module, released = import_module(name), release.recorded("api")["modules"][name]
    assert set(released) <= set(module.__all__)
    assert [each for each in released if not hasattr(module, each)] == []


@for_each("functions")
def test_functions_keep_their_arguments(release, name):
    released = release.recorded("api")["functions"][name]
    if name == "mtpca.MTPCA":  # which estimator runs by default is no part of the promise
        released["method"] = f"{released['method'].partition(' = ')[0]} = {mtpca.MTPCA().method!r}"
    assert_takes_the_same_calls(public(name), released)


def test_validate_keeps_the_samplers_keywords():
    keywords = dict.fromkeys(["draws", "chains", "init", "tune", "max_draws"])
    inspect.signature(bayes.validate).bind("fit", "X", **keywords)


@pytest.mark.slow
@for_each("results")
def test_results_keep_their_attributes_labels_and_methods(release, name, results):
    result, released = results(release)[name], release.recorded("api")["results"][name]
    assert broken_names(outline(result), released.get("outline")) == []
    assert broken_names(dict.fromkeys(fields_of(result)), dict.fromkeys(released.get("fields", []))) == []
    for attribute, names in released.get("attributes", {}).items():
        assert broken_names(outline(getattr(result, attribute)), names, attribute) == []
    for method, arguments in released.get("methods", {}).items():
        assert_takes_the_same_calls(getattr(result, method), arguments)


@pytest.mark.slow
def test_results_keep_their_types(release, results):
    results = results(release)
    assert isinstance(results["MTPCA"], mtpca.MTPCA)
    assert isinstance(results["MTPCA"].summary(), str)
    for name in ("Validation", "PredictiveChecks", "Comparison"):
        assert isinstance(results[name], getattr(bayes, name))


@pytest.mark.slow
def test_sparse_pca_still_unpacks_as_a_pair(release, results):
    components, explained_variance = result = results(release)["sparse_pca"]
    assert components is result.components
    assert explained_variance is result.explained_variance


def test_errors_and_warnings_keep_their_bases():
    assert issubclass(mtpca.InputError, ValueError)
    assert issubclass(mtpca.MTPCAWarning, UserWarning)
    assert issubclass(mtpca.FindingWarning, mtpca.MTPCAWarning)


def test_the_version_is_named():
    assert isinstance(mtpca.__version__, str)


def test_the_progress_bar_is_where_the_released_examples_import_it():
    from mtpca.progress import progress

    assert list(progress(range(3), "Replicates", 3)) == [0, 1, 2]
