"""Checkboxes, and questions that take several answers, as one yes or no column for each choice."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import chain

import pyarrow as pa
import pyarrow.compute as pc

from mtpca.data.table.provenance import choice_columns
from mtpca.io import words
from mtpca.io.numerals import among, is_numeral
from mtpca.io.source import SAMPLE_ROWS, Options, Source, with_lines
from mtpca.support.errors import listing, noting, unknown, warn
from mtpca.support.remedies import Remedy

_MOST_CHOICES = 50
_MOST_COMBINATIONS = 100_000
_TICKS = {"x", "yes", "y", "checked", "selected", "ticked", "on", "✓", "✔", "☑"}
# In order of trust: a comma may also stand within a choice.
_SEPARATORS = ";|,"

Counts = Counter[str]


def with_choices(source: Source, options: Options, reopen: Callable[[], Source] | None) -> Source:
    """The source with such columns replaced. Without `reopen`, its blocks may be held in memory."""
    if options.choices is not None:
        for name, choices in options.choices.items():
            if name not in source.names and not set(choice_columns(name, list(choices))) <= set(source.names):
                raise unknown("column", name, source.names)
        return _expanded(
            source,
            {name: list(options.choices[name]) for name in source.names if name in options.choices},
            options,
        )
    if source.is_saved_frame:
        return source
    head: list[pa.Table] = []
    for block in source.blocks:
        head.append(block)
        if sum(map(len, head)) >= SAMPLE_ROWS:
            break
    positions = [
        n
        for n, name in enumerate(source.names)
        if name and n not in source.index and not options.is_verbatim(name)
    ]
    sample = pa.concat_tables(head, promote_options="permissive")[:SAMPLE_ROWS] if head else None
    counts = _counted([sample], _candidates(sample, positions)) if sample else {}
    found = _questions(source, counts, options)
    rest: Iterable[pa.Table] = source.blocks
    if found and sample and len(sample) == SAMPLE_ROWS:
        # The choices must be known before the first chunk, and a late row may add one or show a mistake.
        rest = rest if reopen else list(rest)
        wanted = [n for n in counts if source.names[n] in found or set(counts[n]) == {""}]
        with noting(silent=reopen is not None):
            found = _questions(source, _counted(chain(head, rest), wanted), options)
            if reopen:
                source = reopen()
                head, rest = [], source.blocks
    _tell(found)
    return _expanded(replace(source, blocks=chain(head, rest)), found, options)


def _texts(cells: pa.ChunkedArray) -> pa.Array:
    return pc.utf8_trim(cells.cast(pa.string()).combine_chunks().fill_null(""), words.SPACES)


def _candidates(sample: pa.Table, positions: list[int]) -> list[int]:
    """A quick test that most columns fail: one value and empty cells, or a list that is no number."""

    def may_be(cells: pa.ChunkedArray) -> bool:
        if pa.types.is_boolean(cells.type) or pa.types.is_temporal(cells.type):
            return False
        distinct = pc.unique(cells)
        if len(distinct) <= 3:
            return True
        lists = r"[^\d\s][;|,]|[;|,]\s*[^\d\s]|[;|]|,\d\d?,"
        return cells.type == pa.string() and bool(pc.any(pc.match_substring_regex(distinct, lists)).as_py())

    return [n for n in positions if may_be(sample[n])]


def _counted(blocks: Iterable[pa.Table], positions: list[int]) -> dict[int, Counts]:
    counts: dict[int, Counts] = {n: Counter() for n in positions}
    for block in blocks:
        for n in list(counts):
            values, numbers = pc.value_counts(_texts(block[n])).flatten()
            counts[n].update(dict(zip(values.to_pylist(), numbers.to_pylist(), strict=True)))
            if len(counts[n]) > _MOST_COMBINATIONS:
                del counts[n]
    return counts


def _questions(source: Source, counts: Mapping[int, Counts], options: Options) -> dict[str, list[str]]:
    """The choices of each column that is a checkbox or a list of answers."""
    found, marks = {}, {}
    for n, column in counts.items():
        gaps = words.NUMBER_GAPS - {"none", "missing"} | options.missing_in(source.names[n])
        answers = Counter({text: count for text, count in column.items() if text.lower() not in gaps})
        if len(set(map(words.fold, answers))) == 1 and column[""] and set(column) == {"", *answers}:
            marks[n] = words.tidy(answers.most_common(1)[0][0])
        elif n not in source.categories and source.names[n] not in options.text_columns:
            choices = _listed_choices(answers)
            if choices and not set(choice_columns(source.names[n], choices)) & set(source.names):
                found[source.names[n]] = choices
    # A constant with missing values looks the same, so the name, the mark or a neighbour must agree.
    marks = {n: mark for n, mark in marks.items() if mark == "1" or not is_numeral(mark)}
    for n, mark in marks.items():
        name = words.fold(f"{source.names[n]} {source.labels.get(source.names[n], '')}")
        is_named = mark != "1" and re.search(rf"(?<![^\W_]){re.escape(words.fold(mark))}(?![^\W_])", name)
        if is_named or words.fold(mark) in _TICKS or n - 1 in marks or n + 1 in marks:
            found[source.names[n]] = [mark]
    return {name: found[name] for name in source.names if name in found}


def _split(text: str, separator: str) -> list[str]:
    # A comma within brackets belongs to its choice.
    return [part for piece in re.split(rf"[{separator}](?![^(]*\))", text) if (part := words.tidy(piece))]


def _listed_choices(answers: Counts) -> list[str]:
    """The choices, if the cells are lists of them: most stand alone too, or at several places in a list."""
    separator = next((sign for sign in _SEPARATORS if any(sign in text for text in answers)), None)
    if (
        separator is None
        or sum(n for text, n in answers.items() if is_numeral(text)) > 0.95 * answers.total()
    ):
        return []
    mentions: Counts = Counter()
    spellings: dict[str, str] = {}
    places: dict[str, set[int]] = defaultdict(set)
    for text, count in answers.most_common():
        parts = _split(text, separator)
        for place, part in enumerate(parts):
            choice = spellings.setdefault(words.fold(part), part)
            mentions[choice] += count
            places[choice].add(place if len(parts) > 1 else -1)
        if len(mentions) > _MOST_CHOICES:
            return []
    free = [choice for choice in mentions if len(places[choice]) > 1]
    combined = sum(count for choice, count in mentions.items() if places[choice] != {-1})
    is_ranking = all(count == answers.total() for count in mentions.values())
    if len(free) < 2 or is_ranking or any(count > answers.total() for count in mentions.values()):
        return []
    # In "Yes", "Yes, often", "No" and "No, never", the later words only qualify the first.
    leading = [choice for choice in free if places[choice] == {-1, 0}]
    if leading == free or sum(mentions[choice] for choice in free) < 0.6 * combined:
        return []
    return sorted(mentions, key=str.casefold)


def _tell(found: Mapping[str, list[str]]) -> None:
    if boxes := [name for name, choices in found.items() if len(choices) == 1]:
        warn(
            f"Checkboxes are read as ticked (True) or, where empty, not ticked (False): {listing(boxes)}. "
            f"If an empty cell is a missing value there, give {Remedy('choices', {})}."
        )
    for name, choices in found.items():
        if len(choices) > 1:
            warn(
                f"Column {name!r} lists several answers in a cell, so it is read as one yes or no column for "
                f"each of {listing(choices)}. An empty cell is missing in all of them. "
                f"To keep the lists as labels, give {Remedy('choices', {})}."
            )


def _expanded(source: Source, found: Mapping[str, list[str]], options: Options) -> Source:
    if not found:
        return source
    groups = [choice_columns(name, found[name]) if name in found else [name] for name in source.names]
    moved = [sum(map(len, groups[:n])) for n in range(len(groups))]

    def blocks() -> Iterator[pa.Table]:
        for block in source.blocks:
            columns = []
            for name, cells in zip(source.names, block.columns, strict=False):
                columns += _ticks(name, _texts(cells), found[name], options) if name in found else [cells]
            yield with_lines(columns, block["line"])

    return replace(
        source,
        names=[name for group in groups for name in group],
        blocks=blocks(),
        index=[moved[n] for n in source.index],
        categories={moved[n]: kind for n, kind in source.categories.items() if source.names[n] not in found},
        choices=dict(found),
    )


def _ticks(name: str, texts: pa.Array, choices: list[str], options: Options) -> list[pa.Array]:
    """Whether each cell names each choice."""
    distinct = texts.dictionary_encode()
    cells = distinct.dictionary.to_pylist()
    keys = [words.fold(choice) for choice in choices]
    gap_words = (words.NUMBER_GAPS - set(keys) | options.missing_in(name)) - (
        {""} if len(keys) == 1 else set()
    )
    gaps = among(pc.utf8_lower(distinct.dictionary), gap_words)
    named = [_named(text, keys) for text in cells]
    if others := {part for parts, gap in zip(named, gaps, strict=True) if not gap for part in parts} - set(
        keys
    ):
        warn(
            f"Column {name!r} has answers beyond its choices, which are not read: {listing(sorted(others))}."
        )
    return [
        pa.array([key in parts for parts in named], pa.bool_(), mask=gaps).take(distinct.indices)
        for key in keys
    ]


def _named(text: str, keys: list[str]) -> set[str]:
    """The choices in one cell, by the separator that finds most of the known ones."""
    if len(keys) == 1 and words.fold(text) in ("true", "false"):  # as `impute` writes a checkbox
        return set(keys) if words.fold(text) == "true" else set()
    splits = [[text] * bool(text), *(_split(text, separator) for separator in _SEPARATORS)]
    return max(
        ({words.fold(part) for part in parts} for parts in splits), key=lambda parts: len(parts & set(keys))
    )
