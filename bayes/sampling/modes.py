"""Look for the posterior's modes, by cheap variational fits from starts that are far apart.

Under a geometry, standard normal offsets give each row a normal approximation of its scores. So the density,
averaged over offsets, is a variational bound, and the sampler's own kernel can climb it.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from bayes.machine import on_every_core
from bayes.model.fits import moment_optima
from bayes.model.geometry import Geometry
from bayes.model.twin import Twin
from bayes.posterior.alignment import nearest_turn
from bayes.sampling.chains import Deadline
from bayes.sampling.target import Target
from mtpca.fitting.parameter_map import CORRELATIONS
from mtpca.fitting.search import distance_of_values, distinct, race
from mtpca.model.parameters import Parameters
from mtpca.model.standardized import standardizer
from mtpca.support.errors import InputError
from mtpca.support.numerics.arrays import Array
from mtpca.support.numerics.ascent import Slope, ascend

STEPS = 25
# A mode this far under the best, in log density, may still hold a few percent of the posterior.
RIVAL = 3.0
VALLEY = 0.5
RANDOM_STARTS = 3


class Mode(NamedTuple):
    free: Array
    geometry: Geometry
    height: float  # the variational bound on the log posterior, up to a constant
    gain: float = np.inf  # of the last round


def rough_scale(twin: Twin, free: Array, geometry: Geometry) -> Array:
    """Each free value's posterior deviation, within a factor of a few."""
    mapping = twin.mapping
    table = np.full(mapping.origin.shape, twin.observations.rows.n_rows / 4)
    information = geometry.curvature.sum(1) * geometry.weight(mapping.parameters(free).aux[0])
    table[:, mapping.slots.factors] = information[:, None] / 2
    table[:, : len(twin.known)] = np.outer(information / 2, (twin.known**2).mean(1))
    curvature, diagonal = mapping.curvature(table), mapping.correlation_roots(free[None])[0].diagonal()
    at, rows = mapping.groups.get(CORRELATIONS, slice(0)), mapping.correlation_places[0]
    curvature[at] = twin.observations.rows.n_rows / 4 * diagonal[rows] ** 4
    return 1 / np.sqrt(1 + curvature)


def _climbed(target: Target, mode: Mode, offsets: Array) -> Mode:
    """One round: new parameters under the mode's geometry, then a new geometry."""
    twin, here = target.twin, target.with_geometry(mode.geometry)
    scale = rough_scale(twin, mode.free, mode.geometry)

    def bound(free: Array) -> Slope:
        (first, up, _), (second, down, _) = (here.density(np.r_[free, each]) for each in (offsets, -offsets))
        gradient = (up[: len(free)] + down[: len(free)]) / 2
        value = (first + second) / 2 if np.isfinite(gradient).all() else -np.inf
        return Slope(value, gradient, lambda slope: slope * scale**2)

    before = bound(mode.free).value
    top = ascend(bound, mode.free, tolerance=0.01, max_steps=STEPS)
    geometry = Geometry.at(twin.mapping.parameters(top.point), twin.observations.rows, mode.geometry, True)
    return Mode(top.point, geometry, top.value, top.value - before)


def _starts(twin: Twin, rng: np.random.Generator) -> Iterator[Array]:
    """Those of the likelihood fit, and some that are random, so that the twin can find what that missed."""
    fit, *others = moment_optima(twin.model, twin.sums)
    yield from map(twin.free_values, (fit, *others))
    deviation = 0.4 / fit.n_components**0.5 / np.abs(standardizer(fit))[:, None]
    if twin.mapping.pattern is not None:
        deviation = deviation * twin.mapping.pattern.loadings * fit.n_components**0.5
    for _ in range(RANDOM_STARTS):
        factors = deviation * rng.standard_normal(fit.component_factors.shape)
        yield twin.free_values(_loosened(twin, fit, factors))


def _loosened(twin: Twin, fit: Parameters, factors: Array) -> Parameters:
    """With these factors, and with noise enough that no column holds a component in place."""
    origin = twin.mapping.parameters(np.zeros(twin.mapping.n_free))
    noisy = np.isfinite(fit.noise_variance())
    return replace(fit.with_components(factors), aux=np.where(noisy, origin.aux - 0.5, fit.aux))


def find_modes(
    target: Target, starts: list[Array], rng: np.random.Generator, deadline: Deadline
) -> list[Mode]:
    """The distinct modes that these starts and our own lead to, best first."""
    twin = target.twin
    offsets = rng.choice(np.array([-1.0, 1.0]), int(np.prod(twin.offsets_shape)))

    def begun(free: Array) -> Mode:
        return Mode(
            free, Geometry.at(twin.mapping.parameters(free), twin.observations.rows, rough=True), -np.inf
        )

    def advance(modes: list[Mode]) -> list[Mode]:
        if deadline.passed and np.isfinite(modes[0].height):
            return [mode._replace(gain=0.0) for mode in modes]
        return on_every_core(lambda mode: _climbed(target, mode, offsets), modes)

    apart, starts = (
        partial(distance_of_values, twin.mapping, twin.sums.pair_mean.diagonal()),
        [*starts, *_starts(twin, rng)],
    )
    with np.errstate(all="ignore"):
        starts = [
            free for k, free in enumerate(starts) if all(apart(free, other) > 0.05 for other in starts[:k])
        ]
        if not (modes := race(on_every_core(begun, starts), advance, apart, margin=10 * RIVAL)):
            raise InputError("The posterior has no finite density. Look for extreme values in the table.")
        if len(modes) > 1:
            modes = distinct(on_every_core(lambda mode: _measured(target, mode), modes), apart)
        return [modes[0], *(mode for mode in modes[1:] if _is_apart(target, mode, modes[0]))]


def _measured(target: Target, mode: Mode) -> Mode:
    """The height at offsets that the climb was not tuned to."""
    here, draws = target.with_geometry(mode.geometry), np.random.default_rng(0)
    each = (draws.standard_normal(int(np.prod(target.twin.offsets_shape))) for _ in range(16))
    heights = [here.density(np.r_[mode.free, sign * offsets])[0] for offsets in each for sign in (1, -1)]
    return mode._replace(height=float(np.mean(heights)))


def _is_apart(target: Target, mode: Mode, best: Mode) -> bool:
    """Whether a valley lies between the two. A climb can also stop early, on the best mode's own slope."""
    if mode.height < best.height - RIVAL:
        return True
    mapping = target.twin.mapping
    own, other = (mapping.parameters(each.free) for each in (mode, best))
    unit = mapping.units.unit[:, None]
    turn = nearest_turn(mapping.pattern, own.component_factors / unit, other.component_factors / unit)
    middle = (mapping.free(own.rotated(turn)) + best.free) / 2
    geometry = Geometry.at(
        target.twin.mapping.parameters(middle), target.twin.observations.rows, best.geometry, True
    )
    return _measured(target, Mode(middle, geometry, 0.0)).height < mode.height - VALLEY
