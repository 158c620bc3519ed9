"""Where the table lies among a page's rows: below any title, above any totals and footnotes."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mtpca.io import survey_headers, words
from mtpca.io.numerals import is_numeral, mask
from mtpca.io.source import Options, flag
from mtpca.runtime.errors import InputError, warn

HEAD_ROWS = 60
_TAIL_ROWS = 200
_NOTE = re.compile(r"(?i)(sources?|notes?|quelle|fuente)\s*:|[*†©]|# |```")
_RULE = re.compile(":?[-–—=_]+:?")
_TOTAL = re.compile(r"(?i)((grand |sub)?totals?|totaa?le?|sum|summe|gesamt|итого|合计|合計)( ?\(.*\))?:?")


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
                f"them. If that is wrong, give {flag('header_row')}."
            )
    else:
        position = next((n for n, row in enumerate(rows) if row.line == options.header_row), -1)
        if position < 0:
            raise InputError(
                f"There are no names in {place} {options.header_row}; check {flag('header_row')}."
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
        f"{flag('header_row', 0)} if it has no names, or {flag('header_row', header.line)} if these are they."
    )


def as_block(rows: list[Row], width: int) -> pa.Table:
    """Rows padded or cut to one width, with their lines and their true numbers of fields."""
    padded = [(row.cells + [""] * (width - len(row.cells)))[:width] for row in rows]
    columns = list(zip(*padded, strict=True)) or [()] * width
    table = pa.table({str(n): pa.array(column, pa.string()) for n, column in enumerate(columns)})
    fields = [len(row.cells) if len(row.cells) <= width else max(row.reach, width) for row in rows]
    return with_places(table, [row.line for row in rows], fields)


def with_places(cells: pa.Table, lines: Iterable[int], fields: Iterable[int]) -> pa.Table:
    """A block as `body` takes it."""
    cells = cells.append_column("line", pa.array(lines, pa.int64()))
    return cells.append_column("fields", pa.array(fields, pa.int64()))


def body(blocks: Iterable[pa.Table], names: list[str], place: str) -> Iterator[pa.Table]:
    """The data rows alone. The last rows are held back until it is known that they end the file."""
    tail = None
    first_empty = math.inf
    for block in blocks:
        empty = _empty_rows(block, len(names))
        if empty.any():
            first_empty = min(first_empty, block["line"].to_numpy()[empty][0])
            block = block.filter(~empty)
        tail = block if tail is None else pa.concat_tables([tail, block])
        if len(tail) > _TAIL_ROWS:
            yield _refuse_ragged(tail[:-_TAIL_ROWS], names)
            tail = tail[-_TAIL_ROWS:]
    if tail:
        tail = tail[: _footer_start(tail, len(names), place)]
        if first_empty < tail["line"][-1].as_py():
            warn(f"Skipped empty rows within the table, starting at {place} {first_empty}.")
        yield _refuse_ragged(tail, names)


def _empty_rows(block: pa.Table, width: int) -> np.ndarray:
    empty = block["fields"].to_numpy() <= width
    for column in block.columns[:width]:
        if not empty.any():
            break
        empty &= mask(pc.equal(pc.utf8_trim(column, words.SPACES), "").combine_chunks())
    return empty


def _footer_start(tail: pa.Table, width: int, place: str) -> int:
    for end in range(len(tail), 1, -1):
        *cells, line, fields = (column[end - 1].as_py() for column in tail.columns)
        row = Row(line, cells)
        if not row.filled:
            return end
        first = row.filled[0]
        above = tail.column([cell.strip(words.SPACES) for cell in cells].index(first))[: end - 1].to_pylist()
        is_new = words.fold(first) not in map(words.fold, above)
        is_alone = len(row.filled) == 1 and width > 1 and not is_numeral(first)
        is_apart = line > tail["line"][end - 2].as_py() + 1
        # "average" is also a level of many a rating, so it must stand below names or numbers.
        below_names = len(set(above)) == len(above) or any(map(is_numeral, above))
        is_total = _TOTAL.fullmatch(first) or (below_names and first.lower() in ("mean", "average"))
        if is_new and is_total and any(map(is_numeral, row.filled)):
            warn(f"Skipped {place} {line}, which looks like a row of totals: {row}.")
        elif (is_alone and (fields < width or is_apart or first.count(" ") > 3)) or (
            _NOTE.match(first) and (is_alone or fields != width)
        ):
            warn(f"Skipped {place} {line}, which looks like a footnote: {row}.")
        else:
            return end
    return 1


def _refuse_ragged(block: pa.Table, names: list[str]) -> pa.Table:
    fields = block["fields"].to_numpy()
    named = Row(0, names).reach
    ragged = np.flatnonzero((fields < named) | (fields > len(names)))
    if ragged.size:
        lines = [str(line) for line in block["line"].take(ragged[:6]).to_pylist()]
        others = f" (see also line {', '.join(lines[1:])})" if lines[1:] else ""
        raise InputError(
            f"The header has {named} fields, but line {lines[0]} has {fields[ragged[0]]}{others}. Look there "
            f"for a missing or extra separator, or give {flag('separator')} or {flag('header_row')}."
        )
    return block.drop_columns("fields")
