"""Numbers as Modbus registers."""

import struct
from array import array
from collections.abc import Sequence
from typing import Literal

DataType = Literal["bool", "int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"]
ByteOrder = Literal["ABCD", "CDAB", "BADC", "DCBA"]
"""The bytes as they are sent, A being the most significant: CDAB has its words swapped."""

_FORMATS: dict[DataType, str] = {
    "bool": "H",
    "int16": "h",
    "uint16": "H",
    "int32": "i",
    "uint32": "I",
    "int64": "q",
    "uint64": "Q",
    "float32": "f",
    "float64": "d",
}
WORDS = {kind: struct.calcsize(f">{code}") // 2 for kind, code in _FORMATS.items()}
INTEGERS: dict[str, range] = {
    "bool": range(2),
    **{f"uint{bits}": range(2**bits) for bits in (8, 16, 32, 64)},
    **{f"int{bits}": range(-(2 ** (bits - 1)), 2 ** (bits - 1)) for bits in (8, 16, 32, 64)},
}
"""What each whole-number type can hold. OPC UA has those of eight bits too."""


class RegisterCodec:
    """One type in one byte order."""

    def __init__(self, kind: DataType, order: ByteOrder) -> None:
        # Little-endian reverses words and bytes alike. The two mixed orders then swap within each word.
        self._number = struct.Struct(("<" if order in ("CDAB", "DCBA") else ">") + _FORMATS[kind])
        self._is_mixed = order in ("CDAB", "BADC")
        self._registers = struct.Struct(f">{WORDS[kind]}H")

    def unpack(self, sent: bytes) -> float:
        number: float = self._number.unpack(_swapped(sent) if self._is_mixed else sent)[0]
        return number

    def pack(self, number: float) -> bytes:
        packed = self._number.pack(number)
        return _swapped(packed) if self._is_mixed else packed

    def number(self, registers: Sequence[int]) -> float:
        return self.unpack(self._registers.pack(*registers))

    def registers(self, number: float) -> tuple[int, ...]:
        return self._registers.unpack(self.pack(number))


def _swapped(content: bytes) -> bytes:
    words = array("H", content)
    words.byteswap()
    return words.tobytes()
