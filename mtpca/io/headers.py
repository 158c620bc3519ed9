"""The names of the columns among a page's first rows: below any title, and above any units or questions."""

from __future__ import annotations

import re
from collections import Counter
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mtpca.io import survey_headers, words
from mtpca.io.numerals import is_numeral
from mtpca.io.source import Options
from mtpca.support.errors import InputError, warn
from mtpca.support.remedies import Remedy

HEAD_ROWS = 60
_RULE = re.compile(":?[-–—=_]+:?")


class Row(NamedTuple):
    line: int
    cells: list[str]

    @property
    def filled(self) -> list[str]:
        return [text for cell in self.cells if (text := cell.strip(words.SPACES))]

    @property
    def reach(self) -> int:
        """The number of cells up to the last filled one."""
        return next((n for n in range(len(self.cells), 0, -1) if self.cells[n - 1].strip(words.SPACES)), 0)

    def __str__(self) -> str:
        text = " ".join(self.filled)
        return repr(text if len(text) <= 50 else text[:50] + "…")


class Header(NamedTuple):
    names: list[str]
    last_line: int  # before the data
    labels: dict[str, str]  # the questions that the columns answer


def find_header(head: list[Row], options: Options, place: str) -> Header:
    """From a page's first rows."""
    rows = [row for row in head if row.filled]
    if not rows:
        raise InputError("It is empty.")
    if options.header_row == 0:
        return Header([f"column {number + 1}" for number in range(len(rows[0].cells))], 0, {})
    if options.header_row is None:
        position = _header_position(rows, options)
        if position:
            warn(
                f"The column names are taken from {place} {rows[position].line}, skipping {rows[0]} above "
                f"them. If that is wrong, give {Remedy('header_row')}."
            )
    else:
        position = next((n for n, row in enumerate(rows) if row.line == options.header_row), -1)
        if position < 0:
            raise InputError(
                f"There are no names in {place} {options.header_row}; check {Remedy('header_row')}."
            )
    header, body = rows[position], rows[position + 1 :]
    numeric = _numeric_positions(body[1:] or body)
    if options.header_row is None:
        _refuse_data_as_header(header, numeric, place)
    names = [_name(cell) for cell in header.cells]
    if all(re.fullmatch("'.*'|", name) for name in names):
        names = [name[1:-1] for name in names]
    if _lacks_label_name(header, body):
        names.insert(0, "")
        if [row.cells[0] for row in body] != [str(number + 1) for number in range(len(body))]:
            warn("The header is one name short, so the first column is read as row labels, as R writes them.")
    if (
        body
        and not (options.transpose and body[0].cells[0].strip())  # a variable may hold words
        and (found := _with_second_header(names, body, numeric, options, place))
    ):
        return found
    return Header(names, header.line, {})


def _with_second_header(
    names: list[str], body: list[Row], numeric: list[int], options: Options, place: str
) -> Header | None:
    """The header, if it goes on below the names with questions, units or a rule."""
    first = body[0]
    labels = {
        name: text
        for name, cell in zip(names, first.cells, strict=False)
        if name and (text := words.tidy(cell)) not in ("", name)
    }
    if ids := next((row for row in body[:2] if survey_headers.is_import_ids(row.cells)), None):
        lines = f"{place} {ids.line}" if ids is first else f"{place}s {first.line} and {ids.line}"
        warn(f"Skipped {lines}, which Qualtrics writes to describe the questions.")
        return Header(names, ids.line, {} if ids is first else labels)
    if survey_headers.is_surveymonkey(names, first.cells):
        warn(f"Skipped {place} {first.line}, which SurveyMonkey writes to describe the questions: {first}.")
        return Header(survey_headers.joined_names(names, first.cells), first.line, {})
    are_questions = survey_headers.is_question_texts(names, first.cells, [row.cells for row in body[1:]])
    if len(body) > 2 and _is_second_header(body, numeric, options):
        warn(f"Skipped {place} {first.line}, which looks like units, descriptions or a rule: {first}.")
    elif are_questions:
        warn(f"Skipped {place} {first.line}, which looks like the texts of the questions: {first}.")
    else:
        return None
    return Header(names, first.line, labels if are_questions else {})


def _name(cell: str) -> str:
    name = words.tidy(cell)
    return "" if re.fullmatch(r"Unnamed: \d+|\.\.\.\d+", name) else name


