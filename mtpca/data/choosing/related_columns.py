"""Families that a column takes from the columns around it: one scale, one table of counts, one whole."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np

from mtpca.data.choosing import rules
from mtpca.data.choosing.rules import COUNTS, Choice
from mtpca.data.profiles.profile import Profile

FEWEST_COUNTS = 5
Profiles = Mapping[str, Profile]
Changes = Iterator[tuple[str, Choice]]


def harmonized(choices: Mapping[str, Choice], profiles: Profiles) -> dict[str, Choice]:
    """The choices, by column, that change in company. Only undeclared columns come here."""
    numbers = {
        name: profiles[name]
        for name, choice in choices.items()
        if choice.family not in (None, "bernoulli", "categorical")
        and profiles[name].kind != "category"
        and profiles[name].numeric_share > 1 - 1e-12
        and profiles[name].minimum >= 0
    }
    whole = {name: profile for name, profile in numbers.items() if profile.whole}
    items = dict(_items_of_a_scale(choices, whole))
    others = {name: profile for name, profile in whole.items() if name not in items}
    changes = items | dict(_counts_or_scores(choices, others)) | dict(_parts_of_a_whole(numbers))
    return {name: choice for name, choice in changes.items() if choice.family != choices[name].family}


def _items_of_a_scale(choices: Mapping[str, Choice], whole: Profiles) -> Changes:
    """Columns that stop at one top value, with the rarely endorsed ones that are named like them."""
    groups: dict[object, list[str]] = defaultdict(list)
    for name, profile in whole.items():
        groups[re.sub(r"\d+[a-z]?", "#", name.casefold())].append(name)
        groups[profile.maximum].append(name)
    for key, names in groups.items():
        top = max(whole[name].maximum for name in names)
        reaching = [name for name in names if whole[name].maximum == top]
        if len(reaching) < max(2, len(names) / 2):
            continue
        ratings = sum(choices[name].family == "ordinal" for name in reaching)
        at_top = sum(whole[name].extremes.tallies.get(top, (0, 0))[1] for name in reaching)
        # The largest of each of several counts would differ, and be rare.
        ceiling = len(reaching) >= max(4, 0.7 * len(names)) and at_top >= 5 * len(reaching)
        if not isinstance(key, str):
            ceiling = ceiling and len(names) >= 0.7 * len(whole)
            ratings *= ratings >= max(2, len(names) / 3)
        if not (ratings or ceiling) or len({choices[name].family for name in names} - {"ordinal"}) == 0:
            continue
        if {choices[name].family for name in names} != {"gaussian"}:
            family = "ordinal" if top <= rules.MAX_SCORE else "gaussian"
            yield from ((name, Choice(family, f"an item of a scale up to {top:g}")) for name in names)


def _counts_or_scores(choices: Mapping[str, Choice], whole: Profiles) -> Changes:
    """Whole numbers that could be either go with the greater part of the table."""
    counts = [name for name in whole if choices[name].family in COUNTS]
    rest = [name for name in whole if choices[name].family not in (*COUNTS, "ordinal")]
    if len(counts) >= FEWEST_COUNTS:
        plentiful = [name for name in whole if name not in counts and rules.could_be_counts(whole[name])]
        plentiful = [name for name in plentiful if name in rest or _tapers(whole[name])]
        if len(counts) + len(plentiful) >= 0.7 * len(choices) and 4 * len(counts) >= len(plentiful):
            for name in plentiful:
                yield name, rules.count_family(whole[name])._replace(reason="counts, like most columns")
            return
    if len(rest) >= max(4, 2 * len(counts)):
        for name in counts:
            if (
                whole[name].shape.mean >= 5
                and whole[name].zero_share < 0.03
                and whole[name].shape.skewness < 1
            ):
                yield name, Choice("gaussian", "whole-number measurements, like most columns")


def _tapers(profile: Profile) -> bool:
    """In a short table, the largest count of a rare species may well occur a few times."""
    at_top = profile.extremes.tallies.get(profile.maximum, (0.0, 0))[0]
    return rules.thins_out(profile) or (profile.minimum == 0 and at_top <= min(6, 0.1 * profile.weight))


def _parts_of_a_whole(numbers: Profiles) -> Changes:
    """Neighbouring fractions whose means add up to one."""
    names = [name for name, profile in numbers.items() if profile.maximum <= 1]
    totals = np.cumsum([0, *(numbers[name].shape.mean for name in names)])
    for start, stop in enumerate(np.searchsorted(totals, totals + 1 - 1e-4)):
        if start + 2 < stop < len(totals) and abs(totals[stop] - totals[start] - 1) < 1e-4:
            yield from ((name, Choice("beta", "a share of one whole")) for name in names[start:stop])
