"""The table inside a gzip, bz2, xz, zstd or zip file, under a limit on its unpacked size."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import re
import zipfile
from contextlib import ExitStack
from tempfile import TemporaryFile
from typing import IO, Any, cast

import pyarrow as pa

from mtpca.support import limits
from mtpca.support.errors import InputError, listing

_PACKERS: dict[bytes, Any] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
ZIP = rb"PK(\x03\x04|\x05\x06)"
_ZSTD = rb"\x28\xb5\x2f\xfd"
_UNREAD = rb"7z\xbc\xaf|Rar!\x1a|.{257}ustar[ \x00]"
_MOST_LAYERS = 2
_TRIAL_BYTES = 2**22


def starts_with(stream: IO[bytes], signature: bytes) -> bool:
    """Whether the stream's first bytes match a regular expression."""
    stream.seek(0)
    head = stream.read(512)
    stream.seek(0)
    return re.match(signature, head, re.DOTALL) is not None


def unpacked(file: IO[bytes], stack: ExitStack) -> IO[bytes]:
    """A seekable stream of the file's content. `stack` closes what is opened on the way."""
    limit = max(limits.MIN_UNPACKED_LIMIT, limits.MAX_PACKING_RATIO * file.seek(0, io.SEEK_END))
    stream = file
    for _ in range(_MOST_LAYERS):
        if (inner := _inner(stream, stack, limit)) is None:
            break
        stream = cast(IO[bytes], io.BufferedReader(_Limited(stack.enter_context(inner), limit), 2**16))
        # Where the start is packed too well, the limit is tested now, before any of it is kept in memory.
        while stream.read(_TRIAL_BYTES) and stream.tell() > limits.MAX_PACKING_RATIO * file.tell():
            pass
    if starts_with(stream, b"|".join([_UNREAD, _ZSTD, *_PACKERS])):
        raise InputError("It is an archive of a kind that is not read. Unpack it and give the table inside.")
    return stream


def _inner(stream: IO[bytes], stack: ExitStack, limit: int) -> IO[bytes] | None:
    if starts_with(stream, _ZSTD):
        # Arrow's stream cannot seek, and would close the one that it is given.
        packed = pa.CompressedInputStream(_Limited(stream, limit), "zstd")
        copy = stack.enter_context(TemporaryFile())  # noqa: SIM115
        while copy.tell() <= limit and copy.write(packed.read(_TRIAL_BYTES)):
            pass
        if copy.tell() > limit:
            raise _too_large(limit)
        copy.seek(0)
        return copy
    for signature, unpack in _PACKERS.items():
        if starts_with(stream, signature):
            return unpack(stream)
    if not starts_with(stream, ZIP):
        return None
    archive = stack.enter_context(zipfile.ZipFile(stream))
    if {"xl", "content.xml"} & {name.partition("/")[0] for name in archive.namelist()}:
        return None  # a workbook
    names = [name for name in archive.namelist() if not re.search(r"(^|/)(__MACOSX/|\.[^./])|/$", name)]
    if len(names) != 1:
        held = f"{len(names)} files: {listing(names)}" if names else "no files"
        raise InputError(f"It is a zip archive of {held}. Unpack it and give the table inside.")
    try:
        return archive.open(names[0])
    except (RuntimeError, ValueError) as error:  # a password, a rare method or a false offset
        raise InputError(f"It is locked or damaged ({error}). Unpack it and give the table inside.") from None


def _too_large(limit: int) -> InputError:
    return InputError(
        f"It unpacks to more than {limit:,} bytes, the limit for a file of its size. "
        "If you trust it, unpack it and give the table inside."
    )


class _Limited(io.RawIOBase):
    """A stream that refuses to be read past `limit`."""

    def __init__(self, stream: IO[bytes], limit: int) -> None:
        self.stream, self.limit = stream, limit

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def tell(self) -> int:
        return self.stream.tell()

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        while whence == io.SEEK_END and self.read(_TRIAL_BYTES):
            pass
        return self.stream.seek(offset, whence)

    def readinto(self, buffer: Any) -> int:
        data = self.stream.read(len(buffer))
        if self.stream.tell() > self.limit:
            raise _too_large(self.limit)
        buffer[: len(data)] = data
        return len(data)
