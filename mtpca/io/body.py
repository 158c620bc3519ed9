"""The rows of data below a header, without empty rows, totals and footnotes."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mtpca.io import words
from mtpca.io.headers import Row
from mtpca.io.numerals import is_numeral, mask
from mtpca.support.errors import InputError, warn
from mtpca.support.remedies import Remedy

_TAIL_ROWS = 200
_NOTE = re.compile(r"(?i)(sources?|notes?|quelle|fuente)\s*:|[*†©]|# |```")
_TOTAL = re.compile(r"(?i)((grand |sub)?totals?|totaa?le?|sum|summe|gesamt|итого|合计|合計)( ?\(.*\))?:?")


def padded_block(rows: list[Row], width: int) -> pa.Table:
    """Rows padded or cut to one width, with their lines and their true numbers of fields."""
    padded = [(row.cells + [""] * (width - len(row.cells)))[:width] for row in rows]
    columns = list(zip(*padded, strict=True)) or [()] * width
    table = pa.table({str(n): pa.array(column, pa.string()) for n, column in enumerate(columns)})
    fields = [len(row.cells) if len(row.cells) <= width else max(row.reach, width) for row in rows]
    return with_places(table, [row.line for row in rows], fields)


def with_places(cells: pa.Table, lines: Iterable[int], fields: Iterable[int]) -> pa.Table:
    """A block as `data_rows` takes it."""
    cells = cells.append_column("line", pa.array(lines, pa.int64()))
    return cells.append_column("fields", pa.array(fields, pa.int64()))


def data_rows(blocks: Iterable[pa.Table], names: list[str], place: str) -> Iterator[pa.Table]:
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
            f"for a missing or extra separator, or give {Remedy('separator')} or {Remedy('header_row')}."
        )
    return block.drop_columns("fields")
