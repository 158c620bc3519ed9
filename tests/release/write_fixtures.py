"""Write the newest release's folder of `fixtures/`. Run it with that release's code, and no later code.

For a new release, add it to `RELEASES`, and add here what it can store that no earlier one could.
Use the lowest declared versions of the dependencies, because newer libraries read older pickles, and
not the reverse. With a checkout of the release in RELEASE:

    uv venv --python 3.11 lowest
    uv pip install --python lowest --resolution lowest-direct -r RELEASE/pyproject.toml RELEASE pytest
    PYTHONPATH=RELEASE:RELEASE/tests lowest/bin/python tests/release/write_fixtures.py

If a test in this folder fails, mend the code: users hold files like these.
"""

import copy
import inspect
import json
import pickle
import tempfile
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import release_record as record
from release_record import PAPER_FAMILIES
from simulate import mixed_table
from sklearn.base import BaseEstimator
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import bayes
import mtpca
from mtpca import MTPCA

RELEASE = record.RELEASES[-1]
FIXTURES, FAMILIES, DECLARED = RELEASE.folder, RELEASE.families, RELEASE.declared
N_ROWS = 150
# No page of the manual names these, and they take or give inner types.
INNER = {"from_model", "model_", "of", "judgement", "shown_intervals", "sample_weight"}
INNER |= {"body", "foot", "lines", "note"}
# From scikit-learn, which decides their arguments.
INHERITED = ["fit_transform", "get_feature_names_out", "get_params", "set_output", "set_params"]


def write_json(name, value, indent=1):
    text = json.dumps(value, indent=indent, default=lambda array: array.tolist())
    (FIXTURES / f"{name}.json").write_text(text + "\n", "utf-8")


def write_table():
    """The rows' names, a column of each family with gaps, and columns for the other roles."""
    rng = np.random.default_rng(0)
    values = mixed_table(N_ROWS, [*FAMILIES, "lognormal", "gaussian"], seed=1, gaps=0.08)[0]
    frame = pd.DataFrame(values, columns=[*FAMILIES, "limited", "coded"])
    words = {
        "bernoulli": ["no", "yes"],
        "ordinal": ["poor", "fair", "good", "excellent"],
        "categorical": ["blue", "green", "red"],
    }
    limited, age = frame["limited"], rng.integers(20, 70, N_ROWS)
    frame = frame.assign(
        **{name: frame[name].map(dict(enumerate(levels))) for name, levels in words.items()},
        gaussian=50 + 10 * frame["gaussian"] + 0.2 * age,
        beta=frame["beta"].round(3),
        limited=limited.round(3).astype(object).mask(limited < 0.4, "<0.4").mask(limited > 5, ">5"),
        coded=frame["coded"].fillna(-9),
        age=age,
        site=rng.choice(["north", "south", "west"], N_ROWS),
        effort=rng.uniform(0.8, 1.25, N_ROWS),
        weight=rng.uniform(0.5, 2, N_ROWS),
        double=lambda frame: 2 * frame["gaussian"],
    )
    frame.insert(0, "name", [f"row {number}" for number in range(1, N_ROWS + 1)])
    frame.to_csv(FIXTURES / "table.csv", index=False, float_format="%.6g")


def estimator(further=(), n_components=2, **arguments):
    """An estimator, and its table: a column of each family, and the further ones."""
    families = DECLARED | ({"limited": "lognormal"} if "limited" in further else {})
    return MTPCA(n_components, families, **arguments), RELEASE.table()[["name", *FAMILIES, *further]]


