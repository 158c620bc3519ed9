"""Numbers that stand apart from the rest of their column: likely codes for "missing", and wild cells."""

from __future__ import annotations

from itertools import pairwise
from math import isfinite, log
from statistics import median
from typing import NamedTuple

from mtpca.data.profiles.profile import Profile
from mtpca.data.table.missing import looks_like_code
from mtpca.model.families import Family

FEWEST_ROWS = 20
MOST_CODES = 4
# Were the values to thin out evenly, a code would stand so far out once in this many columns.
ODDS = 1000
# The empty stretch before a wild cell, in deviations of the other cells and of their logarithms.
WILD_GAP, WILD_LOG_GAP = 5.0, 3.0


class Odd(NamedTuple):
    codes: tuple[float, ...] = ()
    wild: tuple[float, ...] = ()  # one cell each

    @property
    def values(self) -> tuple[float, ...]:
        return self.codes + self.wild


def odd_values(profile: Profile) -> Odd:
    """Each end is judged against the rest, and again once the other end is gone."""
    odd = Odd()
    if profile.rows < FEWEST_ROWS:
        return odd
    for side in (1, -1, 1):
        found = _at_end(profile, side)
        if found.values:
            odd, profile = Odd(odd.codes + found.codes, odd.wild + found.wild), profile.without(found.values)
        elif side < 0:
            break
    return odd


def _at_end(profile: Profile, side: int) -> Odd:
    inwards = profile.extremes.numbers[::-side]
    if len(inwards) < 3:
        return Odd()
    n_codes = next((i for i, value in enumerate(inwards) if not looks_like_code(value)), len(inwards))
    for count in range(min(n_codes, MOST_CODES, len(inwards) - 2), 0, -1):
        if _are_codes(profile, inwards[:count], inwards[count : count + 4], side):
            return Odd(codes=tuple(sorted(inwards[:count])))
    end, rows = inwards[0], profile.extremes.tallies[inwards[0]][1]
    if rows == 1 and _is_wild(profile, end, inwards[1], side):
        return Odd(wild=(end,))
    # A blood pressure of zero: the other values are bell-shaped, and keep far from it.
    if end == 0 and side < 0 and 1 < rows <= 0.05 * profile.rows and profile.n_values > 20:
        rest = profile.without([end]).shape
        if abs(rest.skewness) < 1 and rest.mean > 4 * rest.variance**0.5 < 4 * inwards[1]:
            return Odd(codes=(end,))
    return Odd()


def _are_codes(profile: Profile, codes: list[float], nearest: list[float], side: int) -> bool:
    tallies = profile.extremes.tallies
    rows = sum(tallies[code][1] for code in codes)
    if rows > 0.6 * profile.rows or (side < 0 and codes[-1] > 0) or (side > 0 and codes[-1] < 0):
        return False
    steps = abs(codes[-1] - nearest[0]) / median(abs(a - b) for a, b in pairwise(nearest))
    if steps < 2 and codes != [-1]:
        return False
    rest = profile.without(codes)
    # Measurements that stop at a limit, such as 9 or 99, lie close under it.
    if not rest.whole and abs(codes[-1] - nearest[0]) < 0.5 * rest.shape.variance**0.5:
        return False
    # A scale stops short with many rows at its end. A tail thins out.
    stops_short = tallies[nearest[0]][1] >= max(10, 0.04 * rest.rows)
    negative = side < 0 and rest.minimum >= 0
    if codes == [-1] and nearest[0] == 0 and rest.whole and rest.maximum > 4:
        return stops_short or rows > 3 * tallies[0][1] + 10
    past_a_scale = stops_short and rest.minimum <= 1
    if steps < 2 or (abs(codes[-1]) in (7, 8) and 9 not in codes and not negative and not past_a_scale):
        return False
    if abs(codes[0]) < 10 and side < 0 and not negative:
        return False
    # Among the few values of a tail, two or three rows at 9 are no surprise.
    repeats = rows - 2 * (abs(codes[0]) < 10 and not negative)
    surprise = repeats * log(steps) - (len(codes) - 1) * log(steps)
    if surprise > log(ODDS) or (stops_short and steps >= 4 - 2 * negative and rest.shape.skewness < 2):
        return True
    return abs(codes[-1]) > 50 and _is_far(rest, codes[-1], nearest[0], side)


def _is_wild(profile: Profile, value: float, nearest: float, side: int) -> bool:
    # Most ends fail here, at no cost.
    if abs(value - nearest) < 2 * profile.shape.variance**0.5 and not (0 < 8 * value < nearest):
        return False
    return _is_far(profile.without([value]), value, nearest, side)


def _is_far(rest: Profile, value: float, nearest: float, side: int) -> bool:
    gap, span, shape = abs(value - nearest), rest.maximum - rest.minimum, rest.shape
    log_deviation = rest.log_shape.variance**0.5
    if side < 0 and value > 0 and shape.skewness > 0.8 and rest.log_shape.skewness > -0.3:
        return log(nearest / value) > max(2, 5 * log_deviation)
    if gap < max(WILD_GAP * shape.variance**0.5, 0.75 * span):
        return False
    if side * shape.skewness < 0.3:
        return gap > 1.5 * span or rest.n_values > 11
    # A long tail brings large values of itself.
    if side < 0 or rest.minimum < 0:
        return gap > 8 * span
    small_counts = rest.whole and rest.minimum <= 1
    return log(value / nearest) > max(WILD_LOG_GAP * log_deviation, log(10) * small_counts)


def unusual_values(profile: Profile) -> tuple[float, ...]:
    """What should have no say in a column's family."""
    return odd_values(profile).values or tuple(_lone_values(profile)[:1])


def _lone_values(profile: Profile) -> list[float]:
    """Single cells that alone break a bound: the one zero, the one negative, the one fraction."""
    numbers, tallies = profile.extremes.numbers, profile.extremes.tallies
    if profile.rows < FEWEST_ROWS or len(numbers) < 3:
        return []
    lone = []
    if numbers[0] == 0 or numbers[0] < 0 <= numbers[1]:
        lone.append(numbers[0])
    if len(fractions := [value for value in numbers if value != int(value)]) == 1:
        lone.append(fractions[0])
    if len(numbers) == 3:
        for end, middle, far in (numbers, numbers[::-1]):
            # Counts with so many ones would have more twos.
            if min(tallies[middle][1] ** 2 / tallies[far][1] / 2, tallies[far][1]) >= 15:
                lone.append(end)
    return [value for value in lone if tallies[value][1] == 1]


def may_have_odd_values(lows: list[float], highs: list[float], family: Family) -> bool:
    """From the two least of the minima of some runs of rows, and the two greatest of their maxima."""
    (low, next_low), (high, next_high) = lows, highs
    if not isfinite(low + next_low + high + next_high):
        return True
    span = next_high - next_low
    bell_shaped, ratio = family.has_units, 0.0
    if not bell_shaped and 100 * next_low < next_high:
        # The least that `_is_far` asks of a long tail, whose logarithms span at most 20 deviations.
        ratio = (next_high / next_low) ** (WILD_LOG_GAP / 20) if next_low > 0 else 3.0
    far_up = high - next_high > 0.7 * span and (not ratio or high > ratio * next_high)
    far_down = next_low - low > 0.7 * span or (0 < 8 * low < next_low and next_high < 1e4 * next_low)
    return (
        far_up
        or far_down
        or looks_like_code(high)
        or (looks_like_code(low) and low < 0)
        or (bell_shaped and low == 0)
    )
