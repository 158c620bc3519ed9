"""The probability of a normal's tail, and of an interval, for the families that cut W + noise into ranges."""

from __future__ import annotations

import numpy as np
from scipy import special

from mtpca.model.kernels.running import kernels_allowed, run_kernel
from mtpca.support.numerics.arrays import Array
from mtpca.support.numerics.normal import LOG_SQRT_2PI, log_cdf_terms


def tail(t: Array) -> tuple[Array, Array, Array]:
    """log Φ(t), its slope, and minus its second derivative."""
    if not kernels_allowed():
        return log_cdf_terms(t)
    from mtpca.model.kernels.probits import tails

    out = np.empty((3, *t.shape))
    run_kernel(tails, t.ravel(), *out.reshape(3, -1))
    return out[0], out[1], out[2]


def interval(lower: Array, upper: Array, w: Array) -> tuple[Array, Array, Array, Array]:
    """log P(lower < w + N(0, 1) < upper); the density at each end over P; and minus the second slope in w.

    `w` may have further axes in front.
    """
    if kernels_allowed():
        from mtpca.model.kernels.probits import intervals

        out = np.empty((4, *w.shape))
        ends, nodes = (lower.ravel(), upper.ravel()), w.ravel().reshape(-1, lower.size)
        run_kernel(intervals, *ends, nodes, out.reshape(4, *nodes.shape))
        return out[0], out[1], out[2], out[3]
    lower, upper = lower - w, upper - w
    # Reflect into the left tail, where Φ keeps its precision.
    near, far = np.minimum(upper, -lower), np.minimum(lower, -upper)
    chance = special.ndtr(near) - special.ndtr(far)
    if chance.min(initial=1) > 1e-200:
        value, at_lower, at_upper = np.log(chance), _density(lower) / chance, _density(upper) / chance
    else:
        near, far = special.log_ndtr(near), special.log_ndtr(far)
        value = near + np.log(-np.expm1(np.minimum(far - near, -1e-100)))
        at_lower, at_upper = (
            np.exp(np.minimum(-0.5 * end**2 - LOG_SQRT_2PI - value, 50)) for end in (lower, upper)
        )
    curvature = np.clip((at_lower - at_upper) ** 2 + upper * at_upper - lower * at_lower, 0, 1)
    return value, at_lower, at_upper, curvature


def _density(end: Array) -> Array:
    """An exponential that underflows is many times slower."""
    return np.exp(np.maximum(-0.5 * end * end - LOG_SQRT_2PI, -600))
