"""Tables in LaTeX that stay on the page, and names that pdfLaTeX can set.

TeX measures nothing for us here, so sizes are estimated, in widths of a digit. The page is that of the
class `article`, the narrowest in common use, in any of its sizes of type.
"""

from __future__ import annotations

import re
import textwrap
import unicodedata
from collections.abc import Sequence
from typing import Any, NamedTuple

from mtpca.support.errors import listing, warn

# The least that words are wrapped to, and the size of \footnotesize.
NARROWEST, SMALL = 17.0, 0.87

_GREEK = "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi"
_GREEK += " - pi rho varsigma sigma tau upsilon varphi chi psi omega"
_MATHS = dict(zip("αβγδεζηθικλμνξοπρςστυφχψω", _GREEK.split(), strict=True))
_MATHS |= {letter.upper(): _MATHS[letter].removeprefix("var").title() for letter in "γδθλξπσυφψω"}
_MATHS |= {"≤": "leq", "≥": "geq", "≠": "neq", "≈": "approx", "∞": "infty", "√": "surd", "∆": "Delta"}
_MATHS |= {"→": "rightarrow", "←": "leftarrow", "↑": "uparrow", "↓": "downarrow", "′": "prime"}
_SIGNS = (
    {sign: f"$\\{name}$" for sign, name in _MATHS.items()}
    | dict(zip("οΑΒΕΖΗΙΚΜΝΟΡΤΧ", "oABEZHIKMNOPTX", strict=True))
    | {sign: f"\\{sign}" for sign in "&%$#_{}"}
    | {sign: f"{{{sign}}}" for sign in "[]*"}  # after a line's end, they would be read as its options
    | {letter: f"{{\\fontencoding{{T1}}\\selectfont {letter}}}" for letter in "ĄąĘęĮįŲųÐðÞþĐđŊŋ«»‹›„‚"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "`": r"\textasciigrave{}",
        "−": "$-$",
        "′": "$'$",
        "‐": "-",
    }
)
# What pdfLaTeX sets with no package, beside the letters with an accent.
_KNOWN = "ßæÆøØœŒłŁıµ°±×÷·§¶©®™€£¥¢‰¼½¾¡¿ªº‘’“”–—…•†‡"
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0327",
        "`'^~=u.\"rHvdc",
        strict=True,
    )
)
_ABOVE = 230  # Unicode's class of the marks above a letter


class Setting(NamedTuple):
    """The size of the page, and the space between columns, in one size of type."""

    width: float
    lines: int
    gutter: float
    stacked: bool  # whether intervals stand under their estimates
    commands: str = ""


ROOMY = Setting(65.0, 33, 2.4, False)
TIGHT = Setting(77.0, 41, 1.4, True, r"\footnotesize\setlength{\tabcolsep}{3pt}")


class Content(NamedTuple):
    """Of one cell."""

    text: str
    interval: str = ""
    faint: bool = False
    indented: bool = False

    def width(self, setting: Setting) -> float:
        own, interval = _width(self.text) + 2 * self.indented, _width(self.interval)
        return max(own, interval) if setting.stacked else own + SMALL * interval + 0.7 * bool(interval)


