"""Carry the posterior's uncertainty to rows: draws of their scores, and of their missing cells.

One mechanism serves both. For a draw of the parameters, draw the scores given the cells, and then the rest.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from bayes.machine import cores, on_every_core
from bayes.model.geometry import Geometry
from bayes.model.observations import Observations
from bayes.model.twin import Twin
from bayes.posterior import compat
from bayes.posterior.draws import DRAW, ParameterDraws
from bayes.sampling.chains import Chain
from bayes.sampling.metric import Metric
from bayes.sampling.sampler import QUARTER_TURN
from bayes.sampling.target import Target
from mtpca import MTPCA
from mtpca.fitting.parameter_map import Units
from mtpca.model.draws import Draws
from mtpca.model.inference.prediction import draw_given
from mtpca.results.model import Model
from mtpca.support.errors import InputError, check_count, warn
from mtpca.support.numerics.arrays import Array
from mtpca.support.progress import progress
from mtpca.support.randomness import Seed, generator

# Rows move together, in groups of this many at most.
GROUP_ROWS = 1024
TUNING_MOVES, ACCEPTANCE = 40, 0.9
# Under either of these, some row is holding the group back.
LEAST_STEP, LEAST_ACCEPTANCE = 0.05, 0.6
# Offsets are nearly standard normal under any parameters, so a few moves forget the last draw's.
MOVES_FOR_SCORES, MOVES_FOR_CELLS = 2, 6
MOST_SCORE_BYTES = 2 * 1024**3


def _scores(
    model: Model, observations: Observations, draws: Draws, moves: int, rng: np.random.Generator
) -> Array:
    """z, (draws, scores, rows)."""
    # With no units and no ties, any draw's parameters are free values as they stand.
    twin = Twin.of(
        replace(model, settings=replace(model.settings, method="moments", noise=None)),
        observations,
        units=Units.none(draws.like),
    )
    free, size = [twin.mapping.free(parameters) for parameters in draws], twin.mapping.n_free
    variances = (draws.factors**2).sum(-1)
    typical = int(np.abs(variances - np.median(variances, axis=0)).sum(1).argmin())
    target = Target.of(twin, Geometry.at(twin.mapping.parameters(free[typical]), observations.rows))
    frozen = Metric.diagonal(np.zeros(size), np.zeros((0, size)))
    chain = Chain(np.r_[free[0], rng.standard_normal(twin.offsets_shape).ravel()], rng)

    def moved(values: Array, count: int, gain: float = 0.0) -> float:
        """The mean acceptance of that many moves at these parameters."""
        chain.point[:size] = values
        chain.place(target)
        transitions = [chain.move(target, frozen, QUARTER_TURN) for _ in range(count)]
        chain.adapt(transitions[-1], ACCEPTANCE, gain)
        return float(np.mean([transition.mean_tree_accept for transition in transitions]))

    trial = [moved(free[k % len(free)], 1, 3 / (1 + k / 10)) for k in range(TUNING_MOVES)]
    if chain.step < LEAST_STEP or np.mean(trial[TUNING_MOVES // 2 :]) < LEAST_ACCEPTANCE:
        if (n := observations.rows.n_rows) > 1:
            halves = (observations.take(rows) for rows in np.array_split(np.arange(n), 2))
            return np.concatenate([_scores(model, half, draws, moves, rng) for half in halves], axis=2)
        warn(f"The draws for row {observations.labels[0]} mix poorly. Look in it for an extreme value.")
    z = np.empty((len(free), *twin.offsets_shape), np.float32)
    for k, values in enumerate(free):
        moved(values, moves)
        z[k] = chain.z
    return z


def _all_scores(
    model: Model, observations: Observations, draws: Draws, moves: int, rng: np.random.Generator
) -> Array:
    """(draws, scores, rows), in single precision."""
    n, z = (
        observations.rows.n_rows,
        np.empty((len(draws), draws.like.n_scores, observations.rows.n_rows), np.float32),
    )
    groups = np.array_split(np.arange(n), -(-n // GROUP_ROWS))
    # A fixed split, so that a seed gives the same draws on any machine.
    spans = np.array_split(np.arange(len(draws)), max(1, min(4 // len(groups), len(draws) // 100)))
    jobs = [(rows, span) for rows in groups for span in spans]

    def work(job: tuple[tuple[Any, Any], np.random.Generator]) -> None:
        (rows, span), own = job
        z[span, :, rows[0] : rows[-1] + 1] = _scores(
            model, observations.take(rows), draws.take(span), moves, own
        )

    seeded = list(zip(jobs, rng.spawn(len(jobs)), strict=True))
    with threadpool_limits(1):
        for first in progress(range(0, len(jobs), cores()), "Drawing scores"):
            on_every_core(work, seeded[first : first + cores()])
    return z


def score_draws(fit: MTPCA, X: Any, idata: compat.InferenceData, random_seed: Seed = None) -> xr.DataArray:
    """Draw the scores of any rows, with the parameters' uncertainty in them. The model is not sampled again.

    Parameters
    ----------
    fit : MTPCA
        The fit whose posterior `idata` is.
    X : table
        Any rows, with the fit's columns.
    idata : InferenceData
        From `sample` or `validate`, or from a file that holds one.
    random_seed : int or numpy Generator, optional
        The seed. Even without one, the same input gives the same output.

    Returns
    -------
    xarray.DataArray
        (chain, draw, observation, component), like the scores in `idata`, with one for each of its draws.

    Examples
    --------
    >>> import bayes, mtpca
    >>> table = mtpca.datasets.load_pbc()[["albumin", "bili", "copper", "ast"]][:150]
    >>> fit = mtpca.MTPCA(1).fit(table)
    >>> new_rows = mtpca.datasets.load_pbc()[table.columns][-3:]
    >>> bayes.score_draws(fit, new_rows, bayes.sample(fit, table, draws=500)).shape
    (4, 500, 3, 1)
    """
    posterior, observations = ParameterDraws.checked(idata, fit.model_), Observations.new(fit.model_, X)
    d, n = fit.n_components_, observations.rows.n_rows
    if (needed := 4 * len(posterior.draws) * d * n) > MOST_SCORE_BYTES:
        raise InputError(
            f"Draws for {n:,} rows would take {needed / 1e9:,.1f} GB. Pass the rows in parts, or keep fewer "
            "draws, as in idata.isel(draw=slice(None, None, 10))."
        )
    z = _all_scores(fit.model_, observations, posterior.draws, MOVES_FOR_SCORES, generator(random_seed))
    scores = (posterior.score_roots.astype(np.float32) @ z[:, :d]).swapaxes(1, 2)
    coordinates = {name: compat.group(idata, "posterior")[name].to_numpy() for name in DRAW}
    coordinates |= {
        "observation": observations.labels.to_numpy(),
        "component": np.array(fit.model_.component_names),
    }
    return xr.DataArray(
        scores.reshape(*posterior.shape, n, d), coordinates, tuple(coordinates), name="scores"
    )


def imputations(
    fit: MTPCA, X: Any, idata: compat.InferenceData, n: int = 20, random_seed: Seed = None
) -> list[Any]:
    """Completed tables for multiple imputation. Analyse each, and pool the results by Rubin's rules.

    Parameters
    ----------
    fit : MTPCA
        The fit whose posterior `idata` is. Include every column of the later analysis, its outcome too.
    X : table
        Any rows, with the fit's columns.
    idata : InferenceData
        From `sample` or `validate`, or from a file that holds one.
    n : int
        The number of tables. Each comes from another draw of the parameters.
    random_seed : int or numpy Generator, optional
        The seed. Even without one, the same input gives the same output.

    Returns
    -------
    list of tables
        n copies of X, with its missing and censored cells drawn. All else stays as it was.

    Examples
    --------
    >>> import bayes, mtpca
    >>> table = mtpca.datasets.load_pbc()[["albumin", "bili", "copper", "ast"]][:150]
    >>> fit = mtpca.MTPCA(1).fit(table)
    >>> tables = bayes.imputations(fit, table, bayes.sample(fit, table, draws=500), n=3)
    >>> [int(each["copper"].isna().sum()) for each in (table, *tables)]
    [1, 0, 0, 0]
    """
    model, rng = fit.model_, generator(random_seed)
    posterior, observations = ParameterDraws.checked(idata, model), Observations.new(model, X)
    check_count("n", n, 1, len(posterior.draws), "the posterior's draws")
    draws = posterior.draws.take((np.arange(n) * len(posterior.draws) + len(posterior.draws) // 2) // n)
    missing = np.isnan(observations.cells) | (observations.sides != 0)
    incomplete = np.flatnonzero(missing.any(0))
    if not len(incomplete):
        warn("The fit's columns have no missing cell, so all the tables are the same.")
        return [model.filled(X, incomplete, np.empty((len(missing), 0))) for _ in range(n)]
    some = observations.take(incomplete)
    scores = _all_scores(model, some, draws, MOVES_FOR_CELLS, rng)
    drawn = (
        draw_given(parameters, z.astype(float), rng, some.rows.chunk)
        for parameters, z in zip(draws, scores, strict=True)
    )
    return [model.filled(X, incomplete, np.where(missing[:, incomplete], cells, np.nan)) for cells in drawn]
