"""One spelling for each level of a text column."""

from __future__ import annotations

import re
from collections import Counter

import pyarrow as pa
import pyarrow.compute as pc

from mtpca.io import words
from mtpca.io.numerals import among
from mtpca.support import limits
from mtpca.support.errors import warn
from mtpca.support.remedies import Remedy

_MOST_REMEMBERED = 10_000
# Countries and sales regions, among which NA is Namibia or North America.
_PLACE_CODE = re.compile("[A-Z]{2}|EMEA|APAC|LATAM")


class Spellings:
    """A level is spelled as it most often is in the column's first rows, or else as first seen."""

    def __init__(self, name: str, sample: pa.Array, missing: frozenset[str]) -> None:
        self.name = name
        self.spellings: dict[str, str] = {}
        counts = Counter(pc.utf8_trim(sample, words.SPACES).to_pylist())
        for text in sorted(counts, key=lambda text: (-counts[text], len(text.encode()), text.isupper())):
            self.spellings.setdefault(words.fold(text), words.tidy(text))
        self.gaps = set(words.GAPS | words.FORMULA_ERRORS)
        if not {"+", "++", "+++"} & self.spellings.keys():
            self.gaps |= words.DASHES
        if all(key in words.LETTERED_GAPS | {"."} for key in self.spellings if key.startswith(".")):
            self.gaps |= words.LETTERED_GAPS  # beside ".py", ".c" is a level
        self.first = [text for key, text in self.spellings.items() if key not in self.gaps]
        self.na_unreported = len(self.first) > 1 and all(map(_PLACE_CODE.fullmatch, self.first))
        self.na_unreported &= "na" not in missing
        if self.na_unreported:
            self.gaps.remove("na")
        self.gaps |= missing | {words.fold(word) for word in missing}

    def spell(self, texts: pa.Array) -> pa.Array:
        """Each distinct text in its level's spelling, or null for a gap."""
        if self.na_unreported and pc.any(pc.equal(texts, "NA")).as_py():
            self.na_unreported = False
            warn(
                f"Column {self.name!r} holds codes, so 'NA' is kept as one. "
                f"If it marks a missing value, give {Remedy('missing', ['NA'])}."
            )
        if len(self.first) <= limits.MAX_LEVELS:
            return pa.array(map(self._spelling, texts.to_pylist()), pa.string())
        # These are identifiers: they may differ by case alone, and are too many to remember.
        texts = pc.replace_substring_regex(texts, words.GUARDED_FORMULA, r"\1\2")
        return pc.if_else(among(pc.utf8_lower(texts), self.gaps), None, texts)

    def _spelling(self, text: str) -> str | None:
        key = words.fold(text)
        if key in self.gaps:
            return None
        if len(self.spellings) < _MOST_REMEMBERED:
            self.spellings.setdefault(key, words.tidy(text))
        return self.spellings.get(key, text)
