"""`build_model`'s own graph, sampled by the NUTS of nutpie or of PyMC."""

from __future__ import annotations

import logging
from dataclasses import replace
from importlib.util import find_spec
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from bayes.machine import cores
from bayes.model.additions import Additions
from bayes.model.generative import model_of
from bayes.model.scores import OFFSETS, as_point
from bayes.model.twin import Twin
from bayes.posterior import compat
from bayes.posterior.alignment import align
from bayes.posterior.draws import DRAW
from bayes.posterior.unaligned import Unaligned
from bayes.sampling.chains import Deadline
from bayes.sampling.run import checked_memory, first_starts, modes_dataset, score_stride, search
from mtpca.support.errors import InputError
from mtpca.support.numerics.arrays import Array
from mtpca.support.progress import counter, status
from mtpca.support.remedies import Remedy

# Above the usual 0.8, because these chains cannot go on with smaller steps after a divergence.
ACCEPTANCE = 0.9


def sample_by_nuts(
    twin: Twin,
    model: pm.Model | None,
    sampler: str,
    *,
    draws: int,
    chains: int,
    tune: int,
    init: str,
    rng: np.random.Generator,
) -> Unaligned:
    """Only the start and its geometry come from our own kernel: the best mode that its search finds."""
    if sampler == "nutpie" and find_spec("nutpie") is None:
        raise InputError(
            f"nutpie is not installed. Run `pip install nutpie`, or use {Remedy('sampler', 'pymc')}."
        )
    starts, stride, modes = first_starts(twin, init, rng), score_stride(twin, chains, draws), None
    # These samplers keep the scores and their offsets in double precision, through the warm-up too.
    needed = checked_memory(twin, chains, draws, 4 * 8 * (draws + tune))
    if model is None:
        found = search(twin, starts, rng, Deadline())[1]
        twin = replace(twin, best_geometry=found[0].geometry)
        model, starts, modes = model_of(twin), [found[0].free], modes_dataset(twin, found)
    additions = Additions(twin, model)
    start = as_point(twin.mapping, starts[0], np.zeros(twin.offsets_shape))
    names = ["scores", *start, *(variable.name for variable in additions.reported)]
    names.remove(OFFSETS)
    run = _by_nutpie if sampler == "nutpie" else _by_pymc
    settings = {"draws": draws, "tune": tune, "chains": chains, "cores": min(chains, cores())}
    seed = int(rng.integers(2**31))
    trace = compat.groups(run(additions, start, names, seed, target_accept=ACCEPTANCE, **settings))
    posterior, statistics = trace["posterior"], trace["sample_stats"]

    free = np.concatenate([posterior[f"free_{name}"] for name in twin.mapping.groups], axis=-1)
    # After Ctrl-C both return what they have, and nutpie pads the shorter chains.
    if free.shape[:2] != (chains, draws) or np.isnan(free).any():
        raise KeyboardInterrupt
    z, moments = posterior["scores"].to_numpy().swapaxes(2, 3), None
    if stride > 1:
        to_scores = align(twin.model, twin.draws(np.concatenate(free)).factors).to_scores
        scores = to_scores @ z.reshape(-1, *z.shape[2:])
        moments = np.array([scores.mean(0), np.einsum("kan,kan->an", scores, scores) / len(scores)])
    added = {
        variable.name: additions.labelled(variable.name, posterior[variable.name].to_numpy(), DRAW)
        for variable in additions.reported
    }
    statistics = _statistics(statistics).assign_attrs(
        sampler=sampler, thinning=1, target_accept=ACCEPTANCE, estimated_bytes=needed
    )
    kept = z[:, ::stride].astype(np.float32)
    return Unaligned(additions.twin, free, kept, stride, moments, added, statistics, modes)


def _statistics(theirs: xr.Dataset) -> xr.Dataset:
    """Their numbers for each draw, which netCDF can hold, with the names that ArviZ and `diagnose` read."""
    kept = {name: each for name, each in theirs.items() if each.dims == DRAW and each.dtype.kind in "biuf"}
    kept["divergences"] = kept["diverging"].astype(np.int64)
    if "maxdepth_reached" in kept:
        kept["reached_max_treedepth"] = kept["maxdepth_reached"]
    return xr.Dataset(kept)


def _by_nutpie(
    additions: Additions, start: dict[str, Array], names: list[str], seed: int, **settings: Any
) -> compat.InferenceData:
    import nutpie

    jittered = {additions.model[OFFSETS], *additions.free}
    with status("Compiling the PyMC model"):
        compiled = nutpie.compile_pymc_model(
            additions.model, initial_points=dict(start), jitter_rvs=jittered, var_names=names
        )
    with status("Sampling with nutpie"):
        return nutpie.sample(compiled, seed=seed, save_warmup=False, progress_bar=False, **settings)


def _by_pymc(
    additions: Additions, start: dict[str, Array], names: list[str], seed: int, **settings: Any
) -> compat.InferenceData:
    jitters = np.random.default_rng(seed).uniform(-1, 1, (settings["chains"], *start[OFFSETS].shape))
    log = logging.getLogger("pymc")
    level = log.level
    # Its remarks would be of values whose rotation is free. `diagnose` judges the aligned ones.
    log.setLevel(logging.CRITICAL)
    try:
        with counter("Sampling with PyMC", len(jitters) * (settings["tune"] + settings["draws"])) as tick:
            return pm.sample(
                model=additions.model,
                nuts_sampler="pymc",
                init="adapt_diag",
                initvals=[start | {OFFSETS: jitter} for jitter in jitters],
                var_names=names,
                random_seed=seed,
                progressbar=False,
                compute_convergence_checks=False,
                callback=lambda **_: tick(),
                **settings,
            )
    finally:
        log.setLevel(level)
