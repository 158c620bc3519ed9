"""Numbers as people write them: decimal commas, thousands, signs, currencies and units."""

from __future__ import annotations

import re
from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mtpca.io.words import GAPS

_TRIAL_CELLS = 200
_BELOW, _ABOVE = "<≤＜⩽≦", ">≥＞⩾≧"
_CURRENCY = r"(?:US|R|A|C|NZ|HK)?\$|[€£¥₹₩₽₺₪₫฿]|USD|EUR|GBP|CHF|JPY|CAD|AUD|SEK|NOK|DKK|PLN|kr\.?|zł|Kč"
_UNIT = r"%|[kmμ]?g|[kcmμn]?m|[md]?l|mL|lbs?|oz|ft|ms|s|min|h|°[CF]?|kWh|mmHg|days|years"
# Written for both Python's and Arrow's regular expressions.
_NUMERAL = (
    rf"^(?P<lead>[-+(]?) ?(?P<before>{_CURRENCY}|) ?(?P<sign>[-(]?)"
    r"(?P<digits>[.,]?[0-9](?:[0-9.,' ]*[0-9])?\.?)(?P<exponent>[eE][-+]?[0-9]+|)"
    rf" ?(?P<after>{_CURRENCY}|{_UNIT}|)(?P<trail>[-)]?)$"
)
_DIGITS = {
    mark: (
        rf"^(?:[0-9]*|[1-9][0-9]{{0,2}}(?:[{group}' ][0-9]{{3}})+"
        rf"|[1-9][0-9]?(?:[{group}][0-9]{{2}})+[{group}][0-9]{{3}})"  # lakhs and crores
        rf"(?:[{mark}][0-9]*)?$"
    )
    for mark, group in (".,", ",.")
}


def is_numeral(text: str) -> bool:
    """Whether one cell looks like a number, under either decimal mark."""
    match = re.match(_NUMERAL, text)
    return match is not None and any(re.match(digits, match["digits"]) for digits in _DIGITS.values())


def parse(texts: pa.Array, mark: str) -> tuple[np.ndarray, np.ndarray]:
    """Each text's number (NaN where it is none) and the currency or unit written beside it."""
    texts = pc.replace_substring_regex(pc.utf8_normalize(texts, "NFKC"), "[−–]", "-")
    texts = pc.utf8_trim_whitespace(pc.replace_substring(texts, "’", "'"))
    lead, before, sign, digits, exponent, after, trail = pc.extract_regex(texts, _NUMERAL).flatten()
    signs = _join(lead, sign, trail)
    valid = pc.and_(
        pc.match_substring_regex(digits, _DIGITS[mark]), pc.is_in(signs, pa.array(["", "+", "-", "()"]))
    )
    plain = pc.replace_substring(pc.replace_substring_regex(digits, f"[^0-9{mark}]", ""), mark, ".")
    # Shifting the exponent gives 12.3% exactly the value of 0.123, which a division would not.
    per_cent, has_exponent = pc.equal(after, "%"), pc.not_equal(exponent, "")
    sizes = pc.if_else(
        valid, _join(plain, pc.if_else(pc.and_not(per_cent, has_exponent), "e-2", exponent)), None
    )
    numbers = pc.cast(sizes, pa.float64()).to_numpy(zero_copy_only=False, writable=True)
    numbers[mask(pc.and_(per_cent, has_exponent))] /= 100
    numbers[mask(pc.is_in(signs, pa.array(["-", "()"])))] *= -1
    infinite = mask(pc.match_substring_regex(texts, "(?i)^[-+]?inf(inity)?$"))
    numbers[infinite] = pc.cast(texts.filter(infinite), pa.float64())
    return numbers, _join(before, after).fill_null("").to_numpy(zero_copy_only=False)


def split_limits(texts: pa.Array) -> tuple[np.ndarray, pa.Array]:
    """Each text's "<" or ">" ("" for neither), and the rest of it. `≤` and `<=` are "<" too."""
    below, above = (mask(pc.match_substring_regex(texts, f"^[{signs}]")) for signs in (_BELOW, _ABOVE))
    rest = pc.replace_substring_regex(texts, f"^[{_BELOW}{_ABOVE}]=?", "")
    return np.select([below, above], ["<", ">"], ""), rest


def parse_plain(cells: pa.Array, mark: str | None) -> np.ndarray | None:
    """The numbers of a column that holds only plain ones and gaps; else None. The fast path."""
    if mark != "." and pc.any(pc.match_substring(cells, ".")).as_py():
        return None
    if mark == ",":
        cells = pc.replace_substring(cells, ",", ".")
    lengths = pc.binary_length(cells).to_numpy()
    if not lengths.all():
        cells = pc.if_else(lengths > 0, cells, None)
    numbers = _cast(cells)
    if numbers is None and _cast(_without_gaps(cells[:_TRIAL_CELLS])) is not None:
        numbers = _cast(cells := _without_gaps(cells))
    if numbers is None:
        return None
    maybe_codes = mask(pc.starts_with(cells, "0")) & (lengths > 1) & (numbers == np.floor(numbers))
    return None if maybe_codes.any() and is_code(cells.filter(maybe_codes)).any() else numbers


def _cast(cells: pa.Array) -> np.ndarray | None:
    try:
        pc.cast(cells[:_TRIAL_CELLS], pa.float64())  # Arrow is slow to fail on a long column
        return pc.cast(cells, pa.float64()).to_numpy(zero_copy_only=False)
    except pa.ArrowInvalid:
        return None


def _without_gaps(cells: pa.Array) -> pa.Array:
    cells = pc.ascii_trim_whitespace(cells)
    return pc.if_else(among(pc.ascii_lower(cells), GAPS), None, cells)


def is_code(texts: pa.Array) -> np.ndarray:
    """Where a leading zero shows that digits are a name, as in 007."""
    return mask(pc.match_substring_regex(texts, "^0[0-9]+$"))


def decimal_mark(texts: Iterable[pa.Array]) -> str | None:
    """The mark that more of the distinct texts can only be read with; None where nothing tells."""
    distinct = pc.unique(pa.chunked_array(texts, pa.string()))
    _, marked = split_limits(distinct.filter(pc.match_substring_regex(distinct, "[.,][0-9]"))[:20_000])
    with_point, with_comma = (np.count_nonzero(~np.isnan(parse(marked, mark)[0])) for mark in ".,")
    return None if with_point == with_comma else "." if with_point > with_comma else ","


def among(texts: pa.Array, known: Iterable[str]) -> np.ndarray:
    """Where a text is one of the known ones."""
    return mask(pc.is_in(texts, pa.array(known, pa.string())))


def mask(flags: pa.Array) -> np.ndarray:
    """Arrow's booleans as numpy's, with null as False."""
    return flags.fill_null(False).to_numpy(zero_copy_only=False)


def _join(*parts: pa.Array) -> pa.Array:
    return pc.binary_join_element_wise(*parts, "")
