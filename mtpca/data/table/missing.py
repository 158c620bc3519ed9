"""Values that stand for "missing": the codes that a user declares, and words such as "Don't know"."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from mtpca.data.table.roles import position_of
from mtpca.data.table.sources import Fillings, Table
from mtpca.data.table.values import Level, distinct, is_numeric, loosely, plain
from mtpca.support.errors import InputError
from mtpca.support.numerics.arrays import Array, Indices, Mask

Codes = tuple[Level, ...]

# Matched without case, accents, apostrophes or a leading number.
_NON_ANSWER = re.compile(
    r"(i )?((dont|do not|doesnt|does not) (know|remember|recall)|(cant|cannot|can not) (say|choose|remember))"
    r"( .*)?"
    r"|(i )?(would |id )?(prefers?|rather|choose) not( to)?( \w+)?|(i )?(dont|do not) (want|wish) to \w+"
    r"|(refused?|declined?) to \w+|(no|did not|didnt) (answer|response|respond|reply)"
    r"|not (answered|applicable|asked|stated|ascertained|reported|recorded|available|known)"
    r"|does not apply|inapplicable|missing|skipped|refusal|dk|dk (na|ref|refused)|na|n a|na na|ns nc|nsp"
    r"|weiss( ich)? nicht|keine (angabe|antwort)|verweigert|(je )?ne (sais|sait) pas|sans reponse|refus"
    r"|no (lo )?(se|sabe|contesta|responde)( no \w+)?|prefiero no \w+|nao (sei|sabe|respondeu)"
    r"|non (so|sa|risponde)|weet (ik )?niet|geen antwoord|vet (ej|inte|ikke)|ved ikke|en osaa sanoa|nie wiem"
)
# These may be real answers: a loan is refused, and "not sure" may be the middle of a scale.
_DOUBTFUL = re.compile(r"refused?|declined?|unknown")
_UNDECIDED = re.compile(r"not sure|unsure|no opinion")
_CODE = re.compile(r"-[1-9]|-?[789]|-?9+[5-9]|-?(6{2,}|7{2,}|8{2,})|-?9{2,}\.9+|-?9\.9{2,}")


def looks_like_code(value: float) -> bool:
    return bool(_CODE.fullmatch(f"{value:.15g}" if value == int(value) else f"{value:.7g}"))


@lru_cache(4096)
def _bare(level: Level) -> str:
    letters = unicodedata.normalize("NFKD", str(level).casefold())
    letters = "".join(c for c in letters if not unicodedata.combining(c) and c not in "'’`")
    return re.sub(r"^\d+ | \d+$", "", " ".join(re.findall(r"[^\W_]+", letters)))


def is_non_answer(level: Level) -> bool:
    return isinstance(level, str) and bool(_NON_ANSWER.fullmatch(_bare(level)))


def may_be_non_answer(level: Level) -> bool:
    doubtful = isinstance(level, str) and bool(_DOUBTFUL.fullmatch(_bare(level)))
    return doubtful or is_non_answer(level) or is_undecided(level)


def is_undecided(level: Level) -> bool:
    return isinstance(level, str) and bool(_UNDECIDED.fullmatch(_bare(level)))


def codes_by_column(table: Table, missing: Any) -> tuple[Codes, ...]:
    """From `missing=`: codes for every column, or {column: codes}."""
    if not hasattr(missing, "items"):
        return (_codes(missing),) * len(table.names)
    listed: list[Codes] = [()] * len(table.names)
    for key, codes in missing.items():
        listed[position_of(table, key)] += _codes(codes)
    return tuple(listed)


def _codes(given: Any) -> Codes:
    codes = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    for code in codes:
        if not (code is None or code is pd.NA or isinstance(code, str | Number | np.bool_)):
            raise InputError(
                f"missing holds {code!r}, which is no number or text. Give a list of codes, such as "
                "[-9, 99], or a dict of column to such a list."
            )
    return tuple(plain(code) for code in codes if not pd.isna(code))


def _is_code(cells: Any, codes: Codes) -> Mask:
    wanted = {loosely(code) for code in codes}
    if isinstance(cells, np.ndarray) and is_numeric(cells.dtype):
        numbers = np.array([code for code in wanted if not isinstance(code, str)], dtype=float)
        # In the column's own precision, or a 32-bit 99.9 would match nothing.
        return np.isin(cells, numbers.astype(cells.dtype) if cells.dtype.kind == "f" else numbers)
    places, values = distinct(cells)
    return np.array([*(loosely(value) in wanted for value in values), False])[places]


class _WithoutCodes(Table):
    def __init__(self, table: Table, codes: Mapping[int, Codes]) -> None:
        self.table, self.codes = table, codes
        self.names, self.n_rows, self.named = table.names, table.n_rows, table.named
        self.container, self.read_cells = table.container, table.read_cells

    @property
    def index(self) -> pd.Index:
        return self.table.index

    def dtype(self, column: int) -> Any:
        return self.table.dtype(column)

    def cells(self, column: int, span: slice) -> Any:
        cells = self.table.cells(column, span)
        if column not in self.codes or not (coded := _is_code(cells, self.codes[column])).any():
            return cells
        if isinstance(cells, np.ndarray):
            return np.where(coded, np.nan, cells if cells.dtype.kind in "iuf" else cells.astype(object))
        cells = cells.copy()
        cells[coded] = None
        return cells

    def numbers(self, groups: Sequence[Indices], span: slice) -> list[Array]:
        arrays = self.table.numbers(groups, span)
        for g, group in enumerate(groups):
            if rows := [row for row, column in enumerate(group) if column in self.codes]:
                arrays[g] = arrays[g].copy()  # it may be a view of the user's own array
                for row in rows:
                    coded = _is_code(self.table.cells(group[row], span), self.codes[group[row]])
                    arrays[g][row, coded] = np.nan
        return arrays

    def filled(self, fillings: Fillings) -> Any:
        return self.table.filled(fillings)


def without_codes(table: Table, codes: Mapping[int, Codes]) -> Table:
    """A view of the table in which these values, by the position of their column, are missing."""
    codes = {column: values for column, values in codes.items() if values}
    return _WithoutCodes(table, codes) if codes else table
