"""Draws as any sampler leaves them, each in its own rotation, and the aligned ArviZ groups that they make."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayes.model import priors
from bayes.model.twin import Twin
from bayes.posterior import compat, observed
from bayes.posterior.draws import DRAW, Posterior, parameter_dataset
from mtpca.support.numerics.arrays import Array


@dataclass(frozen=True)
class Unaligned:
    twin: Twin
    free: Array  # (chain, draw, value)
    z: Array  # (chain, every `score_stride`-th draw, d, rows), in single precision
    score_stride: int
    score_moments: Array | None  # (2, d, rows) the mean and mean square of all aligned scores, if thinned
    added: dict[str, xr.DataArray]  # the variables of a user's extension
    statistics: xr.Dataset
    modes: xr.Dataset | None

    @property
    def coordinates(self) -> dict[str, Array]:
        return {name: np.arange(size) for name, size in zip(DRAW, self.free.shape, strict=False)}

    def log_priors(self) -> xr.Dataset:
        """Of the values without units that each prior is of: no Jacobian, and not the scores'."""
        densities = {
            name: (DRAW, priors.log_density(self.twin.priors[name], self.free[..., at]).sum(-1))
            for name, at in self.twin.mapping.groups.items()
        }
        return xr.Dataset(densities, self.coordinates)

    def aligned(self) -> Posterior:
        model, observations, shape = self.twin.model, self.twin.observations, self.free.shape[:2]
        draws = self.twin.draws(np.concatenate(self.free))
        posterior, aligned = parameter_dataset(model, draws, shape[0])
        rotation, to_scores = (
            each.reshape(*shape, *each.shape[1:]) for each in (aligned.rotation, aligned.to_scores)
        )
        posterior = posterior.assign({name: _turned(values, rotation) for name, values in self.added.items()})
        rows = {"observation": observations.labels.to_numpy(), "component": model.component_names}
        scores = to_scores[:, :: self.score_stride].astype(np.float32) @ self.z
        with_scores = posterior.isel(draw=slice(None, None, self.score_stride)).assign_coords(rows)
        with_scores["scores"] = (*DRAW, *rows), scores.swapaxes(2, 3)
        groups = {"posterior": with_scores}
        if self.score_moments is not None:
            mean, square = self.score_moments.swapaxes(1, 2)
            moments = {"mean": ((*rows,), mean), "sd": ((*rows,), np.sqrt(np.maximum(square - mean**2, 0)))}
            groups = {"posterior": posterior, "thinned_posterior": with_scores}
            groups["score_summary"] = xr.Dataset(moments, rows)
        aux = draws.aux.swapaxes(1, 2)
        groups["sample_stats"] = self.statistics
        groups["own_parameters"] = xr.Dataset(
            {
                "unbounded": ((*DRAW, "own", "variable"), aux.reshape(*shape, *aux.shape[1:])),
                "log_prior_of_loadings": self.log_priors()["loadings"],
            },
            posterior["latent_mean"].coords,
        )
        groups["constant_data"] = xr.Dataset(
            {
                "scale": ("variable", model.solution.scale),
                "component_correlation": (("component", "other_component"), model.solution.axes.correlation),
                "position": ("observation", observations.positions),
                **observed.known_scores(observations),
            },
            {**rows, "variable": model.schema.variable_names},
            {
                "digest": observations.digest,
                "rows_available": observations.available,
                "families": " ".join(model.families),
                "noise": str(model.settings.noise_rule),
                "exposed": int(model.solution.exposed),
            },
        )
        groups["observed_data"] = observed.observed_table(model, observations)
        if self.modes is not None:
            groups["modes"] = self.modes
        return Posterior(compat.assemble(groups), model, observations)


def _turned(values: xr.DataArray, rotation: Array) -> xr.DataArray:
    """A user's variable, rotated with the scores if it lies along the components."""
    if "component" not in values.dims:
        return values
    last = values.transpose(..., "component")
    return last.copy(data=np.einsum("cd...a,cdab->cd...b", last.to_numpy(), rotation)).transpose(*values.dims)
