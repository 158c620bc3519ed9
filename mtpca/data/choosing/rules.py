"""The rules that give a column its family. `docs/families.md` lists them in the same order.

None depends on the order of rows. Only that for shares depends on the units of a real-valued column.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mtpca.data.profiles.profile import Profile
from mtpca.data.table import vocabulary
from mtpca.data.table.values import Level, loosely, number_in

MAX_INFERRED_LEVELS = 50
MAX_RATING_LEVELS, MAX_UNEVEN_LEVELS = 11, 7
# Levels must repeat to be told from a few measurements.
ROWS_A_LEVEL = 4
MAX_STRAY_WORDS = 10
MAX_ROUNDED_ZEROS = 0.05
MAX_SCORE = 30
# Fewer distinct fractions do not show that 1 is their bound.
FEWEST_SHARES = 20
COUNTS = ("poisson", "negative_binomial", "zero_inflated_poisson")
A_SCALE = "a scale of"
ROW_NAMES = "a different name in each row"


class Choice(NamedTuple):
    family: str | None
    reason: str


def levels_of(profile: Profile) -> list[Level]:
    """The distinct values, with spellings of one number, or of yes and no, folded into the commonest."""
    levels = vocabulary.in_plain_order(list(profile.values))
    words = {loose for loose in map(loosely, levels) if isinstance(loose, str)}
    if profile.kind == "number" or not words <= vocabulary.YES | vocabulary.NO:
        return levels
    by_weight = sorted(levels, key=lambda level: profile.values[level][0])
    return vocabulary.in_plain_order(list({loosely(level): level for level in by_weight}.values()))


def infer(name: str, profile: Profile) -> Choice:
    choice = _first_rules(name, profile)
    if choice.family in (None, "bernoulli", "categorical") or profile.numeric_share < 1:
        return choice
    if profile.kind == "category":
        return choice
    return (
        _codes(name, profile, choice)
        or _score(name, profile, choice)
        or _share(name, profile, choice)
        or _amount_with_zeros(profile, choice)
        or _long_tailed(profile, choice)
        or choice
    )


def _first_rules(name: str, profile: Profile) -> Choice:
    """All that the paper's four families need."""
    if not profile.rows:
        return Choice(None, "empty")
    if profile.kind == "date" or _are_dates(profile):
        return Choice(None, "dates")
    if profile.kind == "number" or (profile.kind == "text" and _mostly_numbers(profile)):
        if profile.numeric_share < 1 - 1e-12:
            return Choice("gaussian", "numbers")  # the encoder reports the stray word with its row
        return (
            _few_values(profile)
            or _identifier(name, profile)
            or _rating(profile)
            or _count(profile)
            or _amount(profile)
        )
    return _few_values(profile) or _labels(profile)


def within_paper(name: str, profile: Profile) -> Choice:
    """The nearest of the paper's four families."""
    choice = _first_rules(name, profile)
    if choice.family in ("negative_binomial", "zero_inflated_poisson"):
        return Choice("poisson", "counts")
    if choice.family in ("lognormal", "gamma"):
        if _widely_spread(profile):
            return Choice("exponential", "positive and widely spread")
        return Choice("gaussian", "measurements")
    if choice.family == "ordinal" and profile.numeric_share == 1:
        return Choice("gaussian", "a rating, taken as a measurement")
    if choice.family in ("ordinal", "categorical"):
        return Choice(None, "labels, which method='paper' cannot model")
    return choice


def _widely_spread(profile: Profile) -> bool:
    """An exponential column's deviation is never under its mean, but by chance."""
    return profile.shape.variance >= (0.8 * profile.shape.mean) ** 2


def _are_dates(profile: Profile) -> bool:
    if profile.kind != "number":
        dated = sum(bool(vocabulary.DATE.match(str(value))) for value in profile.values)
        return dated > 0.9 * len(profile.values)
    stamps = (
        profile.whole
        and profile.minimum >= 19000101
        and profile.maximum <= 21001231
        and len(profile.values) > 2
    )
    return stamps and all(
        1 <= int(value) // 100 % 100 <= 12 and 1 <= int(value) % 100 <= 31 for value in profile.values
    )


def _mostly_numbers(profile: Profile) -> bool:
    """Numbers with stray words, as against labels of which some are numerals."""
    words = profile.weight - profile.shape.weight
    n_words = sum(number_in(value) == np.inf for value in profile.values)
    if n_words > MAX_STRAY_WORDS and profile.numeric_share < 0.9:
        return False
    varied = profile.n_values > MAX_RATING_LEVELS
    return profile.numeric_share > 0.6 and (varied or words <= max(1, 0.01 * profile.weight) + 1e-9)


def _few_values(profile: Profile) -> Choice | None:
    n_levels = len(levels_of(profile)) if profile.n_values <= 12 else np.inf
    if n_levels > 2:
        return None
    return Choice("bernoulli", "two values") if n_levels == 2 else Choice(None, "constant")


