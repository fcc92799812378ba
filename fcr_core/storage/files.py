"""Reading and writing whole files, with errors that name them."""

import codecs
import os
from collections.abc import Iterator
from contextlib import contextmanager
from io import BufferedReader
from pathlib import Path

from fcr_core.errors import InputError, RunError
from fcr_core.inputs.limits import DOCUMENT_BYTES, SETTINGS_BYTES, check_size


@contextmanager
def opened(path: Path, limit_bytes: int) -> Iterator[BufferedReader]:
    try:
        with path.open("rb") as stream:
            check_size(path, os.fstat(stream.fileno()).st_size, limit_bytes)
            yield stream
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}.") from None


def read_bytes(path: Path, limit_bytes: int = DOCUMENT_BYTES) -> bytes:
    with opened(path, limit_bytes) as stream:
        # A pipe has no size to check beforehand.
        content = stream.read() if path.is_file() else stream.read(limit_bytes + 1)
    check_size(path, len(content), limit_bytes)
    return content


def version_of(path: Path) -> tuple[int, ...] | None:
    """Something that changes whenever the file does. None if there is no file."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def read_text(path: Path) -> str:
    return decoded(read_bytes(path, SETTINGS_BYTES))


def wide_encoding(head: bytes) -> str | None:
    """The encoding of text that begins so, if it is UTF-16 or UTF-32."""
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    # Without a mark, UTF-16 shows itself by the empty half of each Latin letter.
    even, odd = head[0:200:2], head[1:200:2]
    if 0 not in even and odd.count(0) > len(odd) / 2:
        return "utf-16-le"
    if 0 not in odd and even.count(0) > len(even) / 2:
        return "utf-16-be"
    return None


def decoded(content: bytes) -> str:
    """Text as editors and spreadsheets save it: UTF-8, UTF-16 or Windows-1252, with or without a mark."""
    if encoding := wide_encoding(content):
        return content.decode(encoding, errors="replace")
    content = content.removeprefix(codecs.BOM_UTF8)
    try:
        return content.decode()
    except UnicodeDecodeError:
        return content.decode("cp1252", errors="replace")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A draft to write to, which becomes `path` only once it is whole and on disk."""
    draft = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield draft
            with draft.open("r+b") as written:
                os.fsync(written.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise RunError(f"{path}: cannot be written: {error.strerror or error}.") from None


def write_bytes(path: Path, content: bytes) -> None:
    with replacing(path) as draft:
        draft.write_bytes(content)


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.encode())
