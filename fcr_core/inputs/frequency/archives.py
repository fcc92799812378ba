"""The files in a 7z or zip archive, unpacked one at a time."""

import errno
import re
import zipfile
from collections.abc import Callable, Sequence
from io import BufferedReader, RawIOBase
from pathlib import Path, PurePosixPath
from typing import IO, BinaryIO, cast

from fcr_core.errors import H2fcrError, InputError, RunError
from fcr_core.inputs.limits import ARCHIVE_FILES, FREQUENCY_BYTES, check_size

TABLE_SUFFIXES = (".csv", ".tsv", ".txt")

OnMember = Callable[[str, BufferedReader], None]
"""Called with a file's name in the archive, and its content."""

_SEVEN_ZIP = b"7z\xbc\xaf\x27\x1c"


def is_archive(stream: BufferedReader) -> bool:
    head = stream.peek(len(_SEVEN_ZIP))
    if not head.startswith(b"PK") or not stream.seekable():
        return head.startswith(_SEVEN_ZIP)
    try:
        # A workbook is a zip archive too.
        return not {"[Content_Types].xml", "mimetype"} & set(zipfile.ZipFile(stream).namelist())
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        return not str(stream.name).lower().endswith(".xlsx")
    finally:
        stream.seek(0)


def is_whole_archive(stream: IO[bytes]) -> bool:
    """Both kinds end in their index, so one that is cut short has none."""
    import py7zr

    stream.seek(0)
    open_index = py7zr.SevenZipFile if stream.read(len(_SEVEN_ZIP)) == _SEVEN_ZIP else zipfile.ZipFile
    stream.seek(0)
    try:
        return bool(open_index(cast(BinaryIO, stream)).namelist())
    except Exception:  # Each library has errors of its own.
        return False


def unpack_each(stream: BufferedReader, name: str, into: Path, on_member: OnMember) -> None:
    """A 7z's tables are each written to the one file `into`, so their names never reach the disk."""
    try:
        if stream.peek(len(_SEVEN_ZIP)).startswith(_SEVEN_ZIP):
            _unpack_7z(stream, name, into, on_member)
        else:
            _unpack_zip(stream, name, on_member)
    except H2fcrError:
        raise
    except Exception as error:  # Each decompressor has errors of its own.
        if isinstance(error, OSError) and error.strerror and error.errno != errno.EINVAL:
            raise RunError(f"{name}: cannot be unpacked into {into.parent}: {error.strerror}.") from None
        raise InputError(
            f"{name}: the archive is damaged, cut short or locked by a password. Download it again."
        ) from None


def is_table_name(name: str) -> bool:
    path = PurePosixPath(name)
    path = path.with_suffix("") if path.suffix.lower() in (".gz", ".bz2", ".xz") else path
    return path.suffix.lower() in TABLE_SUFFIXES and not re.match(r"\.|readme|licen[cs]e", path.name, re.I)


def _tables_among(members: Sequence[tuple[str, int]], name: str) -> list[str]:
    if len(members) > ARCHIVE_FILES:
        raise InputError(f"{name}: it holds {len(members):,} files, and the limit is {ARCHIVE_FILES:,}.")
    check_size(name, sum(size_bytes for _, size_bytes in members), FREQUENCY_BYTES, unpacked=True)
    if not (tables := [member for member, size_bytes in members if size_bytes and is_table_name(member)]):
        raise InputError(f"{name}: there are no CSV files in the archive.")
    return tables


def _unpack_zip(stream: BufferedReader, name: str, on_member: OnMember) -> None:
    with zipfile.ZipFile(stream) as archive:
        for member in _tables_among([(info.filename, info.file_size) for info in archive.infolist()], name):
            with archive.open(member) as content:
                on_member(member, BufferedReader(cast(RawIOBase, content)))


def _unpack_7z(stream: BufferedReader, name: str, into: Path, on_member: OnMember) -> None:
    import py7zr

    from fcr_core.inputs.frequency.seven_zip import OneAtATime

    def hand_over(member: str) -> None:
        with into.open("rb") as content:
            on_member(member, content)

    with py7zr.SevenZipFile(stream) as archive, OneAtATime(into, hand_over) as writers:
        tables = _tables_among([(info.filename, info.uncompressed) for info in archive.list()], name)
        archive.extract(targets=tables, factory=writers)
        writers.hand_over()
