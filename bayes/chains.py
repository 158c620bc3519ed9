"""Run NUTS once, through nutpie: on the compiled kernel, or on any PyMC model that extends the twin."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import nutpie
import pymc as pm
import xarray as xr
from nutpie.compiled_pyfunc import from_pyfunc
from threadpoolctl import threadpool_limits

from bayes import compat, priors
from bayes.alignment import align
from bayes.kernels.density import log_density
from bayes.likelihoods import LIKELIHOODS
from bayes.model import OFFSETS, as_point
from bayes.twin import Twin
from mtpca.arrays import Array
from mtpca.encoded import by_variable
from mtpca.errors import InputError
from bayes.waiting import counter, status

# A start exactly at a mode has no gradient, from which nutpie cannot begin.
JITTER = 0.02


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
    divergences: int  # among all draws made, kept or not
    score_moments: Array | None = None  # (2, d, rows): mean and deviation of the aligned scores, if thinned
    added: xr.Dataset = field(default_factory=xr.Dataset)  # the variables of a user's extension


def compiled_density(twin: Twin) -> Callable[[Array], tuple[float, Array, Array]]:
    """The log posterior up to a constant, its gradient, and the scores, at free values followed by offsets."""
    layout, blocks, cells = twin.layout, twin.layout.blocks, twin.observations.cells
    entries = [LIKELIHOODS[block.family.name] for block in blocks]
    logged = by_variable(blocks, (entry.kernel_takes_logs for entry in entries))
    cells[logged] = np.log(cells[logged])
    codes = np.column_stack(
        [
            by_variable(blocks, (entry.kernel for entry in entries)),
            by_variable(blocks, (b.n_levels for b in blocks)),
        ]
    )
    data = (
        layout.n_components,
        layout.origin,
        layout.entries,
        layout.weights,
        layout.constraint,
        cells,
        codes,
        *twin.geometry,
    )
    data = tuple(np.ascontiguousarray(item) if np.ndim(item) else item for item in data)
    prior, n_free = priors.compiled(*twin.priors.values()), layout.n_free
    kinds = np.concatenate(
        [np.full(g.stop - g.start, list(twin.priors).index(name)) for name, g in layout.groups.items()]
    )

    def density(point: Array) -> tuple[float, Array, Array]:
        value, gradient, z = log_density(point, *data)
        prior_value, prior_gradient = prior(point[:n_free], kinds)
        gradient[:n_free] += prior_gradient
        return value + float(prior_value), gradient, z

    return density


def _start(twin: Twin, init: str, seed: int) -> tuple[Array, Array]:
    rng = np.random.default_rng(seed)
    free = twin.prior_values(rng, 1)[0] if init == "prior" else rng.normal(twin.fitted_values(), JITTER)
    return free, rng.standard_normal(twin.offsets_shape)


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


def _thinned(dataset: xr.Dataset, plan: Plan) -> xr.Dataset:
    return dataset.isel(draw=slice(plan.stride - 1, None, plan.stride)).assign_coords(
        draw=np.arange(plan.draws)
    )


def _statistics(trace: Any, plan: Plan) -> tuple[xr.Dataset, int]:
    """A kept draw counts as divergent if any since the last kept one was."""
    stats = compat.group(trace, "sample_stats")
    stats = stats[
        [name for name, values in stats.items() if values.ndim == 2 and values.dtype.kind in "biuf"]
    ]
    diverging = stats["diverging"].to_numpy().astype(bool)
    kept = _thinned(stats, plan).drop_attrs()
    kept["diverging"] = ("chain", "draw"), diverging.reshape(plan.chains, plan.draws, -1).any(-1)
    return kept, int(diverging.sum())


class _Recorder:
    """Keeps what is wanted of each draw as it is made. nutpie's trace would hold every offset of every draw."""

    def __init__(
        self, twin: Twin, plan: Plan, scores_at: Callable[[Array], Array], tick: Callable[[], Any]
    ) -> None:
        self.twin, self.plan, self.scores_at, self.tick = twin, plan, scores_at, tick
        self.free = np.full((plan.chains, plan.draws, twin.layout.n_free), np.nan)
        self.z = np.empty((plan.chains, -(-plan.draws // plan.score_stride), *twin.offsets_shape), np.float32)
        self.sums = np.zeros((plan.chains, 2, *twin.offsets_shape))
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
        free, z = point[: self.free.shape[-1]], self.scores_at(point)
        self.free[chain, draw] = free
        if draw % self.plan.score_stride == 0:
            self.z[chain, draw // self.plan.score_stride] = z
        if self.plan.score_stride > 1:
            scores = (
                align(self.twin.model, self.twin.centred(self.twin.layout.parameters(free)).factors).to_scores
                @ z
            )
            self.sums[chain] += scores, scores**2

    def score_moments(self) -> Array | None:
        mean, square = self.sums.sum(0) / (self.plan.chains * self.plan.draws)
        return (
            np.array([mean, np.sqrt(np.maximum(square - mean**2, 0))]) if self.plan.score_stride > 1 else None
        )


class KernelSampler:
    """The twin as it stands. Nothing is compiled for the table, so a warm start takes a second."""

    def __init__(self, twin: Twin) -> None:
        self.twin, self.size = twin, twin.layout.n_free + int(np.prod(twin.offsets_shape))
        with status("Compiling the sampler (once on a machine)"):
            self.density = compiled_density(twin)
            self.density(np.r_[twin.fitted_values(), np.zeros(twin.offsets_shape).ravel()])

    def run(self, plan: Plan, seed: int, description: str) -> Chains:
        def start(seed: int) -> Array:
            return np.concatenate([part.ravel() for part in _start(self.twin, plan.init, seed)])

        with counter(description, plan.chains * (plan.tune + plan.draws * plan.stride)) as tick:
            recorder = _Recorder(self.twin, plan, lambda point: self.density(point)[2], tick)
            compiled = from_pyfunc(
                self.size,
                lambda: lambda point: self.density(point)[:2],
                recorder.for_chain,
                [np.dtype("float64")],
                [(2,)],
                ["place"],
                make_initial_point_fn=start,
            )
            trace = _nuts(compiled, plan, seed)
        slots, made = compat.group(trace, "posterior")["place"].to_numpy()[:, 0].T.astype(int)
        if (made != plan.tune + 1).any():
            raise RuntimeError(
                "This version of nutpie does not show each draw once, in order. Please report it."
            )
        return Chains(
            recorder.free[slots], recorder.z[slots], *_statistics(trace, plan), recorder.score_moments()
        )


class ModelSampler:
    """Any model that began as `build_model`'s. PyTensor compiles it anew, which takes tens of seconds."""

    def __init__(self, twin: Twin, model: pm.Model, init: str) -> None:
        self.twin, self.model = twin, model
        point = as_point(twin.layout, twin.fitted_values(), np.zeros(twin.offsets_shape))
        self.free_names = [name for name in point if name != OFFSETS]
        shapes = model.eval_rv_shapes() if isinstance(model, pm.Model) else {}
        if any(tuple(shapes.get(name, ())) != value.shape for name, value in point.items()):
            raise InputError("model= must come from bayes.build_model, with the same fit and table as here.")
        ours = {*point, "latent_mean", "factors", "own_parameters", "scores"}
        self.added = [
            variable.name
            for variable in (*model.free_RVs, *model.deterministics)
            if variable.name not in ours
        ]
        starts: dict[Any, Any] = {
            name: "prior" if init == "prior" else value + pm.Normal.dist(0, JITTER, shape=value.shape)
            for name, value in point.items()
        }
        starts[OFFSETS] = pm.Normal.dist(shape=twin.offsets_shape)
        with status("Compiling the PyMC model"):
            self.compiled = nutpie.compile_pymc_model(
                model, initial_points=starts, jitter_rvs=set(), var_names=["scores", *self.added]
            )

    def run(self, plan: Plan, seed: int, description: str) -> Chains:
        with status(description):
            trace = _nuts(self.compiled, plan, seed)
        draws = _thinned(compat.group(trace, "posterior"), plan)
        free = np.concatenate([draws[name].to_numpy() for name in self.free_names], axis=-1)
        z = draws["scores"].to_numpy().swapaxes(-1, -2).astype(np.float32)
        return Chains(free, z, *_statistics(trace, plan), added=draws[self.added].drop_attrs())
