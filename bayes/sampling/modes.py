"""Look for the posterior's modes, by cheap variational fits from starts that are far apart.

Under a geometry, standard normal offsets give each row a normal approximation of its scores. So the density,
averaged over offsets, is a variational bound, and the sampler's own kernel can climb it.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from bayes.machine import on_every_core
from bayes.model.geometry import Geometry
from bayes.model.twin import Twin
from bayes.posterior.alignment import procrustes
from bayes.sampling.chains import Team
from bayes.sampling.target import Target
from mtpca.model.parameters import Parameters
from mtpca.model.standardized import column_weights, standardizer
from mtpca.support.errors import InputError
from mtpca.support.numerics.arrays import Array
from mtpca.support.numerics.ascent import Slope, ascend

ROUNDS, STEPS = 8, 25
# Two points are one mode if no latent correlation differs by more than this.
SAME_MODE = 0.15
# A mode this far under the best, in log density, may still hold a few percent of the posterior.
RIVAL = 3.0
VALLEY = 0.5
RANDOM_STARTS = 2


class Mode(NamedTuple):
    free: Array
    geometry: Geometry
    height: float  # the variational bound on the log posterior, up to a constant
    gain: float = np.inf  # of the last round


def distance(twin: Twin, first: Array, second: Array) -> float:
    """The largest difference between the latent correlations that two sets of free values give."""
    loadings = twin.draws(np.array([first, second])).standardized
    one, other = loadings * column_weights(twin.layout.blocks)[:, None] ** 0.25  # a rare level is noisy
    return float(np.abs(one @ one.T - other @ other.T).max())


def rough_scale(twin: Twin, free: Array, geometry: Geometry) -> Array:
    """Each free value's posterior deviation, within a factor of a few."""
    layout = twin.layout
    table = np.full(layout.origin.shape, twin.observations.rows.n_rows / 4)
    information = geometry.curvature.sum(1) * geometry.weight(layout.parameters(free).aux[0])
    table[:, layout.slots.factors] = information[:, None] / 2
    table[:, : len(twin.known)] = np.outer(information / 2, (twin.known**2).mean(1))
    return 1 / np.sqrt(1 + layout.curvature(table))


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
    summit = ascend(bound, mode.free, tolerance=0.01, max_steps=STEPS)
    geometry = Geometry.at(twin.layout.parameters(summit.point), twin.observations.rows, mode.geometry, True)
    return Mode(summit.point, geometry, summit.value, summit.value - before)


def _starts(twin: Twin, rng: np.random.Generator) -> Iterator[Array]:
    """Fits that keep other components of the table than the leading ones, and some that are random."""
    rows, d = twin.observations.rows, twin.layout.n_components
    fit = twin.quick_fit(d)
    yield twin.free_values(fit)
    if len(twin.layout.loading_places) >= d + 2:
        wide = twin.quick_fit(d + 2)
        standard = wide.component_factors * (standardizer(wide) * column_weights(rows.blocks) ** 0.5)[:, None]
        factors = wide.component_factors @ np.linalg.svd(standard, full_matrices=False)[2].T
        for kept in [*combinations(range(d + 2), d)][:3] + [tuple(range(1, d + 1))] * (d > 1):
            yield twin.free_values(_loosened(twin, fit, factors[:, kept]))
    for _ in range(RANDOM_STARTS):
        factors = (
            rng.normal(0, 0.4 / d**0.5, fit.component_factors.shape) / np.abs(standardizer(fit))[:, None]
        )
        yield twin.free_values(_loosened(twin, fit, factors))


def _loosened(twin: Twin, fit: Parameters, factors: Array) -> Parameters:
    """With these factors, and with noise enough that no column holds a component in place."""
    origin = twin.layout.parameters(np.zeros(twin.layout.n_free))
    noisy = np.isfinite(fit.noise_variance())
    return replace(fit.with_components(factors), aux=np.where(noisy, origin.aux - 0.5, fit.aux))


def find_modes(target: Target, starts: list[Array], rng: np.random.Generator, team: Team) -> list[Mode]:
    """The distinct modes that these starts and our own lead to, best first."""
    twin = target.twin
    offsets = rng.choice(np.array([-1.0, 1.0]), int(np.prod(twin.offsets_shape)))

    def begun(free: Array) -> Mode:
        return Mode(
            free, Geometry.at(twin.layout.parameters(free), twin.observations.rows, rough=True), -np.inf
        )

    def advanced(mode: Mode) -> Mode:
        return _climbed(target, mode, offsets) if mode.gain > 0.5 else mode

    with np.errstate(all="ignore"):
        modes = on_every_core(begun, _distinct_starts(twin, [*starts, *_starts(twin, rng)]))
        for round_ in range(ROUNDS):
            modes = _distinct(twin, on_every_core(advanced, modes))
            if not modes:
                raise InputError("The posterior has no finite density. Look for extreme values in the table.")
            if team.out_of_time:
                break
            # A climb that slows far under the best will not catch up.
            modes = [m for m in modes if round_ < 2 or m.height + 5 * m.gain + 10 * RIVAL > modes[0].height]
        if len(modes) > 1:
            modes = _distinct(twin, on_every_core(lambda mode: _measured(target, mode), modes))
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
    places, turned = target.twin.layout.loading_places, mode.free.copy()
    turned[places] = turned[places] @ procrustes(turned[places], best.free[places])
    middle = (turned + best.free) / 2
    geometry = Geometry.at(
        target.twin.layout.parameters(middle), target.twin.observations.rows, best.geometry, True
    )
    return _measured(target, Mode(middle, geometry, 0.0)).height < mode.height - VALLEY


def _distinct_starts(twin: Twin, starts: list[Array]) -> list[Array]:
    return [free for k, free in enumerate(starts) if all(distance(twin, free, s) > 0.05 for s in starts[:k])]


def _distinct(twin: Twin, modes: list[Mode]) -> list[Mode]:
    kept: list[Mode] = []
    for mode in sorted((m for m in modes if np.isfinite(m.height)), key=lambda mode: -mode.height):
        if all(distance(twin, mode.free, other.free) > SAME_MODE for other in kept):
            kept.append(mode)
    return kept