def write_models():
    table, roles = RELEASE.table(), {"covariates": ["age", "site"], "exposure": "effort"}
    counted = np.random.default_rng(0).integers(1, 4, N_ROWS)
    models = {
        "moments": estimator(),
        "likelihood": (*estimator(["limited"], method="likelihood"), None, counted),
        "paper": (MTPCA(2, PAPER_FAMILIES, "paper"), table[PAPER_FAMILIES]),
        "adjusted": estimator(["limited", "age", "site", "effort"], method="likelihood", **roles),
        "size_factor": estimator(["age"], method="likelihood", size_factor=True, covariates="age"),
        "survey": (
            *estimator(["limited", "coded", "weight"], weight_type="sampling", missing={"coded": [-9]}),
            *(None, "weight"),
        ),
        "supplementary": estimator(["age", "site"], supplementary=["age", "site"], rotation="principal"),
        "findings": estimator(["double", "coded"], n_components="auto"),
        "sparse": estimator(n_nonzero=[5, 3]),
        "penalty": estimator(penalty=0.3, method="likelihood"),
        "varimax": estimator(n_components=3, rotation="varimax", noise="shared"),
        "promax": estimator(rotation="promax", random_state=7),
        "oblimin": estimator(rotation="oblimin", method="likelihood"),
        "array": (
            MTPCA(1, PAPER_FAMILIES[:3], standardize=False, noise=40.0),
            table[PAPER_FAMILIES[:3]].to_numpy(),
        ),
    }
    fits = {name: unfitted.fit(*given) for name, (unfitted, *given) in models.items()}
    assert len(fits["findings"].findings_)
    fit, X = fits[RELEASE.sampled], models[RELEASE.sampled][1]
    idata = bayes.sample(fit, X, draws=250, chains=2, max_draws=250, random_seed=0)
    bayes.save_posterior(idata, FIXTURES / "posterior.nc")
    fits["posterior_centre"] = bayes.validate(fit, X, idata, random_seed=0).to_fit()
    expected = {}
    for name, fit in fits.items():
        fit.save(FIXTURES / f"{name}.nc")
        opened = RELEASE.load(name)
        numbers = record.numbers_of(opened, RELEASE.table_for(opened))
        expected[name] = {"arguments": opened.get_params(), "numbers": numbers}
    write_json("models", expected, indent=None)


def write_pickles():
    """Each is pickled after use, so it holds whatever use has cached. An unsolved one has had no use."""
    step, X = estimator()
    pipeline = make_pipeline(step, StandardScaler()).fit(X)
    unfitted = MTPCA(3, DECLARED, rotation="varimax", noise="shared", random_state=7)
    pickles = {"pipeline": pipeline, "unfitted": unfitted}
    expected = {
        "pipeline": {"transform": pipeline.transform(X), "step": record.numbers_of(pipeline[0], X)},
        "unfitted": unfitted.get_params(),
    }
    every = ["limited", "coded", "double", "age", "site", "effort"]
    roles = {"covariates": "age", "exposure": "effort", "missing": {"coded": [-9]}}
    fit, X = estimator(every, method="likelihood", rotation="oblimin", supplementary="site", **roles)
    pickles["fitted"], expected["fitted"] = fit.fit(X), record.numbers_of(fit, X)
    streams = {
        "partial_fit": estimator(),
        "partial_fit_limits": estimator(["limited"]),
        "partial_fit_covariates": estimator(
            ["age", "site", "effort"], **roles | {"covariates": ["age", "site"], "missing": None}
        ),
    }
    for name, (fit, X) in streams.items():
        pickles[name] = fit.partial_fit(X[:40]).partial_fit(X[40:80])
        pickles[f"{name}_unsolved"] = copy.deepcopy(fit)
        expected[name] = record.numbers_of(fit, X)
    write_json("pickles", expected, indent=None)
    for name, value in pickles.items():
        (FIXTURES / f"{name}.pickle").write_bytes(pickle.dumps(value))


def describe(result):
    if (names := record.outline(result)) is not None:
        return {"outline": names}
    fields = [name for name in record.fields_of(result) if name not in INNER]
    ours = [kind for kind in type(result).__mro__ if kind.__module__.startswith(("mtpca", "bayes"))]
    members = {name for kind in ours for name in [*fields, *vars(kind)] if name[0] != "_"} - INNER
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
            commands[name] = record.flags_of(name) | {
                "outputs": record.outputs_of(RELEASE, name, Path(folder))
            }
    write_json("commands", commands)


def main():
    assert mtpca.__version__ == RELEASE.version
    FIXTURES.mkdir(exist_ok=True)
    write_table()
    write_models()
    write_pickles()
    results = record.results(RELEASE)
    verdict = {"verdict": results["Validation"].verdict}
    write_json("posterior", record.posterior_numbers(results) | verdict, indent=None)
    write_api(results)
    write_commands()


if __name__ == "__main__":
    main()