def _labels(profile: Profile) -> Choice:
    n_levels = profile.n_values
    if profile.order and profile.complete:
        return Choice("ordinal", "ordered categories")
    if n_levels <= MAX_RATING_LEVELS and vocabulary.by_scale(list(profile.values)):
        return Choice("ordinal", "the words of a rating scale")
    if n_levels <= MAX_INFERRED_LEVELS and vocabulary.by_bands(list(profile.values)):
        return Choice("ordinal", "bands of a quantity")
    if n_levels <= min(MAX_INFERRED_LEVELS, profile.weight / 2):
        return Choice("categorical", f"{n_levels} labels")
    if np.mean([len(str(value).split()) for value in profile.values]) > 4:
        return Choice(None, "free text")
    return Choice(None, ROW_NAMES if profile.all_distinct else "too many labels: identifiers or free text")


def _identifier(name: str, profile: Profile) -> Choice | None:
    if not profile.whole:
        return None
    if vocabulary.sounds_like_identifier(name):
        if profile.n_values <= min(MAX_RATING_LEVELS, profile.weight / ROWS_A_LEVEL):
            return Choice("categorical", "a few codes, named as identifiers")
        return Choice(None, "identifiers")
    span = profile.maximum - profile.minimum + 1
    numbered = span == profile.rows >= 5 and profile.minimum in (0, 1)
    # Measurements this crowded would tie by chance: about rows² / (2 × span) times.
    crowded = profile.rows**2 / (2 * span) * min(1, len(profile.values) / profile.rows) > 12
    return (
        Choice(None, "row numbers or identifiers") if profile.all_distinct and (numbered or crowded) else None
    )


def _rating(profile: Profile) -> Choice | None:
    if profile.n_values > min(MAX_RATING_LEVELS, profile.weight / ROWS_A_LEVEL):
        return None
    values = np.unique([number_in(value) for value in profile.values])
    steps = np.diff(values) / np.diff(values).min()
    on_grid = np.allclose(steps, steps.round(), atol=1e-6) and steps.sum() < MAX_RATING_LEVELS
    if profile.whole and values[0] == 0 and values[1] == 1 and thins_out(profile):
        return None
    return (
        Choice("ordinal", f"{A_SCALE} {len(values)} values")
        if on_grid or len(values) <= MAX_UNEVEN_LEVELS
        else None
    )


def _weight_at(profile: Profile, number: float) -> float:
    if number in profile.extremes.tallies:
        return profile.extremes.tallies[number][0]
    return sum(weight for value, (weight, _) in profile.values.items() if number_in(value) == number)


def thins_out(profile: Profile) -> bool:
    """A rating stops at the end of its scale. A count thins out."""
    few = min(max(2, 0.02 * profile.weight), 0.05 * profile.weight)
    return _weight_at(profile, profile.maximum) <= few and profile.shape.skewness > 0.25


def could_be_counts(profile: Profile) -> bool:
    """Of whole numbers from zero up, which need not come near zero."""
    shape = profile.shape
    if profile.maximum > 2**53 or np.gcd.reduce([int(number_in(value)) for value in profile.values]) > 1:
        return False
    return shape.variance >= 0.6 * shape.mean and shape.skewness >= 0.6 * shape.variance**0.5 / shape.mean


def count_family(profile: Profile) -> Choice:
    mean, variance = profile.shape.mean, profile.shape.variance
    if variance <= 1.5 * mean:
        return Choice("poisson", "counts")
    return Choice("negative_binomial", f"counts with a variance {variance / mean:,.1f} times their mean")


def _count(profile: Profile) -> Choice | None:
    if not profile.whole or profile.minimum < 0 or profile.maximum > 2**53:
        return None
    if np.gcd.reduce([int(number_in(value)) for value in profile.values]) > 1:
        return None  # a measurement in finer units than it was taken in
    mean, variance, skewness = profile.shape.mean, profile.shape.variance, profile.shape.skewness
    if variance > 1.5 * mean and _has_extra_zeros(profile):
        return Choice("zero_inflated_poisson", f"counts, {profile.zero_share:.0%} of them zero")
    poisson_like = 0.6 * mean <= variance <= 2 * mean and skewness > -0.2 and profile.minimum <= 3
    # No count is less skewed than a Poisson one, whose skewness equals its relative spread.
    skewed_from_zero = profile.minimum <= 1 and skewness >= 0.6 * variance**0.5 / mean
    return count_family(profile) if poisson_like or skewed_from_zero else None


