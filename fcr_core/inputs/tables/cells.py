"""A column of text, held by Arrow.

Arrow's own conversions to and from Python import pandas, which the controller must not load,
so those here go through plain buffers.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from fcr_core.inputs.trace import Floats

Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]


class CellError(Exception):
    """What is wrong with one cell. The table adds the file and the row."""

    def __init__(self, index: int | np.integer, cause: str) -> None:
        super().__init__(cause)
        self.index = int(index)


@dataclass(frozen=True, slots=True)
class Cells:
    array: pa.LargeStringArray

    @classmethod
    def of(cls, texts: Sequence[str]) -> "Cells":
        encoded = [text.strip().encode(errors="replace") for text in texts]
        return cls._from_bytes(np.cumsum([0, *map(len, encoded)], dtype=np.int64), b"".join(encoded))

    @classmethod
    def _from_bytes(cls, offsets: Integers, content: bytes) -> "Cells":
        buffers = pa.py_buffer(offsets), pa.py_buffer(content)
        return cls(pa.LargeStringArray.from_buffers(len(offsets) - 1, *buffers))

    def __len__(self) -> int:
        return len(self.array)

    def __getitem__(self, index: int | np.integer) -> str:
        return str(self.array[int(index)].as_py())

    def texts(self) -> list[str]:
        return list(self.array.to_pylist())

    def take(self, indices: Integers) -> "Cells":
        buffer = pa.py_buffer(np.ascontiguousarray(indices, dtype=np.int64))
        return Cells(self.array.take(pa.Array.from_buffers(pa.int64(), len(indices), [None, buffer])))

    def raw(self) -> tuple[Integers, NDArray[np.uint8]]:
        """Where each cell begins and the last one ends, and the UTF-8 bytes of them all."""
        _, offsets, content = self.array.buffers()
        bounds = np.frombuffer(offsets, np.int64, len(self) + 1, 8 * self.array.offset)
        return bounds, np.frombuffer(content or b"", np.uint8)

    def is_empty(self) -> Flags:
        empty: Flags = np.diff(self.raw()[0]) == 0
        return empty

    def matches(self, pattern: str) -> Flags:
        found = pc.match_substring_regex(self.array, pattern, ignore_case=True)
        return np.from_dlpack(found.cast(pa.uint8())).astype(np.bool_)

    def replaced(self, pattern: str, replacement: str) -> "Cells":
        return Cells(pc.replace_substring_regex(self.array, pattern, replacement))

    def distinct(self) -> tuple[list[str], Integers]:
        """The different texts in order of first appearance, and which of them each cell holds."""
        encoded = self.array.dictionary_encode()
        return encoded.dictionary.to_pylist(), np.from_dlpack(encoded.indices).astype(np.int64)

    def shapes(self) -> "Cells":
        """The same texts with every digit made 0."""
        offsets, content = self.raw()
        return self._from_bytes(offsets, content.tobytes().translate(_DIGITS_AS_ZERO))

    def plain_numbers(self) -> Floats | None:
        """The numbers, if every cell holds one as a program would write it."""
        try:
            return np.array(np.from_dlpack(self.array.cast(pa.float64())), dtype=np.float64)
        except pa.ArrowInvalid:
            return None


_DIGITS_AS_ZERO = bytes.maketrans(b"123456789", b"0" * 9)


def quoted(text: str) -> str:
    """A user's text for a message: short, and free of control characters."""
    shown = "".join(letter if letter.isprintable() else "?" for letter in text[:80])
    return f"'{shown}{'...' if len(text) > 80 else ''}'"
