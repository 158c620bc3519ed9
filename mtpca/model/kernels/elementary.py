"""exp, log and the normal tail as polynomials without branches, and the loops that multiply arrays.

A call to the C library would stop a loop from vectorising. Each function is good to about 1e-13.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic
from scipy import special

from mtpca.model.kernels.compiling import inlined, inner
from mtpca.support.numerics.arrays import Array

LOG_2, LOG_SQRT_2PI = math.log(2), math.log(2 * math.pi) / 2
MILLS_CENTRE = 4.0


def _reinterpret(source: Any, target: Any) -> Any:
    def typed(_context: Any, _value: Any) -> Any:
        return target(source), lambda context, builder, _, given: builder.bitcast(
            given[0], context.get_value_type(target)
        )

    return intrinsic(typed)


def _polynomial(function: Callable[[Array], Array], degree: int, low: float, high: float) -> Any:
    """Chebyshev's interpolant, written out as Horner's rule on its even and its odd powers side by side."""
    series = np.polynomial.Chebyshev.interpolate(function, degree, (low, high))
    coefficients = series.convert(kind=np.polynomial.Polynomial).coef.tolist()

    def generate(context: Any, builder: Any, _: Any, given: Any) -> Any:
        def multiply_add(a: Any, b: Any, c: Any) -> Any:
            return builder.fadd(builder.fmul(a, b, flags=["contract"]), c, flags=["contract"])

        square, halves = builder.fmul(given[0], given[0]), []
        for powers in (coefficients[0::2], coefficients[1::2]):
            total, *rest = (context.get_constant(types.float64, value) for value in reversed(powers))
            for coefficient in rest:
                total = multiply_add(total, square, coefficient)
            halves.append(total)
        return multiply_add(halves[1], given[0], halves[0])

    def typed(_context: Any, _value: Any) -> Any:
        return types.float64(types.float64), generate

    return intrinsic(typed)


def _scaled_mills(u: Array) -> Array:
    t = MILLS_CENTRE * (1 + u) / (1 - u)
    return special.erfcx(t / math.sqrt(2)) * math.sqrt(math.pi / 2) * (t + MILLS_CENTRE)


_bits, _from_bits = _reinterpret(types.float64, types.int64), _reinterpret(types.int64, types.float64)
_exp_near_zero = _polynomial(np.exp, 10, -LOG_2 / 2, LOG_2 / 2)
_log_over_ratio = _polynomial(lambda square: 2 * np.arctanh(square**0.5) / square**0.5, 6, 0, 0.0295)
_mills = _polynomial(_scaled_mills, 18, -1, 1)
# Adding this puts a whole number into the lowest bits.
_SHIFT = 2.0**52
_SQRT_HALF_BITS, _ONE_BITS = 0x3FE6A09E667F3BCD, 0x3FF0000000000000


@inlined
def exp(x: float) -> float:
    """It levels off at ±300, short of overflow."""
    x = -300.0 if x < -300.0 else x
    x = 300.0 if x > 300.0 else x
    power = np.floor(x / LOG_2 + 0.5)
    return _exp_near_zero(x - power * LOG_2) * _from_bits(_bits(power + (_SHIFT + 1023)) << 52)


@inlined
def log(x: float) -> float:
    """Of a positive number."""
    biased = (_bits(x) + (_ONE_BITS - _SQRT_HALF_BITS)) >> 52
    near_one = _from_bits(_bits(x) - (biased << 52) + _ONE_BITS)
    ratio = (near_one - 1) / (near_one + 1)
    return np.float64(np.int32(biased - 1023)) * LOG_2 + ratio * _log_over_ratio(ratio * ratio)


@inlined
def log1p(x: float) -> float:
    return log(1 + x) if x > 1e-4 else x * (1 - x * (0.5 - x / 3))


@inlined
def mills(t: float) -> float:
    """Φ(−t) / φ(t), for any t from zero up. Tails written with it never underflow."""
    inverse = 1 / (t + MILLS_CENTRE)
    return _mills((t - MILLS_CENTRE) * inverse) * inverse


@inlined
def _within_one(curvature: float) -> float:
    """Where that of a normal probability lies, but for rounding far in a tail."""
    curvature = 0.0 if curvature < 0 else curvature
    return 1.0 if curvature > 1 else curvature


@inlined
def tail(t: float) -> tuple[float, float, float, float]:
    """log Φ(t) is the first number plus the log of the second. Then its slope, and minus its second slope.

    That is log φ + log(Φ / φ) in the left half, and log(1 − φ × Mills's ratio) in the right.
    """
    log_density, ratio, left = -t * t / 2 - LOG_SQRT_2PI, mills(abs(t)), 1.0 if t < 0 else 0.0
    density = exp(log_density) * (1 - left)
    rest = left * ratio + (1 - left) - density * ratio
    hazard = (left + density) / rest
    return left * log_density, rest, hazard, _within_one(hazard * (hazard + t))


@inlined
def interval(low: float, high: float) -> tuple[float, float, float, float, float]:
    """log(Φ(high) − Φ(low)) in two parts; φ at each end over that probability; and the curvature."""
    # Reflect into the left tail, where Φ keeps its precision.
    reflect = low + high > 0
    near, far = -low if reflect else high, -high if reflect else low
    log_density, ratio = -near * near / 2 - LOG_SQRT_2PI, exp((near - far) * (near + far) / 2)
    density, within, beyond = exp(log_density), mills(abs(near)), ratio * mills(-far)
    left = 1.0 if near < 0 else 0.0
    rest = abs(left * (within - beyond) + (1 - left) * (1 - density * (within + beyond))) + 1e-100
    at_near = (left + (1 - left) * density) / rest
    at_low, at_high = at_near * (1.0 if reflect else ratio), at_near * (ratio if reflect else 1.0)
    curvature = (at_low - at_high) * (at_low - at_high) + high * at_high - low * at_low
    return left * log_density, rest, at_low, at_high, _within_one(curvature)


@inlined
def log_gamma(x: float) -> tuple[float, float, float]:
    """log Γ(x), x times its slope, and x² times its second, to 1e-9. Stirling's series is taken at x + 6."""
    u, far, pace = x * (x + 5), x + 6, 2 * x + 5
    product, in_u = u * (u + 4) * (u + 6), u * (3 * u + 20) + 24  # x (x + 1) ... (x + 5)
    inverse, log_far, share = 1 / far, log(far), x / product
    square, steps = inverse * inverse, share * pace * in_u
    value = inverse * (1 / 12 - square * (1 / 360 - square * (1 / 1260 - square / 1680)))
    slope = inverse / 2 + square * (1 / 12 - square * (1 / 120 - square * (1 / 252 - square / 240)))
    bend = 1 + inverse / 2 + square * (1 / 6 - square * (1 / 30 - square * (1 / 42 - square / 30)))
    return (
        (far - 0.5) * log_far - far + LOG_SQRT_2PI + value - log(product),
        x * (log_far - slope) - steps,
        x * (x * inverse * bend - share * (2 * in_u + pace * pace * (6 * u + 20))) + steps * steps,
    )


@inner
def sum_of_logs(x: Array) -> float:
    total = 0.0
    for i in range(len(x)):
        total += log(x[i])
    return total


@inner
def add_product(total: Array, factor: float, x: Array, y: Array) -> None:
    for i in range(len(total)):
        total[i] += factor * x[i] * y[i]


@inner
def project(move: Array, direction: Array, nodes: Array) -> None:
    """move = direction @ nodes."""
    last = len(nodes) - 1
    x, y, z = nodes[0], nodes[min(1, last)], nodes[min(2, last)]
    u, v, w = direction[0], direction[1] if last > 0 else 0.0, direction[2] if last > 1 else 0.0
    for q in range(len(move)):
        move[q] = u * x[q] + v * y[q] + w * z[q]
    for k in range(3, len(nodes)):
        length, along = direction[k], nodes[k]
        for q in range(len(move)):
            move[q] += length * along[q]


@inner
def add_mixtures(total: Array, weights: Array, x: Array) -> None:
    """total += weights' x. Four rows of x at a time spare most of the loads and stores of `total`."""
    rows, n = x.shape
    for j in range(0, rows - 3, 4):
        x0, x1, x2, x3 = x[j], x[j + 1], x[j + 2], x[j + 3]
        for k in range(len(total)):
            out, a, b, c, d = total[k], weights[j, k], weights[j + 1, k], weights[j + 2, k], weights[j + 3, k]
            for i in range(n):
                out[i] += a * x0[i] + b * x1[i] + c * x2[i] + d * x3[i]
    for j in range(rows - rows % 4, rows):
        for k in range(len(total)):
            out, a, x0 = total[k], weights[j, k], x[j]
            for i in range(n):
                out[i] += a * x0[i]


@inner
def add_dots(total: Array, x: Array, y: Array) -> None:
    """total += x y'."""
    rows, n = x.shape
    for j in range(0, rows, 4):
        last = rows - 1
        x0, x1, x2, x3 = x[j], x[min(j + 1, last)], x[min(j + 2, last)], x[min(j + 3, last)]
        for k in range(len(y)):
            other, a, b, c, d = y[k], 0.0, 0.0, 0.0, 0.0
            for i in range(n):
                a, b = a + x0[i] * other[i], b + x1[i] * other[i]
                c, d = c + x2[i] * other[i], d + x3[i] * other[i]
            sums = a, b, c, d
            for step in range(min(4, rows - j)):
                total[j + step, k] += sums[step]
