"""A measurement model in lavaan's notation: `factor =~ a + b + c`, and `a ~~ b` for a pair."""

from __future__ import annotations

import re
from collections.abc import Iterator
from os import PathLike

from mtpca.io.paths import user_path
from mtpca.io.words import tidy
from mtpca.support.errors import InputError

# A name in backticks may hold any sign.
_TOKEN = re.compile(r"`[^`\n]*`|[#!].*|=~|~\*~|~~|<~|<-|:=|==|[~<>|*?+;\n:=%@]|[^`#!~<>|*?+;\n:=%@]+|`")
_NOT_TAKEN = {
    "~": "a regression or an intercept. Use --covariate, or `mtpca explain` on the fit",
    "*": "a modifier, which fixes, labels or starts a parameter. For uncorrelated factors, use --independent",
    "?": "a starting value",
    "@": "a modifier",
    ":=": "a defined parameter",
    "==": "an equality constraint",
    "<": "an inequality constraint",
    ">": "an inequality constraint",
    "|": "a threshold",
    "~*~": "a scale factor",
    "<~": "a formative factor",
    ":": "a group, a level or an interaction. For groups, use `mtpca invariance`",
    "%": "a block of formulas",
    "<-": "R code. Keep only the lines between the quotes",
    "=": "not lavaan's notation. A factor takes =~",
    "`": "an unclosed backtick",
}
_SIGNS = ("=~", "~~", "+")


def _statements(text: str) -> Iterator[tuple[int, list[str]]]:
    """Each with its line. A statement goes on over a line break that has a sign on either side."""
    statements: list[tuple[int, list[str]]] = []
    line, ended = 1, True
    for token in _TOKEN.findall(text):
        line, ended = line + (token == "\n"), ended or token in ("\n", ";")
        if not (token := token.strip()) or token[0] in "#!;":
            continue
        if not statements or (ended and token not in _SIGNS and statements[-1][1][-1] not in _SIGNS):
            statements.append((line, []))
        statements[-1][1].append(token)
        ended = False
    return iter(statements)


def parse_model(text: str, source: str = "the model") -> tuple[dict[str, list[str]], list[str]]:
    """`MTPCA`'s `factors` and `independent`. Each pair becomes an independent factor called "a ~~ b"."""
    factors: dict[str, list[str]] = {}
    links: list[tuple[str, str, str, str]] = []
    for line, tokens in _statements(text):
        where = f"Line {line} of {source}, {' '.join(tokens)!r},"
        if sign := next((token for token in tokens if token in _NOT_TAKEN), None):
            raise InputError(f"{where} has {sign}, which is {_NOT_TAKEN[sign]}. mtpca reads only =~ and ~~.")
        signs, (left, *names) = tokens[1::2], [tidy(token.strip("`")) for token in tokens[::2]]
        well_formed = len(signs) == len(names) > 0 and signs[0] != "+" and set(signs[1:]) <= {"+"}
        if not well_formed or set(tokens[::2]) & set(_SIGNS):
            raise InputError(f"{where} cannot be read. Write `factor =~ a + b + c`, or `a ~~ b` for a pair.")
        links += [(where, left, signs[0], name) for name in names]
        if signs[0] == "=~":
            factors.setdefault(left, []).extend(names)
    if not factors:
        raise InputError(f"There is no factor in {source}. Write lines such as `speed =~ a + b + c`.")
    pairs: dict[frozenset[str], list[str]] = {}
    for where, left, sign, right in links:
        if sign == "=~" and right in factors and right != left:
            raise InputError(f"{where} makes a second-order factor. mtpca fits factors of columns only.")
        if sign == "~~" and (left == right or (left in factors) != (right in factors)):
            what = "states a variance" if left == right else "joins a factor to a column"
            raise InputError(f"{where} {what}. Here ~~ joins two columns. Remove the line.")
        if sign == "~~" and left not in factors:  # two factors correlate in any case
            pairs.setdefault(frozenset((left, right)), [left, right])
    named = {" ~~ ".join(pair): pair for pair in pairs.values()}
    return factors | named, list(named)


def read_model_file(path: str | PathLike[str]) -> tuple[dict[str, list[str]], list[str]]:
    try:
        content = user_path(path).read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read the model file {str(path)!r}: {error.strerror or error}.") from None
    try:
        text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        text = content.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{str(path)!r} is not text. Give a file with lines such as `speed =~ a + b + c`.")
    return parse_model("\n".join(text.splitlines()), repr(str(path)))
