"""What is kept of the chains' draws."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import xarray as xr

from bayes.posterior.alignment import align
from bayes.posterior.draws import DRAW
from bayes.posterior.unaligned import Unaligned
from bayes.sampling.chains import Chain, Transition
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
        shape = target.twin.mapping.n_components, target.twin.observations.rows.n_rows
        self.score_sums, self.summed = np.zeros((chains, 2, *shape)), [0] * chains

    @property
    def made(self) -> int:
        """By each chain. They can differ when time ran out."""
        return min(map(len, self.diverging))

    def see(self, place: int, chain: Chain, transition: Transition) -> None:
        twin, kept, size = self.target.twin, self.kept[place], self.target.n_parameters
        if len(self.diverging[place]) % self.stride == 0:
            z = chain.z[: twin.mapping.n_components]
            scores = None if len(kept) % self.score_stride else z.astype(np.float32)
            added = [np.array(values) for values in self.target.added_values(chain.point)]
            kept.append(
                Kept(chain.point[:size].copy(), chain.gradient[:size].copy(), scores, added, transition)
            )
            if self.score_stride > 1:
                factors = twin.draws(chain.point[None, : twin.mapping.n_free]).factors[0]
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
        stats: dict[str, np.ndarray] = {
            name: transitions[..., k] for k, name in enumerate(Transition._fields)
        }
        stats |= {
            name: stats[name].astype(np.int64) for name in ("n_steps", "index_in_trajectory", "retries")
        }
        diverging = np.array([each[: self.made] for each in self.diverging], dtype=np.int64)
        counts = np.add.reduceat(diverging, np.arange(0, self.made, self.stride), axis=1)
        stats |= {"divergences": counts, "diverging": counts > 0, "tuning": np.zeros(counts.shape, bool)}
        # Under the names by which nutpie and ArviZ know a trajectory that was cut short at its limit.
        stats["maxdepth_reached"] = stats["reached_max_treedepth"] = stats.pop("cut_short") > 0
        stats["mean_tree_accept_sym"] = 2 / (
            1 + np.exp(np.nan_to_num(np.abs(stats["energy_error"]), nan=99).clip(0, 99))
        )
        coordinates = {name: np.arange(size) for name, size in zip(DRAW, counts.shape, strict=True)}
        return xr.Dataset(
            {name: (DRAW, values) for name, values in stats.items()}, coordinates, {"thinning": self.stride}
        )

    def unaligned(self, modes: xr.Dataset | None) -> Unaligned:
        twin, parameters, added = self.target.twin, self.stacked("parameters"), {}
        for k, (name, like) in enumerate(self.target.added.items()):
            values = np.array([[draw.added[k] for draw in kept[: parameters.shape[1]]] for kept in self.kept])
            added[name] = xr.DataArray(values, like.coords, (*DRAW, *like.dims))
        return Unaligned(
            twin,
            free=parameters[..., : twin.mapping.n_free],
            z=self.stacked("z", self.score_stride),
            score_stride=self.score_stride,
            score_moments=self.score_sums.sum(0) / sum(self.summed) if self.score_stride > 1 else None,
            added=added,
            statistics=self.statistics(),
            modes=modes,
        )
