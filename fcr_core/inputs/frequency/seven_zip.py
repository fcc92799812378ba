"""A sink for py7zr, which unpacks a solid archive in one pass and pushes each file to its caller."""

from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO, Self, cast

from py7zr.io import Py7zIO, WriterFactory


class OneAtATime(WriterFactory):
    """Writes each file over the last, after handing that one over."""

    def __init__(self, path: Path, on_member: Callable[[str], None]) -> None:
        self._path = path
        self._on_member = on_member
        self._current: tuple[str, BinaryIO] | None = None

    def create(self, filename: str) -> Py7zIO:
        self.hand_over()
        self._current = filename, self._path.open("wb")
        return cast(Py7zIO, self._current[1])

    def hand_over(self) -> None:
        if self._current:
            (filename, stream), self._current = self._current, None
            stream.close()
            self._on_member(filename)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._current:
            self._current[1].close()
