"""One column's log likelihood, up to a constant, for each family.

Each function takes the column's cells (NaN at gaps) and its W, which it overwrites with the slopes
in W. It writes the slopes in the auxiliary parameters into `aux_slope`.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import special
from scipy.interpolate import CubicHermiteSpline

from bayes.kernels import kernel
from mtpca.interface import LOG_SQRT_2PI, Array

NORMAL, EXPONENTIAL, POISSON, PROBIT, GAMMA, NEGATIVE_BINOMIAL, ZERO_INFLATED, ORDINAL, SOFTMAX = range(9)

# log Φ as a spline, good to 1e-10 and several times faster than erfc, log and exp.
LOW, HIGH, KNOTS_A_UNIT = -40.0, 9.0, 64
_knots = np.linspace(LOW, HIGH, int(HIGH - LOW) * KNOTS_A_UNIT + 1)
_values = special.log_ndtr(_knots)
SPLINE = CubicHermiteSpline(_knots, _values, np.exp(-(_knots**2) / 2 - LOG_SQRT_2PI - _values)).c.T.copy()
TABLED_COUNTS = 32


@kernel
def _log_ndtr(t: float) -> tuple[float, float]:
    """log Φ and its slope."""
    if not t > LOW:
        inverse = 1 / (t * t)
        series = inverse * (2.5 * inverse - 1)
        return series - t * t / 2 - math.log(-t) - LOG_SQRT_2PI, (2 * inverse - 1) / t - t
    if t >= HIGH:
        return 0.0, 0.0
    knot = min(int((t - LOW) * KNOTS_A_UNIT), len(SPLINE) - 1)
    s = t - LOW - knot / KNOTS_A_UNIT
    a, b, c = SPLINE[knot, 0], SPLINE[knot, 1], SPLINE[knot, 2]
    return ((a * s + b) * s + c) * s + SPLINE[knot, 3], (3 * a * s + 2 * b) * s + c


@kernel
def _digamma(x: float) -> float:
    total = 0.0
    while x < 12:
        total, x = total - 1 / x, x + 1
    inverse = 1 / (x * x)
    return total + math.log(x) - 0.5 / x - inverse * (1 / 12 - inverse * (1 / 120 - inverse / 252))


@kernel
def _normal(x: Array, w: Array, aux: Array, aux_slope: Array) -> float:
    precision, squares, count = math.exp(-aux[0]), 0.0, 0.0
    for i in range(len(x)):
        seen = x[i] == x[i]
        residual = x[i] - w[i] if seen else 0.0
        squares += residual * residual
        count += 1.0 if seen else 0.0
        w[i] = residual * precision
    aux_slope[0] = (squares * precision - count) / 2
    return -(squares * precision + count * aux[0]) / 2


@kernel
def _exponential(x: Array, w: Array) -> float:
    value = 0.0
    for i in range(len(x)):
        if x[i] == x[i]:
            scaled = x[i] * math.exp(w[i])
            value, w[i] = value + w[i] - scaled, 1 - scaled
    return value


@kernel
def _poisson(x: Array, w: Array, log_odds: float) -> tuple[float, float, float]:
    """With zeros inflated at these odds, unnormalised. Also the counts of extra zeros and of cells."""
    value, extra, count, odds = 0.0, 0.0, 0.0, math.exp(log_odds)
    for i in range(len(x)):
        if x[i] == x[i]:
            mean, count = math.exp(w[i]), count + 1
            if odds > 0 and x[i] == 0:
                total = odds + math.exp(-mean)
                value, extra, w[i] = value + math.log(total), extra + odds / total, mean * (odds / total - 1)
            else:
                value, w[i] = value + x[i] * w[i] - mean, x[i] - mean
    return value, extra, count


@kernel
def _probit(x: Array, w: Array) -> float:
    value = 0.0
    for i in range(len(x)):
        if x[i] == x[i]:
            sign = 2 * x[i] - 1
            log_probability, slope = _log_ndtr(sign * w[i])
            value, w[i] = value + log_probability, sign * slope
    return value


@kernel
def _gamma(log_x: Array, w: Array, aux: Array, aux_slope: Array) -> float:
    shape, total, count = math.exp(aux[0]), 0.0, 0.0
    for i in range(len(log_x)):
        if log_x[i] == log_x[i]:
            excess = log_x[i] - w[i]
            ratio = math.exp(excess)
            total, count, w[i] = total + excess - ratio, count + 1, shape * (ratio - 1)
    aux_slope[0] = shape * (total + count * (aux[0] + 1 - _digamma(shape)))
    return shape * (total + count * aux[0]) - count * math.lgamma(shape)


@kernel
def _negative_binomial(x: Array, w: Array, aux: Array, aux_slope: Array) -> float:
    size, value, by_size, by_odds = math.exp(-aux[0]), 0.0, 0.0, 0.0
    log_gamma, digamma, tally = math.lgamma(size), _digamma(size), np.zeros(TABLED_COUNTS)
    for i in range(len(x)):
        if x[i] == x[i]:
            odds = math.exp(w[i] + aux[0])
            softplus = math.log(1 + odds) if odds > 1e-4 else odds * (1 - odds * (0.5 - odds / 3))
            value += x[i] * (w[i] + aux[0]) - (x[i] + size) * softplus
            w[i] = (x[i] - size * odds) / (1 + odds)
            by_odds, by_size = by_odds + w[i], by_size - softplus
            if x[i] < TABLED_COUNTS:
                tally[int(x[i])] += 1
            else:
                value, by_size = (
                    value + math.lgamma(x[i] + size) - log_gamma,
                    by_size + _digamma(x[i] + size) - digamma,
                )
    # Γ(x + size) / Γ(size) has the factor size + k for each k under x.
    above = 0.0
    for k in range(TABLED_COUNTS - 2, -1, -1):
        above += tally[k + 1]
        value, by_size = value + above * math.log(size + k), by_size + above / (size + k)
    aux_slope[0] = by_odds - size * by_size
    return value


@kernel
def _ordinal(x: Array, w: Array, aux: Array, aux_slope: Array, n_levels: int) -> float:
    cuts, cut_slope, middle = np.zeros(n_levels - 1), np.zeros(n_levels - 1), 0.0
    for k in range(1, n_levels - 1):
        cuts[k] = cuts[k - 1] + math.exp(aux[k - 1])
        middle += cuts[k] / (n_levels - 1)
    value, total = 0.0, 0.0
    for i in range(len(x)):
        if x[i] == x[i]:
            level, centred = int(x[i]), w[i] + middle
            lower = cuts[level - 1] - centred if level > 0 else -np.inf
            upper = cuts[level] - centred if level < n_levels - 1 else np.inf
            # Reflect into the left tail, where Φ keeps its precision.
            near, near_slope = _log_ndtr(min(upper, -lower))
            far_slope = 0.0
            if 0 < level < n_levels - 1:
                far, far_slope = _log_ndtr(min(lower, -upper))
                ratio = math.exp(far - near)
                near += math.log(1 - ratio)
                near_slope, far_slope = near_slope / (1 - ratio), far_slope * ratio / (1 - ratio)
            at_upper, at_lower = (near_slope, far_slope) if upper < -lower else (far_slope, near_slope)
            cut_slope[min(level, n_levels - 2)] += at_upper
            cut_slope[max(level - 1, 0)] -= at_lower
            value, w[i] = value + near, at_lower - at_upper
            total += w[i]
    above = 0.0
    for k in range(n_levels - 2, 0, -1):
        above += cut_slope[k] + total / (n_levels - 1)
        aux_slope[k - 1] = math.exp(aux[k - 1]) * above
    return value


@kernel
def softmax(x: Array, w: Array) -> float:
    """For one label: its indicators and their W, (levels, rows)."""
    value = 0.0
    for i in range(x.shape[1]):
        top, total = w[0, i], 0.0
        for level in range(len(x)):
            top = max(top, w[level, i])
        if x[0, i] == x[0, i]:
            for level in range(len(x)):
                value += x[level, i] * (w[level, i] - top)
                w[level, i] = math.exp(w[level, i] - top)
                total += w[level, i]
            value -= math.log(total)
            for level in range(len(x)):
                w[level, i] = x[level, i] - w[level, i] / total
    return value


@kernel
def column(code: int, n_levels: int, x: Array, w: Array, aux: Array, aux_slope: Array) -> float:
    """The slopes at gaps are left as they come."""
    if code == NORMAL:
        return _normal(x, w, aux, aux_slope)
    if code == EXPONENTIAL:
        return _exponential(x, w)
    if code == POISSON:
        return _poisson(x, w, -np.inf)[0]
    if code == PROBIT:
        return _probit(x, w)
    if code == GAMMA:
        return _gamma(x, w, aux, aux_slope)
    if code == NEGATIVE_BINOMIAL:
        return _negative_binomial(x, w, aux, aux_slope)
    if code == ZERO_INFLATED:
        value, extra, count = _poisson(x, w, aux[0])
        aux_slope[0] = extra - count / (1 + math.exp(-aux[0]))
        return value - count * math.log1p(math.exp(aux[0]))
    if code == ORDINAL:
        return _ordinal(x, w, aux, aux_slope, n_levels)
    return 0.0
