"""Write `fixtures/`, the record of release 0.1.0. Run it at commit fd1fa87, and never with later code.

Use the lowest declared versions of the dependencies, because newer libraries read older pickles, and
not the reverse. With a checkout of that commit in RELEASE:

    uv venv --python 3.11 lowest
    uv pip install --python lowest --resolution lowest-direct -r RELEASE/pyproject.toml RELEASE
    PYTHONPATH=RELEASE:RELEASE/tests lowest/bin/python tests/release/write_fixtures.py

If a test in this folder fails, mend the code: users hold files like these.
"""

import inspect
import json
import pickle
import tempfile
from importlib import import_module
from pathlib import Path

import numpy as np
import release_record as record
from release_record import DECLARED, FAMILIES, FIXTURES, PAPER_FAMILIES
from simulate import labelled_frame
from sklearn.base import BaseEstimator
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import bayes
import mtpca
from mtpca import MTPCA

N_ROWS = 120
# No page of the manual names these, and they take or give inner types.
INNER = {"from_model", "model_", "of"}
# From scikit-learn, which decides their arguments.
INHERITED = ["fit_transform", "get_feature_names_out", "get_params", "set_output", "set_params"]


def write_json(name, value, indent=1):
    text = json.dumps(value, indent=indent, default=lambda array: array.tolist())
    (FIXTURES / f"{name}.json").write_text(text + "\n", "utf-8")


def write_table():
    frame = labelled_frame(N_ROWS, seed=1, gaps=0.1)
    frame["gaussian"] = 50 + 10 * frame["gaussian"]
    frame.insert(0, "name", [f"row {number}" for number in range(1, N_ROWS + 1)])
    frame.to_csv(FIXTURES / "table.csv", index=False, float_format="%.4g")


def write_models():
    weights = np.random.default_rng(0).integers(1, 4, N_ROWS)
    paper = {family: family if family in PAPER_FAMILIES else "ignore" for family in FAMILIES}
    models = {
        "moments": (MTPCA(2, DECLARED), None),
        "likelihood": (MTPCA(2, DECLARED, "likelihood"), weights),
        "paper": (MTPCA(2, paper, "paper"), None),
        "sparse": (MTPCA(2, DECLARED, n_nonzero=[5, 3]), None),
        "varimax": (MTPCA(3, DECLARED, rotation="varimax", noise="shared"), weights / 2),
        "promax": (MTPCA(2, DECLARED, rotation="promax", random_state=7), None),
        "array": (MTPCA(1, PAPER_FAMILIES[:3], standardize=False, noise=40.0), None),
    }
    expected = {}
    for name, (fit, sample_weight) in models.items():
        X = record.table_for(name)
        fit.fit(X, sample_weight=sample_weight).save(FIXTURES / f"{name}.nc")
        opened = mtpca.load(FIXTURES / f"{name}.nc")
        expected[name] = {"arguments": opened.get_params(), "numbers": record.numbers_of(opened, X)}
    write_json("models", expected, indent=None)


def write_pickles():
    """Each is pickled after use, so it holds whatever use has cached."""
    X = record.table()
    pipeline = make_pipeline(MTPCA(2, DECLARED), StandardScaler()).fit(X)
    solved, unsolved = (MTPCA(2, DECLARED).partial_fit(X[:40]).partial_fit(X[40:80]) for _ in range(2))
    unfitted = MTPCA(3, DECLARED, rotation="varimax", noise="shared", random_state=7)
    expected = {
        "pipeline": {"transform": pipeline.transform(X), "step": record.numbers_of(pipeline[0], X)},
        "partial_fit": record.numbers_of(solved, X),
        "unfitted": unfitted.get_params(),
    }
    write_json("pickles", expected, indent=None)
    pickles = {
        "pipeline": pipeline,
        "partial_fit": solved,
        "partial_fit_unsolved": unsolved,
        "unfitted": unfitted,
    }
    for name, value in pickles.items():
        (FIXTURES / f"{name}.pickle").write_bytes(pickle.dumps(value))


def write_posterior():
    fit = mtpca.load(FIXTURES / "moments.nc")
    idata = bayes.sample(fit, record.table(), draws=100, chains=2, random_seed=0)
    bayes.save_posterior(idata, FIXTURES / "posterior.nc")


def describe(result):
    if (names := record.outline(result)) is not None:
        return {"outline": names}
    fields = record.fields_of(result)
    members = {name for name in [*fields, *vars(type(result))] if name[0] != "_"} - INNER
    if isinstance(result, BaseEstimator):
        members = {name for name in members if not name.endswith("_request")} - set(INHERITED)
    values = {name: getattr(result, name) for name in sorted(members)}
    methods = {name: record.arguments_of(each) for name, each in values.items() if inspect.ismethod(each)}
    attributes = {name: record.outline(each) for name, each in values.items() if name not in methods}
    if isinstance(result, BaseEstimator):
        attributes |= dict.fromkeys([*INHERITED, *(name for name in vars(result) if name[0] != "_")])
    return {"fields": fields, "attributes": attributes, "methods": methods}


def write_api(results):
    modules = {module: import_module(module).__all__ for module in record.MODULES}
    names = [f"{module}.{name}" for module, exported in modules.items() for name in exported]
    called = [name for name in names if name == "mtpca.MTPCA" or inspect.isfunction(record.public(name))]
    api = {
        "modules": modules,
        "functions": {name: record.arguments_of(record.public(name)) for name in called},
        "results": {name: describe(result) for name, result in results.items()},
    }
    write_json("api", api)


def write_commands():
    commands = {}
    for name in ("inspect", "fit", "transform", "impute", "validate"):
        with tempfile.TemporaryDirectory() as folder:
            commands[name] = record.flags_of(name) | {"outputs": record.outputs_of(name, Path(folder))}
    write_json("commands", commands)


def main():
    FIXTURES.mkdir(exist_ok=True)
    write_table()
    write_models()
    write_pickles()
    write_posterior()
    results = record.results()
    write_json("posterior", record.posterior_numbers(results), indent=None)
    write_api(results)
    write_commands()


if __name__ == "__main__":
    main()
