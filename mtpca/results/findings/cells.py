"""Cells that are probably not values: codes for "missing", and slips of the hand."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping

from mtpca.data.profiles.odd_values import Odd, odd_values
from mtpca.data.profiles.profile import Profile
from mtpca.data.table.missing import looks_like_code
from mtpca.data.table.schema import Column
from mtpca.data.table.values import Level, plain
from mtpca.results.findings.facts import TableFacts
from mtpca.results.findings.finding import Finding
from mtpca.support.errors import listing
from mtpca.support.remedies import Remedy


def _numbers(facts: TableFacts) -> Iterator[tuple[Column, Profile]]:
    for column in facts.schema.used:
        profile = facts.profiles.get(column.name)
        if profile and profile.extremes.numbers and not column.distribution.joint:
            yield column, profile


def _span(profile: Profile) -> str:
    narrow = profile.maximum - profile.minimum < 1e-4 * abs(profile.maximum)
    return " to ".join(f"{end:.{12 if narrow else 6}g}" for end in (profile.minimum, profile.maximum))


def _codes_past_a_scale(facts: TableFacts, profiles: Mapping[str, Profile]) -> Iterator[tuple[str, float]]:
    """A few nines past a scale of seven could be chance in one item, but not in item after item."""
    scales = {c.name: profiles[c.name] for c in facts.schema.used if c.name in profiles and c.levels}
    for top in {each.maximum for each in scales.values() if each.maximum >= 9}:
        skipping = [
            name
            for name, each in scales.items()
            if len(last := each.extremes.numbers[-3:]) == 3
            and last[0] + 1 == last[1] < top - 1 < last[2] == top
        ]
        reaching = sum(bool(each.weight_at(top - 1)) for each in scales.values())
        cells = sum(scales[name].extremes.tallies[top][1] for name in skipping)
        if looks_like_code(top) and len(skipping) > max(2, reaching) and cells >= max(10, 2 * len(skipping)):
            yield from ((name, top) for name in skipping)


def odd_cells(facts: TableFacts) -> Iterator[Finding]:
    profiles = {column.name: profile for column, profile in _numbers(facts)}
    odd = {name: odd_values(profile) for name, profile in profiles.items()}
    for name, code in _codes_past_a_scale(facts, profiles):
        odd[name] = odd[name] if odd[name].values else Odd(codes=(code,))
    aside = {column.name: column for column in facts.schema.used if column.set_aside}
    coded: dict[tuple[Level, ...], list[str]] = defaultdict(list)
    for name, found in odd.items():
        if found.codes:
            coded[tuple(map(plain, found.codes))].append(name)
    for codes, names in coded.items():
        yield _codes(codes, names, facts, [name for name in names if name in aside])
    for name, found in odd.items():
        for value in map(plain, found.wild if name not in aside else ()):
            yield Finding(
                "wild_cell",
                (name,),
                f"One cell of {name!r} is {value}, and the others run from "
                f"{_span(profiles[name].without(found.values))}. It can bend the column's loadings.",
                "Look for a typing error, such as a moved decimal point, or use {}.",
                (Remedy("missing", {name: [value]}),),
                mends=True,
            )
    alike: dict[Level, list[Column]] = defaultdict(list)
    for name, column in aside.items():
        if name not in odd or column.set_aside[0] not in odd[name].codes:
            alike[column.set_aside[0]].append(column)
    for value, columns in alike.items():
        names = [column.name for column in columns]
        is_code = not isinstance(value, str) and value < 0 and looks_like_code(value)
        yield Finding(
            "missing_code" if is_code else "wild_cell",
            tuple(names),
            f"One cell of {'each of ' * (len(names) > 1)}{listing(names)} is {value!r}, which does not fit "
            f"the {columns[0].family} family of the others. It counts as missing.",
            "Correct it, confirm that with {}, or declare another family.",
            (_as_missing([value], names, facts),),
            mends=True,
        )


def _codes(codes: tuple[Level, ...], names: list[str], facts: TableFacts, aside: list[str]) -> Finding:
    profiles = facts.profiles
    cells = sum(profiles[name].extremes.tallies[code][1] for name in names for code in codes)
    effect = "The fit takes such cells as values"
    if aside:
        effect = "It counts as missing" if aside == names else f"{effect}, except in {listing(aside)}"
    return Finding(
        "missing_code",
        tuple(names),
        f"{' and '.join(map(str, codes))} look{'s' * (len(codes) == 1)} like "
        f"{'a code' if len(codes) == 1 else 'codes'} for a missing value in {listing(names)} ({cells:,} "
        f"cell{'s' * (cells > 1)}): the other values of {names[0]!r} run from "
        f"{_span(profiles[names[0]].without(codes))}. {effect}.",
        "If so, use {}.",
        (_as_missing(list(codes), names, facts),),
        mends=True,
    )


def _as_missing(codes: list[Level], names: list[str], facts: TableFacts) -> Remedy:
    """For all columns, unless a code may lie among the ordinary values of another one."""
    numbers = [code for code in codes if not isinstance(code, str)]
    others = [c.name for c in facts.schema.columns if (c.family or c.role) and c.name not in names]
    ordinary = any(
        profile is None or profile.minimum <= code <= profile.maximum
        for profile in map(facts.profiles.get, others)
        for code in numbers
    )
    return Remedy("missing", codes if len(names) > 1 and not ordinary else dict.fromkeys(names, codes))
