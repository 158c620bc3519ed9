"""One column's log likelihood, up to a constant, for each family.

Each function takes some of the column's cells (NaN where missing) and their W, which it overwrites with the
slopes in W, zero where missing. It adds the slopes in the auxiliary parameters to `aux_slope`. A trajectory
needs the value only at its end, so the value is right only if `valued`: that spares most logarithms.
`work` is scratch space, (4, rows).
"""

from __future__ import annotations

import math

import numpy as np

from mtpca.model.kernels.compiling import inlined, inner
from mtpca.model.kernels.elementary import digamma, exp, interval, log, log1p, tail
from mtpca.support.numerics.arrays import Array

NORMAL, EXPONENTIAL, POISSON, PROBIT, GAMMA, NEGATIVE_BINOMIAL, ZERO_INFLATED, ORDINAL, SOFTMAX = range(9)
# These take a second number for each cell, and are in `marked.py`.
CENSORED_NORMAL, AMOUNT, SHARE = range(9, 12)
# Stands for the outer cut points.
FAR = 1e8


@inner
def sum_of_logs(x: Array) -> float:
    total = 0.0
    for i in range(len(x)):
        total += log(x[i])
    return total


@inlined
def read(cell: float) -> tuple[float, float]:
    """One if a cell is observed, and its value; else zeros. A sum under a condition would not vectorise."""
    return 1.0 if cell == cell else 0.0, cell if cell == cell else 0.0


@inner
def _normal(x: Array, w: Array, aux: Array, aux_slope: Array) -> float:
    precision, squares, count = math.exp(-aux[0]), 0.0, 0.0
    for i in range(len(x)):
        seen, residual = read(x[i] - w[i])
        squares, count, w[i] = squares + residual * residual, count + seen, residual * precision
    aux_slope[0] += (squares * precision - count) / 2
    return -(squares * precision + count * aux[0]) / 2


@inner
def _log_linear(x: Array, w: Array, counted: bool) -> float:
    """a w − b e^w: a count has (a, b) = (x, 1), and a waiting time (1, x)."""
    value = 0.0
    for i in range(len(x)):
        seen, cell = read(x[i])
        a, rate = cell if counted else seen, (seen if counted else cell) * exp(w[i])
        value, w[i] = value + a * w[i] - rate, a - rate
    return value


@inner
def _zero_inflated(x: Array, w: Array, aux: Array, aux_slope: Array, work: Array, valued: bool) -> float:
    odds, value, extra, count, totals = math.exp(aux[0]), 0.0, 0.0, 0.0, work[0]
    for i in range(len(x)):
        (seen, cell), zero, mean = read(x[i]), 1.0 if x[i] == 0 else 0.0, exp(w[i])
        none = exp(-mean)
        totals[i] = zero * (odds + none) + (1 - zero)
        inverse = zero / totals[i]
        value, extra, count = value + cell * w[i] - (seen - zero) * mean, extra + odds * inverse, count + seen
        w[i] = cell - mean * (seen - zero + none * inverse)
    aux_slope[0] += extra - count * odds / (1 + odds)
    return value + sum_of_logs(totals) - count * math.log1p(odds) if valued else 0.0


@inner
def _probit(x: Array, w: Array, work: Array, valued: bool) -> float:
    value, rests = 0.0, work[0]
    for i in range(len(x)):
        seen, cell = read(x[i])
        sign = 2 * cell - seen
        head, rests[i], hazard = tail(sign * w[i], seen)
        value, w[i] = value + head, sign * hazard
    return value + sum_of_logs(rests) if valued else 0.0


@inner
def _gamma(log_x: Array, w: Array, aux: Array, aux_slope: Array, valued: bool) -> float:
    shape, total, count = math.exp(aux[0]), 0.0, 0.0
    for i in range(len(log_x)):
        seen, excess = read(log_x[i] - w[i])
        ratio = exp(excess) * seen
        total, count, w[i] = total + excess - ratio, count + seen, shape * (ratio - seen)
    aux_slope[0] += shape * (total + count * (aux[0] + 1 - digamma(shape)))
    return shape * (total + count * aux[0]) - count * math.lgamma(shape) if valued else 0.0


@inner
def _negative_binomial(x: Array, w: Array, aux: Array, aux_slope: Array) -> float:
    """Without the part that W does not enter: see `count_constant`."""
    log_dispersion, size, value, total = aux[0], math.exp(-aux[0]), 0.0, 0.0
    for i in range(len(x)):
        (seen, cell), log_odds = read(x[i]), w[i] + log_dispersion
        odds = exp(log_odds) * seen
        softplus, slope = log1p(odds), (cell - size * odds) / (1 + odds)
        value += cell * log_odds - (cell + size) * softplus
        total, w[i] = total + slope + size * softplus, slope
    aux_slope[0] += total
    return value


