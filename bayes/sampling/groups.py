"""The chains' raw draws as ArviZ groups, with the fit's axes and the table's labels."""

from __future__ import annotations

import numpy as np
import xarray as xr

from bayes.model.twin import Twin
from bayes.posterior.draws import DRAW, parameter_dataset
from bayes.sampling.chains import Chains
from mtpca.interface import Array


def posterior_groups(twin: Twin, chains: Chains, score_stride: int) -> dict[str, xr.Dataset]:
    model, observations = twin.model, twin.observations
    posterior, aux, aligned = parameter_dataset(twin, chains.free)
    for name, values in chains.added.items():
        posterior[name] = _turned(values, aligned.rotation)
    rows = {"observation": observations.labels.to_numpy()}
    scores = chains.z.swapaxes(-1, -2) @ aligned.to_scores[:, ::score_stride].swapaxes(-1, -2).astype(
        np.float32
    )
    with_scores = posterior.isel(draw=slice(None, None, score_stride)).assign_coords(rows)
    with_scores["scores"] = (*DRAW, "observation", "component"), scores
    groups = {"posterior": with_scores}
    if chains.score_moments is not None:
        moments = {
            name: (("observation", "component"), values.T)
            for name, values in zip(("mean", "sd"), chains.score_moments, strict=True)
        }
        groups = {
            "posterior": posterior,
            "thinned_posterior": with_scores,
            "score_summary": xr.Dataset(moments, {**rows, "component": model.component_names}),
        }
    groups["sample_stats"] = chains.stats
    groups["own_parameters"] = xr.Dataset(
        {"unbounded": ((*DRAW, "own", "variable"), aux)}, posterior["latent_mean"].coords
    )
    groups["constant_data"] = xr.Dataset(
        {
            "scale": ("variable", model.solution.scale),
            "component_correlation": (("component", "other_component"), model.solution.axes.correlation),
            "position": ("observation", observations.positions),
        },
        {**rows, "variable": model.schema.variable_names, "component": model.component_names},
        {"digest": observations.digest, "rows_available": observations.available},
    )
    return groups


def _turned(values: xr.DataArray, rotation: Array) -> xr.DataArray:
    """A user's variable, rotated with the scores if it lies along the components."""
    if "component" not in values.dims:
        return values
    last = values.transpose(..., "component")
    return last.copy(data=np.einsum("cd...a,cdab->cd...b", last.to_numpy(), rotation)).transpose(*values.dims)
