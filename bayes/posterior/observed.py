"""The table as ArviZ groups hold it, and whether a stored posterior is of these rows."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from bayes.model.observations import Observations
from bayes.posterior import compat
from mtpca.results.model import Model
from mtpca.support.numerics.arrays import Array


def by_column(
    model: Model, observations: Observations, cells: Array, coordinates: dict[str, Any]
) -> xr.Dataset:
    """One variable per column, from cells (..., p, rows), where it was observed. Levels are codes."""
    seen, dataset = ~np.isnan(observations.cells), xr.Dataset(coords=coordinates)
    for column in model.schema.used:
        family, at = column.distribution, model.schema.variables[column.name]
        rows = seen[at.start]
        values = (cells[..., at, :].argmax(-2) if family.joint else cells[..., at.start, :])[..., rows]
        # netCDF reads a slash as a folder, and a variable cannot share a dimension's name.
        name = column.name.replace("/", "∕") + "_" * (column.name in ("", "observation", "chain", "draw"))
        dimension = "observation" if rows.all() else f"{name}_observation"
        dataset[name] = xr.DataArray(
            values.astype(np.int64) if family.discrete else values,
            {dimension: observations.labels.to_numpy()[rows]},
            (*coordinates, dimension),
            attrs={"levels": [str(level) for level in column.levels]} if column.levels else {},
        )
    return dataset


def observed_table(model: Model, observations: Observations) -> xr.Dataset:
    """A censored cell holds its limit, and its column's attribute `censored_side` says which those are."""
    dataset = by_column(model, observations, observations.cells, {})
    sides = by_column(model, observations, observations.sides, {}) if observations.sides.any() else {}
    for column, name in zip(model.schema.used, sides, strict=False):
        if column.distribution.censorable and sides[name].any():
            dataset[name].attrs["censored_side"] = sides[name].to_numpy().astype(np.int8)
    return dataset


def known_scores(observations: Observations) -> dict[str, Any]:
    """The covariates and the log exposure, if there are any, as a variable of `constant_data`."""
    known = observations.rows.chunk.known
    return {} if known is None else {"known_scores": (("known", "observation"), known)}


def is_of(idata: compat.InferenceData, model: Model, observations: Observations) -> bool:
    """The digest holds the exposure's logarithm, whose last bit differs between processors."""
    constants = compat.group(idata, "constant_data")
    if (same := observations.digest == constants.attrs["digest"]) or not model.solution.exposed:
        return same
    ours, theirs = observed_table(model, observations), compat.group(idata, "observed_data")
    known, stored = observations.rows.chunk.known, constants.get("known_scores")  # not in one of 0.2.0
    assert known is not None
    return all(name in theirs and np.array_equal(ours[name], theirs[name]) for name in ours) and (
        stored is None or (stored.shape == known.shape and np.allclose(stored, known, rtol=1e-12, atol=1e-12))
    )
