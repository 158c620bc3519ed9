"""What users can see of the installed version, as plain values. It uses public names only.

`write_fixtures.py` recorded these for each release, and the tests hold later versions to those records.
"""

import dataclasses
import inspect
import json
import pickle
from importlib import import_module
from importlib.metadata import entry_points
from pathlib import Path

import click
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

import bayes
import mtpca

MODULES = ["mtpca", "mtpca.plots", "mtpca.datasets", "bayes", "bayes.plots"]
PAPER_FAMILIES = ["gaussian", "exponential", "poisson", "bernoulli"]
FIRST_FAMILIES = [
    *PAPER_FAMILIES,
    *["lognormal", "gamma", "negative_binomial", "zero_inflated_poisson", "ordinal", "categorical"],
]
RECORDED_ROWS = 25


@dataclasses.dataclass
class Release:
    """The files that a release wrote, and how its commands were run."""

    version: str
    families: list  # its table has a column named after each
    sampled: str  # the model whose posterior is saved
    compared_draws: int  # of each chain: integrating the rows at every draw is slow
    further_flags: dict = dataclasses.field(default_factory=dict)  # by command

    @property
    def folder(self):
        return Path(__file__).parent / "fixtures" / self.version

    @property
    def declared(self):
        """Declaring the families keeps the record apart from the rules of inference."""
        return {family: family for family in self.families}

    def recorded(self, name):
        return json.loads((self.folder / f"{name}.json").read_text("utf-8"))

    def table(self):
        return pd.read_csv(self.folder / "table.csv")

    def table_for(self, fit):
        """The columns that a stored fit was given."""
        if hasattr(fit, "feature_names_in_"):
            return self.table()[fit.feature_names_in_]
        return self.table()[PAPER_FAMILIES[:3]].to_numpy()

    def load(self, name):
        return mtpca.load(self.folder / f"{name}.nc")

    def unpickled(self, name):
        return pickle.loads((self.folder / f"{name}.pickle").read_bytes())


_ROLES = ["--covariate=age", "--exposure=effort", "--ignore=weight", "--ignore=double", "--missing=coded=-9"]
_PAPER = [
    *["--supplementary=site", "--intervals", "--plots=svg"],
    *(f"--table={kind}" for kind in ("csv", "xlsx", "md", "tex")),
]
RELEASES = [
    Release("0.1.0", FIRST_FAMILIES, "moments", 100),
    Release(
        "0.2.0",
        [*FIRST_FAMILIES, "zero_inflated_lognormal", "beta"],
        "adjusted",
        25,
        {
            "fit": [*_ROLES, *_PAPER],
            "validate": [*_ROLES, "--intervals", "--posterior-fit", "--imputations=2"],
            "transform": ["--quality"],
        },
    ),
]


def by_release(names_in):
    """For `parametrize`: every release, with each of the names that `names_in` gives for it."""
    return [
        pytest.param(release, name, id=f"{release.version}-{name}")
        for release in RELEASES
        for name in names_in(release)
    ]


# Numbers


def numbers_of(fit, X):
    """A fit's attributes, and what it gives for the first rows of X."""
    rows = X[:RECORDED_ROWS]
    attributes = [
        *["n_components_", "n_features_in_", "variable_names_", "families_", "components_"],
        *["explained_variance_", "correlations_", "component_correlation_", "mean_", "scale_"],
        *["noise_variance_", "family_parameters_", "latent_covariance_", "standardized_loadings_"],
        *["communalities_", "explained_variance_ratio_", "contributions_", "coef_", "covariate_names_"],
        "size_variance_",
    ]
    typical = fit.inverse_transform(np.outer([-1.3, 0.2, 0.9], np.ones(fit.n_components_)))
    return {name: getattr(fit, name) for name in attributes} | {
        "transform": fit.transform(rows),
        "standard_errors": fit.standard_errors(rows),
        "score_samples": fit.score_samples(rows),
        "row_effects": fit.row_effects(rows) if fit.size_factor else [],
        "impute": _by_column(fit.impute(rows)),
        "inverse_transform": _by_column(typical),
        "supplementary": _by_column(fit.supplementary_.reset_index()),
        "findings": _by_column(fit.findings_[["kind", "columns", "evidence"]].astype(str)),
    }


