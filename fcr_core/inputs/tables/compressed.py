"""A single file packed by gzip, bzip2 or xz, unpacked as it is read."""

import bz2
import gzip
import io
import lzma
import re
import zlib
from typing import Any

from fcr_core.errors import InputError
from fcr_core.inputs.limits import MB

_SIGNATURE = re.compile(rb"\x1f\x8b|BZh\d1AY&SY|\xfd7zXZ\0")
_OPENERS: dict[int, Any] = {0x1F: gzip.open, ord("B"): bz2.open, 0xFD: lzma.open}


def is_compressed(stream: io.BufferedReader) -> bool:
    return bool(_SIGNATURE.match(stream.peek(10)))


def unpacked(stream: io.BufferedReader, name: str, limit_bytes: int) -> io.BufferedReader:
    """The stream itself, if it is not compressed."""
    return io.BufferedReader(_Unpacking(stream, name, limit_bytes)) if is_compressed(stream) else stream


class _Unpacking(io.RawIOBase):
    def __init__(self, stream: io.BufferedReader, name: str, limit_bytes: int) -> None:
        self._content = _OPENERS[stream.peek(1)[0]](stream)
        self._name = name
        self._limit_bytes = limit_bytes

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            content = self._content.read(min(len(buffer), MB))
        except (OSError, EOFError, zlib.error, lzma.LZMAError):
            raise InputError(f"{self._name}: it is damaged or cut short. Download it again.") from None
        if self._content.tell() > self._limit_bytes:
            raise InputError(
                f"{self._name}: too large: it unpacks to more than the limit of "
                f"{self._limit_bytes // MB:,} MB. Check that it is the right file, or split it."
            )
        buffer[: len(content)] = content
        return len(content)