def side_by_side(widths: Sequence[float], room: float) -> list[range]:
    """Runs of columns that each fit the room. They are as few as possible, and of about one length."""

    def runs(most: int) -> list[range]:
        starts = [0]
        for k in range(1, len(widths)):
            if k - starts[-1] == most or sum(widths[starts[-1] : k + 1]) > room:
                starts.append(k)
        return list(map(range, starts, [*starts[1:], len(widths)]))

    fewest = runs(len(widths))
    return min(runs(-(-len(widths) // len(fewest))), fewest, key=len)


def table(caption: str, head: list[Content], parts: list[list[list[Content]]], in_words: list[bool]) -> str:
    """`parts` are lists of rows, with a rule between them. The first column names the rows.

    Where the page is too narrow, words wrap, then the type shrinks and intervals go under their estimates,
    and then the columns go on in a further table. Where it is too short, the table runs over pages.
    """
    rows = [head, *(row for part in parts for row in part)]
    setting = ROOMY if sum(_least_widths(rows, in_words, ROOMY)) <= ROOMY.width else TIGHT
    first, *others = _least_widths(rows, in_words, setting)
    tables: list[Any] = []
    for run in side_by_side(others, setting.width - first):
        kept = [0, *(k + 1 for k in run)]
        some = [[[row[k] for k in kept] for row in part] for part in [[head], *parts]]
        some[2:] = [[row for row in part if any(cell.text for cell in row[1:])] for part in some[2:]]
        title = f"{caption.partition('. ')[0]}, continued." if tables and caption else caption
        tables.append(_one_table(title, some, [in_words[k] for k in kept], setting))
    text = "\n".join(tables)
    packages = ", ".join(["booktabs", *["longtable"] * (r"\begin{longtable}" in text), "xcolor"])
    needs = f"% Needs \\usepackage{{{packages}}}"
    if foreign := [
        sign for sign in dict.fromkeys(text) if not sign.isascii() and sign not in {*_KNOWN, *_SIGNS}
    ]:
        engine = "XeLaTeX or LuaLaTeX, with a font that has them"
        warn(f"pdfLaTeX cannot set {listing(foreign)}. Compile this table with {engine}.")
        needs += f"\n% Some names have letters that need {engine}."
    return f"{needs}\n{text}"


def _least_widths(rows: list[list[Content]], in_words: list[bool], setting: Setting) -> list[float]:
    """With the gutters. Words can wrap, and so can a heading."""
    head, *body = rows
    widths = []
    for k, words in enumerate(in_words):
        cells = max((row[k].width(setting) for row in body), default=0)
        heading = min(head[k].width(setting), NARROWEST)
        widths.append(setting.gutter + max(min(cells, NARROWEST) if words else cells, heading))
    return widths


def _one_table(caption: str, parts: list[list[list[Content]]], in_words: list[bool], setting: Setting) -> str:
    rows = [row for part in parts for row in part]
    widths = [width - setting.gutter for width in _least_widths(rows, in_words, setting)]
    for k in range(len(widths)):  # the room that is left goes to the columns that wrap, the names first
        spare = max(setting.width - sum(widths) - setting.gutter * len(widths), 0)
        widths[k] = min(widths[k] + spare, max(row[k].width(setting) for row in rows))

    def line(row: list[Content]) -> str:
        return " & ".join(map(_set, row, widths, in_words, [setting] * len(row))) + r" \\"

    def height(row: list[Content]) -> int:
        return max(
            _lines(cell, width) + (setting.stacked and bool(cell.interval))
            for cell, width in zip(row, widths, strict=True)
        )

    columns = "{" + "".join("l" if words else "r" for words in in_words) + "}"
    head = [r"\toprule", line(rows[0]), r"\midrule"]
    rest = [*(text for part in parts[1:] if part for text in (r"\midrule", *map(line, part))), r"\bottomrule"]
    del rest[0]  # the head has its own rule
    captions = [f"\\caption{{{escaped(caption)}}}"] * bool(caption)
    if sum(map(height, rows)) + _lines(Content(caption), setting.width) > setting.lines:
        start = [
            "{" + setting.commands,
            r"\begin{longtable}" + columns,
            *(text + r" \\" for text in captions),
        ]
        return "\n".join(
            [*start, *head, r"\endfirsthead", *head, r"\endhead", *rest, r"\end{longtable}}", ""]
        )
    start = [r"\begin{table}", r"\centering", *captions, r"\smallskip" + setting.commands]
    return "\n".join(
        [*start, r"\begin{tabular}" + columns, *head, *rest, r"\end{tabular}", r"\end{table}", ""]
    )


def _set(cell: Content, width: float, left: bool, setting: Setting) -> str:
    text = escaped(cell.text)
    if _lines(cell, width) > 1:
        box = f"{(width - 2 * cell.indented) / setting.width:.2f}\\linewidth"
        side = r"\raggedright\hangindent1em" if left else r"\raggedleft"
        text = f"\\parbox[t]{{{box}}}{{{side} {_breakable(cell.text, width - 4)}\\strut}}"
    if cell.interval:
        interval = f"{{\\footnotesize {escaped(cell.interval)}}}"
        text = (
            f"\\begin{{tabular}}[t]{{@{{}}r@{{}}}}{text}\\\\{interval}\\end{{tabular}}"
            if setting.stacked
            else f"{text} {interval}"
        )
    return r"\quad " * cell.indented + (f"\\textcolor{{gray}}{{{text}}}" if cell.faint else text)


def _lines(cell: Content, width: float) -> int:
    own, room = _width(cell.text), width - 2 * cell.indented
    if own <= room + 1e-9:
        return 1
    return max(2, len(textwrap.wrap(cell.text, max(1, int((room - 2) * len(cell.text) / own)))))


def _breakable(text: str, width: float) -> str:
    """A word that is wider than its box may break after a sign, or failing that anywhere."""

    def word(letters: str) -> str:
        if _width(letters) <= width:
            return escaped(letters)
        pieces = re.findall(r"[^_./=-]*[_./=-]+|[^_./=-]+", letters)
        parts = [part for piece in pieces for part in ([piece] if _width(piece) <= width else piece)]
        return r"\allowbreak{}".join(map(escaped, parts))

    return " ".join(map(word, unicodedata.normalize("NFC", text).split(" ")))


def _width(text: str) -> float:
    def of(sign: str) -> float:
        if sign in "MW—…‰" or unicodedata.east_asian_width(sign) in "WF":
            return 2.05
        if sign in " .,:;'[]!il":
            return 0.65
        return 1.0 if sign in "0123456789acefgjorstz()/-" else 1.12 if sign in "bdhknpquvxy" else 1.67

    return sum(map(of, text))


def escaped(text: str) -> str:
    signs = re.findall(
        r"(?s)[A-Za-z][\u0300-\u036f]*|.", unicodedata.normalize("NFC", text)
    )  # x̄ is two codes
    return re.sub(r"-(?=-)", "-{}", "".join(map(_sign, signs)))


def _sign(sign: str) -> str:
    if sign in _SIGNS or sign in _KNOWN or sign.isascii():
        return _SIGNS.get(sign, sign)
    kind, plain = unicodedata.decomposition(sign[0]).partition(" ")[0], unicodedata.normalize("NFKC", sign)
    if kind in ("<sub>", "<super>"):
        return f"\\text{kind[1:-1]}script{{{escaped(plain)}}}"
    if plain != sign:  # such as ℃, or a ligature
        return escaped(plain)
    letter, *marks = list(unicodedata.normalize("NFD", sign))
    below = [mark for mark in marks if unicodedata.combining(mark) < _ABOVE]
    above = [mark for mark in marks if mark not in below]
    if not letter.isascii() or not set(marks) <= set(_ACCENTS) or len(above) > 1:
        return sign
    for mark in above + below:
        letter = f"\\{_ACCENTS[mark]}{{{letter}}}"
    return letter
