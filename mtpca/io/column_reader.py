"""One column's raw cells turned into numbers, booleans or levels, in the same way chunk after chunk."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mtpca.data.table import stray_words, vocabulary
from mtpca.data.table.missing import may_be_non_answer
from mtpca.io import exact, numerals, words
from mtpca.io.numerals import among, mask
from mtpca.io.source import SAMPLE_ROWS, Options, Source
from mtpca.io.spellings import Spellings
from mtpca.support.errors import InputError, listing, warn
from mtpca.support.remedies import Remedy

Kind = Literal["numbers", "TRUE and FALSE", "text"]

# Levels that sit among whole numbers on a scale: 4+, 1-2, <5, 3 or more, over 10, 2b.
_BAND = re.compile(
    r"\d+ ?(\+|plus|[-–] ?\d+|to \d+|(or|and|&) \w+)( [a-z]+)?|\d[a-d]"
    r"|([<>]=?|[≤≥]|over|under|above|below|up to|at least|(more|less|fewer) than) ?\d+( [a-z]+)?"
)
_MOST_SCALE_POINTS = 20


@dataclass
class ColumnReader:
    """A column, and what its earlier chunks have shown."""

    name: str
    source: Source
    options: Options
    kind: Kind | None = None
    categories: pd.CategoricalDtype | None = None
    unit: str | None = None
    levels: Spellings | None = None
    sample: pa.Array | None = None
    reported: set[str] = field(default_factory=set)
    strays: dict[str, int] = field(default_factory=dict)  # each word among the numbers, and its first line
    # Words, and all filled cells, by each chunk's first line, since the last chunk may be read twice.
    tallies: dict[int, tuple[int, int]] = field(default_factory=dict)

    @cached_property
    def missing(self) -> frozenset[str]:
        return self.options.missing_in(self.name)

    def convert(self, cells: pa.Array, lines: np.ndarray) -> Any:
        """The values of one chunk, as a numpy or pandas array."""
        if self.categories is not None:
            return self._categorical(cells, self.categories)
        if self.options.is_verbatim(self.name):
            return exact.verbatim(cells, guarded=self.source.separator is not None)
        if pa.types.is_dictionary(cells.type):
            self.kind = "text"
            cells = cells.cast(pa.string())
        if not pa.types.is_string(cells.type):
            return self._typed(cells)
        cells = cells.fill_null("")
        if self.sample is None:
            self.sample = pa.concat_arrays([cells[:SAMPLE_ROWS]])  # a slice would keep the chunk alive
        if self.kind in (None, "numbers"):
            numbers = numerals.parse_plain(cells, self.source.decimal)
            if numbers is not None and self.unit != "%":
                if self.kind is None and not np.isnan(numbers).all():
                    self.kind, self.unit = "numbers", ""
                self.tallies[lines[0]] = 0, int(np.count_nonzero(~np.isnan(numbers)))
                return exact.narrowed(self._without_missing(numbers), cells)
        distinct = Distinct(cells, lines)
        if self.kind != "text" and (values := self._parsed(distinct)) is not None:
            return values
        if self.kind == "text" and self.levels:
            self._refuse_late_numbers(distinct, self.levels)
        self.kind = "text"
        self.levels = self.levels or Spellings(self.name, self.sample, self.missing)
        spelled = self.levels.spell(distinct.texts).to_pandas()
        return spelled.where(spelled.notna()).array.take(distinct.codes)  # pandas 2 has None for gaps

    def finish(self) -> None:
        """Judge the words among the numbers, now that their share of the whole column is known."""
        if not self.strays:
            return
        n_words, n_cells = np.sum(list(self.tallies.values()), axis=0)
        (word, line), *others = self.strays.items()
        # Any number of people may answer "Don't know".
        unknown = [word for word in self.strays if not may_be_non_answer(word)]
        if unknown and not stray_words.are_few(len(unknown), n_words, n_cells):
            raise self._error(word, line, "is not a number", [other for other, _ in others])
        places = ", ".join(f"{word!r} ({self.source.place} {line})" for word, line in self.strays.items())
        warn(
            f"Column {self.name!r} holds numbers, so {places} {'are' if others else 'is'} read as missing"
            f"{f', in {n_words:,} cells' if n_words > 1 else ''}. Correct the file if that is wrong, or "
            f"confirm it with {Remedy('missing', [word])}."
        )

    def _categorical(self, cells: pa.Array, dtype: pd.CategoricalDtype) -> pd.Categorical:
        levels = categorical(cells, dtype)
        gaps = self.missing | {words.fold(word) for word in self.missing}
        named = [level for level in levels.categories if words.fold(str(level)).removesuffix(".0") in gaps]
        return levels.remove_categories(named)

    def _typed(self, cells: pa.Array) -> Any:
        """The values of a column whose type the file states."""
        if pa.types.is_boolean(cells.type):
            return _booleans(mask(cells), mask(cells.is_null()))
        if pa.types.is_temporal(cells.type):
            return cells.to_pandas(date_as_object=False).array
        whole = pa.types.is_integer(cells.type)
        if pa.types.is_decimal(cells.type):
            cells = cells.cast(pa.string())  # Arrow's direct cast misses the nearest float
            whole = bool(pc.any(pc.match_substring_regex(cells, r"^-?\d{16,}$")).as_py())
        numbers = self._without_missing(cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False))
        return exact.narrowed(numbers, cells) if whole else numbers

    def _without_missing(self, numbers: np.ndarray) -> np.ndarray:
        """Codes such as -999 are matched by value, so that -999.0 goes too."""
        if not self.missing:
            return numbers
        codes, _ = numerals.parse(pa.array(self.missing, pa.string()), self.source.decimal or ".")
        return np.where(np.isin(numbers, codes), np.nan, numbers)

    def _parsed(self, distinct: Distinct) -> Any:
        """The chunk as numbers or booleans, or None if the column is text."""
        keys = pc.utf8_lower(distinct.texts)
        gaps = among(keys, words.NUMBER_GAPS | self.missing)
        truths = among(keys, {"true", "false"})
        values: Any
        if gaps.all() and self.kind != "TRUE and FALSE":
            if self.kind is None and among(keys, {"none", "missing"} - self.missing).any():
                return None
            values = np.full(len(distinct.codes), np.nan)
        elif self.kind != "numbers" and (gaps | truths).all():
            self.kind = "TRUE and FALSE"
            values = _booleans(among(keys, {"true"})[distinct.codes], gaps[distinct.codes])
        elif self.kind == "TRUE and FALSE":
            return self._refuse(distinct, ~(gaps | truths), "is neither, unlike the rows before it")
        elif (values := self._numbers(distinct, gaps)) is not None:
            self.kind = "numbers"
        else:
            return None
        doubtful = among(keys, words.DOUBTFUL_GAPS - self.missing - self.reported)
        if doubtful.any():
            self.reported.update(keys.filter(doubtful).to_pylist())
            text, line = distinct.first(doubtful)
            warn(f"Column {self.name!r}: {text!r} ({self.source.place} {line}) is read as missing.")
        return values

    def _numbers(self, distinct: Distinct, gaps: np.ndarray) -> np.ndarray | None:
        """The chunk's numbers, or None if the column is text. A censored cell is text, such as `<0.5`."""
        if self.kind is None and not mask(pc.match_substring_regex(distinct.texts, r"\p{Nd}")).any():
            return None
        codes = numerals.is_code(distinct.texts) & ~gaps
        if codes.any() and not mask(pc.match_substring_regex(distinct.texts, r"^-\d|^\d*[.,]\d+$")).any():
            if self.kind:
                return self._refuse(distinct, codes, "is a code with a leading zero")
            if len(pc.unique(pc.binary_length(distinct.texts.filter(~gaps)))) > 1:
                text, line = distinct.first(codes)
                warn(
                    f"Column {self.name!r} is text: {text!r} ({self.source.place} {line}) has a leading zero."
                )
            return None
        mark = self._decimal_mark(distinct, gaps)
        if mark is None:
            return None
        signs, bare = numerals.split_limits(distinct.texts)
        numbers, units = numerals.parse(bare, mark)
        numbers[gaps] = np.nan
        parsed = ~np.isnan(numbers)
        censored, strays = parsed & (signs != ""), ~parsed & ~gaps
        if (censored | strays).any():
            foreign = strays & ~np.isnan(numerals.parse(bare, "," if mark == "." else ".")[0])
            numeric = (parsed | foreign) & (signs == "")
            if self.name in self.options.text_columns or (
                self.kind is None and _are_labels(distinct, numbers, numeric, ~numeric & ~gaps, censored)
            ):
                return None
            if foreign.any():
                reason = f"does not fit the decimal mark {mark!r}, which {Remedy('decimal')} sets"
                return self._refuse(distinct, foreign, reason)
        self._count_words(distinct, strays, gaps)
        # A bare number goes with any currency or unit, but beside 12% it could mean 0.12 or 12.
        in_per_cent = self.unit == "%" or (units[parsed] == "%").any()
        telling = parsed & ((units != "") | (in_per_cent & (numbers != 0)))
        if telling.any() and (self.unit is None or not (self.unit or in_per_cent)):
            self.unit = units[telling][0]
        if (mixed := telling & (units != self.unit)).any():
            return self._refuse(distinct, mixed, "is not in the unit of the rows before it")
        self.unit = self.unit or ""
        values = self._without_missing(numbers)
        if not censored.any():
            return exact.narrowed(values[distinct.codes], distinct.cells)
        cells = values.astype(object)
        cells[parsed] = [_plain_number(value) for value in values[parsed]]
        cells[censored] = [f"{signs[n]}{_plain_number(numbers[n])}" for n in np.flatnonzero(censored)]
        return cells[distinct.codes]

    def _count_words(self, distinct: Distinct, strays: np.ndarray, gaps: np.ndarray) -> None:
        """A few words are gaps. Anything else that is no number is refused at once."""
        counts = np.bincount(distinct.codes)
        self.tallies[distinct.lines[0]] = counts[strays].sum(), counts[~gaps].sum()
        for place in np.flatnonzero(strays):
            this = np.arange(len(strays)) == place
            word, line = distinct.first(this)
            if not stray_words.is_word(word):
                self._refuse(distinct, this, "is not a number")
            if word.lower() not in map(str.lower, self.strays):
                self.strays[word] = line
            if sum(not may_be_non_answer(word) for word in self.strays) > stray_words.MOST_WORDS:
                self.finish()

    def _decimal_mark(self, distinct: Distinct, gaps: np.ndarray) -> str | None:
        """The file's mark, decided here if the first rows left it open. None keeps the column as text."""
        self.source.decimal = self.source.decimal or numerals.decimal_mark([distinct.texts])
        if self.source.decimal:
            return self.source.decimal
        with_point, with_comma = (
            numerals.parse(numerals.split_limits(distinct.texts)[1], mark)[0] for mark in ".,"
        )
        ambiguous = (np.abs(with_point) < np.abs(with_comma)) & (self.source.separator == ";")
        ambiguous = (ambiguous | (np.abs(with_point) > np.abs(with_comma))) & ~gaps
        if not ambiguous.any() or _mostly(np.isnan(with_point[~gaps]), np.bincount(distinct.codes)[~gaps]):
            return "."
        if self.name in self.options.text_columns:
            return None
        text, line = distinct.first(ambiguous)
        raise InputError(
            f"Column {self.name!r}, {self.source.place} {line}: {text!r} could have a decimal mark or a "
            f"thousands separator, and nothing else in the file tells. "
            f"Give {Remedy('decimal', '.')} or {Remedy('decimal', ',')}."
        )

    def _refuse_late_numbers(self, distinct: Distinct, levels: Spellings) -> None:
        """A column that began with a word or two may prove, chunks later, to be one of numbers."""
        if len(levels.first) > 3 or self.name in self.options.text_columns:
            return
        numeric = ~np.isnan(numerals.parse(distinct.texts, self.source.decimal or ".")[0])
        if numeric.sum() > _MOST_SCALE_POINTS and not any(map(numerals.is_numeral, levels.first)):
            raise InputError(
                f"Column {self.name!r} begins with {listing(levels.first)}, but has numbers from "
                f"{self.source.place} {distinct.first(numeric)[1]}. "
                f"Declare those words with {Remedy('missing', list(levels.first))}, "
                f"or leave it out with {Remedy('text_columns', [self.name])}."
            )

    def _refuse(self, distinct: Distinct, faulty: np.ndarray, reason: str) -> Any:
        """Report the first faulty cell, unless the caller allows this column to be text."""
        if self.name in self.options.text_columns:
            return None
        raise self._error(*distinct.first(faulty), reason, distinct.texts.filter(faulty)[1:7].to_pylist())

    def _error(self, text: str, line: int, reason: str, others: list[str]) -> InputError:
        also = f" (also {listing(others[:5])}{' and more' if others[5:] else ''})" if others else ""
        return InputError(
            f"Column {self.name!r} holds {self.kind or 'numbers'}, but {text!r} in "
            f"{self.source.place} {line} {reason}{also}. "
            f"Correct it, read it as missing with {Remedy('missing', [text])}, "
            f"or leave the column out with {Remedy('text_columns', [self.name])}."
        )


