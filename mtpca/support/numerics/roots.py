"""Many small equations solved at once, as whole arrays.

scipy's elementwise solvers take no derivative, and their overhead exceeds a whole small fit.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from mtpca.support.numerics.arrays import Array, Indices, Mask


def increasing_root(
    function: Callable[[Array, Indices], tuple[Array, Array]], start: Array, bound: Array | float
) -> Array:
    """Roots of increasing functions within ±bound, or the nearer end where there is none.

    `function(x, which)` gives the values and slopes of the functions numbered `which`.
    """
    limit = np.broadcast_to(bound, start.shape)
    root = np.clip(start, -limit, limit)
    which, x = np.arange(len(root)), root.copy()
    low, high = np.full_like(x, -np.inf), np.full_like(x, np.inf)
    for _ in range(60):
        if not len(which):
            break
        value, slope = function(x, which)
        low, high = np.where(value <= 0, x, low), np.where(value >= 0, x, high)
        proposal = np.clip(x - value / np.maximum(slope, 1e-100), -limit, limit)
        astray = ((proposal <= low) | (proposal >= high)) & (proposal != x)
        root[which] = np.where(astray, (np.maximum(low, -limit) + np.minimum(high, limit)) / 2, proposal)
        # A Newton step squares the error; a bisection only halves it.
        moving = np.abs(root[which] - x) > np.where(astray, 1e-11, 1e-7)
        which, low, high, limit = which[moving], low[moving], high[moving], limit[moving]
        x = root[which]
    return root


def _leaving(x: Array, step: Array, lower: Array, upper: Array) -> Mask:
    return ((x <= lower) & (step < 0)) | ((x >= upper) & (step > 0))


def match_in_box(mismatch: Callable[[Array], Array], start: Array, lower: Array, upper: Array) -> Array:
    """Solve k systems of m equations in m bounded unknowns, each of order one, given as (m, k).

    Equation i belongs to unknown i, and is given up when that unknown rests on a bound.
    `mismatch` must accept further axes between the first and the last.
    """
    size, nudge = len(start), 1e-5
    eye = np.eye(size)
    probes = nudge * np.hstack([np.zeros((size, 1)), eye])[:, :, None]
    x = np.clip(start, lower, upper)
    reach, previous = np.ones(x.shape[1]), np.zeros_like(x)
    for _ in range(60):
        values = mismatch(x[:, None] + probes)
        residual = values[:, 0].T[..., None]
        jacobian = ((values[:, 1:] - values[:, :1]) / nudge).transpose(2, 0, 1) + 1e-10 * eye
        step = -np.linalg.solve(jacobian, residual)[..., 0].T
        held = _leaving(x, step, lower, upper)
        if held.any():
            # The joint step may push one unknown out only because it counts on moving another that is held.
            alone = _leaving(x, -values[:, 0] * np.einsum("kii->ik", jacobian), lower, upper)
            held = (held & (alone | ~(held & alone).any(0))).T[..., None]
            step = -np.linalg.solve(np.where(held, eye, jacobian), residual * ~held)[..., 0].T
        length = np.abs(step).max(0)
        reach = np.where(((step * previous).sum(0) < 0) & (length > reach), reach / 2, reach)
        moved = np.clip(x + step * np.minimum(1, reach / (length + 1e-100)), lower, upper)
        x, previous = moved, moved - x
        if np.abs(previous).max() < 1e-6:
            break
    return x
