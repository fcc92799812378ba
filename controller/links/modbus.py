"""A device over Modbus TCP or RTU."""

import struct
from collections.abc import Iterable, Mapping
from functools import lru_cache
from itertools import count
from typing import NamedTuple

from controller.links.driver import HEARTBEAT, Numbers, RefusedError, number_for
from controller.links.link import LinkError
from controller.links.modbus_line import EXCEPTION_BIT, ModbusLine
from fcr_core.fieldbus.device_map import BIT_TABLES
from fcr_core.fieldbus.registers import WORDS, RegisterCodec
from fcr_core.fieldbus.wiring import Device, Tag

_READS = {"coil": 1, "discrete": 2, "holding": 3, "input": 4}
_WRITES = {16: {"coil": 15, "holding": 16}, 6: {"coil": 5, "holding": 6}}
"""The function for each table, by the map's `write_function`."""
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
_NO_ANSWER = (6, 10, 11)
_READS_OF_REST = 50
_MOST_WRITTEN = 123
_MARKERS_TRIED = 2
_COIL_ON = 0xFF00


class _Block(NamedTuple):
    """Tags that one request moves."""

    unit: int
    table: str
    address: int
    size: int
    places: tuple[tuple[list[Tag], slice, RegisterCodec], ...]
    """The tags of each number, with its bytes in the block, where a bit stands as a register."""

    @property
    def tags(self) -> list[Tag]:
        return [tag for tags, _, _ in self.places for tag in tags]


def _blocks(tags: Iterable[Tag], max_gap: int, max_size: int) -> list[_Block]:
    blocks: list[_Block] = []
    for tag in sorted(tags, key=lambda tag: (tag.unit, tag.table, tag.address)):
        block = _Block(tag.unit, tag.table, tag.address, 0, ())
        if blocks and (sharing := blocks[-1].places[-1][0])[0].place == tag.place:
            sharing.append(tag)
            continue
        if blocks and blocks[-1][:2] == block[:2]:
            last = blocks[-1]
            if tag.address <= last.address + last.size + max_gap and tag.end - last.address <= max_size:
                block = blocks.pop()
        span = slice(2 * (tag.address - block.address), 2 * (tag.end - block.address))
        place = ([tag], span, RegisterCodec(tag.type, tag.byte_order))
        blocks.append(block._replace(size=tag.end - block.address, places=(*block.places, place)))
    return blocks


