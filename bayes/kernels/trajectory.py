"""One Hamiltonian trajectory, with no Python between its gradients.

The offsets are nearly standard normal, so that part of their motion is done exactly, as a rotation, and only
the rest by leapfrog kicks (Shahbaba and others, 2014). Steps can then stay long however many rows there are.
"""

from __future__ import annotations

import math
from types import FunctionType
from typing import Any

import numpy as np

from bayes.kernels import kernel
from bayes.kernels.density import log_density
from mtpca.support.numerics.arrays import Array


@kernel
def _stretch(x: Array, directions: Array, stretches: Array) -> None:
    for k in range(len(stretches)):
        along, direction = 0.0, directions[k]
        for i in range(len(x)):
            along += direction[i] * x[i]
        for i in range(len(x)):
            x[i] += (stretches[k] - 1) * along * direction[i]


@kernel
def _kick(momentum: Array, point: Array, gradient: Array, metric: Any, time: float) -> None:
    scale, directions, stretches = metric
    force = np.zeros(len(scale))
    for i in range(len(scale)):
        force[i] = scale[i] * gradient[i]
    _stretch(force, directions, stretches)
    for i in range(len(scale)):
        momentum[i] += time * force[i]
    momentum, point, gradient = momentum[len(scale) :], point[len(scale) :], gradient[len(scale) :]
    for i in range(len(point)):
        momentum[i] += time * (gradient[i] + point[i])


@kernel
def _drift(momentum: Array, point: Array, metric: Any, time: float) -> None:
    scale, directions, stretches = metric
    velocity, cos, sin = momentum[: len(scale)].copy(), math.cos(time), math.sin(time)
    _stretch(velocity, directions, stretches)
    for i in range(len(scale)):
        point[i] += time * scale[i] * velocity[i]
    momentum, point = momentum[len(scale) :], point[len(scale) :]
    for i in range(len(point)):
        point[i], momentum[i] = cos * point[i] + sin * momentum[i], cos * momentum[i] - sin * point[i]


@kernel
def trajectory(
    point: Array, momentum: Array, gradient: Array, density: Any, metric: Any, step: float, steps: int
) -> tuple[float, Array, Array]:
    """Move `point` and `momentum` in place, and give the value, gradient and scores at the end.

    `metric` is a `Metric` of the point's first entries. The offsets are the rest. With no steps, it
    only evaluates.
    """
    for made in range(steps + 1):
        if made:
            _kick(momentum, point, gradient, metric, step if made > 1 else step / 2)
            _drift(momentum, point, metric, step)
        if made or not steps:
            value, gradient, scores = log_density(point, density, made == steps)
    if steps:
        _kick(momentum, point, gradient, metric, step / 2)
    return value, gradient, scores


# The same steps, for a `density` that is a Python function of the point.
python_trajectory = FunctionType(
    trajectory.py_func.__code__, globals() | {"log_density": lambda point, density, valued: density(point)}
)
