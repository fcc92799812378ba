"""A device over Modbus TCP or RTU."""

import struct
from collections.abc import Iterable, Mapping
from itertools import count
from typing import NamedTuple

from controller.links.driver import Numbers, RefusedError, number_for
from controller.links.link import LinkError
from controller.links.modbus_line import EXCEPTION_BIT, ModbusLine
from fcr_core.fieldbus.device_map import BIT_TABLES
from fcr_core.fieldbus.registers import RegisterCodec
from fcr_core.fieldbus.wiring import Device, Tag

_READS = {"coil": 1, "discrete": 2, "holding": 3, "input": 4}
_WRITES = {"coil": 15, "holding": 16}
_HEAD = struct.Struct(">BHH")
"""Function, address and count: a whole read, and what a write's reply repeats."""
_EXCEPTIONS = {
    1: "function not supported",
    2: "no such address",
    3: "value or count not allowed",
    4: "device failure",
    6: "busy",
    10: "the gateway has no path",
    11: "no such unit answers",
}
_GATEWAY_EXCEPTIONS = (10, 11)
_MOST_WRITTEN = 123


class _Block(NamedTuple):
    """Tags that one request moves."""

    unit: int
    table: str
    address: int
    size: int
    tags: tuple[tuple[Tag, slice, RegisterCodec], ...]
    """Each with its bytes in the block, where a bit stands as a register."""


def _blocks(tags: Iterable[Tag], max_gap: int, max_size: int) -> list[_Block]:
    blocks: list[_Block] = []
    for tag in sorted(tags, key=lambda tag: (tag.unit, tag.table, tag.address)):
        block = _Block(tag.unit, tag.table, tag.address, 0, ())
        if blocks and blocks[-1][:2] == block[:2]:
            last = blocks[-1]
            if tag.address <= last.address + last.size + max_gap and tag.end - last.address <= max_size:
                block = blocks.pop()
        place = slice(2 * (tag.address - block.address), 2 * (tag.end - block.address))
        entry = (tag, place, RegisterCodec(tag.type, tag.byte_order))
        blocks.append(block._replace(size=tag.end - block.address, tags=(*block.tags, entry)))
    return blocks


class ModbusDriver:
    def __init__(self, device: Device, line: ModbusLine, paused: bool = True) -> None:
        self._line, self._options, self._url = line, device.modbus, device.endpoint.url
        self._pause_s = device.modbus.pause_s if paused else 0.0
        self._reads: dict[tuple[int, ...], tuple[tuple[Tag, ...], list[_Block]]] = {}
        most = min(device.modbus.max_registers, _MOST_WRITTEN)
        # The heartbeat goes last, so that it never vouches for a setpoint that did not arrive.
        self._writes = sorted(
            _blocks((tag for tag in device.tags if tag.written), 0, most),
            key=lambda block: any(tag.name == "controller_heartbeat" for tag, *_ in block.tags),
        )
        self._reply_outstanding = False
        self.unwritable: dict[str, str] = {}

    async def read(self, tags: tuple[Tag, ...], timeout_s: float) -> Numbers:
        await self._line.connect(timeout_s)
        blocks = self._blocks_of(tags)
        if self._reply_outstanding:
            await self._catch_up(blocks, timeout_s)
        numbers: Numbers = {}
        for block in blocks:
            request = _HEAD.pack(_READS[block.table], block.address, block.size)
            content = self._content(await self._ask(request, block, timeout_s), block)
            for tag, place, layout in block.tags:
                numbers[tag.name] = layout.unpack(content[place])
        return numbers

    async def write(self, values: Mapping[str, float], timeout_s: float) -> None:
        requests = [(_write_request(block, values), block) for block in self._writes]
        for request, block in requests:
            reply = await self._ask(request, block, timeout_s)
            if reply != request[: _HEAD.size]:
                raise self._mismatch("confirmed another write", block)

    async def close(self) -> None:
        self._line.close()

    def _blocks_of(self, tags: tuple[Tag, ...]) -> list[_Block]:
        # Keeping the tags alive keeps their ids unique.
        key = tuple(map(id, tags))
        if key not in self._reads:
            self._reads[key] = tags, _blocks(tags, self._options.max_gap, self._options.max_registers)
        return self._reads[key][1]

    async def _ask(self, request: bytes, block: _Block, timeout_s: float) -> bytes:
        try:
            reply = await self._line.ask(block.unit, request, timeout_s, self._pause_s)
        except LinkError:
            self._reply_outstanding = self._line.endpoint.rtu
            raise
        if reply[0] & EXCEPTION_BIT:
            code = reply[1]
            reason = f"Modbus exception {code}, {_EXCEPTIONS.get(code, 'unknown')}"
            if code in _GATEWAY_EXCEPTIONS:
                raise LinkError(f"no answer from {self._url}, unit {block.unit} ({reason})")
            raise RefusedError(self._url, _span(block), reason)
        return reply

    def _content(self, reply: bytes, block: _Block) -> bytes:
        content, expected = reply[2:], _byte_count(block.table, block.size)
        if not reply[1] == len(content) == expected:
            raise self._mismatch(f"sent {len(content)} bytes, not {expected},", block)
        if block.table in BIT_TABLES:
            bits = int.from_bytes(content, "little")
            return b"".join((bits >> place & 1).to_bytes(2) for place in range(block.size))
        return content

    def _mismatch(self, what: str, block: _Block) -> LinkError:
        self._reply_outstanding = self._line.endpoint.rtu
        return LinkError(f"{self._url} {what} for {_span(block)}")

    async def _catch_up(self, blocks: list[_Block], timeout_s: float) -> None:
        """RTU replies carry no number, so a late one would pass for the answer to the next request.

        Ask for a length that is never read otherwise: a device answers in order, so whatever it still owed
        comes before that answer.
        """
        block = min(blocks, key=lambda block: block.table in BIT_TABLES)
        usual = {block.size for _, known in self._reads.values() for block in known}
        size = next(size for size in count(1) if size not in usual)
        marker = _HEAD.pack(_READS[block.table], block.address, size)

        def is_marker(reply: bytes) -> bool:
            return bool(reply[0] & EXCEPTION_BIT) or reply[1] == _byte_count(block.table, size)

        await self._line.ask(block.unit, marker, timeout_s, self._pause_s, is_marker)
        self._reply_outstanding = False


def _write_request(block: _Block, values: Mapping[str, float]) -> bytes:
    parts = [layout.pack(number_for(tag, values[tag.name], tag.type)) for tag, _, layout in block.tags]
    if block.table == "coil":
        # Only the heartbeat can be a coil.
        parts = [parts[0][1:]]
    content = b"".join(parts)
    return _HEAD.pack(_WRITES[block.table], block.address, block.size) + bytes((len(content),)) + content


def _byte_count(table: str, size: int) -> int:
    return (size + 7) // 8 if table in BIT_TABLES else 2 * size


def _span(block: _Block) -> str:
    return f"{block.table} {block.address} to {block.address + block.size - 1} of unit {block.unit}"
