"""Spreadsheets: one sheet's cells, after a check that they will fit in memory."""

from __future__ import annotations

import re
import zipfile
from collections.abc import Iterator
from typing import IO, Any

import pyarrow as pa
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from mtpca.io import body, headers, numerals
from mtpca.io.headers import Row
from mtpca.io.source import SAMPLE_ROWS, Options, Source
from mtpca.support import limits
from mtpca.support.errors import InputError, listing, unknown, warn
from mtpca.support.remedies import Remedy

# A sheet is unpacked as a full rectangle, at this cost a cell, however few of its cells are filled.
_BYTES_PER_CELL = 32
_FILLED_CELL = re.compile(rb"""<(?:\w+:)?c\b[^>]*?\sr=["']([A-Za-z]+)(\d+)["'][^>]*(?<!/)>""")
_VALUELESS_FORMULA = re.compile(rb't="e"|</f>(?:<v ?/>|<v></v>)?</c>')


def read_workbook(stream: IO[bytes], options: Options) -> Source:
    """The cells of the chosen sheet, as text."""
    try:
        if stream.read(2) == b"PK":
            _inspect_archive(stream)
        stream.seek(0)
        grid = _chosen_sheet(CalamineWorkbook.from_filelike(stream), options.sheet)
    except (InputError, Warning):
        raise
    except BaseException as error:
        # A panic in the Rust reader is no Exception, and has no importable class.
        panicked = type(error).__name__ == "PanicException"
        if not panicked and not isinstance(error, CalamineError | RuntimeError | ValueError):
            raise
        raise InputError(f"It is damaged, locked or no workbook ({error}). Save it again as xlsx.") from None
    typed = [cell for cells in grid[:SAMPLE_ROWS] for cell in cells if isinstance(cell, str)]
    decimal = options.decimal or numerals.decimal_mark([pa.array(typed, pa.string())])
    rows = [Row(line, [_text(cell, decimal or ".") for cell in cells]) for line, cells in enumerate(grid, 1)]
    start = max(next((row.line for row in rows if row.filled), 0), options.header_row or 0)
    names, last_skipped, labels = headers.find_header(rows[: start + headers.HEAD_ROWS], options, "row")
    blocks = body.data_rows([body.padded_block(rows[last_skipped:], len(names))], names, "row")
    return Source(names, blocks, decimal=decimal, labels=labels)


def _text(cell: object, decimal: str) -> str:
    return repr(cell).removesuffix(".0").replace(".", decimal) if isinstance(cell, float) else str(cell)


def _chosen_sheet(workbook: CalamineWorkbook, choice: str | int | None) -> list[list[Any]]:
    """The sheet named or numbered, or else the first visible one that looks like a table."""
    names = workbook.sheet_names
    if choice is None:
        sizes = {
            sheet.name: min((cells := workbook.get_sheet_by_name(sheet.name)).height, cells.width)
            for sheet in workbook.sheets_metadata
            if sheet.typ == SheetTypeEnum.WorkSheet and sheet.visible == SheetVisibleEnum.Visible
        }
        filled = [name for name, size in sizes.items() if size]
        if not filled:
            raise InputError("It is empty.")
        name = max(filled, key=lambda name: min(sizes[name], 3))
        if others := [other for other in filled if other != name]:
            warn(f"Read sheet {name!r} and not {listing(others)}. Choose another with {Remedy('sheet')}.")
    elif isinstance(choice, str) and choice in names:
        name = choice
    elif str(choice).isdecimal() and 1 <= int(choice) <= len(names):
        name = names[int(choice) - 1]
    else:
        raise unknown("sheet", choice, names)
    sheet = cells if choice is None and name == list(sizes)[-1] else workbook.get_sheet_by_name(name)
    return sheet.to_python(skip_empty_area=False)


def _inspect_archive(stream: IO[bytes]) -> None:
    """Refuse a workbook that would exhaust memory, and tell of formulas that will come out as gaps."""
    with zipfile.ZipFile(stream) as archive:
        if (size := sum(member.file_size for member in archive.infolist())) > limits.MAX_WORKBOOK_BYTES:
            raise InputError(
                f"It unpacks to {size:,} bytes, past the limit of {limits.MAX_WORKBOOK_BYTES:,}. "
                "Save the table as CSV or Parquet."
            )
        valueless = 0
        for name in archive.namelist():
            if not name.startswith("xl/") or not name.endswith(".xml"):
                continue
            height = width = 0
            for xml in _pieces(archive, name):
                if cells := _FILLED_CELL.findall(xml):
                    letters, numbers = zip(*cells, strict=True)
                    height = max(height, *map(int, set(numbers)))
                    width = max(width, *map(_column_number, set(letters)))
                    valueless += len(_VALUELESS_FORMULA.findall(xml))
            if height * width * _BYTES_PER_CELL > limits.MAX_WORKBOOK_BYTES:
                raise InputError(
                    f"A sheet spans {height:,} rows by {width:,} columns, too many to unpack. "
                    "Delete any stray cells far from the table, or save it as CSV."
                )
    if valueless:
        warn(
            f"Cells with an error such as #DIV/0!, or a formula without a result, are missing: {valueless:,}."
        )


def _pieces(archive: zipfile.ZipFile, name: str) -> Iterator[bytes]:
    """A member's XML, a few megabytes at a time, never cut within a tag."""
    with archive.open(name) as member:
        rest = b""
        while more := member.read(2**22):
            xml, bracket, rest = (rest + more).rpartition(b">")
            yield xml + bracket


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**power for power, letter in enumerate(letters.upper()[::-1]))
