"""Text whose columns stand apart by spaces, as R, numpy and instruments write it."""

from __future__ import annotations

import re
from collections import Counter

from mtpca.io.numerals import is_numeral

_FIELD = re.compile(r'"(?:[^"]|"")*"(?!\S)|\S+')
_OTHER_SEPARATOR = re.compile("[\t;,|]")


def is_spaced(lines: list[str]) -> bool:
    """Whether spaces, and nothing else, split these lines alike."""
    rows = [_FIELD.findall(line) for line in lines if not _is_comment(line)]
    if len(rows) < 2 or any("\t" in line.strip() for line in lines[-2:]):
        return False
    width = Counter(map(len, reversed(rows))).most_common(1)[0][0]
    full = [row for row in rows if len(row) == width]
    first = rows.index(full[0])
    # R leaves out the name of the row labels.
    has_short_header = first > 0 and len(rows[first - 1]) == width - 1 > 1
    if width < 2 or len(full) < max(2, 0.8 * (len(rows) - first)) or first > len(full) + has_short_header:
        return False
    header, body = (rows[first - 1], full) if has_short_header else (full[0], full[1:])
    bare = [cell for row in (header, *body) for cell in row if not (cell[0] == cell[-1] == '"')]
    if any(_OTHER_SEPARATOR.search(cell) and not is_numeral(cell) for cell in bare):
        return False
    if (
        first > 0
        and not has_short_header
        and (any(map(is_numeral, header)) or _OTHER_SEPARATOR.search(rows[first - 1][-1]))
    ):
        return False  # the line above is the header, and no title
    if any(cell[0] == '"' for cell in header) or _is_comment(lines[0]):
        return True
    if all(is_numeral(" ".join(row)) for row in body):
        # 12 000 and 12 kg are one number each, but 8 736 615 is three under three names.
        return all(is_numeral(cell) and not re.match(r"0\d", cell) for row in body for cell in row)
    if any(is_numeral(cell) for row in body for cell in row):
        return True
    # One column of people's names has two words a line too, but they do not repeat as answers do.
    repeats = all(len(set(column)) < len(column) for column in zip(*body, strict=True))
    return len(full) == len(rows) and (width > 2 or repeats)


def without_comments(lines: list[str], header_row: int | None) -> tuple[list[str], list[str]]:
    """The lines with the leading comments emptied, and those comments. A comment of names is the header."""
    filled = [n for n, line in enumerate(lines) if line.strip()]
    count = next((k for k, n in enumerate(filled) if not _is_comment(lines[n])), 0)
    if not count:
        return lines, []
    comments, lines = filled[:count], list(lines)
    first, *later = (_FIELD.findall(lines[n]) for n in filled[count : count + 10])
    has_own_header = not any(map(is_numeral, first)) and any(
        is_numeral(cell) for row in later for cell in row
    )
    fits = len(_FIELD.findall(lines[comments[-1]].lstrip("# "))) == len(first) and not has_own_header
    header = comments[-1] if header_row is None and fits else (header_row or 0) - 1
    if header in comments:
        comments.remove(header)
        lines[header] = lines[header].lstrip("# ")
    skipped = [lines[n].strip() for n in comments]
    return ["\n" if n in comments else line for n, line in enumerate(lines)], skipped


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith("#")