def _header_position(rows: list[Row], options: Options) -> int:
    """The first row about as full as the data, unless a fuller row of words follows before any data."""
    for position, (row, below) in enumerate(pairwise(rows[:10])):
        if survey_headers.is_surveymonkey(row.cells, below.cells) and len(row.filled) > 1:
            return position  # its names are fewer than its columns
    length = Counter(len(row.cells) for row in reversed(rows)).most_common(1)[0][0]
    full = max(len(row.filled) for row in rows if len(row.cells) == length)
    for position, row in enumerate(rows):
        unnamed_first = not row.cells[0].strip() or row.cells[0].startswith("Unnamed")
        if len(row.filled) + unnamed_first >= full:
            break
        if _lacks_label_name(row, rows[position + 1 :]) and not _is_wordy(rows[position + 1], options):
            break
    # Above a narrow table a title is as full as the header, and only the empty line sets it apart.
    if (
        position + 2 < len(rows)
        and _is_apart(rows, position + 1)
        and _heads_numbers(rows, position + 1, options)
    ):
        return position + 1
    if (
        position == 0
        or (_is_apart(rows, position) and _is_wordy(rows[position], options))
        or _heads_numbers(rows, position, options)
    ):
        return position
    # The full row is data, so the header is an earlier one with names left out.
    return next((n for n in range(position) if len(rows[n].filled) > max(full / 2, 1)), position)


def _is_apart(rows: list[Row], position: int) -> bool:
    return rows[position].line > rows[position - 1].line + 1


def _heads_numbers(rows: list[Row], position: int, options: Options) -> bool:
    return _is_wordy(rows[position], options) and bool(_numeric_positions(rows[position + 1 :]))


def _is_wordy(row: Row, options: Options) -> bool:
    gaps = words.NUMBER_GAPS | options.missing_anywhere
    return not any(is_numeral(cell) or cell.lower() in gaps for cell in row.filled)


def _numeric_positions(rows: list[Row]) -> list[int]:
    rows = rows[:10]
    counts = Counter(n for row in rows for n, cell in enumerate(row.cells) if is_numeral(cell.strip()))
    return sorted(position for position, count in counts.items() if count > len(rows) / 2)


def _lacks_label_name(header: Row, body: list[Row]) -> bool:
    """R's write.table names every column but the first, which holds distinct row names."""
    width = len(header.cells) + 1
    labels = [row.cells[0] for row in body if len(row.cells) == width]
    return (
        len(set(labels)) == len(labels) > len(body) / 2
        and len(body[0].cells) == width
        and any(row.reach == width for row in body)
    )


def _is_second_header(body: list[Row], numeric: list[int], options: Options) -> bool:
    """Whether the first row holds units, descriptions or dashes, where the others hold numbers."""
    row = body[0]
    if not numeric or any(map(is_numeral, row.filled)):
        return False
    if all(map(_RULE.fullmatch, row.filled)):
        return True
    cells = [cell for n in numeric if n < len(row.cells) and (cell := row.cells[n].strip())]
    units = [cell for cell in cells if cell.lower() not in words.NUMBER_GAPS | options.missing_anywhere]
    # One word, or words that come again, may be answers such as "refused", and must be reported.
    later = {cell.lower() for other in body[1:] for cell in other.filled}
    own_words = {unit.lower() for unit in units if not re.match(r"[<>≤≥~\d]", unit)} - later
    describes = len(own_words) > max(1, len(numeric) / 2)
    return describes or any(unit[0] in "([" or is_numeral(f"1 {unit}") for unit in units)


def _refuse_data_as_header(header: Row, numeric: list[int], place: str) -> None:
    cells = [header.cells[n].strip() for n in numeric if n < len(header.cells)]
    if not cells or not all(map(is_numeral, cells)):
        return
    if len(cells) > 1 and all(re.fullmatch(r"[0-9]+(\.[0-9]+)?", cell) for cell in cells):
        values = np.array(cells, float)
        steps = np.diff(values)
        are_years = bool(((values >= 1900) & (values <= 2100)).all())
        is_count = values[0] == 0 and (steps == 1).all() and len(cells) == len(header.filled)
        if is_count or ((steps > 0).all() and (are_years or len(cells) >= 8)):
            return
    raise InputError(
        f"The table starts in {place} {header.line} with numbers, not column names: {header}. Give "
        f"{Remedy('header_row', 0)} if it has no names, "
        f"or {Remedy('header_row', header.line)} if these are they."
    )
