"""L-BFGS with a preconditioner, which scipy's lacks and which saves most of the iterations here."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from mtpca.support.numerics.arrays import Array

MEMORY = 12
STALL_STEPS = 6

History = deque[tuple[Array, Array, float]]


class Slope(NamedTuple):
    """An objective at one point. `precondition` is a rough inverse of minus its Hessian."""

    value: float
    gradient: Array
    precondition: Callable[[Array], Array]


class Maximum(NamedTuple):
    point: Array
    value: float
    gain: float  # over the start
    converged: bool


def ascend(
    objective: Callable[[Array], Slope],
    start: Array,
    tolerance: float,
    max_steps: int,
    reach: float = 1.0,
    watch: Callable[[Iterator[int]], Iterable[int]] = iter,
    history: History | None = None,
) -> Maximum:
    """Maximise until two steps running promise less than `tolerance`. No entry moves over `reach` a step.

    `watch` wraps the count of steps, as a progress bar does. A `history` carries what one ascent has
    learnt of the curvature to the next. An exact preconditioner needs one of length zero.
    """
    point, here = start, objective(start)
    history = deque(maxlen=MEMORY) if history is None else history
    first, last_promise, values = here.value, np.inf, deque([-np.inf], maxlen=STALL_STEPS)
    for _ in watch(iter(range(max_steps))):
        step = _direction(here, history)
        promised = float(np.vdot(step, here.gradient)) / 2
        if max(promised, last_promise / 10) <= tolerance:
            return Maximum(point, here.value, here.value - first, True)
        # Near the top, the error in an inexact gradient can promise for ever what no step delivers.
        if here.value - values[0] < tolerance and promise(here, History()) < 100 * tolerance:
            return Maximum(point, here.value, here.value - first, True)
        values.append(here.value)
        step *= reach / max(reach, np.abs(step).max())
        rounding = 1e-14 * abs(here.value) + tolerance / 10
        for _ in range(12):
            there = objective(point + step)
            if there.value >= here.value - rounding:
                break
            step /= 3
        else:
            if not history:
                return Maximum(point, here.value, here.value - first, promised <= 100 * tolerance)
            history.clear()
            continue
        change = here.gradient - there.gradient
        if (bend := float(np.vdot(step, change))) > 0:
            history.append((step, change, bend))
        else:
            history.clear()
        point, here, last_promise = point + step, there, promised
    return Maximum(point, here.value, here.value - first, False)


def promise(here: Slope, history: History) -> float:
    """What the next step is expected to gain."""
    return float(np.vdot(_direction(here, history), here.gradient)) / 2


def _direction(here: Slope, history: History) -> Array:
    direction, shares = here.gradient.copy(), []
    for step, change, bend in reversed(history):
        shares.append(np.vdot(step, direction) / bend)
        direction -= shares[-1] * change
    direction = here.precondition(direction)
    for (step, change, bend), share in zip(history, reversed(shares), strict=True):
        direction += (share - np.vdot(change, direction) / bend) * step
    return direction
