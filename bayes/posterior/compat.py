"""Every difference between ArviZ 0.x, with `InferenceData`, and ArviZ 1.x, with `xarray.DataTree`."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from functools import wraps
from importlib import import_module
from importlib.metadata import version
from typing import Any

import xarray as xr

from mtpca.support.errors import InputError
from mtpca.support.numerics.arrays import Array

OLD_ARVIZ = version("arviz").startswith("0.")

InferenceData = Any
# ArviZ 1 makes dimensions of its own by these two names, and then fails on ours.
ARVIZ_NAMES = {"variable": "variable_name", "component": "component_name"}


def arviz() -> Any:
    """Imported when it is needed, because it loads matplotlib."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # ArviZ 0.23 announces its successor
        return import_module("arviz")


def _let_summaries_stack_a_dimension_named_variable() -> None:
    """For programs that give `az.summary` a result as it is, without `for_arviz`. Only that case changes."""
    reorg: Any = import_module("arviz_base.reorg")
    stack = reorg.dataset_to_dataarray

    @wraps(stack)
    def renaming(ds: xr.Dataset, *arguments: Any, **options: Any) -> xr.DataArray:
        return stack(ds.rename(variable="variable_") if "variable" in ds.dims else ds, *arguments, **options)

    reorg.dataset_to_dataarray = renaming


if not OLD_ARVIZ:
    _let_summaries_stack_a_dimension_named_variable()


def assemble(groups: Mapping[str, xr.Dataset]) -> InferenceData:
    if not OLD_ARVIZ:
        return xr.DataTree.from_dict(groups)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*not defined in the InferenceData scheme")
        return arviz().InferenceData(**groups)


def stored_groups(idata: InferenceData) -> dict[str, xr.Dataset]:
    if isinstance(idata, xr.DataTree):
        return {name: node.to_dataset() for name, node in idata.children.items()}
    return {name: idata[name] for name in idata.groups()}


def _renamed(idata: InferenceData, names: Mapping[str, str]) -> dict[str, xr.Dataset]:
    """Coordinates only: a column of the table may have any name."""
    found = stored_groups(idata)
    for name, dataset in found.items():
        if present := {old: new for old, new in names.items() if old in dataset.coords}:
            found[name] = dataset.rename(present)
    return found


def groups(idata: InferenceData) -> dict[str, xr.Dataset]:
    """Under our own names, also after `for_arviz`."""
    return _renamed(idata, {new: old for old, new in ARVIZ_NAMES.items()})


def for_arviz(idata: InferenceData) -> InferenceData:
    """The same draws, with the dimensions `variable` and `component` as `variable_name` and `component_name`.

    ArviZ 1 uses the first two names itself, so some of its functions fail on them. All accept this result,
    and so does every function here. No draw is copied.

    Parameters
    ----------
    idata : InferenceData
        From `sample` or `validate`, or from a file that holds one.

    Returns
    -------
    InferenceData
        A `DataTree` under ArviZ 1.

    Examples
    --------
    >>> import bayes, mtpca
    >>> table = mtpca.datasets.load_pbc()[["albumin", "bili", "copper", "ast"]][:150]
    >>> idata = bayes.sample(mtpca.MTPCA(1).fit(table), table, draws=500)
    >>> bayes.for_arviz(idata).posterior["loadings"].dims
    ('chain', 'draw', 'variable_name', 'component_name')
    """
    if not isinstance(idata, xr.DataTree) and not hasattr(idata, "add_groups"):
        raise InputError("idata must come from bayes.sample, or be the idata of a validation.")
    return assemble(_renamed(idata, ARVIZ_NAMES))


def group(idata: InferenceData, name: str) -> xr.Dataset:
    return groups(idata)[name]


def leave_one_out(idata: InferenceData, relative_ess: float) -> tuple[Array, Array]:
    """Each row's expected log predictive density and Pareto k."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*Pareto")  # the caller reports k
        result = arviz().loo(idata, pointwise=True, reff=relative_ess)
    return (result.loo_i if OLD_ARVIZ else result.elpd_i).to_numpy(), result.pareto_k.to_numpy()
