"""Words that tell which level means yes, or how the levels of a rating are ordered."""

from __future__ import annotations

import re
from collections.abc import Sequence

from mtpca.table.values import Level, loosely

# Each from low to high. A slash separates words of one rank.
SCALES = [
    [rank.split("/") for rank in scale.split(", ")]
    for scale in (
        "none/no, very low, low, medium/mid/middle/moderate/normal/average, high, very high",
        "none/no/absent, minimal/slight, mild, moderate, severe, very severe/extreme",
        "very poor/very bad, poor/bad, fair, average/ok, good, very good, excellent",
        "never, almost never, rarely/seldom, occasionally, sometimes, often/frequently, "
        "very often/usually, almost always, always",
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
    )
]
_ABROAD_YES, _ABROAD_NO = {"ja", "oui", "si", "sí", "kyllä"}, {"nein", "nej", "nee", "non", "ei"}
YES = {True, "yes", "y", "t", "present", "positive", "pos", "+", "on", *_ABROAD_YES}
NO = {False, "no", "n", "f", "absent", "negative", "neg", "-", "off", "none", *_ABROAD_NO}
LEADING_NUMBER = re.compile(r"\s*([<>≤≥(\[]?)=?\s*([+-]?\d+(?:\.\d+)?)")
BAND = re.compile(r"\s*([<>≤≥]=?\s*[\d.]+|[(\[]?[\d.]+\s*(\+|(-|–|to|,)\s*[\d.]+|or more|$))")
IDENTIFIER = re.compile(
    r"(^|[^a-z])(id|uid|uuid|key|identifier|seqn|zip|zipcode|postcode)$|^id[^a-z]"
    r"|^(index|row|rows|row.?(no|num|number|names)|unnamed: \d+)$"
)
DATE = re.compile(
    r"\s*(\d{4}[-/.]\d{1,2}([-/.]\d{1,2}|$)|\d{1,2}[-/.]\d{1,2}[-/.]\d{2,4}|\d{1,2}:\d{2}"
    r"|(\d{1,2}[ .-]*)?(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?[ ,-]+\d)",
    re.IGNORECASE,
)


def sounds_like_identifier(name: str) -> bool:
    return bool(IDENTIFIER.search(re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name).casefold()))


def in_plain_order(levels: Sequence[Level]) -> list[Level]:
    """Numbers by size, then text by its characters."""

    def key(level: Level) -> tuple[bool, Level, str]:
        loose = loosely(level)
        return (True, level, "") if isinstance(loose, str) else (False, loose, str(level))

    return sorted(levels, key=key)


def by_scale(levels: Sequence[Level]) -> list[Level] | None:
    """The levels in order, if they are ranks of one known scale."""
    words = [re.sub(r"[\s_]+", " ", str(loosely(level))) for level in levels]
    for scale in SCALES:
        rank = {word: place for place, synonyms in enumerate(scale) for word in synonyms}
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


def by_bands(levels: Sequence[Level]) -> list[Level] | None:
    """The same, but only for ranges of a quantity: "1 single" and "2 married" are mere codes."""
    banded = all(BAND.match(str(level)) for level in levels)
    numerals = all(str(level).isdigit() for level in levels)
    return by_leading_number(levels) if banded and not numerals else None


def yes_last(levels: Sequence[Level]) -> list[Level]:
    """Two levels, with the one that counts as 1 last."""
    first, second = in_plain_order(levels)
    if loosely(first) in YES and loosely(second) in NO:
        return [second, first]
    return by_scale(levels) or by_leading_number(levels) or [first, second]