class Distinct:
    """A chunk's cells as distinct texts, in order of appearance, so that each is examined once."""

    def __init__(self, cells: pa.Array, lines: np.ndarray) -> None:
        encoded = pc.dictionary_encode(cells)
        self.cells, self.lines = cells, lines
        self.texts = pc.utf8_trim(encoded.dictionary, words.SPACES)
        self.codes = encoded.indices.to_numpy()

    def first(self, chosen: np.ndarray) -> tuple[str, int]:
        """The earliest of the chosen texts, and its line."""
        row = np.argmax(chosen[self.codes])
        return self.texts[self.codes[row]].as_py(), self.lines[row]


def _are_labels(
    distinct: Distinct, numbers: np.ndarray, numeric: np.ndarray, wordy: np.ndarray, censored: np.ndarray
) -> bool:
    """Whether a mix of numbers and words is a column of labels, not of numbers with mistakes."""
    counts = np.bincount(distinct.codes)
    worded = wordy & ~censored
    mostly_words = counts[worded].sum() > counts[numeric].sum()
    if not numeric.any() or (mostly_words and numeric.sum() <= 5 * worded.sum()):
        return True
    if len(numbers) <= 2 * _MOST_SCALE_POINTS:
        answers = distinct.texts.filter(numeric | wordy).to_pylist()
        if vocabulary.by_anchors([text for text in answers if not may_be_non_answer(text)]):
            return True
    points = numbers[numeric]
    if not worded.any() and points.max() > _MOST_SCALE_POINTS:
        return False
    is_scale = len(points) <= _MOST_SCALE_POINTS and bool((points == np.floor(points)).all())
    texts = distinct.texts.filter(wordy).to_pylist() if is_scale else []
    others = [text for text in texts if not _BAND.fullmatch(text.lower())]
    # Beside a band such as 5+, a word such as "never" is one more answer.
    has_band = len(others) + censored.sum() < len(texts)
    few_words = len(others) <= stray_words.MOST_WORDS and all(map(stray_words.is_word, others))
    return is_scale and (not others or (has_band and few_words))


def categorical(cells: pa.Array, dtype: pd.CategoricalDtype) -> pd.Categorical:
    codes = pc.index_in(cells, pa.array(dtype.categories.tolist(), cells.type))
    return pd.Categorical.from_codes(codes.fill_null(-1).to_numpy(), dtype=dtype)


def _mostly(chosen: np.ndarray, counts: np.ndarray) -> bool:
    return bool(2 * counts[chosen].sum() > counts.sum())


def _plain_number(number: float) -> int | float:
    return int(number) if number.is_integer() and abs(number) < exact.FLOAT_DIGITS else float(number)


def _booleans(truths: np.ndarray, gaps: np.ndarray) -> Any:
    return pd.arrays.BooleanArray(truths, gaps) if gaps.any() else truths
