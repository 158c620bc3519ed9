"""What a column's values alone say of it. They may leave its family or its order to the evidence."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mtpca.data.choosing import censoring
from mtpca.data.profiles import odd_values
from mtpca.data.profiles.profile import MAX_RATING_LEVELS, Profile
from mtpca.data.table import stray_words, vocabulary
from mtpca.data.table.missing import Codes, is_non_answer, is_undecided, may_be_non_answer
from mtpca.data.table.values import Level, loosely, number_in, plain
from mtpca.model.families import FAMILIES

MAX_INFERRED_LEVELS = 50
MAX_STRAY_WORDS = 10
# Measurements with no tie, where chance would give so many, are identifiers.
TIES_BY_CHANCE = 7
ROW_NAMES = "a different name in each row"
IDENTIFIERS = "row numbers or identifiers"


class Reading(NamedTuple):
    family: str | None
    reason: str
    profile: Profile  # without the values below
    non_answers: Codes = ()
    set_aside: Codes = ()  # one cell, which the family cannot hold
    levels: Codes = ()  # in order, where the type does not give it
    # What the evidence has yet to decide: the family of "numbers", or the "order" of levels.
    question: str = ""
    orders: tuple[Codes, ...] = ()  # that the words suggest, the likeliest first
    runner_up: str | None = None
    lead: float | None = None


def declared(family: str, profile: Profile) -> Reading:
    gaps: Codes = ()
    if profile.limits and not FAMILIES[family].has_levels:
        profile = replace(profile.limits.as_numbers, dtype="float64")
    if FAMILIES[family].ordered or (FAMILIES[family].max_levels and len(profile.levels) > 2):
        gaps = _non_answers(profile)
        profile = profile.without(gaps)
    if profile.n_values < 2:
        return Reading(None, "constant" if profile.rows else "empty", profile)
    return Reading(family, "declared", profile, gaps)


def inferred(name: str, profile: Profile) -> Reading:
    if profile.limits and censoring.are_measurements(profile):
        numbers = replace(profile.limits.as_numbers, dtype="float64", kind="text", order=())
        gaps = _stray_words(numbers) or _non_answers(numbers)
        return Reading(*censoring.choice(profile, numbers.minimum > 0), numbers.without(gaps), gaps)
    gaps = _non_answers(profile)
    if not _anchored(profile.without(gaps)):
        gaps = _stray_words(profile) or gaps
    if gaps:
        reading = _of_answers(name, profile.without(gaps))._replace(non_answers=gaps)
        if reading.family not in (None, "categorical") and _are_gaps(gaps, reading):
            return _with_a_middle(reading, profile)
        if reading.family == "categorical" and reading.question:  # they are gaps if an order is found
            return reading._replace(profile=profile, non_answers=(), reason=f"{profile.n_values} labels")
    return _of_answers(name, profile)


def unmodelled(profile: Profile) -> str:
    """Why no family can take the column, if none can."""
    if not profile.rows:
        return "empty"
    if profile.kind == "duration":
        return "durations: to keep them, turn them into numbers, such as seconds"
    if profile.kind == "date" or _are_dates(profile):
        return "dates"
    if _too_long_to_count(profile):
        return IDENTIFIERS
    if profile.n_values > 1 and 0 < profile.maximum - profile.minimum <= profile.rounding:
        return "constant but for rounding"
    return "constant" if profile.n_levels < 2 else ""


def _too_long_to_count(profile: Profile) -> bool:
    """Whole numbers that floats cannot tell apart. A large float is whole too, but was not stored so."""
    if not profile.whole or "float" in profile.dtype.lower() or profile.dtype.startswith("double"):
        return False
    long = [value for value in profile.values if re.fullmatch(r"[-+]?\d{16,}", str(value))]
    return 2 * sum(abs(int(value)) >= 2**53 for value in long) > len(profile.values)


def holds_numbers(profile: Profile) -> bool:
    """Numbers, perhaps with stray words, as against labels of which some are numerals."""
    if profile.kind != "text" or profile.padded_codes:
        return profile.kind == "number"
    n_words = sum(number_in(value) == np.inf for value in profile.values)
    if n_words > MAX_STRAY_WORDS and profile.numeric_share < 0.9:
        return False
    few = profile.weight - profile.shape.weight <= max(1, 0.01 * profile.weight) + 1e-9
    return profile.numeric_share > 0.6 and (few or profile.n_values > MAX_RATING_LEVELS)


def numbers_rows(profile: Profile, ties: float = TIES_BY_CHANCE) -> bool:
    """Whole numbers that all differ, and are consecutive, or too crowded to differ by chance."""
    span = profile.maximum - profile.minimum + 1
    numbered = span == profile.rows >= 5 and profile.minimum in (0, 1)
    crowded = profile.rows * min(profile.rows, len(profile.values)) / (2 * span) > ties
    return profile.whole and profile.all_distinct and (numbered or crowded)


def _of_answers(name: str, profile: Profile) -> Reading:
    if why := unmodelled(profile):
        return Reading(None, why, profile)
    anchored = _anchored(profile)
    if holds_numbers(profile) and profile.numeric_share < 1 and not anchored:
        return Reading("gaussian", "numbers", profile)  # the encoder reports the stray word with its row
    if profile.n_levels == 2:
        return Reading("bernoulli", "two values", profile)
    if anchored:
        return _in_order(profile, "a scale with words at its ends", *anchored)
    return _of_numbers(name, profile) if holds_numbers(profile) else _despite_a_slip(of_labels(profile))


def _of_numbers(name: str, profile: Profile) -> Reading:
    if numbers_rows(profile) or (vocabulary.sounds_like_identifier(name) and _spread_like_codes(profile)):
        return Reading(None, IDENTIFIERS, profile)
    if profile.n_values == 3:
        for value in odd_values.unusual_values(profile):
            if (rest := profile.without([value])).rows == profile.rows - 1:
                return Reading("bernoulli", "two values", rest, set_aside=(plain(value),))
    return Reading("gaussian", "numbers", profile, question="numbers" * (profile.minimum < profile.maximum))


def _spread_like_codes(profile: Profile) -> bool:
    """Many whole numbers, each exactly as frequent as the others. Scores and counts tie by chance."""
    even = len({rows for _, rows in profile.values.values()}) == 1 and profile.n_values > MAX_RATING_LEVELS
    return profile.whole and even and lacks_tails(profile)


def lacks_tails(profile: Profile) -> bool:
    """Whether an even spread fits the numbers better than a normal curve does."""
    return (profile.maximum - profile.minimum) ** 2 < 2 * np.pi * np.exp(1) * profile.shape.variance


def of_labels(profile: Profile) -> Reading:
    n_levels, levels = profile.n_values, list(profile.values)
    rating = n_levels <= MAX_RATING_LEVELS
    if profile.order and profile.complete:
        unintended = rating and vocabulary.is_alphabetical(profile.order) and not vocabulary.in_order(levels)
        return Reading("ordinal", "ordered categories", profile, question="order" * unintended)
    if rating and (order := vocabulary.by_scale(levels)):
        return _in_order(profile, "the words of a rating scale", order)
    if n_levels <= MAX_INFERRED_LEVELS and (order := vocabulary.by_bands(levels)):
        return Reading("ordinal", "bands of a quantity", profile, levels=tuple(order))
    if n_levels <= min(MAX_INFERRED_LEVELS, profile.weight / 2):
        worded = rating and all(isinstance(level, str) and not level.isdigit() for level in levels)
        return Reading("categorical", f"{n_levels} labels", profile, question="order" * worded)
    if np.mean([len(str(value).split()) for value in levels]) > 4:
        return Reading(None, "free text", profile)
    why = ROW_NAMES if profile.all_distinct else "too many labels: identifiers or free text"
    return Reading(None, why, profile)


def _in_order(profile: Profile, reason: str, *orders: list[Level]) -> Reading:
    known = tuple(map(tuple, orders))
    return Reading("ordinal", reason, profile, levels=known[0], question="order", orders=known)


def _anchored(profile: Profile) -> list[list[Level]]:
    few = profile.kind != "number" and not profile.order and profile.n_values <= MAX_RATING_LEVELS
    return vocabulary.by_anchors(list(profile.values)) if few else []


def _despite_a_slip(reading: Reading) -> Reading:
    """One mistyped cell does not turn yes and no, or a scale, into labels."""
    profile = reading.profile
    single: list[Level] = [level for level, (_, rows) in profile.values.items() if rows == 1]
    if reading.family != "categorical" or profile.rows < odd_values.FEWEST_ROWS or len(single) > 3:
        return reading
    for level in vocabulary.in_plain_order(single):
        rest = profile.without([level])
        other = Reading("bernoulli", "two values", rest) if rest.n_levels == 2 else of_labels(rest)
        if other.family in ("bernoulli", "ordinal") and np.isinf(number_in(level)):
            return other._replace(set_aside=(level,))
    return reading


def _are_dates(profile: Profile) -> bool:
    if profile.kind != "number":
        dated = sum(bool(vocabulary.DATE.match(str(value))) for value in profile.values)
        return dated > 0.9 * len(profile.values)
    stamps = profile.whole and 19000101 <= profile.minimum <= profile.maximum <= 21001231
    return (stamps and len(profile.values) > 2) and all(
        1 <= int(value) // 100 % 100 <= 12 and 1 <= int(value) % 100 <= 31 for value in profile.values
    )


def _non_answers(profile: Profile) -> Codes:
    """Levels that would be missing values if the others were a rating."""
    if profile.kind == "number":
        return ()
    found = [level for level in {*profile.values, *profile.extremes.words} if may_be_non_answer(level)]
    answers = [level for level in profile.order if not may_be_non_answer(level)]
    if answers and found:
        # Whoever put "Not sure" inside a scale meant it as a point of that scale. The alphabet did not.
        inside = profile.order[profile.order.index(answers[0]) : profile.order.index(answers[-1])]
        if not vocabulary.is_alphabetical(profile.order) or vocabulary.by_scale(answers) == answers:
            found = [level for level in found if is_non_answer(level) or level not in inside]
    return tuple(vocabulary.in_plain_order(found))


def _stray_words(profile: Profile) -> Codes:
    words = profile.extremes.words
    cells = sum(profile.extremes.tallies[word][1] for word in words)
    few = stray_words.are_few(len(words), cells, profile.rows) and all(map(stray_words.is_word, words))
    return tuple(words) if few and profile.kind == "text" and profile.numeric_share > 0.6 else ()


def _are_gaps(gaps: Codes, reading: Reading) -> bool:
    """Beside "Approved" and "Pending", "Refused" is an outcome."""
    if reading.family != "bernoulli" or all(map(is_non_answer, gaps)):
        return True
    levels = reading.profile.levels
    if reading.profile.numeric_share == 1 or vocabulary.by_scale(levels):
        return True
    return {loosely(level) for level in levels} <= vocabulary.YES | vocabulary.NO


def _with_a_middle(reading: Reading, whole: Profile) -> Reading:
    """A scale of words that has no middle may have "Not sure" there."""
    unsure = [level for level in reading.non_answers if is_undecided(level)]
    if len(unsure) != 1 or whole.order or reading.profile.numeric_share:
        return reading
    levels = (
        tuple(vocabulary.yes_last(reading.profile.levels))
        if reading.profile.n_levels == 2
        else reading.levels
    )
    if not levels or len(levels) % 2:
        return reading
    half = len(levels) // 2
    return reading._replace(
        levels=levels, question="order", orders=(levels, (*levels[:half], *unsure, *levels[half:]))
    )
