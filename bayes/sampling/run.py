"""One run of the sampler: from the search for modes to a posterior that can be made longer."""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from bayes.model.geometry import Geometry
from bayes.model.twin import Twin
from bayes.posterior.diagnostics import Diagnostics, diagnose, refuse_copies
from bayes.posterior.draws import Posterior
from bayes.posterior.unaligned import Unaligned
from bayes.sampling.chains import Deadline
from bayes.sampling.modes import Mode, find_modes, rough_scale
from bayes.sampling.record import Record
from bayes.sampling.sampler import Sampler
from bayes.sampling.target import Target
from mtpca.model.kernels.compiling import sooner
from mtpca.support.errors import InputError, unknown
from mtpca.support.numerics.arrays import Array
from mtpca.support.progress import counter, status

ACCEPTANCE = (0.8, 0.9, 0.96, 0.99)
# Every draw of the scores is kept up to this size. Past it, only their moments and thinned draws are.
SCORE_BYTES = 256 * 1024**2
# A gradient costs about this many cells more than the table has.
OVERHEAD_CELLS = 8000
RETUNING_DRAWS = 20


def search(
    twin: Twin, starts: list[Array], rng: np.random.Generator, deadline: Deadline
) -> tuple[Target, list[Mode]]:
    with status("Compiling the sampler (once on a machine)"), deadline.clock_stopped(), sooner():
        target = Target.of(twin, Geometry.blank(twin.mapping.like, twin.observations.rows.n_rows))
        target.density(np.r_[starts[0], np.zeros(twin.offsets_shape).ravel()])
    with status("Looking for the posterior's modes"):
        return target, find_modes(target, starts, rng, deadline)


def modes_dataset(twin: Twin, modes: list[Mode]) -> xr.Dataset:
    tables = twin.draws(np.array([mode.free for mode in modes])).tables
    heights = [mode.height - modes[0].height for mode in modes]
    return xr.Dataset(
        {"parameters": (("mode", "variable", "entry"), tables), "log_density": ("mode", heights)}
    )


def first_starts(twin: Twin, init: str, rng: np.random.Generator) -> list[Array]:
    """For a table that can be sampled."""
    if init not in ("fit", "prior"):
        raise unknown("init", init, ("fit", "prior"))
    refuse_copies(twin)
    return [twin.free_values()] if init == "fit" else list(twin.prior_values(rng, 2).clip(-3, 3))


def score_stride(twin: Twin, chains: int, kept: int) -> int:
    return -(-4 * chains * kept * int(np.prod(twin.offsets_shape)) // SCORE_BYTES)


class Run:
    """`most_kept` draws are kept per chain. A longer run is thinned to at least half that many."""

    def __init__(
        self,
        twin: Twin,
        model: Any,
        chains: int,
        most_kept: int,
        init: str,
        rng: np.random.Generator,
        deadline: Deadline,
    ) -> None:
        starts, self.modes = first_starts(twin, init, rng), None
        self.most_kept, self.spent, self.score_stride = most_kept, 0, score_stride(twin, chains, most_kept)
        self.bytes = checked_memory(twin, chains, most_kept, 3 * 4 * most_kept // self.score_stride)
        if model is None:
            target, modes = search(twin, starts, rng, deadline)
            self.sampler = Sampler.at_modes(target, modes, chains, rng, deadline)
            self.modes = modes_dataset(twin, modes)
        else:
            self.sampler = _sampler_of_model(twin, model, starts, chains, rng, deadline)
        self.twin = self.sampler.target.twin
        self.record = Record(self.sampler.target, chains, self.score_stride)

    def _counted(self, description: str, count: int, work: Callable[[int], None]) -> None:
        with counter(description, count * len(self.sampler.chains)) as self.sampler.tick:
            work(count)

    def warm_up(self, count: int) -> None:
        self._counted("Warming up", count, self.sampler.warm_up)

    def extend(self, total: int, description: str = "Sampling") -> tuple[Posterior, Diagnostics]:
        """Go on until each chain has made `total` draws, tuned anew by those that it has."""
        record, sampler = self.record, self.sampler
        if record.made:
            sampler.retune(record.stacked("parameters"), record.stacked("gradient"))
            sampler.tune_step(RETUNING_DRAWS)
        while total > self.most_kept * record.stride:
            record.thin()
        self._counted(description, total - record.made, lambda count: sampler.advance(count, record.see))
        posterior = self.unaligned().aligned()
        return posterior, diagnose(posterior)

    def unaligned(self) -> Unaligned:
        drawn = self.record.unaligned(self.modes)
        drawn.statistics.attrs |= {"target_accept": self.sampler.accept, "estimated_bytes": self.bytes}
        return drawn

    @property
    def can_be_more_careful(self) -> bool:
        return self.sampler.accept < ACCEPTANCE[-1]

    def be_more_careful(self) -> None:
        """Go on with smaller steps. The draws so far, which diverged, count as warm-up."""
        record, sampler = self.record, self.sampler
        sampler.accept = next(accept for accept in ACCEPTANCE if accept > sampler.accept)
        sampler.retune(record.stacked("parameters"), record.stacked("gradient"))
        sampler.tune_step(5 * RETUNING_DRAWS)
        self.spent += sum(record.gradients)
        self.record = Record(sampler.target, len(sampler.chains), self.score_stride)

    @property
    def cells(self) -> int:
        return len(self.twin.mapping.origin) * self.twin.observations.rows.n_rows

    @property
    def work(self) -> float:
        """Gradients times cells. Budgets are in this and not in seconds, so that a seed repeats a run."""
        return (self.spent + sum(self.record.gradients)) * (self.cells + OVERHEAD_CELLS)


def _sampler_of_model(
    twin: Twin, model: Any, starts: list[Array], chains: int, rng: np.random.Generator, deadline: Deadline
) -> Sampler:
    """What a user added may depend on the rotation and move the modes, so the model is taken as it is."""
    from bayes.sampling.extension import model_target

    with status("Compiling the PyMC model"), deadline.clock_stopped():
        target, start_of_others = model_target(twin, model)
    scale = rough_scale(twin, starts[0], twin.geometry)
    points = [
        np.r_[
            rng.normal(starts[k % len(starts)], scale),
            start_of_others(rng),
            rng.standard_normal(twin.offsets_shape).ravel(),
        ]
        for k in range(chains)
    ]
    scale = np.r_[scale, np.full(target.n_parameters - len(scale), 0.1)]
    return Sampler(target, points, scale, rng, deadline)


def checked_memory(twin: Twin, chains: int, kept: int, score_bytes: int) -> int:
    """A generous estimate of the peak, in bytes, where a chain holds `score_bytes` for each score."""
    draws, scores = chains * kept, int(np.prod(twin.offsets_shape))
    needed = (
        8 * 12 * draws * twin.mapping.origin.size  # the parameters, as they are aligned and labelled
        + chains * scores * score_bytes
        + 8 * 40 * len(twin.mapping.origin) * twin.observations.rows.n_rows  # a geometry for each start
        + 8 * 10 * chains * scores
    )
    available = (
        os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") if hasattr(os, "sysconf") else 16 * 1024**3
    )
    if needed > 0.8 * available:
        raise InputError(
            f"Sampling would need about {needed / 1e9:,.1f} GB, and this machine has {available / 1e9:,.1f}. "
            "Lower draws or chains, or pass a random subset of the rows."
        )
    return needed