@inner
def count_constant(values: Array, counts: Array, aux: Array, aux_slope: Array, valued: bool) -> float:
    """Σ log Γ(x + size) / Γ(size) over a whole negative binomial column, from its distinct values."""
    size, value = math.exp(-aux[0]), 0.0
    at_size = digamma(size)
    for k in range(len(values)):
        if counts[k] == 0:
            break
        aux_slope[0] -= size * counts[k] * (digamma(values[k] + size) - at_size)
        if valued:
            value += counts[k] * (math.lgamma(values[k] + size) - math.lgamma(size))
    return value


@inner
def intervals(lower: Array, upper: Array, rests: Array) -> float:
    """Σ log(Φ(upper) − Φ(lower)) is the result plus the logs of `rests`.

    Each end is overwritten with the density there over that probability.
    """
    value = 0.0
    for i in range(len(lower)):
        head, rests[i], lower[i], upper[i] = interval(lower[i], upper[i])
        value += head
    return value


@inner
def _ordinal(
    x: Array, w: Array, aux: Array, aux_slope: Array, levels: int, work: Array, valued: bool
) -> float:
    # Level k lies between cuts k and k + 1, and a missing cell between the last two.
    cuts, cut_slope, middle = np.zeros(levels + 3), np.zeros(levels + 3), 0.0
    for k in range(2, levels):
        cuts[k] = cuts[k - 1] + math.exp(aux[k - 2])
        middle += cuts[k] / (levels - 1)
    cuts[0], cuts[levels], cuts[levels + 1], cuts[levels + 2] = -FAR, FAR, -FAR, FAR
    lower, upper, total = work[0], work[1], 0.0
    for i in range(len(x)):
        seen, cell = read(x[i])
        lower[i] = cell + (1 - seen) * (levels + 1)
    for i in range(len(x)):
        level, centred = np.uint32(np.int32(lower[i])), w[i] + middle
        lower[i], upper[i] = cuts[level] - centred, cuts[np.uint32(level + 1)] - centred
    value = intervals(lower, upper, work[2])
    for i in range(len(x)):
        w[i] = lower[i] - upper[i]
        total += w[i]
    for k in range(2, levels):
        slope = 0.0
        for i in range(len(x)):
            slope += upper[i] * (x[i] == k - 1) - lower[i] * (x[i] == k)
        cut_slope[k] = slope
    above = 0.0
    for k in range(levels - 1, 1, -1):
        above += cut_slope[k] + total / (levels - 1)
        aux_slope[k - 2] += (cuts[k] - cuts[k - 1]) * above
    return value + sum_of_logs(work[2]) if valued else 0.0


@inner
def softmax(x: Array, w: Array, work: Array, valued: bool) -> float:
    """For one label: its indicators and their W, (levels, rows)."""
    top, total, value, n = work[0], work[1], 0.0, x.shape[1]
    for i in range(n):
        top[i], total[i] = -np.inf, 0.0
    for level in range(len(x)):
        row = w[level]
        for i in range(n):
            here, best = row[i], top[i]
            top[i] = here if here > best else best
    for level in range(len(x)):
        cells, row = x[level], w[level]
        for i in range(n):
            below = row[i] - top[i]
            value += below * read(cells[i])[1]
            row[i] = exp(below)
            total[i] += row[i]
    cells = x[0]
    for i in range(n):
        inverse = 1 / total[i]
        total[i] = inverse if cells[i] == cells[i] else 1.0
    for level in range(len(x)):
        cells, row = x[level], w[level]
        for i in range(n):
            slope = cells[i] - row[i] * total[i]
            row[i] = slope if cells[i] == cells[i] else 0.0
    return value + sum_of_logs(total) if valued else 0.0


@inner
def column(
    code: int, levels: int, x: Array, w: Array, aux: Array, aux_slope: Array, work: Array, valued: bool
) -> float:
    """Any family but the softmax, whose levels go together."""
    if code == NORMAL:
        return _normal(x, w, aux, aux_slope)
    if code in (EXPONENTIAL, POISSON):
        return _log_linear(x, w, code == POISSON)
    if code == PROBIT:
        return _probit(x, w, work, valued)
    if code == GAMMA:
        return _gamma(x, w, aux, aux_slope, valued)
    if code == NEGATIVE_BINOMIAL:
        return _negative_binomial(x, w, aux, aux_slope)
    if code == ZERO_INFLATED:
        return _zero_inflated(x, w, aux, aux_slope, work, valued)
    if code == ORDINAL:
        return _ordinal(x, w, aux, aux_slope, levels, work, valued)
    return 0.0
