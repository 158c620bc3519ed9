"""The columns whose cells are two numbers each: `x`, and a mark. Otherwise as in `columns.py`."""

from __future__ import annotations

import math

from bayes.kernels import columns
from bayes.kernels.columns import read, sum_of_logs
from mtpca.model.families.zero_inflated_lognormal import SHARPEST
from mtpca.model.kernels.compiling import inlined, inner
from mtpca.model.kernels.elementary import LOG_SQRT_2PI, digamma, exp, log, mills
from mtpca.support.numerics.arrays import Array


@inlined
def _log_cdf(t: float, used: float) -> tuple[float, float, float]:
    """log Φ(t) is the first plus the log of the second, and its slope the third. Zero unless `used`."""
    log_density, tail, left = -t * t / 2 - LOG_SQRT_2PI, mills(abs(t)), used if t < 0 else 0.0
    density = exp(log_density) * (used - left)
    rest = left * tail + (1 - left) - density * tail
    return left * log_density, rest, (left + density) / rest


@inner
def _censored_normal(
    x: Array, side: Array, w: Array, aux: Array, aux_slope: Array, work: Array, valued: bool
) -> float:
    inverse, value, total, rests = math.exp(-aux[0] / 2), 0.0, 0.0, work[0]
    for i in range(len(x)):
        seen, residual = read((x[i] - w[i]) * inverse)
        exact = seen - abs(side[i])
        part, rests[i], hazard = _log_cdf(-side[i] * residual, abs(side[i]))
        slope = exact * residual + side[i] * hazard
        value += part - exact * (residual * residual + aux[0]) / 2
        total, w[i] = total + slope * residual - exact, slope * inverse
    aux_slope[0] += total / 2
    return value + sum_of_logs(rests) if valued else 0.0


@inner
def _amount(
    log_x: Array, mark: Array, w: Array, aux: Array, aux_slope: Array, work: Array, valued: bool
) -> float:
    """`mark` is −1 at a zero."""
    inverse, threshold, rho = math.exp(-aux[0] / 2), aux[1], SHARPEST / (1 + math.exp(-aux[2]))
    steep, rests = 1 / math.sqrt(1 - rho * rho), work[0]
    value, in_noise, in_threshold, in_rho = 0.0, 0.0, 0.0, 0.0
    for i in range(len(log_x)):
        seen, residual = read((log_x[i] - w[i]) * inverse)
        positive = seen + mark[i]
        residual, pace = residual * positive, positive * steep + mark[i]
        t = ((w[i] - threshold) * inverse + rho * residual) * pace
        part, rests[i], hazard = _log_cdf(t, seen)
        value += part - (residual * residual + positive * aux[0]) / 2
        in_noise += residual * residual - positive - hazard * t
        in_threshold += hazard * pace
        in_rho += hazard * positive * (residual + t * rho * steep)
        w[i] = (residual + hazard * pace * (1 - rho * positive)) * inverse
    aux_slope[0] += in_noise / 2
    aux_slope[1] -= in_threshold * inverse
    aux_slope[2] += in_rho * steep * rho * (1 - rho / SHARPEST)
    return value + sum_of_logs(rests) if valued else 0.0


@inlined
def _gammas(x: float) -> tuple[float, float]:
    """log Γ(x), up to a constant, and x times its slope. Stirling's series at x + 6 needs no branch."""
    u, far = x * (x + 5), x + 6
    product = u * (u + 4) * (u + 6)
    inverse, log_far = 1 / far, log(far)
    square = inverse * inverse
    value = (
        (far - 0.5) * log_far
        - far
        + inverse * (1 / 12 - square * (1 / 360 - square * (1 / 1260 - square / 1680)))
    )
    slope = log_far - inverse / 2 - square * (1 / 12 - square * (1 / 120 - square * (1 / 252 - square / 240)))
    return value - log(product), x * (slope - (2 * x + 5) * (u * (3 * u + 20) + 24) / product)


@inner
def _share(
    log_x: Array, log_rest: Array, w: Array, aux: Array, aux_slope: Array, work: Array, valued: bool
) -> float:
    """A positive `log_x` marks a zero, and a positive `log_rest` a one."""
    precision, zero_odds, one_odds, totals = exp(min(aux[0], 100.0)), exp(aux[1]), exp(aux[2]), work[0]
    value, count, in_precision, in_zero, in_one = 0.0, 0.0, 0.0, 0.0, 0.0
    for i in range(len(log_x)):
        (seen, first), second, odds = read(log_x[i]), log_rest[i], exp(w[i])
        zero, one = 1.0 if first > 0 else 0.0, 1.0 if second > 0 else 0.0
        between, rest = seen - zero - one, 1 / (1 + odds)
        a, b = precision * odds * rest, precision * rest
        (gamma_a, slope_a), (gamma_b, slope_b) = _gammas(a), _gammas(b)
        in_a, in_b = between * (a * first - slope_a), between * (b * second - slope_b)
        low, high = seen * zero_odds / odds, seen * one_odds * odds
        totals[i] = total = 1 + low + high
        value += between * (a * first + b * second - gamma_a - gamma_b)
        value += zero * (aux[1] - w[i]) + one * (aux[2] + w[i])
        zero, one = zero - low / total, one - high / total
        count, in_precision, in_zero, in_one = (
            count + between,
            in_precision + in_a + in_b,
            in_zero + zero,
            in_one + one,
        )
        w[i] = (in_a - in_b * odds) * rest + one - zero
    aux_slope[0] += in_precision + count * precision * digamma(precision)
    aux_slope[1] += in_zero
    aux_slope[2] += in_one
    return value + count * math.lgamma(precision) - sum_of_logs(totals) if valued else 0.0


@inner
def column(
    code: int, x: Array, marks: Array, w: Array, aux: Array, aux_slope: Array, work: Array, valued: bool
) -> float:
    if code == columns.CENSORED_NORMAL:
        return _censored_normal(x, marks, w, aux, aux_slope, work, valued)
    if code == columns.AMOUNT:
        return _amount(x, marks, w, aux, aux_slope, work, valued)
    return _share(x, marks, w, aux, aux_slope, work, valued)
