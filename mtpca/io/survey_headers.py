"""The rows of question texts that survey programs write below the column names."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence

from mtpca.io import words
from mtpca.io.numerals import is_numeral

Cells = Sequence[str]

_IMPORT_ID = re.compile(r"""\s*\{\s*["']ImportId["']""")
# What SurveyMonkey writes below a question that has one column.
_PLACEHOLDERS = {"response", "open-ended response"}
_LEAST_ROWS = 4


def is_import_ids(row: Cells) -> bool:
    """The third row of a Qualtrics export."""
    return any(map(_IMPORT_ID.match, row))


def is_surveymonkey(names: Cells, row: Cells) -> bool:
    """Its second row is empty below the respondent's number, and names the parts of each question."""
    has_respondent = re.fullmatch("respondent.?id", words.fold(names[0])) and not row[0].strip()
    filled = [words.fold(cell) for cell in row if cell.strip()]
    return bool(has_respondent) or (len(filled) > 1 and set(filled) <= _PLACEHOLDERS)


def joined_names(names: Cells, parts: Cells) -> list[str]:
    """SurveyMonkey names a question over its first column only, and each of its columns in the row below."""
    joined, question = [], ""
    for name, part in zip(names, [*map(words.tidy, parts), *[""] * len(names)], strict=False):
        question = name or question
        if part and part.lower() not in _PLACEHOLDERS:
            joined.append(f"{question} - {part}")
        else:
            joined.append(name or (f"{question} - {part}" if part else ""))
    return joined


def is_question_texts(names: Cells, row: Cells, below: Sequence[Cells]) -> bool:
    """Whether a row has a phrase of its own in nearly every column that otherwise repeats a few answers."""
    if len(below) < _LEAST_ROWS or any(is_numeral(cell.strip()) for cell in row):
        return False
    answers = {words.fold(cell) for cells in below for cell in cells} | words.NUMBER_GAPS
    texts = []
    for n, (name, cell) in enumerate(zip(names, row, strict=False)):
        column = [text for cells in below if n < len(cells) and (text := cells[n].strip())]
        counts = Counter(map(words.fold, column))
        repeated = sum(count for count in counts.values() if count > 1)
        if cell.strip() and 2 * max(repeated, sum(map(is_numeral, column))) > len(column):
            texts.append((name, words.tidy(cell)))
    new = [(name, text) for name, text in texts if words.fold(text) not in answers]
    distinct = {text for _, text in new}
    if len(distinct) < 2 or len(new) < 0.9 * len(texts):
        return False
    # A first respondent may give a rare answer or two, but not whole sentences, nor many.
    phrases = sum(text.count(" ") > 1 or text.endswith("?") or text == name for name, text in new)
    return 2 * phrases > len(new) or (len(distinct) >= 3 and len(below) >= 15) or len(distinct) >= 5