def _has_extra_zeros(profile: Profile) -> bool:
    """More than a negative binomial gives, beside positive values that could be Poisson."""
    mean, variance, zeros = profile.shape.mean, profile.shape.variance, profile.zero_share
    surplus = zeros - (mean / variance) ** (mean**2 / (variance - mean))
    # The family has no dispersion of its own, so widely spread counts would take a whole component.
    positive_variance_over_mean = (variance + mean**2) / mean - mean / (1 - zeros)
    return surplus > 0.1 and positive_variance_over_mean < 5


def _is_skewed(profile: Profile) -> bool:
    """By three standard errors too, or chance alone would skew a short column."""
    return profile.shape.skewness > max(0.8, 3 * (6 / profile.weight) ** 0.5)


def _amount(profile: Profile) -> Choice:
    skewness, log_skewness = profile.shape.skewness, profile.log_shape.skewness
    skewed = _is_skewed(profile)
    if (
        skewed
        and profile.minimum == 0
        and profile.zero_share <= MAX_ROUNDED_ZEROS
        and _widely_spread(profile)
    ):
        return Choice("exponential", "skewed and widely spread, with a few zeros")
    if skewed and profile.minimum > 0:
        if log_skewness < -0.5:
            return Choice("gamma", "positive and skewed, with many small values")
        if log_skewness < skewness / 2:
            return Choice("lognormal", "positive and skewed, and evener on the log scale")
    return Choice("gaussian", "whole-number measurements" if profile.whole else "measurements")


def _codes(name: str, profile: Profile, choice: Choice) -> Choice | None:
    """Whole numbers in a column that is named for a kind of label, such as race or site."""
    if not (profile.whole and vocabulary.sounds_like_label(name)):
        return None
    if choice.family in COUNTS and profile.minimum == 0:
        return None
    if profile.n_values <= min(MAX_INFERRED_LEVELS, profile.weight / ROWS_A_LEVEL):
        return Choice("categorical", f"{profile.n_values} codes, named as labels")
    return Choice(None, "too many codes, named as labels: identifiers")


def _score(name: str, profile: Profile, choice: Choice) -> Choice | None:
    """What looks like a count near zero, but has a top."""
    if choice.family not in COUNTS or profile.maximum > 100:
        return None
    at_top, below = (_weight_at(profile, profile.maximum - step) for step in (0, 1))
    ceiling = at_top >= max(8, 0.015 * profile.weight, 1.5 * below) and below > 0
    if not (ceiling or vocabulary.sounds_like_score(name)):
        return None
    why = f"scores that stop at {profile.maximum:g}" if ceiling else "named as a score"
    few = profile.maximum <= MAX_SCORE and profile.n_values <= profile.weight / ROWS_A_LEVEL
    return Choice("ordinal" if few else "gaussian", why)


def _share(name: str, profile: Profile, choice: Choice) -> Choice | None:
    """Small measurements lie under 1 too, so a share must come near it, or be named as one."""
    if (
        choice.family == "ordinal"
        or profile.minimum < 0
        or profile.maximum > 1
        or (profile.n_values < FEWEST_SHARES and profile.maximum < 1)
    ):
        return None
    if profile.maximum > 0.7 or vocabulary.sounds_like_share(name):
        return Choice("beta", "shares from 0 to 1")
    return None


def _amount_with_zeros(profile: Profile, choice: Choice) -> Choice | None:
    if profile.minimum != 0 or choice.family in ("ordinal", "poisson", "zero_inflated_poisson"):
        return None
    zeros, logs = profile.zero_share, profile.log_shape
    nearest = [_weight_at(profile, value) for value in profile.extremes.numbers[1:4]]
    # On a grid of values, zero may be one among equals.
    spike = bool(nearest) and zeros * profile.weight > 3 * np.mean(nearest)
    if choice.family == "negative_binomial":
        large = (
            logs.mean > np.log(50)
            and logs.skewness > -0.5
            and zeros * profile.weight > 20 * max(nearest, default=0)
        )
        suits = spike and zeros > MAX_ROUNDED_ZEROS and (profile.least_positive > 3 or large)
    elif zeros > MAX_ROUNDED_ZEROS:
        suits = spike or (not profile.whole and profile.shape.skewness > 0.8)
    elif choice.family == "exponential":
        suits = spike or logs.skewness > -0.5
    else:
        suits = _is_skewed(profile) and (spike or not profile.whole) and logs.skewness > -2
    share = f"{zeros:.0%}" if zeros >= 0.01 else "a few"
    return Choice("zero_inflated_lognormal", f"amounts, {share} of them zero") if suits else None


def _long_tailed(profile: Profile, choice: Choice) -> Choice | None:
    """A logarithm does not even such a column out, but it takes weight off the few large values."""
    if choice.family == "gaussian" and profile.minimum > 0 and _is_skewed(profile):
        evener = profile.log_shape.skewness < 0.9 * profile.shape.skewness > 2
        return Choice("lognormal", "positive, with a long tail") if evener else None
    return None
