"""Run NUTS once, through nutpie, and keep what is wanted of its draws."""

from __future__ import annotations

import itertools
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import nutpie
import xarray as xr
from nutpie.compiled_pyfunc import from_pyfunc
from threadpoolctl import threadpool_limits

from bayes.posterior import compat
from bayes.posterior.alignment import align
from bayes.sampling.target import Target
from mtpca.interface import Array, InputError, counter


class Plan(NamedTuple):
    chains: int
    draws: int  # kept, a chain
    stride: int  # draws made for each one kept
    score_stride: int  # kept draws for each whose scores are kept too
    tune: int
    target_accept: float
    init: str


@dataclass
class Chains:
    """Draws in the sampler's own free rotation. The first two axes are chain and draw."""

    free: Array
    z: Array  # (chain, draw / score_stride, d, rows), in single precision
    stats: xr.Dataset
    score_moments: Array | None  # (2, d, rows): mean and deviation of the aligned scores, if thinned
    added: dict[str, xr.DataArray]  # the variables of a user's extension


def _nuts(compiled: Any, plan: Plan, seed: int) -> Any:
    total = plan.draws * plan.stride
    try:
        with threadpool_limits(1):
            trace = nutpie.sample(
                compiled,
                draws=total,
                tune=plan.tune,
                chains=plan.chains,
                seed=seed,
                target_accept=plan.target_accept,
                save_warmup=False,
                progress_bar=False,
            )
    except RuntimeError as error:
        raise InputError(
            f"The sampler could not run: {str(error).splitlines()[0]} Look for extreme values in the table."
        ) from error
    diverging = compat.group(trace, "sample_stats")["diverging"]
    if diverging.shape != (plan.chains, total):
        raise KeyboardInterrupt  # nutpie swallows it, and returns what it has
    return trace


def _statistics(trace: Any, plan: Plan) -> xr.Dataset:
    """`divergences` counts those since the last kept draw, so that thinning hides none."""
    stats = compat.group(trace, "sample_stats")
    stats = stats[
        [name for name, values in stats.items() if values.ndim == 2 and values.dtype.kind in "biuf"]
    ]
    diverging = stats["diverging"].to_numpy().astype(bool)
    kept = stats.isel(draw=slice(plan.stride - 1, None, plan.stride)).drop_attrs()
    kept = kept.assign_coords(draw=np.arange(plan.draws))
    kept["divergences"] = ("chain", "draw"), diverging.reshape(plan.chains, plan.draws, -1).sum(-1)
    return kept.assign(diverging=kept["divergences"] > 0)


class _Recorder:
    """Keeps what is wanted of each draw as it is made. nutpie's trace would hold all of every draw."""

    def __init__(self, target: Target, plan: Plan, tick: Callable[[], Any]) -> None:
        self.target, self.twin, self.plan, self.tick = target, target.twin, plan, tick
        draws, shape = (plan.chains, plan.draws), self.twin.offsets_shape
        self.free = np.full((*draws, self.twin.layout.n_free), np.nan)
        self.z = np.empty((plan.chains, -(-plan.draws // plan.score_stride), *shape), np.float32)
        self.added = {
            name: np.empty((*draws, *like.shape), like.dtype) for name, like in target.added.items()
        }
        self.sums = np.zeros((plan.chains, 2, *shape))
        self.slots = itertools.count()

    def for_chain(self, *_: int) -> Callable[[Array], dict[str, Array]]:
        """nutpie does not say which chain this is, so each takes a slot and writes it into the trace."""
        slot, made = -1, 0

        def record(point: Array) -> dict[str, Array]:
            nonlocal slot, made
            slot, made = slot if made else next(self.slots), made + 1
            self.tick()
            kept, between = divmod(made - self.plan.tune, self.plan.stride)
            if kept > 0 and not between:
                self._keep(slot, kept - 1, point)
            return {"place": np.array([slot, made], dtype=float)}

        return record

    def _keep(self, chain: int, draw: int, point: Array) -> None:
        free, (z, *added) = point[: self.twin.layout.n_free], self.target.expand(point)
        self.free[chain, draw] = free
        for kept, value in zip(self.added.values(), added, strict=True):
            kept[chain, draw] = value
        if draw % self.plan.score_stride == 0:
            self.z[chain, draw // self.plan.score_stride] = z
        if self.plan.score_stride > 1:
            scores = align(self.twin.model, self.twin.parameters(free).factors).to_scores @ z
            self.sums[chain] += scores, scores**2

    def chains(self, trace: Any) -> Chains:
        plan = self.plan
        slots, made = compat.group(trace, "posterior")["place"].to_numpy()[:, 0].T.astype(int)
        if (made != plan.tune + 1).any():
            raise RuntimeError(
                "This version of nutpie does not show each draw once, in order. Please report it."
            )
        mean, square = self.sums.sum(0) / (plan.chains * plan.draws)
        moments = (
            np.array([mean, np.sqrt(np.maximum(square - mean**2, 0))]) if plan.score_stride > 1 else None
        )
        added = {
            name: xr.DataArray(self.added[name][slots], like.coords, ("chain", "draw", *like.dims))
            for name, like in self.target.added.items()
        }
        return Chains(self.free[slots], self.z[slots], _statistics(trace, plan), moments, added)


def run_chains(target: Target, plan: Plan, seed: int, description: str) -> Chains:
    one_at_a_time = threading.Lock()

    def start(seed: int) -> Array:
        with one_at_a_time:  # PyTensor, which draws from priors, is not safe in threads
            return target.start(plan.init, np.random.default_rng(seed))

    with counter(description, plan.chains * (plan.tune + plan.draws * plan.stride)) as tick:
        recorder = _Recorder(target, plan, tick)
        compiled = from_pyfunc(
            target.size,
            lambda: target.density,
            recorder.for_chain,
            [np.dtype("float64")],
            [(2,)],
            ["place"],
            make_initial_point_fn=start,
        )
        return recorder.chains(_nuts(compiled, plan, seed))
