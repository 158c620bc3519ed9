"""What is kept of the chains' draws, and its form as ArviZ groups."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import xarray as xr

from bayes.model import priors
from bayes.posterior.alignment import align
from bayes.posterior.draws import DRAW, parameter_dataset
from bayes.sampling.chains import MOST_STEPS, Chain, Transition
from bayes.sampling.target import Target
from mtpca.support.numerics.arrays import Array


class Kept(NamedTuple):
    """One draw, in the sampler's own rotation."""

    parameters: Array
    gradient: Array
    z: Array | None  # (d, rows), in single precision
    added: list[Array]  # the variables of a user's extension
    transition: Transition


class Record:
    """Every `stride`-th draw of each chain, with the scores of every `score_stride`-th of those."""

    def __init__(self, target: Target, chains: int, score_stride: int) -> None:
        self.target, self.stride, self.score_stride = target, 1, score_stride
        self.kept: list[list[Kept]] = [[] for _ in range(chains)]
        self.diverging: list[list[bool]] = [[] for _ in range(chains)]  # of every draw made
        self.gradients = [0] * chains
        shape = target.twin.layout.n_components, target.twin.observations.rows.n_rows
        self.score_sums, self.summed = np.zeros((chains, 2, *shape)), [0] * chains

    @property
    def made(self) -> int:
        """By each chain. They can differ when time ran out."""
        return min(map(len, self.diverging))

    def see(self, place: int, chain: Chain, transition: Transition) -> None:
        twin, kept, size = self.target.twin, self.kept[place], self.target.n_parameters
        if len(self.diverging[place]) % self.stride == 0:
            z = chain.z[: twin.layout.n_components]
            scores = None if len(kept) % self.score_stride else z.astype(np.float32)
            added = [np.array(values) for values in self.target.added_values(chain.point)]
            kept.append(
                Kept(chain.point[:size].copy(), chain.gradient[:size].copy(), scores, added, transition)
            )
            if self.score_stride > 1:
                factors = twin.draws(chain.point[None, : twin.layout.n_free]).factors[0]
                aligned = align(twin.model, factors).to_scores @ z
                self.score_sums[place] += aligned, aligned**2
                self.summed[place] += 1
        self.diverging[place].append(transition.diverging)
        self.gradients[place] += transition.n_steps

    def thin(self) -> None:
        """Drop every second draw, to make room for a run that is twice as long."""
        self.stride *= 2
        self.kept = [
            [draw._replace(z=None) if k % self.score_stride else draw for k, draw in enumerate(kept[::2])]
            for kept in self.kept
        ]

    def stacked(self, field: str, every: int = 1) -> Array:
        count = -(-self.made // self.stride)
        return np.array([[getattr(draw, field) for draw in kept[:count:every]] for kept in self.kept])

    def statistics(self) -> xr.Dataset:
        """`divergences` counts those up to the next kept draw, so that thinning hides none."""
        transitions = self.stacked("transition")
        stats = {name: transitions[..., k] for k, name in enumerate(Transition._fields)}
        stats |= {name: stats[name].astype(np.int64) for name in ("n_steps", "index_in_trajectory")}
        diverging = np.array([each[: self.made] for each in self.diverging], dtype=np.int64)
        counts = np.add.reduceat(diverging, np.arange(0, self.made, self.stride), axis=1)
        stats |= {"divergences": counts, "diverging": counts > 0, "tuning": np.zeros(counts.shape, bool)}
        # What a program written for NUTS would look for.
        stats["depth"] = np.ceil(np.log2(stats["n_steps"] + 1)).astype(np.int64)
        stats["maxdepth_reached"] = stats["n_steps"] == MOST_STEPS
        stats["mean_tree_accept_sym"] = 2 / (
            1 + np.exp(np.nan_to_num(np.abs(stats["energy_error"]), nan=99).clip(0, 99))
        )
        coordinates = {name: np.arange(size) for name, size in zip(DRAW, counts.shape, strict=True)}
        return xr.Dataset(
            {name: (DRAW, values) for name, values in stats.items()}, coordinates, {"thinning": self.stride}
        )

    def log_priors(self) -> xr.Dataset:
        """Of the values without units that each prior is of: no Jacobian, and not the scores'."""
        twin, free = self.target.twin, self.stacked("parameters")
        densities = {
            name: (DRAW, priors.log_density(twin.priors[name], free[..., at]).sum(-1))
            for name, at in twin.layout.groups.items()
        }
        return xr.Dataset(
            densities, {name: np.arange(size) for name, size in zip(DRAW, free.shape, strict=False)}
        )

    def groups(self) -> dict[str, xr.Dataset]:
        twin, free = self.target.twin, self.stacked("parameters")
        model, observations, shape = twin.model, twin.observations, free.shape[:2]
        draws = twin.draws(np.concatenate(free)[:, : twin.layout.n_free])
        posterior, aligned = parameter_dataset(model, draws, shape[0])
        for k, (name, like) in enumerate(self.target.added.items()):
            values = np.array([[draw.added[k] for draw in kept[: shape[1]]] for kept in self.kept])
            labelled = xr.DataArray(values, like.coords, (*DRAW, *like.dims))
            posterior[name] = _turned(labelled, aligned.rotation.reshape(*shape, *aligned.rotation.shape[1:]))
        rows = {"observation": observations.labels.to_numpy(), "component": model.component_names}
        scores = self.stacked("z", self.score_stride)
        for each, turn in zip(scores, np.split(aligned.to_scores.astype(np.float32), shape[0]), strict=True):
            each[:] = turn[:: self.score_stride] @ each
        with_scores = posterior.isel(draw=slice(None, None, self.score_stride)).assign_coords(rows)
        with_scores["scores"] = (*DRAW, *rows), scores.swapaxes(2, 3)
        groups = {"posterior": with_scores}
        if self.score_stride > 1:
            mean, square = self.score_sums.sum(0).swapaxes(1, 2) / sum(self.summed)
            moments = {"mean": ((*rows,), mean), "sd": ((*rows,), np.sqrt(np.maximum(square - mean**2, 0)))}
            groups = {"posterior": posterior, "thinned_posterior": with_scores}
            groups["score_summary"] = xr.Dataset(moments, rows)
        aux = draws.aux.swapaxes(1, 2)
        groups["sample_stats"] = self.statistics()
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
        return groups


def _turned(values: xr.DataArray, rotation: Array) -> xr.DataArray:
    """A user's variable, rotated with the scores if it lies along the components."""
    if "component" not in values.dims:
        return values
    last = values.transpose(..., "component")
    return last.copy(data=np.einsum("cd...a,cdab->cd...b", last.to_numpy(), rotation)).transpose(*values.dims)
