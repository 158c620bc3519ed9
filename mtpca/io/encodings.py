"""Which encoding a text file is in."""

from __future__ import annotations

import codecs
import re
from typing import IO

from mtpca.support.errors import InputError, warn
from mtpca.support.remedies import Remedy

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1258), 874, 932, 949, 950)] + ["gb18030"]
# Western text has few accents in a row, and no symbols inside its words.
_NOT_WESTERN = re.compile(r"[^\x00-\x7f]{4}|[À-ÿ]{3}|\ufffd|[A-Za-z][¡-¬®-±³¶-¹¼-¿][A-Za-z]")
# The characters of everyday Korean, Japanese, and simplified and traditional Chinese. Each of these code
# pages can decode much of the others' text, but mostly as rare characters.
_EVERYDAY = {
    "cp949": rb"[\xa1\xa3\xb0-\xc8][\xa1-\xfe]",
    "cp932": rb"[\x81-\x83\x88-\x98][\x40-\xfc]",
    "gb18030": rb"[\xa1\xa3\xb0-\xd7][\xa1-\xfe]",
    "cp950": rb"[\xa1\xa4-\xc6][\x40-\x7e\xa1-\xfe]",
}


def detect_encoding(stream: IO[bytes]) -> str:
    """The stream's encoding. A guess among code pages comes with a warning."""
    head = stream.read(4096)
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    for encoding, high_bytes, low_bytes in (
        ("utf-16-le", head[1::2], head[::2]),
        ("utf-16-be", head[::2], head[1::2]),
    ):
        if high_bytes.count(0) > len(head) / 4 and 0 not in low_bytes:
            return encoding
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", head)) > len(head) / 100 or head.count(0) > len(head) / 2:
        raise InputError("It is damaged, or not a table in a form that can be read. Save it as CSV.")
    stream.seek(0)
    while (block := stream.read(2**20)).isascii():
        if not block:
            return "utf-8"
    block += stream.readline(2**16)
    as_utf8 = block.decode("utf-8", "replace")
    broken = as_utf8.count("\ufffd") - block.count("\ufffd".encode())
    # Where most accents are valid UTF-8 the rest are damage, which is reported with its line.
    if broken <= len(as_utf8) - len(as_utf8.encode("ascii", "ignore")) - broken:
        return "utf-8"
    return _code_page([field for field in re.split(rb"[\r\n,;\t]", block) if not field.isascii()][:2000])


def _is_everyday(sample: bytes, encoding: str) -> bool:
    characters = re.findall(rb"[\x80-\xff].?", sample, re.DOTALL)
    return sum(bool(re.fullmatch(_EVERYDAY[encoding], pair)) for pair in characters) > 0.9 * len(characters)


def _code_page(fields: list[bytes]) -> str:
    sample, encoding = b"\n".join(fields), "cp1252"
    if _NOT_WESTERN.search(sample.decode(encoding, "replace")):
        from charset_normalizer import from_bytes

        best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
        if best is None:
            raise InputError(f"It is not UTF-8, and its encoding is unclear. Give {Remedy('encoding')}.")
        encoding = best.encoding
        if encoding in _EVERYDAY and not _is_everyday(sample, encoding):
            encoding = next((other for other in _EVERYDAY if _is_everyday(sample, other)), encoding)
    warn(
        f"The file is not UTF-8 and is read as {encoding}, which gives "
        f"{fields[0].decode(encoding, 'replace')[:40]!r}. If that is wrong, give {Remedy('encoding')}."
    )
    return encoding
