"""A column's family, chosen so that neither non-answers nor one odd cell decide it."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mtpca.data.choosing import censoring, rules
from mtpca.data.choosing.rules import Choice
from mtpca.data.profiles import odd_values
from mtpca.data.profiles.profile import Profile
from mtpca.data.table import stray_words, vocabulary
from mtpca.data.table.missing import Codes, is_non_answer, may_be_non_answer
from mtpca.data.table.values import Level, loosely, number_in, plain
from mtpca.model.families import FAMILIES


class Reading(NamedTuple):
    choice: Choice
    profile: Profile  # without the values below
    non_answers: Codes = ()
    set_aside: Codes = ()  # one cell, which the family cannot hold


def declared(family: str, profile: Profile) -> Reading:
    gaps: Codes = ()
    if profile.limits and not FAMILIES[family].has_levels:
        profile = replace(profile.limits.as_numbers, dtype="float64")
    if FAMILIES[family].ordered or (FAMILIES[family].max_levels and len(rules.levels_of(profile)) > 2):
        gaps = non_answers(profile)
        profile = profile.without(gaps)
    if profile.n_values < 2:
        return Reading(Choice(None, "constant" if profile.rows else "empty"), profile)
    return Reading(Choice(family, "declared"), profile, gaps)


def inferred(name: str, profile: Profile) -> Reading:
    if profile.limits and censoring.are_measurements(profile):
        numbers = replace(profile.limits.as_numbers, dtype="float64", kind="text", order=())
        gaps = _stray_words(numbers) or non_answers(numbers)
        return Reading(censoring.choice(profile, numbers.minimum > 0), numbers.without(gaps), gaps)
    gaps = _stray_words(profile) or non_answers(profile)
    if gaps:
        reading = _despite_odd_cells(name, profile.without(gaps))
        if reading.choice.family not in (None, "categorical") and _are_gaps(gaps, reading):
            return reading._replace(non_answers=gaps)
    return _despite_odd_cells(name, profile)


def non_answers(profile: Profile) -> Codes:
    """Levels that would be missing values if the others were a rating."""
    if profile.kind == "number":
        return ()
    found = [level for level in {*profile.values, *profile.extremes.words} if may_be_non_answer(level)]
    answers = [place for place, level in enumerate(profile.order) if not may_be_non_answer(level)]
    if answers and not vocabulary.is_alphabetical(profile.order):
        # Whoever put "Not sure" inside a scale meant it as a point of that scale.
        inside = profile.order[answers[0] : answers[-1]]
        found = [level for level in found if is_non_answer(level) or level not in inside]
    return tuple(vocabulary.in_plain_order(found))


def _stray_words(profile: Profile) -> Codes:
    words = profile.extremes.words
    cells = sum(profile.extremes.tallies[word][1] for word in words)
    few = stray_words.are_few(len(words), cells, profile.rows) and all(map(stray_words.is_word, words))
    numbers = profile.kind == "text" and profile.numeric_share > 0.6
    return tuple(words) if few and numbers else ()


def _are_gaps(gaps: Codes, reading: Reading) -> bool:
    """Beside "Approved" and "Pending", "Refused" is an outcome."""
    if reading.choice.family != "bernoulli" or all(map(is_non_answer, gaps)):
        return True
    levels = rules.levels_of(reading.profile)
    if reading.profile.numeric_share == 1 or vocabulary.by_scale(levels):
        return True
    return {loosely(level) for level in levels} <= vocabulary.YES | vocabulary.NO


def _despite_odd_cells(name: str, profile: Profile) -> Reading:
    plainly = Reading(rules.infer(name, profile), profile)
    if plainly.choice.family is None or profile.order:
        return plainly
    if profile.numeric_share < 1 - 1e-12:
        return _despite_a_slip(name, plainly)
    if apart := odd_values.odd_values(profile).values:
        return _without(name, profile, apart) or plainly
    for value in odd_values.lone_values(profile):
        reading = _without(name, profile, (value,))
        if reading is None or reading.choice.family == plainly.choice.family:
            continue
        # A zero is at home among counts and shares, and a negative value under a bell-shaped column.
        if value == 0 and (not reading.set_aside or plainly.choice.family in (*rules.COUNTS, "beta")):
            continue
        if value >= 0 or reading.profile.shape.skewness > 0.4 or reading.choice.family == "bernoulli":
            return reading
    return plainly


def _without(name: str, profile: Profile, values: tuple[float, ...]) -> Reading | None:
    """The family of the other cells, if it can hold these values too, or if they are a single cell."""
    rest = profile.without(values)
    choice = rules.infer(name, rest)
    if choice.family is None:
        return None
    family = FAMILIES[choice.family]
    unheld = [value for value in values if family.max_levels or not family.holds(np.array([value]))[0]]
    if not unheld:
        return Reading(choice, profile)
    if profile.rows - profile.without(unheld).rows > 1:
        return None
    return Reading(choice, profile.without(unheld), set_aside=(plain(unheld[0]),))


def _despite_a_slip(name: str, plainly: Reading) -> Reading:
    """One mistyped cell does not turn yes and no, or a scale, into labels."""
    profile = plainly.profile
    single: list[Level] = [level for level, (_, rows) in profile.values.items() if rows == 1]
    if plainly.choice.family != "categorical" or profile.rows < odd_values.FEWEST_ROWS or len(single) > 3:
        return plainly
    for level in vocabulary.in_plain_order(single):
        rest = profile.without([level])
        choice = rules.infer(name, rest)
        if choice.family in ("bernoulli", "ordinal") and np.isinf(number_in(level)):
            return Reading(choice, rest, set_aside=(level,))
    return plainly
