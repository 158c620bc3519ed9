"""Draws as ArviZ holds them, and back again."""

from __future__ import annotations

import gc
import io
import os
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any
from uuid import uuid4

import h5netcdf
import numpy as np
import xarray as xr
from xarray.backends import CachingFileManager, H5NetCDFStore

from bayes.model.observations import Observations
from bayes.posterior import compat, observed
from bayes.posterior.alignment import Aligned, align
from mtpca.io.paths import user_path
from mtpca.io.writing import atomic_path
from mtpca.model.cells import with_counts
from mtpca.model.draws import Draws
from mtpca.model.families import FAMILIES
from mtpca.model.figures import DIMENSIONS, Figures
from mtpca.results.model import Model
from mtpca.support.errors import InputError, warn
from mtpca.support.numerics.arrays import Array, Indices

DRAW = ("chain", "draw")
KEPT = "kept "  # begins the name of a reader whose file was replaced


def parameter_dataset(model: Model, draws: Draws, chains: int) -> tuple[xr.Dataset, Aligned]:
    """The draws, chain after chain, with the fit's axes and labels. The alignment has one axis of draws."""
    aligned, shape = align(model, draws.factors), (chains, len(draws) // chains)
    figures = Figures.turned(draws, aligned.turn, model.solution.scale).by_name()
    coordinates: dict[str, Any] = {"chain": np.arange(shape[0]), "draw": np.arange(shape[1])}
    coordinates |= {"variable": model.schema.variable_names, "component": model.component_names}
    if model.stated and model.solution.axes.oblique:
        coordinates["other_component"] = model.component_names
    else:
        del figures["component_correlation"]  # the fit's, in every draw
    if model.schema.covariate_names:
        coordinates["covariate"] = model.schema.covariate_names
    else:
        del figures["coefficients"]
    variables = {name: (DIMENSIONS[name], values) for name, values in figures.items()}
    if draws.like.sized:
        variables["size_deviation"] = (), draws.size_deviation
    dataset = xr.Dataset(
        {
            name: ((*DRAW, *dims), values.reshape(*shape, *values.shape[1:]))
            for name, (dims, values) in variables.items()
        },
        coordinates,
    )
    return dataset.assign(_aux_parameters(model, draws.aux.reshape(*shape, *draws.aux.shape[1:]))), aligned


def _aux_parameters(model: Model, aux: Array) -> dict[str, xr.DataArray]:
    """One variable for each kind of parameter, along the columns that have it."""
    found: dict[str, dict[str, Array]] = {}
    for column in model.schema.used:
        family, j = column.distribution, model.schema.variables[column.name].start
        unbounded = np.moveaxis(aux[..., j, : column.n_aux], -1, 0)
        for name, values in family.named(unbounded).items():
            scaled = values / model.solution.scale[j] ** 2
            found.setdefault(name, {}).update(zip(column.aux_labels, scaled, strict=True))
    return {
        name: xr.DataArray(
            np.stack(list(values.values()), axis=-1),
            {f"{name}_of": np.array(list(values), dtype=str)},
            (*DRAW, f"{name}_of"),
        )
        for name, values in found.items()
    }


def _has_pattern(posterior: xr.Dataset, model: Model) -> bool:
    """Whether the draws have the zeros that the model states, and no others."""
    loadings, pattern = posterior["loadings"][0, 0].to_numpy(), model.stated
    if pattern is None:
        return "component_correlation" not in posterior and bool(loadings.all())
    correlation = posterior["component_correlation"][0, 0] if "component_correlation" in posterior else 0.0
    apart = np.abs(np.triu(np.asarray(correlation) * np.ones((len(pattern.tied),) * 2), 1)) < 1e-12
    stated = np.triu(np.outer(pattern.correlated, pattern.correlated), 1)
    return np.array_equal(loadings != 0, pattern.loadings != 0) and np.array_equal(~apart, stated)


@dataclass(frozen=True)
class ParameterDraws:
    """The parameters in `idata`, and the model that they are of."""

    idata: compat.InferenceData
    model: Model

    @staticmethod
    def checked(idata: compat.InferenceData, model: Model) -> ParameterDraws:
        try:
            posterior, constants = (compat.group(idata, name) for name in ("posterior", "constant_data"))
            names, _ = [*map(str, constants["variable"].to_numpy())], constants.attrs["digest"]
        except (AttributeError, KeyError, TypeError) as error:
            raise InputError(
                "idata must come from bayes.sample, or from a file that holds its result."
            ) from error
        if constants.sizes["component"] != model.settings.n_components:
            raise InputError(
                f"The posterior has {constants.sizes['component']} components and the fit has "
                f"{model.settings.n_components}. Sample again for this fit."
            )
        ours = _aux_parameters(model, model.solution.aux.T[None, None])
        kinds = {name for family in FAMILIES.values() for name in family.aux_names}
        differences = {
            "variables": names != model.schema.variable_names,
            "families": constants.attrs.get("families", " ".join(model.families)) != " ".join(model.families)
            or {
                name: [*posterior[f"{name}_of"].to_numpy()]
                for name in kinds
                if f"{name}_of" in posterior.dims
            }
            != {name: [*values[f"{name}_of"].to_numpy()] for name, values in ours.items()},
            "covariates": [*map(str, posterior.indexes.get("covariate", []))]
            != list(model.schema.covariate_names),
            "exposure": bool(constants.attrs.get("exposed", 0)) != model.solution.exposed,
            "stated factors": not _has_pattern(posterior, model),
            "size_factor": ("size_deviation" in posterior) != model.settings.size_factor,
        }
        if differing := [what for what, differs in differences.items() if differs]:
            raise InputError(
                f"The posterior is of another model than this fit: they differ in their "
                f"{' and '.join(differing)}. Sample again for this fit."
            )
        return ParameterDraws(idata, model)

    @property
    def score_roots(self) -> Array:
        """(draws, d, d) What takes each draw's z to its Z."""
        return np.concatenate(self._factors(compat.group(self.idata, "posterior"))[1])

    def _factors(self, draws: xr.Dataset) -> tuple[Array, Array]:
        """L in the columns' units, and the matrix that takes z to Z."""
        constants = compat.group(self.idata, "constant_data")
        root = np.sqrt(draws["explained_variance"].to_numpy())[..., None] * np.linalg.cholesky(
            (draws if "component_correlation" in draws else constants)["component_correlation"].to_numpy()
        )
        return constants["scale"].to_numpy()[:, None] * draws["loadings"].to_numpy() @ root, root

    @property
    def shape(self) -> tuple[int, int]:
        sizes = compat.group(self.idata, "posterior").sizes
        return sizes["chain"], sizes["draw"]

    def unbounded(self) -> xr.Dataset:
        """The group that users do not read, at the draws that `posterior` still has."""
        groups = compat.groups(self.idata)
        return groups["own_parameters"].sel({name: groups["posterior"][name] for name in DRAW})

    @cached_property
    def draws(self) -> Draws:
        """Chain after chain, in the frame of their scores."""
        posterior, like = compat.group(self.idata, "posterior"), self.model.solution.parameters
        draws = Draws(like, np.tile(like.table, (int(np.prod(self.shape)), 1, 1)))
        draws.factors[:] = np.concatenate(self._factors(posterior)[0])
        draws.aux[:] = np.concatenate(self.unbounded()["unbounded"].to_numpy()).swapaxes(1, 2)
        draws.mean[:] = np.concatenate(posterior["latent_mean"].to_numpy())
        if like.known is not None:
            if count := like.known.n_covariates:
                draws.coefficients[..., :count] = np.concatenate(posterior["coefficients"].to_numpy())
            draws.mean[:] += draws.coefficients @ like.known.centre
        if like.sized:
            size = np.outer(posterior["size_deviation"], with_counts(like.blocks))
            draws.tables[..., like.slots.factors.stop - 1] = size
        return draws

    def spaced(self, count: int) -> tuple[Draws, dict[str, Array]]:
        """About `count` draws, evenly spaced within each chain, and their coordinates."""
        posterior, (chains, draws) = compat.group(self.idata, "posterior"), self.shape
        kept = np.arange(0, draws, max(1, chains * draws // count))
        chosen = self.draws.take((draws * np.arange(chains)[:, None] + kept).ravel())
        return chosen, {"chain": posterior["chain"].to_numpy(), "draw": posterior["draw"].to_numpy()[kept]}


@dataclass(frozen=True)
class Posterior(ParameterDraws):
    """With the rows that it is conditioned on."""

    observations: Observations

    @classmethod
    def of(cls, idata: compat.InferenceData, model: Model, X: Any, sample_weight: Any = None) -> Posterior:
        cls.checked(idata, model)
        constants = compat.group(idata, "constant_data")
        positions, available = constants["position"].to_numpy(), int(constants.attrs["rows_available"])
        observations = Observations.at(model, X, sample_weight, positions, available)
        if not observed.is_of(idata, model, observations):
            raise InputError(
                "The posterior is of another table, or of other families, than this fit. Sample again."
            )
        return cls(idata, model, observations)

    def warn_of_other_noise(self) -> None:
        rule = str(self.model.settings.noise_rule)
        sampled = compat.group(self.idata, "constant_data").attrs.get("noise", rule)
        if sampled != rule and any(block.family.has_units for block in self.model.schema.blocks):
            warn(
                f"The posterior has noise={sampled} and the fit has noise={rule}, so they are of two models, "
                "and may differ for that alone. Sample again for this fit."
            )

    def standard_scores(self, most: int) -> tuple[Array, Indices]:
        """At most about `most` draws of z, (draws, rows, d), and their places in `draws`."""
        groups = compat.groups(self.idata)
        draws = groups.get("thinned_posterior", groups["posterior"])
        draws = draws.isel(draw=slice(None, None, max(1, draws.sizes["chain"] * draws.sizes["draw"] // most)))
        z = draws["scores"].to_numpy() @ np.linalg.inv(self._factors(draws)[1]).swapaxes(-1, -2)
        places = groups["posterior"].indexes["draw"].get_indexer(draws["draw"].to_numpy())
        return z.reshape(-1, *z.shape[2:]), (np.arange(len(z))[:, None] * self.shape[1] + places).ravel()


def save_posterior(idata: compat.InferenceData, path: str | PathLike[str]) -> None:
    """Write draws to a netCDF file that `arviz.from_netcdf` reads. A failed write leaves no partial file.

    Parameters
    ----------
    idata : InferenceData
        From `sample`, or the `idata` of a validation.
    path : str or Path
        The file. One that exists is replaced.

    Examples
    --------
    >>> import arviz
    >>> import bayes, mtpca
    >>> table = mtpca.datasets.load_pbc()[["albumin", "bili", "copper", "ast"]][:150]
    >>> fit = mtpca.MTPCA(1).fit(table)
    >>> bayes.save_posterior(bayes.sample(fit, table, draws=500), "posterior.nc")
    >>> arviz.from_netcdf("posterior.nc").posterior["loadings"].shape
    (4, 500, 4, 1)
    """
    # In memory first: HDF5 crashes the interpreter when a write fails.
    with h5netcdf.File(content := io.BytesIO(), "w") as file:
        for name, dataset in compat.stored_groups(idata).items():
            dataset.dump_to_store(H5NetCDFStore(file.create_group(name)))
    with atomic_path(path) as temporary:
        temporary.write_bytes(content.getvalue())
        _leave_readers_the_old_file(user_path(path))


def _leave_readers_the_old_file(path: Path) -> None:
    """xarray reads lazily, by path. Give each reader a handle of its own on the file that is to be replaced.

    Otherwise it would change to the new draws or, where readers share a handle, a new one would get the old.
    """
    if os.name != "posix" or not path.is_file():  # elsewhere an open file cannot be replaced
        return
    for reader in gc.get_objects():
        if type(reader) is CachingFileManager and reader._mode == "r":
            with suppress(OSError, TypeError):
                if path.samefile(reader._args[0]) and KEPT not in str(reader._manager_id):
                    reader.close()
                    reader._manager_id = f"{KEPT}{uuid4()}"
                    reader.__setstate__(reader.__getstate__())
                    reader.acquire()
