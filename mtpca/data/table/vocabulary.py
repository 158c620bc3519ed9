"""Words that tell which level means yes, or how the levels of a rating are ordered."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import pairwise, product

import numpy as np

from mtpca.data.table.values import Level, loosely, number_in

# Each from low to high. A slash separates words of one rank.
SCALES = [
    [rank.split("/") for rank in scale.split(", ")]
    for scale in (
        "none/no, very low, low, medium/mid/middle/moderate/normal/average, high, very high",
        "none/no/absent, minimal/slight, mild, moderate, severe, very severe/extreme",
        "very poor/very bad, poor/bad, fair, average/ok, good, very good, excellent",
        "never, almost never, rarely/seldom, occasionally, sometimes, often/frequently, "
        "very often/usually/most of time/most of the time, almost always, always",
        "never, yearly, monthly, weekly, daily",
        "strongly disagree, disagree, somewhat disagree/slightly disagree, "
        "neutral/neither/undecided/neither agree nor disagree, "
        "somewhat agree/slightly agree, agree, strongly agree",
        "very dissatisfied, dissatisfied, somewhat dissatisfied, neutral/neither, "
        "somewhat satisfied, satisfied, very satisfied",
        "very unlikely, unlikely, neutral/neither, likely, very likely",
        "not at all, a little/slightly, somewhat/moderately, quite a bit/very, a lot/very much/extremely",
        "very small/tiny, small, medium, large/big, very large/huge",
        "i, ii, iii, iv, v",
        "worst, worse, bad/poor, fair/average/ok, good, better, best/excellent/outstanding",
        "much worse, worse, somewhat worse/a little worse, same/the same/about the same/no change/unchanged, "
        "somewhat better/a little better, better, much better",
        "far too little, too little/too few/too low, about right/just right, too much/too many/too high, "
        "far too much",
        "never/none/no/non, light/occasional/occas/occasionally/rarely/some, "
        "moderate/regular/regul/regularly, frequent/freq/frequently/heavy",
        "underweight, normal/normal weight/healthy, overweight, obese",
        "no, perhaps/maybe/partly/somewhat/sometimes, yes",
        "xs, s, m, l, xl, xxl",
        "none, primary/below college, secondary/high school, college/some college, "
        "bachelor/bachelors/tertiary/university, master/masters/postgraduate, doctor/doctorate/phd",
        # What is left of "not at all sure" to "very sure" once the shared word is gone.
        "not at all/not, not very/not too/not so, slightly/a little, somewhat/moderately/fairly, /quite, "
        "very, extremely/completely",
        "bajo/baja/baixo/baixa/basso/bassa/faible/bas/niedrig/gering/laag/låg, "
        "medio/media/médio/média/moyen/moyenne/mittel/midden/medel, "
        "alto/alta/élevé/élevée/haut/hoch/hoog/hög",
    )
]
_RANKS = [{word: place for place, synonyms in enumerate(scale) for word in synonyms} for scale in SCALES]
_ABROAD_YES, _ABROAD_NO = {"ja", "oui", "si", "sí", "kyllä"}, {"nein", "nej", "nee", "non", "ei"}
YES = {True, "yes", "y", "t", "present", "positive", "pos", "+", "on", *_ABROAD_YES}
NO = {False, "no", "n", "f", "absent", "negative", "neg", "-", "off", "none", *_ABROAD_NO}
LEADING_NUMBER = re.compile(r"\s*([<>≤≥(\[]?)=?\s*([+-]?\d+(?:\.\d+)?)")
_AMOUNT = r"(?:(?<![\w.,+)\]] )(?<![\w.,])-)?\d+(?:,\d{3}(?!\d))*(?:\.\d+)?"
_UNDER = re.compile(r"[<≤]|\b(under|less|below|fewer|up to|within|unter|weniger|moins|menos|meno)\b")
_OVER = re.compile(r"[>≥+]|\b(over|more|above|older|plus|über|mehr|más|mais|più)\b")
_NOTHING = re.compile(r"(never|none|no|nothing|zero|not at all|(do|did|does) not)\b\D*")
_DID_NOT = re.compile(r"\s*(do|did|does) not (?!know|apply|answer|re[mcsp])", re.IGNORECASE)
_UNITS = re.compile(r"\b(min|hour|day|week|month|y(?=ea|r))[a-z]*")
LABEL = re.compile(
    r"(^|_)(race|ethnicity|ethnic_group|region|site|centre|center|inst|institution|clinic|county|country"
    r"|province|district|occupation|industry|religion|denomination|marital|marital_status|batch|nationality"
    r"|language|species|colou?r|brand|department|interviewer|\w+_code)(_?(no|num|code))?$"
)
# "Visits per site" and "number of species" are counts.
_COUNTED = re.compile(r"(^|_)(n|no|num|number|count|total|per|by|in|at|of|to|from|with|years|days)_")
IDENTIFIER = re.compile(
    r"(^|[^a-z])(id|uid|uuid|key|identifier|idno|idnum|rownames|seqn|zip|zipcode|postcode)$|^id[^a-z]"
    r"|^(index|row|rows|row.?(no|num|number|names)|unnamed: \d+)$"
)
DATE = re.compile(
    r"\s*(\d{4}[-/.]\d{1,2}([-/.]\d{1,2}|$)|\d{1,2}[-/.]\d{1,2}[-/.]\d{2,4}|\d{1,2}:\d{2}"
    r"|(\d{1,2}[ .-]*)?(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?[ ,-]+\d)",
    re.IGNORECASE,
)


def _split(name: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name).casefold()


def _words(name: str) -> str:
    return re.sub(r"\W+", "_", _split(name))


def sounds_like_identifier(name: str) -> bool:
    return bool(IDENTIFIER.search(_split(name)))


def sounds_like_label(name: str) -> bool:
    return bool(LABEL.search(_words(name))) and not _COUNTED.search(_words(name))


def is_alphabetical(levels: Sequence[Level]) -> bool:
    """Whether texts stand as a program would sort them, with or without regard to case."""
    texts = [level for level in levels if isinstance(level, str)]
    return len(texts) == len(levels) > 2 and texts in (sorted(texts), sorted(texts, key=str.casefold))


def in_plain_order(levels: Sequence[Level]) -> list[Level]:
    """Numbers by size, then text by its characters."""

    def key(level: Level) -> tuple[bool, Level, str]:
        loose = loosely(level)
        return (True, level, "") if isinstance(loose, str) else (False, loose, str(level))

    return sorted(levels, key=key)


def by_scale(levels: Sequence[Level]) -> list[Level] | None:
    """The levels in order, if they are ranks of one known scale. "Did not ride" may stand under one."""
    outside = [level for level in levels if _DID_NOT.match(str(level))]
    if len(outside) == 1 and len(levels) > 3:
        order = by_scale([level for level in levels if level not in outside])
        return order and outside + order
    phrases = [re.findall(r"[^\W_]+", re.sub(r"^\d+[\W_]+", "", str(loosely(level)))) for level in levels]
    shared = set.intersection(*map(set, phrases)) if len(levels) > 2 else set()
    whole, bare = (
        [" ".join(w for w in phrase if w not in out) for phrase in phrases] for out in (set(), shared)
    )
    for words, rank in product([whole] + [bare] * bool(shared), _RANKS):
        if all(word in rank for word in words) and len({rank[word] for word in words}) == len(words):
            return [level for _, level in sorted(zip(map(rank.get, words), levels, strict=True))]
    return None


def by_leading_number(levels: Sequence[Level]) -> list[Level] | None:
    """The levels in order, if each begins with a number, as in "<18", "18-34" and "65+"."""
    keys = []
    for level in levels:
        if not (found := LEADING_NUMBER.match(str(level))):
            return None
        keys.append((float(found[2]), (found[1] in (">", "≥")) - (found[1] in ("<", "≤"))))
    return (
        [level for _, level in sorted(zip(keys, levels, strict=True))]
        if len(set(keys)) == len(keys)
        else None
    )


def by_anchors(levels: Sequence[Level]) -> list[list[Level]]:
    """The orders that a run of numerals may have, if some have words too, or words stand for its ends."""
    bare = sum(np.isfinite(number_in(level)) for level in levels)
    found = {level: re.findall(r"(?<!\S)-?\d+|\d+", str(level)) for level in levels}
    ends = in_plain_order([level for level in levels if not found[level]])
    if not 0 < bare < len(levels) or any(len(numbers) > 1 for numbers in found.values()):
        return []
    run = sorted(set(levels) - set(ends), key=lambda level: int(found[level][0]))
    numbers = [int(found[level][0]) for level in run]
    if numbers != list(range(numbers[0], numbers[0] + len(run))):
        return []
    if not ends:
        return (
            [run] if any(re.search(r"[^\W\d]{2}", str(level)) for level in run) and not by_bands(run) else []
        )
    # The words stand for 1 and the top, or for 0 and 10.
    if len(ends) != 2 or len(run) < 2 or not (numbers[0] == 2 or numbers == [*range(1, 10)]):
        return []
    low, high = by_scale(ends) or sorted(ends, key=lambda end: not _NOTHING.fullmatch(str(end).casefold()))
    return [[low, *run, high], [high, *run, low]]


def by_bands(levels: Sequence[Level]) -> list[Level] | None:
    """The levels in order, if they are ranges of one quantity. "1 single" and "2 married" are mere codes."""
    texts = [str(level).casefold().replace("_", " ").strip() for level in levels]
    bands = [band for band in map(_band, texts) if band is not None]
    units = {unit for text in texts if re.search(r"\d", text) for unit in _UNITS.findall(text)[:1]}
    if len(set(bands)) < len(levels) or len(units) > 1:
        return None
    ranges = sorted(band for band in bands if band[0] < band[1])
    if any(a[1] > b[0] for a, b in pairwise(ranges)):
        return None
    # Without ranges, the levels must be one wording with another number, and have an open end or a unit.
    wordings = {
        re.sub(rf"{_AMOUNT}|s\b|\s", "", text) for text, band in zip(texts, bands, strict=True) if not band[2]
    }
    open_ended = any(band[2] for band in bands)
    if not (2 * len(ranges) >= len(levels) - 2 > 0 and ranges) and not (
        len(wordings) <= 1 + bool(units) and (open_ended or units)
    ):
        return None
    return [levels[place] for place in sorted(range(len(levels)), key=lambda place: _rank_of(bands[place]))]


def _band(text: str) -> tuple[float, float, int] | None:
    """A level's two ends, and −1 or 1 if it is open below or above."""
    # In "(100,200]" the comma parts two numbers.
    spaced = text.replace(",", ", ") if re.fullmatch(r"[(\[][^,]+,[^,]+[)\]]", text) else text
    ends = [float(found.replace(",", "")) for found in re.findall(_AMOUNT, spaced.replace(", -", ",  -"))]
    if not ends:
        return (-np.inf, -np.inf, -1) if _NOTHING.fullmatch(text) else None
    if len(ends) == 1:
        return (
            ends[0],
            ends[0],
            -1 if _UNDER.search(text) or "-inf" in text else int(bool(_OVER.search(text) or "inf" in text)),
        )
    return (ends[0], ends[1], 0) if len(ends) == 2 and ends[0] < ends[1] else None


def _rank_of(band: tuple[float, float, int]) -> tuple[float, int, float]:
    return band[0], band[2], band[1]


def in_order(levels: Sequence[Level]) -> list[Level] | None:
    """The levels from low to high, if their ranges, words or numbers say how."""
    known = by_bands(levels) or by_scale(levels) or by_leading_number(levels)
    return known or (orders[0] if len(orders := by_anchors(levels)) == 1 else None)


def yes_last(levels: Sequence[Level]) -> list[Level]:
    """Two levels, with the one that counts as 1 last."""
    first, second = in_plain_order(levels)
    if loosely(first) in YES and loosely(second) in NO:
        return [second, first]
    return by_scale(levels) or by_leading_number(levels) or [first, second]
