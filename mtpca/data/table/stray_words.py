"""When words among numbers count as missing values. Files and frames follow the same rule."""

from __future__ import annotations

import re
from typing import Any

import pandas as pd

from mtpca.data.table.values import distinct

MOST_WORDS = 3
MOST_SHARE = 0.05

# A digit, a sign of comparison or the name of a number shows a value, which must not be lost as a gap.
_VALUE = re.compile(
    r"[\d<>≤≥∞¼-¾⅐-⅞²³¹]|^\W*(inf|infinity|nil|zero|one|two|three|four|five|six|seven|eight|nine|ten|eleven"
    r"|twelve|(thir|four|fif|six|seven|eigh|nine)teen|(twen|thir|for|fif|six|seven|eigh|nine)ty"
    r"|half|dozen|hundred|thousand)\b",
    re.IGNORECASE,
)


def is_word(text: str) -> bool:
    """Whether a text that is no number is a plain word, and not a number in another notation."""
    return not _VALUE.search(text)


def first_rows(words: list[str], cells: Any, labels: pd.Index) -> dict[str, str]:
    """The label of the row in which each word first stands."""
    codes, values = distinct(cells)
    return {word: str(labels[(codes == values.index(word)).argmax()]) for word in words if word in values}


def are_few(n_words: int, n_word_cells: float, n_cells: float) -> bool:
    """Whether so many different words, in so many of a column's filled cells, are strays."""
    return n_words <= MOST_WORDS and n_word_cells <= max(1, MOST_SHARE * n_cells)
