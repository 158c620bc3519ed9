"""The nearest of the paper's four families. These rules are fixed, so that the method's numbers are too."""

from __future__ import annotations

import numpy as np

from mtpca.data.choosing import reading
from mtpca.data.choosing.reading import Reading
from mtpca.data.profiles.profile import MAX_RATING_LEVELS, ROWS_A_LEVEL, Profile
from mtpca.data.table import vocabulary
from mtpca.data.table.values import number_in

LABELS = "labels, which the paper's method cannot model"


def nearest(name: str, profile: Profile) -> Reading:
    return Reading(*_family(name, profile), profile)


def _family(name: str, profile: Profile) -> tuple[str | None, str]:
    numbers, shape = reading.holds_numbers(profile), profile.shape
    rating = "gaussian", "a rating, taken as a measurement"
    if why := reading.unmodelled(profile):
        return None, why
    if numbers and profile.numeric_share < 1:
        return "gaussian", "numbers"
    if profile.n_levels == 2:
        return "bernoulli", "two values"
    if not numbers:
        family, reason, *_ = reading.of_labels(profile)
        return (
            rating
            if family == "ordinal" and profile.numeric_share == 1
            else (None, LABELS if family else reason)
        )
    if (profile.whole and vocabulary.sounds_like_identifier(name)) or reading.numbers_rows(profile, ties=12):
        return None, reading.IDENTIFIERS
    if (
        profile.could_be_rating
        and profile.n_values <= profile.weight / ROWS_A_LEVEL
        and not _thins_out(profile)
    ):
        return rating
    if _are_counts(profile):
        return "poisson", "counts"
    skewed = shape.skewness > max(0.8, 3 * (6 / profile.weight) ** 0.5)
    few_zeros = profile.minimum == 0 and profile.zero_share <= 0.05
    evener_as_logs = profile.minimum > 0 and profile.log_shape.skewness < shape.skewness / 2
    if skewed and (few_zeros or evener_as_logs) and shape.variance >= (0.8 * shape.mean) ** 2:
        return "exponential", "positive and widely spread"
    return "gaussian", "measurements"


def _thins_out(profile: Profile) -> bool:
    """A rating stops at the end of its scale. A count begins 0, 1 and thins out."""
    rare_top = profile.weight_at(profile.maximum) <= min(max(2, 0.02 * profile.weight), 0.05 * profile.weight)
    from_zero = (
        profile.whole and profile.extremes.numbers[:2] == [0, 1] and profile.n_values <= MAX_RATING_LEVELS
    )
    return from_zero and rare_top and profile.shape.skewness > 0.25


def _are_counts(profile: Profile) -> bool:
    if not profile.whole or profile.minimum < 0 or profile.maximum > 2**53:
        return False
    if np.gcd.reduce([int(number_in(value)) for value in profile.values]) > 1:
        return False
    mean, variance, skewness = profile.shape.mean, profile.shape.variance, profile.shape.skewness
    zeros = profile.zero_share
    # More zeros than a negative binomial gives, beside positive values that could be Poisson.
    surplus = variance > 1.5 * mean and zeros - (mean / variance) ** (mean**2 / (variance - mean)) > 0.1
    if surplus and (variance + mean**2) / mean - mean / (1 - zeros) < 5:
        return True
    poisson_like = 0.6 * mean <= variance <= 2 * mean and skewness > -0.2 and profile.minimum <= 3
    return poisson_like or (profile.minimum <= 1 and skewness >= 0.6 * variance**0.5 / mean)
