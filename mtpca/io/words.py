"""Text as people type it: stray spaces, variant spellings and words for a gap."""

from __future__ import annotations

import re
import unicodedata
from string import ascii_lowercase

SPACES = " \t\r\n\x00\x1a\xa0\u2007\u2009\u200b\u202f\u3000\ufeff"

GAPS = frozenset(
    {"", "na", "n/a", "n.a", "n.a.", "#n/a", "#na", "<na>", "nan", "-nan", "nat", "null", "\\n", "?", "."}
)
DASHES = frozenset({"-", "--", "---", "–", "—"})
FORMULA_ERRORS = frozenset({"#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!"})
# Gaps among numbers, but worth a warning: a dash or "none" may have meant zero.
DOUBTFUL_GAPS = DASHES | FORMULA_ERRORS | {"none"}
# The special missing values of Stata and SAS.
LETTERED_GAPS = frozenset(f".{letter}" for letter in ascii_lowercase + "_")
NUMBER_GAPS = GAPS | DOUBTFUL_GAPS | LETTERED_GAPS | {"missing", ".."}

# A spreadsheet set to another separator starts a new cell after a semicolon or a tab.
_CELL_START = r"(^|[;\t\r\n])"
_FORMULA = r"""('*[\s"]*[=+\-@＝＋－＠])"""
GUARDED_FORMULA = f"{_CELL_START}'{_FORMULA}"
_BARE_FORMULA = re.compile(f"{_CELL_START}(?={_FORMULA})")
_SIGNED_NUMBER = re.compile(r"[+-](\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def guard(text: str) -> str:
    """The text with an apostrophe wherever a spreadsheet would start a formula."""
    return text if _SIGNED_NUMBER.fullmatch(text) else _BARE_FORMULA.sub(r"\1'", text)


def tidy(text: str) -> str:
    """The text without stray spaces, loose accents or the apostrophes of `guard`."""
    spaced = " ".join(re.sub(GUARDED_FORMULA, r"\1\2", text.strip(SPACES)).split())
    return unicodedata.normalize("NFC", spaced)


def fold(text: str) -> str:
    """What all spellings of one level share."""
    folded = unicodedata.normalize("NFKC", tidy(text)).casefold()
    return folded[:-1] if folded.endswith(".") and folded[-2:-1].isalpha() else folded
