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
# A trajectory that diverges is made again with each step cut into this many, up to twice the most steps.
FINER = (4, 16)


class Transition(NamedTuple):
    """What ArviZ keeps of one draw, under the names that nutpie gives them."""

    diverging: bool
    logp: float
    energy: float
    energy_error: float
    mean_tree_accept: float  # of the first try, by which the step is tuned
    step_size: float
    step_size_bar: float
    n_steps: int  # in all tries
    index_in_trajectory: int  # the end, or the start if the move was rejected
    retries: int = 0
    cut_short: bool = False  # at `MOST_STEPS`


class State(NamedTuple):
    point: Array
    momentum: Array
    value: float
    gradient: Array
    z: Array

    @property
    def energy(self) -> float:
        return float(self.momentum @ self.momentum) / 2 - self.value


@np.errstate(all="ignore")
def _travelled(start: State, target: Target, metric: Metric, step: float, steps: int) -> tuple[State, float]:
    """The trajectory's end, facing back, and the error in its energy: infinite if that is no number."""
    point, momentum = start.point.copy(), start.momentum.copy()
    evaluation = target.travel(point, momentum, start.gradient, metric, step, steps)
    end = State(point, -momentum, *evaluation)
    error = end.energy - start.energy
    return end, error if math.isfinite(error) else math.inf


class Chain:
    def __init__(self, point: Array, rng: np.random.Generator) -> None:
        self.point, self.rng, self.step = point, rng, 0.1

    def place(self, target: Target) -> None:
        """Before the first move, and whenever the target has changed."""
        self.value, self.gradient, self.z = target.density(self.point)

    def move(self, target: Target, metric: Metric, length: float, finer: tuple[int, ...] = ()) -> Transition:
        """One draw. With `finer`, by delayed rejection (Modi, Barnett and Carpenter, 2024).

        No one step suits both the bulk of a posterior and a wall or a funnel in it, where the usual step
        diverges. Finer steps let the chain in and out, and a draw diverges only if they all fail.
        """
        # Varied steps get through narrow places, and varied lengths rule out cycles.
        step = self.step * self.rng.uniform(0.7, 1.2)
        wanted = math.ceil(length * self.rng.uniform(0.5, 1.5) / self.step)
        steps, failed = min(wanted, MOST_STEPS), []
        start = State(
            self.point, self.rng.standard_normal(len(self.point)), self.value, self.gradient, self.z
        )
        for parts in (1, *(parts for parts in finer if parts * steps <= 2 * MOST_STEPS)):
            end, error = _travelled(start, target, metric, step / parts, steps * parts)
            if error <= DIVERGENCE:
                break
            failed.append(parts)
        diverging, accept, work = error > DIVERGENCE, math.exp(min(0.0, -error)), sum({*failed, parts})
        if moved := self.rng.random() < accept:
            # The way back must choose the same step, or the move would not keep the posterior.
            back = (_travelled(end, target, metric, step / coarse, steps * coarse)[1] for coarse in failed)
            moved, work = min(back, default=math.inf) > DIVERGENCE, work + sum(failed)
        kept = end if moved else start
        self.point, _, self.value, self.gradient, self.z = kept
        return Transition(
            diverging,
            logp=kept.value,
            energy=kept.energy,
            energy_error=error,
            mean_tree_accept=0.0 if failed else accept,
            step_size=step / parts,
            step_size_bar=self.step,
            n_steps=steps * work,
            index_in_trajectory=steps * parts * moved,
            retries=len(failed) - diverging,
            cut_short=wanted > MOST_STEPS,
        )

    def adapt(self, transition: Transition, wanted: float, gain: float) -> None:
        self.step = min(self.step * math.exp(gain * (transition.mean_tree_accept - wanted)), LONGEST_STEP)


@dataclass
class Deadline:
    time: float = np.inf  # on the monotonic clock

    @property
    def passed(self) -> bool:
        return monotonic() > self.time

    @contextmanager
    def clock_stopped(self) -> Iterator[None]:
        """Compiling cannot be cut short, and should not leave a first run without draws."""
        start = monotonic()
        yield
        self.time += monotonic() - start


def in_turns(work: Callable[[int, int], None], chains: int, count: int, deadline: Deadline) -> None:
    """`work(chain, k)` for k up to `count`, in threads, until the deadline or Ctrl-C.

    A thread's chains take turns, so they stay equally long.
    """
    stop, threads = threading.Event(), min(chains, cores())

    def take_turns(first: int) -> None:
        for k in range(count):
            for chain in range(first, chains, threads):
                work(chain, k)
            if stop.is_set() or deadline.passed:
                return

    with ThreadPoolExecutor(threads) as pool:
        try:
            for future in [pool.submit(take_turns, first) for first in range(threads)]:
                future.result()
        finally:
            stop.set()
