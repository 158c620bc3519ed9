"""`help()` is enough: every public name lists its parameters and results, and its example runs."""

import doctest
import inspect
import re
from operator import attrgetter

import matplotlib.pyplot as plt
import pytest
from click.testing import CliRunner

import bayes
import mtpca
from mtpca.analysis.loadings_table import LoadingsTable
from mtpca.analysis.selection.choices import DimensionChoice, SparsityChoice
from mtpca.cli import main
from mtpca.fitting.sparse import SparseComponents
from mtpca.model.families import FAMILIES
from mtpca.results.misfit import ResidualCorrelations

RESULTS = [
    SparseComponents,
    LoadingsTable,
    ResidualCorrelations,
    DimensionChoice,
    SparsityChoice,
    mtpca.Explanation,
    mtpca.Invariance,
    bayes.PredictiveChecks,
    bayes.PosteriorExplanation,
    bayes.Comparison,
    bayes.Validation,
]


def public_objects():
    for module in (mtpca, mtpca.plots, mtpca.datasets, bayes, bayes.plots):
        for name in module.__all__:
            if callable(found := getattr(module, name)):
                yield f"{module.__name__}.{name}", found
    for name in vars(mtpca.MTPCA):
        found = getattr(mtpca.MTPCA, name)
        if inspect.isfunction(found) and found.__module__ == "mtpca.estimator" and not name.startswith("_"):
            yield f"mtpca.MTPCA.{name}", found
    for result in RESULTS:
        if result.__name__ not in (*mtpca.__all__, *bayes.__all__):
            yield result.__name__, result
    yield "LoadingsTable.save", LoadingsTable.save
    for name in ("Validation.intervals", "Validation.to_fit", "Validation.write_report"):
        yield f"bayes.{name}", attrgetter(name)(bayes)


PUBLIC = dict(public_objects())


def entries(found, section):
    """The described entries of one section of a numpy-style docstring."""
    parts = re.split(r"^(\w+)\n-+\n", inspect.cleandoc(found.__doc__ or ""), flags=re.MULTILINE)
    text = dict(zip(parts[1::2], parts[2::2], strict=True)).get(section, "")
    return re.findall(r"^\**(\w+).*\n    \S", text, re.MULTILINE)


@pytest.mark.parametrize("name", PUBLIC)
def test_help_lists_parameters_results_and_an_example(name):
    found = PUBLIC[name]
    assert re.search(r"Examples\n *-+\n.*>>> ", found.__doc__ or "", re.DOTALL)
    assert " : {" not in found.__doc__, "The site would show the first of these choices as the default."
    if found in RESULTS:
        attributes = entries(found, "Attributes")
        assert attributes
        assert set(attributes) <= {*dir(found), *getattr(found, "__dataclass_fields__", ())}
    elif not (inspect.isclass(found) and issubclass(found, Exception)):
        signature = inspect.signature(found)
        assert entries(found, "Parameters") == [each for each in signature.parameters if each != "self"]
        assert bool(entries(found, "Returns")) == (signature.return_annotation not in ("None", None))


def test_the_estimators_help_lists_every_fitted_attribute():
    fitted = {name for name in dir(mtpca.MTPCA) if re.fullmatch("[a-z].*_", name)} - {"model_"}
    assert set(entries(mtpca.MTPCA, "Attributes")) == fitted


@pytest.mark.slow
@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example, report = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {}, name, None, 0), []
    outcome = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS).run(
        example, out=report.append
    )
    plt.close("all")
    assert outcome.attempted
    assert not outcome.failed, "".join(report)


def test_the_help_of_inspect_explains_every_family():
    assert set(FAMILIES) <= set(re.findall(r"\w+", CliRunner().invoke(main, "inspect --help").stdout))