def _by_column(rows):
    return {str(name): column.tolist() for name, column in pd.DataFrame(rows).items()}


def assert_same_numbers(found, expected, tolerance=1e-6, path="result"):
    """Everything in `expected` is in `found`: text exactly, and numbers up to rounding."""
    if isinstance(expected, dict):
        for key, value in expected.items():
            assert key in found, f"{path} has no {key!r}"
            assert_same_numbers(found[key], value, tolerance, f"{path}[{key!r}]")
    elif np.size(expected) and np.asarray(expected).dtype.kind in "if":
        assert np.shape(found) == np.shape(expected), path
        np.testing.assert_allclose(found, expected, rtol=tolerance, atol=tolerance, err_msg=path)
    else:
        assert list(map(str, np.ravel(found))) == list(map(str, np.ravel(expected))), path


def posterior_numbers(results):
    """What the saved draws alone decide. The density depends on every family's parameters."""
    check = results["Validation"]
    return {
        "loadings": check.loadings["posterior_mean"].to_numpy(),
        "variances": check.variances["median"].to_numpy(),
        "elpd": results["Comparison"].ranking["elpd"].to_numpy(),
    }


# Names


def outline(value):
    """The names inside a value, as nested dicts: keys, a frame's columns, or a dataset's variables."""
    if isinstance(value, dict):
        return {str(key): outline(item) for key, item in value.items()}
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return {"[]": outline(value[0])}
    if isinstance(value, pd.DataFrame):
        levels = [name for name in value.index.names if name]
        return {"index": dict.fromkeys(levels), "columns": dict.fromkeys(map(str, value.columns))}
    if isinstance(value, xr.DataArray):
        return dict.fromkeys(value.dims)
    if isinstance(value, xr.Dataset):
        return {name: dict.fromkeys(value[name].dims) for name in sorted(value.variables)}
    return None


def broken_names(found, expected, path=""):
    """Where an outline has lost a name, or changed the order of names. New names may stand anywhere."""
    found, expected = found or {}, expected or {}
    kept = [name for name in expected if name in found]
    broken = [f"{path}/{name} is gone" for name in expected if name not in found]
    if kept != [name for name in found if name in expected]:
        broken.append(f"{path} is no longer in the order {kept}")
    for name in kept:
        broken += broken_names(found[name], expected[name], f"{path}/{name}")
    return broken


def fields_of(result):
    if dataclasses.is_dataclass(result):
        return [field.name for field in dataclasses.fields(result)]
    return list(getattr(result, "_fields", ()))


def arguments_of(function):
    """{name: kind and default}. The names of *args and **kwargs mean nothing to a caller."""
    stars = {inspect.Parameter.VAR_POSITIONAL: "*", inspect.Parameter.VAR_KEYWORD: "**"}
    return {
        stars.get(parameter.kind, name): parameter.kind.description
        + ("" if parameter.default is parameter.empty else f" = {parameter.default!r}")
        for name, parameter in inspect.signature(function).parameters.items()
    }


def public(name):
    module, _, attribute = name.rpartition(".")
    return getattr(import_module(module), attribute)


def saved_posterior(release):
    import arviz as az

    return az.from_netcdf(release.folder / "posterior.nc")


