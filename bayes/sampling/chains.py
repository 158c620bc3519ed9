"""Hamiltonian Monte Carlo chains that can be stopped, retuned and continued. They share every core."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from time import monotonic
from typing import NamedTuple

import numpy as np

from bayes.machine import cores
from bayes.sampling.metric import Metric
from bayes.sampling.target import Target
from mtpca.support.numerics.arrays import Array

DIVERGENCE = 1000.0  # an error in energy
LONGEST_STEP, MOST_STEPS = 0.8, 256


class Transition(NamedTuple):
    """What ArviZ keeps of one draw, under the names that nutpie gives them."""

    diverging: bool
    logp: float
    energy: float
    energy_error: float
    mean_tree_accept: float
    step_size: float
    step_size_bar: float
    n_steps: int
    index_in_trajectory: int  # the end, or the start if the move was rejected


class Chain:
    def __init__(self, point: Array, rng: np.random.Generator) -> None:
        self.point, self.rng, self.step = point, rng, 0.1

    def place(self, target: Target) -> None:
        """Before the first move, and whenever the target has changed."""
        self.value, self.gradient, self.z = target.density(self.point)

    def move(self, target: Target, metric: Metric, length: float) -> Transition:
        # Varied steps get through narrow places, and varied lengths rule out cycles.
        step = self.step * self.rng.uniform(0.7, 1.2)
        steps = min(math.ceil(length * self.rng.uniform(0.5, 1.5) / self.step), MOST_STEPS)
        point, momentum = self.point.copy(), self.rng.standard_normal(len(self.point))
        energy = float(momentum @ momentum) / 2 - self.value
        with np.errstate(all="ignore"):
            value, gradient, z = target.travel(point, momentum, self.gradient, metric, step, steps)
            error = float(momentum @ momentum / 2 - value - energy)
        diverging = not abs(error) < np.inf or error > DIVERGENCE
        accept = 0.0 if diverging else math.exp(min(0.0, -error))
        if moved := self.rng.random() < accept:
            self.point, self.value, self.gradient, self.z, energy = point, value, gradient, z, energy + error
        return Transition(diverging, self.value, energy, error, accept, step, self.step, steps, steps * moved)

    def adapt(self, transition: Transition, wanted: float, gain: float) -> None:
        self.step = min(self.step * math.exp(gain * (transition.mean_tree_accept - wanted)), LONGEST_STEP)


@dataclass
class Team:
    """Runs one function for each chain, in threads, until it is done, time is up or Ctrl-C is pressed."""

    deadline: float = np.inf  # on the monotonic clock

    @property
    def out_of_time(self) -> bool:
        return monotonic() > self.deadline

    @contextmanager
    def clock_stopped(self) -> Iterator[None]:
        """Compiling cannot be cut short, and should not leave a first run without draws."""
        start = monotonic()
        yield
        self.deadline += monotonic() - start

    def run(self, work: Callable[[int, int], None], chains: int, count: int) -> None:
        """`work(chain, k)` for k up to `count`. A thread's chains take turns, so they stay equally long."""
        stop, threads = threading.Event(), min(chains, cores())

        def take_turns(first: int) -> None:
            for k in range(count):
                for chain in range(first, chains, threads):
                    work(chain, k)
                if stop.is_set() or self.out_of_time:
                    return

        with ThreadPoolExecutor(threads) as pool:
            try:
                for future in [pool.submit(take_turns, first) for first in range(threads)]:
                    future.result()
            finally:
                stop.set()
