"""Draws as ArviZ holds them, and back again."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from typing import Any

import numpy as np
import xarray as xr

from bayes.model.observations import Observations
from bayes.model.twin import Twin
from bayes.posterior import compat
from bayes.posterior.alignment import Aligned, align
from mtpca.interface import FAMILIES, Array, Indices, InputError, Model, Parameters, atomic_path

DRAW = ("chain", "draw")


def parameter_dataset(twin: Twin, free: Array) -> tuple[xr.Dataset, Array, Aligned]:
    """From free values (chain, draw, value): labelled parameters, raw auxiliary ones and the alignment."""
    model, shape = twin.model, free.shape[:2]
    each = [twin.parameters(values) for values in free.reshape(-1, free.shape[-1])]
    mean, factors, aux = (
        np.array([getattr(draw, name) for draw in each]) for name in ("mean", "factors", "aux")
    )
    mean, factors, aux = (array.reshape(*shape, *array.shape[1:]) for array in (mean, factors, aux))
    aligned = align(model, factors)
    dataset = xr.Dataset(
        {
            "loadings": ((*DRAW, "variable", "component"), aligned.loadings),
            "explained_variance": ((*DRAW, "component"), aligned.variances),
            "latent_mean": ((*DRAW, "variable"), mean),
        },
        {
            "chain": np.arange(shape[0]),
            "draw": np.arange(shape[1]),
            "variable": model.schema.variable_names,
            "component": model.component_names,
        },
    )
    return dataset.assign(_aux_parameters(model, aux)), aux, aligned


def _aux_parameters(model: Model, aux: Array) -> dict[str, xr.DataArray]:
    """One variable for each kind of parameter, along the columns that have it."""
    found: dict[str, dict[str, Array]] = {}
    for column in model.schema.used:
        family, j = FAMILIES[str(column.family)], model.schema.variables[column.name].start
        unbounded = np.moveaxis(aux[..., : family.n_aux(len(column.levels)), j], -1, 0)
        for name, values in family.named(unbounded).items():
            pairs = zip(column.levels, column.levels[1:], strict=False)
            labels = [f"{column.name}: {low} | {high}" for low, high in pairs] or [column.name]
            found.setdefault(name, {}).update(zip(labels, values / model.solution.scale[j] ** 2, strict=True))
    return {
        name: xr.DataArray(
            np.stack(list(values.values()), axis=-1),
            {f"{name}_of": np.array(list(values), dtype=str)},
            (*DRAW, f"{name}_of"),
        )
        for name, values in found.items()
    }


@dataclass(frozen=True)
class Posterior:
    """The draws in `idata`, with the model and rows that they belong to."""

    idata: compat.InferenceData
    model: Model
    observations: Observations

    @classmethod
    def of(cls, idata: compat.InferenceData, model: Model, X: Any, sample_weight: Any = None) -> Posterior:
        try:
            constants = compat.group(idata, "constant_data")
            digest, positions = constants.attrs["digest"], constants["position"].to_numpy()
        except (AttributeError, KeyError, TypeError) as error:
            raise InputError(
                "idata must come from bayes.sample, or from a file that holds its result."
            ) from error
        if constants.sizes["component"] != model.settings.n_components:
            raise InputError(
                f"The posterior has {constants.sizes['component']} components and the fit has "
                f"{model.settings.n_components}. Sample again for this fit."
            )
        observations = Observations.at(
            model, X, sample_weight, positions, int(constants.attrs["rows_available"])
        )
        if observations.digest != digest:
            raise InputError(
                "The posterior is of another table, or of other families, than this fit. Sample again."
            )
        return cls(idata, model, observations)

    def _factors(self, draws: xr.Dataset) -> tuple[Array, Array]:
        """L in the columns' units, and the matrix that takes z to Z."""
        constants = compat.group(self.idata, "constant_data")
        root = np.sqrt(draws["explained_variance"].to_numpy())[..., None] * np.linalg.cholesky(
            constants["component_correlation"].to_numpy()
        )
        return constants["scale"].to_numpy()[:, None] * draws["loadings"].to_numpy() @ root, root

    @cached_property
    def factors(self) -> Array:
        """(chain, draw, p, d)"""
        return self._factors(compat.group(self.idata, "posterior"))[0]

    @cached_property
    def mean(self) -> Array:
        """(chain, draw, p)"""
        return compat.group(self.idata, "posterior")["latent_mean"].to_numpy()

    @cached_property
    def parameters(self) -> list[Parameters]:
        """Chain after chain."""
        groups = compat.groups(self.idata)
        aux = (
            groups["own_parameters"]["unbounded"]
            .sel({name: groups["posterior"][name] for name in DRAW})
            .to_numpy()
        )
        return [
            Parameters(self.model.schema.blocks, self.mean[at], self.factors[at], aux[at])
            for at in np.ndindex(aux.shape[:2])
        ]

    def spaced(self, count: int) -> tuple[Sequence[Parameters], dict[str, Array]]:
        """About `count` draws, evenly spaced within each chain, and their coordinates."""
        posterior, (chains, draws) = compat.group(self.idata, "posterior"), self.mean.shape[:2]
        kept = np.arange(0, draws, max(1, chains * draws // count))
        chosen = [self.parameters[chain * draws + draw] for chain in range(chains) for draw in kept]
        return chosen, {"chain": posterior["chain"].to_numpy(), "draw": posterior["draw"].to_numpy()[kept]}

    def standard_scores(self, most: int) -> tuple[Array, Indices]:
        """At most about `most` draws of z, (draws, rows, d), and their places in `parameters`."""
        groups = compat.groups(self.idata)
        draws = groups.get("thinned_posterior", groups["posterior"])
        draws = draws.isel(draw=slice(None, None, max(1, draws.sizes["chain"] * draws.sizes["draw"] // most)))
        z = draws["scores"].to_numpy() @ np.linalg.inv(self._factors(draws)[1]).swapaxes(-1, -2)
        places = groups["posterior"].indexes["draw"].get_indexer(draws["draw"].to_numpy())
        return z.reshape(-1, *z.shape[2:]), (np.arange(len(z))[:, None] * self.mean.shape[1] + places).ravel()


def save_posterior(idata: compat.InferenceData, path: str | PathLike[str]) -> None:
    """Write a netCDF file, whole or not at all, that `arviz.from_netcdf` reads."""
    with atomic_path(path) as temporary:
        xr.DataTree.from_dict(compat.groups(idata)).to_netcdf(temporary, engine="h5netcdf")
