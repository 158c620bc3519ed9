"""Start chains at the posterior's modes, fix their rotation, and tune them."""

from __future__ import annotations

from collections.abc import Callable
from itertools import combinations

import numpy as np

from bayes.model.geometry import Geometry
from bayes.model.priors import Normal
from bayes.posterior.alignment import procrustes
from bayes.sampling.chains import FINER, Chain, Deadline, Transition, in_turns
from bayes.sampling.metric import Metric
from bayes.sampling.modes import RIVAL, Mode, rough_scale
from bayes.sampling.target import Target
from mtpca.support.numerics.arrays import Array

# Shares of the warm-up after which the metric is learnt anew. The rest tunes the step alone.
WINDOWS = (0.12, 0.12, 0.24, 0.36)
QUARTER_TURN = np.pi / 2  # carries a standard normal to an independent draw
LONGEST = 6 * QUARTER_TURN


class Sampler:
    def __init__(
        self, target: Target, starts: list[Array], scale: Array, rng: np.random.Generator, deadline: Deadline
    ) -> None:
        self.target, self.deadline, self.accept, self.length = target, deadline, 0.8, QUARTER_TURN
        self.constraints: Array = np.zeros((0, target.n_parameters))
        self.metric = Metric.diagonal(scale, self.constraints)
        self.chains = [Chain(start, own) for start, own in zip(starts, rng.spawn(len(starts)), strict=True)]
        self.geometry: Geometry | None = None  # if it may follow the chains
        self.tick: Callable[[], object] = lambda: None

    @classmethod
    def at_modes(
        cls, target: Target, modes: list[Mode], chains: int, rng: np.random.Generator, deadline: Deadline
    ) -> Sampler:
        """The best mode and its rivals each get a chain, about a posterior deviation off their tops."""
        twin, best = target.twin, modes[0]
        rivals = [mode for mode in modes if mode.height > best.height - RIVAL]
        scale = rough_scale(twin, best.free, best.geometry)
        starts = [
            np.r_[
                rng.normal(rivals[k % len(rivals)].free, scale),
                rng.standard_normal(twin.offsets_shape).ravel(),
            ]
            for k in range(chains)
        ]
        sampler = cls(target.with_geometry(best.geometry), starts, scale, rng, deadline)
        sampler.geometry = best.geometry
        prior = twin.priors["loadings"]
        if (
            isinstance(prior, Normal)
            and prior.mean == 0
            and twin.mapping.n_components > 1
            and twin.mapping.pattern is None
        ):
            sampler._fix_rotation(best.free, scale)
        return sampler

    def _fix_rotation(self, free: Array, scale: Array) -> None:
        """Keep the loadings F where A'F is symmetric. The kernel adds the volume of the rotations left out.

        Any fixed A is exact. The best has the mode's loadings, with well measured variables counting most.
        """
        places = self.target.twin.mapping.loading_places
        reference = free[places] / scale[places] ** 2 / (1 + (free[places] ** 2).sum(1, keepdims=True))
        reference /= np.linalg.norm(reference)
        reference = reference @ procrustes(reference, free[places])
        pairs = list(combinations(range(places.shape[1]), 2))
        self.constraints = np.zeros((len(pairs), self.target.n_parameters))
        for constraint, (a, b) in zip(self.constraints, pairs, strict=True):
            constraint[places[:, b]], constraint[places[:, a]] = reference[:, a], -reference[:, b]
        for chain in self.chains:
            chain.point[places] = chain.point[places] @ procrustes(chain.point[places], reference)
        self.target = self.target.with_gauge(places, reference)
        self.metric = Metric.diagonal(scale, self.constraints)

    def advance(self, count: int, see: Callable[[int, Chain, Transition], None], gain: float = 0.0) -> None:
        """Move each chain `count` times. With a gain, its step adapts, and the draws are only warm-up."""
        for chain in self.chains:
            chain.place(self.target)

        def work(place: int, k: int) -> None:
            chain = self.chains[place]
            transition = chain.move(self.target, self.metric, self.length, () if gain else FINER)
            chain.adapt(transition, self.accept, gain / (1 + k / 5))
            see(place, chain, transition)
            self.tick()

        in_turns(work, len(self.chains), count, self.deadline)

    def warm_up(self, count: int) -> None:
        for window, share in enumerate(WINDOWS):
            points, gradients = self._window(round(share * count), gain=2.5)
            if window == 1 and self.geometry is not None and points.size:
                self._move_geometry(points[:, points.shape[1] // 2 :].mean((0, 1)))
            self.retune(points, gradients)
        self.tune_step(count - sum(round(share * count) for share in WINDOWS))

    def _window(self, count: int, gain: float) -> tuple[Array, Array]:
        """The parameters and their gradients, (chain, draw, parameter)."""
        size = self.target.n_parameters
        seen: list[list[Array]] = [[] for _ in self.chains]
        self.advance(
            count,
            lambda k, chain, _: seen[k].append(np.array([chain.point[:size], chain.gradient[:size]])),
            gain,
        )
        least = min(map(len, seen))
        both = np.array([draws[:least] for draws in seen]).reshape(len(seen), least, 2, size)
        return both[:, :, 0], both[:, :, 1]

    def _move_geometry(self, free: Array) -> None:
        """To the posterior's centre, which for long loadings lies well past the mode."""
        twin = self.target.twin
        self.geometry = Geometry.at(twin.mapping.parameters(free), twin.observations.rows, self.geometry)
        self.target = self.target.with_geometry(self.geometry)

    def retune(self, points: Array, gradients: Array) -> None:
        """A new metric, and trajectories long enough for the direction in which the draws spread most."""
        if points.shape[1] < 4:
            return
        self.metric = Metric.learnt(points, gradients, self.constraints, self.metric)
        white = self.metric.whitened(points - points.mean(1, keepdims=True))
        flat = np.concatenate(white)
        # Chance alone gives the largest of many directions this much spread.
        chance = 1 + np.sqrt(flat.shape[1] / len(flat))
        widest = max(np.linalg.norm(flat, 2) / np.sqrt(len(flat)) / chance, flat.std(0).max())
        self.length = float(np.clip(QUARTER_TURN * widest, QUARTER_TURN, LONGEST))

    def tune_step(self, count: int) -> None:
        self._window(count, gain=1.5)
        steps = np.array([chain.step for chain in self.chains])
        usual = np.exp(np.log(steps).mean())
        for chain in self.chains:
            chain.step = min(usual, 1.5 * chain.step)
