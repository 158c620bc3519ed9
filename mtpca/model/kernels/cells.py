"""Each of the `forms` for one cell, given its a, b and t."""

from __future__ import annotations

from mtpca.model.kernels.compiling import inlined
from mtpca.model.kernels.elementary import exp, interval, log, log1p, tail

Terms = tuple[float, float, float]  # the value, its slope in t, and minus its second derivative


@inlined
def square_terms(a: float, b: float, t: float) -> Terms:
    slope = b * (a - t)
    return -0.5 * slope * (a - t), slope, b


@inlined
def rate_terms(a: float, b: float, t: float) -> Terms:
    mean = b * exp(t)
    return a * t - mean, a - mean, mean


@inlined
def odds_terms(a: float, b: float, t: float) -> Terms:
    odds = exp(t)
    against = 1 / (1 + odds)
    pull = b * odds * against
    return a * t - b * log1p(odds), a - pull, pull * against


@inlined
def extra_zero_terms(a: float, b: float, t: float) -> Terms:
    mean = exp(t)
    # exp levels off, and a vast mean times that level would not be zero.
    none = exp(-mean) if mean < 250 else 0.0
    total = a + none + 1e-300
    counted = none / total * mean
    curvature = counted * (1 - mean + counted)
    return b * log(total), -b * counted, b * curvature if curvature > 0 else 0.0


@inlined
def _within_one(curvature: float) -> float:
    """Where that of a normal probability lies, but for rounding far in a tail."""
    curvature = 0.0 if curvature < 0 else curvature
    return 1.0 if curvature > 1 else curvature


@inlined
def tail_terms(a: float, b: float, t: float) -> Terms:
    x = a + b * t
    head, rest, hazard = tail(x, 1.0)
    return head + log(rest), b * hazard, b * b * _within_one(hazard * (hazard + x))


@inlined
def interval_terms(a: float, b: float, t: float) -> Terms:
    seen = 1.0 if a < b else 0.0
    low, high = a - t, b + (1 - seen) - t
    head, rest, at_low, at_high = interval(low, high)
    slope = at_low - at_high
    curvature = _within_one(slope * slope + high * at_high - low * at_low)
    return seen * (head + log(rest)), seen * slope, seen * curvature
