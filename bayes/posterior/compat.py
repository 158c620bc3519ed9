"""Every difference between ArviZ 0.x, with `InferenceData`, and ArviZ 1.x, with `xarray.DataTree`."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from functools import wraps
from importlib import import_module
from typing import Any

import xarray as xr

from mtpca.support.numerics.arrays import Array

with warnings.catch_warnings():
    warnings.simplefilter("ignore", FutureWarning)  # ArviZ 0.23 announces its successor
    import arviz as az

OLD_ARVIZ = az.__version__.startswith("0.")

InferenceData = Any


def _let_summaries_stack_a_dimension_named_variable() -> None:
    """ArviZ 1 tabulates by stacking along that very name, and so fails on ours. Only that case changes."""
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
        return az.InferenceData(**groups)


def groups(idata: InferenceData) -> dict[str, xr.Dataset]:
    if isinstance(idata, xr.DataTree):
        return {name: node.to_dataset() for name, node in idata.children.items()}
    return {name: idata[name] for name in idata.groups()}


def group(idata: InferenceData, name: str) -> xr.Dataset:
    return groups(idata)[name]


def leave_one_out(idata: InferenceData, relative_ess: float) -> tuple[Array, Array]:
    """Each row's expected log predictive density and Pareto k."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*Pareto")  # the caller reports k
        result = az.loo(idata, pointwise=True, reff=relative_ess)
    return (result.loo_i if OLD_ARVIZ else result.elpd_i).to_numpy(), result.pareto_k.to_numpy()