def results(release):
    """One of each kind of value that the public calls return."""
    fit, idata, families = release.load(release.sampled), saved_posterior(release), release.declared
    X, plain = release.table_for(fit), release.table()[release.families]
    check = bayes.validate(fit, X, idata=idata, random_seed=0)
    quick = release.load("moments")
    return {
        "MTPCA": quick,
        "MTPCA.to_xarray": fit.to_xarray(X),
        "bootstrap": mtpca.bootstrap(quick, release.table_for(quick), 5, n_jobs=1, progress=False),
        "intervals": mtpca.intervals(fit, X),
        "loadings_table": mtpca.loadings_table(fit),
        "loadings_table.to_frame": mtpca.loadings_table(fit, check.intervals()).to_frame(),
        "latent_correlations": mtpca.latent_correlations(plain, families=families),
        "residual_correlations": mtpca.residual_correlations(fit, X),
        "row_quality": mtpca.row_quality(fit, X),
        "select_components": mtpca.select_components(plain, n_resamples=5, families=families),
        "select_sparsity": mtpca.select_sparsity(plain, [3, 6], n_folds=2, n_jobs=1, families=families),
        "sparse_pca": mtpca.sparse_pca(fit.latent_covariance_, 2, n_nonzero=3),
        "Validation": check,
        "Validation.diagnostics": check.diagnostics,
        "Validation.intervals": check.intervals(),
        "Validation.to_dict": check.to_dict(),
        "PredictiveChecks": bayes.predictive_checks(fit, X, idata),
        "Comparison": bayes.compare(
            {"saved": fit}, X, {"saved": idata.isel(draw=slice(release.compared_draws))}
        ),
        "score_draws": bayes.score_draws(fit, X, idata),
    }


# The command line


def main_command():
    (script,) = entry_points(group="console_scripts", name="mtpca")
    return script.load()


def flags_of(name):
    """A command's arguments in order, and each spelling of a flag with its kind and default."""
    main = main_command()
    parent = click.Context(main, **main.context_settings)
    command = main.get_command(parent, name)
    arguments = [each for each in command.params if isinstance(each, click.Argument)]
    context = command.make_context(name, ["-" for each in arguments if each.required], parent)
    flags = {}
    for option in command.get_params(context):
        if isinstance(option, click.Option):
            default = context.params.get(option.name)
            for spelling in option.opts + option.secondary_opts:
                flags[spelling] = {
                    "kind": "switch" if option.is_flag else "repeated" if option.multiple else "value",
                    "default": list(default) if isinstance(default, tuple) else default,
                }
    return {"arguments": [each.human_readable_name for each in arguments], "flags": flags}


def run(*arguments):
    result = CliRunner().invoke(main_command(), list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.stderr
    return result.stdout


def outputs_of(release, name, folder):
    """The outline of a command's JSON, and of the files that it writes in an empty folder."""
    source, model = release.folder / "table.csv", release.folder / "moments.nc"
    declared = ["--labels=name", *(f"--family={family}={family}" for family in release.families)]
    further = release.further_flags.get(name, [])
    if name in ("transform", "impute"):
        run(name, model, source, *further, "--out", folder / "rows.csv")
        run(name, model, source, *further, "--out", folder / "rows.json")
        printed = run(name, model, source, *further, "--json")
    else:
        flags = {
            "inspect": [],
            "fit": ["--out", folder],
            "validate": ["--out", folder, "--draws=20", "--chains=1", "--bootstrap=5", "--seed=0"],
        }
        printed = run(name, source, *declared, "--json", *flags[name], *further)
    return {"json": outline(json.loads(printed)), "files": _outline_of_file(folder)}


def _outline_of_file(path):
    if path.is_dir():
        return {inner.name: _outline_of_file(inner) for inner in sorted(path.iterdir())}
    if path.suffix == ".csv":
        return dict.fromkeys(pd.read_csv(path, nrows=0).columns)
    if path.suffix == ".json":
        return outline(json.loads(path.read_text("utf-8")))
    if path.name == "posterior.nc":
        # The other groups are the sampler's own, or serve only to read the file back.
        groups = ("posterior", "observed_data")
        return {group: outline(xr.load_dataset(path, group=group, engine="h5netcdf")) for group in groups}
    return None