class ModbusDriver:
    def __init__(self, device: Device, line: ModbusLine, paused: bool = True) -> None:
        self._line, self._options, self._url = line, device.modbus, device.endpoint.url
        self._tags = {tag.name: tag for tag in device.tags}
        self.pause_s = device.modbus.pause_s if paused else 0.0
        self._reads: dict[tuple[int, ...], tuple[tuple[Tag, ...], list[_Block]]] = {}
        self._write_blocks = lru_cache(maxsize=64)(self._blocks_to_write)
        self._read_sizes: set[int] = set()
        self._refused: set[object] = set()
        """The places that the device would not give.
        Each is asked for by itself, so that it hides no other."""
        self._markers_left: dict[int, int] = {}
        self._has_units = len({tag.unit for tag in device.tags}) > 1
        self._absent: dict[int, tuple[int, str]] = {}
        """Each unit that does not answer while others do: for how many more reads it is left alone, and
        why."""
        self.unwritable: dict[str, str] = {}

    async def read(self, tags: tuple[Tag, ...], timeout_s: float) -> Numbers:
        numbers: Numbers = {}
        failures: dict[object, LinkError] = {}
        if self._absent:
            self._absent = {unit: (left - 1, why) for unit, (left, why) in self._absent.items() if left}
        for block in self._blocks_to_read(tags):
            await self._line.connect(timeout_s)
            try:
                await self._read(block, numbers, failures, timeout_s)
            except LinkError as error:
                if not self._has_units:
                    raise
                self._absent.setdefault(block.unit, (_READS_OF_REST, str(error)))
                failures |= {tag.place: error for tag in block.tags}
                numbers |= {tag.name: str(error) for tag in block.tags}
        if failures or self._refused:
            if all(tag.place in failures for tag in tags):
                self._absent.clear()
                raise next(iter(failures.values()))
            refusals = {place for place, error in failures.items() if isinstance(error, RefusedError)}
            if (refused := self._refused.difference(tag.place for tag in tags) | refusals) != self._refused:
                self._refused = refused
                self._reads.clear()
            await self._line.connect(timeout_s)
        return numbers

    async def write(self, values: Mapping[str, float], timeout_s: float) -> None:
        """Any answer but a confirmation counts as a refusal, so that the other points still go out."""
        requests = [
            (self._write_request(block, values), block) for block in self._write_blocks(tuple(values))
        ]
        for request, block in requests:
            if block.unit in self._absent:
                raise RefusedError(self._url, _span(block), "the unit does not answer")
            reply = await self._ask(request, block, timeout_s)
            if reply[0] & EXCEPTION_BIT:
                hint = "; try write_function = 6 under [modbus]" * (reply[1] == 1 and request[0] >= 15)
                raise RefusedError(self._url, _span(block), _exception(reply) + hint)
            if reply != request[: _HEAD.size]:
                self._expect_late_reply(block)
                raise RefusedError(self._url, _span(block), "it confirmed another address or value")

    async def close(self) -> None:
        self._line.close()

    def _blocks_to_read(self, tags: tuple[Tag, ...]) -> list[_Block]:
        # Keeping the tags alive keeps their ids unique.
        key = tuple(map(id, tags))
        if key not in self._reads:
            sound = (tag for tag in tags if tag.place not in self._refused)
            blocks = _blocks(
                sound, 0 if self._refused else self._options.max_gap, self._options.max_registers
            )
            self._read_sizes.update(block.size for block in blocks)
            self._reads[key] = (
                tags,
                blocks + _blocks((tag for tag in tags if tag.place in self._refused), 0, 0),
            )
        return self._reads[key][1]

    def _blocks_to_write(self, names: tuple[str, ...]) -> list[_Block]:
        """Setpoints first, then the state, and the heartbeat last."""
        most = 1 if self._options.write_function == 6 else min(self._options.max_registers, _MOST_WRITTEN)
        return sorted(
            _blocks((self._tags[name] for name in names), 0, most),
            key=lambda block: [
                any(tag.kind == kind for tag in block.tags) for kind in (HEARTBEAT, "state_command")
            ],
        )

    async def _read(
        self, block: _Block, numbers: Numbers, failures: dict[object, LinkError], timeout_s: float
    ) -> None:
        """One bad register makes a device refuse the whole request, so then each is asked for by itself."""
        if block.unit in self._absent:
            raise LinkError(self._absent[block.unit][1])
        if self._markers_left.get(block.unit):
            await self._catch_up(block, timeout_s)
        self._read_sizes.add(block.size)
        reply = await self._ask(_HEAD.pack(_READS[block.table], block.address, block.size), block, timeout_s)
        if reply[0] & EXCEPTION_BIT:
            if reply[1] in _NO_ANSWER:
                raise LinkError(f"no answer from {self._url}, unit {block.unit} ({_exception(reply)})")
            if block.places[1:]:
                for single in _blocks(block.tags, 0, 0):
                    await self._read(single, numbers, failures, timeout_s)
            else:
                failures[block.tags[0].place] = RefusedError(self._url, _span(block), _exception(reply))
                numbers |= {tag.name: _exception(reply) for tag in block.tags}
            return
        content = self._content(reply, block)
        for tags, span, layout in block.places:
            number = layout.unpack(content[span])
            for tag in tags:
                numbers[tag.name] = number

    def _write_request(self, block: _Block, values: Mapping[str, float]) -> bytes:
        function = _WRITES[self._options.write_function][block.table]
        numbers = [
            (number_for(tags, values, tags[0].type, self._url), layout) for tags, _, layout in block.places
        ]
        if block.table == "holding":
            content = b"".join([layout.pack(number) for number, layout in numbers])
        elif function == 5:
            content = (_COIL_ON * int(numbers[0][0])).to_bytes(2)
        else:
            bits = sum(int(number) << at for at, (number, _) in enumerate(numbers))
            content = bits.to_bytes(_byte_count(block.table, block.size), "little")
        if self._options.write_function == 6:
            return _HEAD.pack(function, block.address, int.from_bytes(content))
        return _HEAD.pack(function, block.address, block.size) + bytes((len(content),)) + content

    async def _ask(self, request: bytes, block: _Block, timeout_s: float) -> bytes:
        try:
            return await self._line.ask(block.unit, request, timeout_s, self.pause_s)
        except LinkError:
            self._expect_late_reply(block)
            raise

    def _content(self, reply: bytes, block: _Block) -> bytes:
        content, expected = reply[2:], _byte_count(block.table, block.size)
        if not reply[1] == len(content) == expected:
            self._expect_late_reply(block)
            raise LinkError(f"{self._url} sent {len(content)} bytes, not {expected}, for {_span(block)}")
        if block.table in BIT_TABLES:
            bits = int.from_bytes(content, "little")
            return b"".join((bits >> place & 1).to_bytes(2) for place in range(block.size))
        return content

    def _expect_late_reply(self, block: _Block) -> None:
        self._markers_left[block.unit] = _MARKERS_TRIED * self._line.endpoint.rtu

    async def _catch_up(self, block: _Block, timeout_s: float) -> None:
        """RTU replies carry no number, so a late one would pass for the answer to the next request.

        Ask for whole values, in a length that is never read otherwise: a device answers in order, so whatever
        it still owed comes before that answer. Some devices ignore a request for registers that they lack.
        The silence of two such requests then shows as well that nothing is on its way.
        """
        step = 8 if block.table in BIT_TABLES else WORDS[block.tags[0].type]
        usual = {_byte_count(block.table, size) for size in self._read_sizes}
        size = next(size for size in count(step, step) if _byte_count(block.table, size) not in usual)
        marker = _HEAD.pack(_READS[block.table], block.address, size)

        def is_marker(reply: bytes) -> bool:
            return bool(reply[0] & EXCEPTION_BIT) or reply[1] == _byte_count(block.table, size)

        self._markers_left[block.unit] -= 1
        await self._line.ask(block.unit, marker, timeout_s, self.pause_s, is_marker)
        self._markers_left[block.unit] = 0


def _exception(reply: bytes) -> str:
    return f"Modbus exception {reply[1]}, {_EXCEPTIONS.get(reply[1], 'unknown')}"


def _byte_count(table: str, size: int) -> int:
    return (size + 7) // 8 if table in BIT_TABLES else 2 * size


def _span(block: _Block) -> str:
    return f"{block.table} {block.address} to {block.address + block.size - 1} of unit {block.unit}"
