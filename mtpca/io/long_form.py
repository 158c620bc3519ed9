"""Tables with a line for each value, which names its row and its variable."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mtpca.io import words
from mtpca.io.source import Source, with_lines
from mtpca.support import limits
from mtpca.support.errors import InputError, listing, unknown, warn
from mtpca.support.remedies import argument, either

Long = tuple[str | Sequence[str], str, str]


def widened(source: Source, long: Long) -> Source:
    """A row for each value of the first of `long`, and a column for each value of the second.

    The cells are moved before they are read, so each variable gets a type of its own.
    """
    keys, naming, holding = _positions(source.names, long)
    if not (blocks := [block for block in source.blocks if len(block)]):
        return replace(source, blocks=iter(()))
    table = pa.concat_tables(blocks, promote_options="permissive").combine_chunks()
    lines = table["line"].to_numpy()
    texts = {n: _texts(table[n]) for n in range(len(source.names))}
    for n in (*keys, naming):
        if len(empty := lines[texts[n] == ""]):
            raise InputError(
                f"Column {source.names[n]!r} is empty in {source.place} {empty[0]}, so that value has no "
                "place in the table. Fill the cell, or delete the line."
            )
    rows = pd.MultiIndex.from_arrays([texts[n] for n in keys]).factorize()[0]
    variables, names = _variables(texts[naming], rows)
    first = np.unique(rows, return_index=True)[1]
    if len(first) * len(names) > limits.MAX_WIDENED_CELLS:
        raise InputError(
            f"It would have {len(first):,} rows and {len(names):,} columns, which are too many. Check that "
            f"{argument('long')} names the rows' column, then the variables', then the values'."
        )
    if len(again := _repeats(rows, variables)):
        named = ", ".join(f"{source.names[n]} {texts[n][again[0]]}" for n in keys)
        example = either(f"[{source.names[keys[0]]!r}, 'visit']", f"{source.names[keys[0]]},visit")
        raise InputError(
            f"{named} has a second value of {names[variables[again[0]]]!r}, in {source.place} "
            f"{lines[again[0]]}. Keep one, or name the rows by several columns, such as {example}."
        )
    places = np.full((len(names), len(first)), -1)
    places[variables, rows] = np.arange(len(table))
    if absent := int((places < 0).sum()):
        warn(
            f"{absent:,} of the {places.size:,} values have no line in the file, and are read as missing. "
            "If the file leaves out counts of zero, add those lines."
        )
    others = [n for n in texts if n not in (*keys, naming, holding, *source.index) and source.names[n]]
    kept = [n for n in others if (texts[n] == texts[n][first][rows]).all()]
    if skipped := [source.names[n] for n in others if n not in kept]:
        warn(f"Skipped columns that have more than one value for a row: {listing(skipped)}.")
    columns = [table[n].take(first) for n in (*keys, *kept)]
    columns += [table[holding].take(pa.array(at, mask=at < 0)) for at in places]
    origins = [*keys, *kept, *[holding] * len(names)]
    return replace(
        source,
        names=[*(source.names[n] for n in (*keys, *kept)), *names],
        blocks=iter([with_lines(columns, lines[first])]),
        place=f"the row that starts at {source.place}",
        index=list(range(len(keys))),
        may_have_totals=False,
        categories={k: source.categories[n] for k, n in enumerate(origins) if n in source.categories},
    )


def _variables(texts: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Each line's variable, and their names. `Weight` and `weight` are one, unless a row has both."""
    codes, spellings = pd.factorize(texts)
    for alike in (words.fold, words.tidy):
        variables = pd.factorize(np.array(list(map(alike, spellings)), object))[0]
        if not len(_repeats(rows, variables[codes])):
            break
    commonest = {variables[k]: spellings[k] for k in np.argsort(-np.bincount(codes), kind="stable")[::-1]}
    return variables[codes], [words.tidy(commonest[k]) for k in range(len(commonest))]


def _repeats(rows: np.ndarray, variables: np.ndarray) -> np.ndarray:
    return np.flatnonzero(pd.Index(rows * (variables.max() + 1) + variables).duplicated())


def _positions(names: list[str], long: Long) -> tuple[list[int], int, int]:
    remedy = f"{argument('long')} takes three different columns: of the rows, the variables and the values"
    if not isinstance(long, tuple | list) or len(long) != 3:
        raise InputError(f"{remedy}, not {long!r}.")
    keys: list[Any] = list(long[0]) if isinstance(long[0], tuple | list) else [long[0]]
    if isinstance(long[0], str) and words.tidy(long[0]) not in names:
        keys = long[0].split(",")
    wanted = [words.tidy(str(name)) for name in (*keys, *long[1:])]
    if absent := [name for name in wanted if name not in names]:
        raise unknown("column", absent[0], filter(None, names))
    if not keys or len(set(wanted)) < len(wanted):
        raise InputError(f"{remedy}, not {long!r}.")
    *positions, naming, holding = map(names.index, wanted)
    return positions, naming, holding


def _texts(cells: pa.ChunkedArray) -> np.ndarray:
    return pc.utf8_trim(cells.cast(pa.string()).fill_null(""), words.SPACES).to_numpy()
