"""A device over Modbus TCP or RTU."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import count
from typing import NamedTuple

from pymodbus.pdu import ModbusPDU
from pymodbus.pdu import bit_message as bits
from pymodbus.pdu import register_message as words

from controller.links.driver import Numbers, RefusedError, number_for
from controller.links.link import LinkError
from controller.links.modbus_line import ModbusLine
from fcr_core.device_map import BIT_TABLES
from fcr_core.registers import Layout
from fcr_core.wiring import Device, Tag

_READS: dict[str, type[ModbusPDU]] = {
    "holding": words.ReadHoldingRegistersRequest,
    "input": words.ReadInputRegistersRequest,
    "coil": bits.ReadCoilsRequest,
    "discrete": bits.ReadDiscreteInputsRequest,
}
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
    tags: tuple[tuple[Tag, slice, Layout], ...]


def _blocks(tags: Iterable[Tag], max_gap: int, max_size: int) -> list[_Block]:
    blocks: list[_Block] = []
    for tag in sorted(tags, key=lambda tag: (tag.unit, tag.table, tag.address)):
        block = _Block(tag.unit, tag.table, tag.address, 0, ())
        if blocks and blocks[-1][:2] == block[:2]:
            last = blocks[-1]
            if tag.address <= last.address + last.size + max_gap and tag.end - last.address <= max_size:
                block = blocks.pop()
        place = slice(tag.address - block.address, tag.end - block.address)
        entry = (tag, place, Layout(tag.type, tag.byte_order))
        blocks.append(block._replace(size=place.stop, tags=(*block.tags, entry)))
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
            request = _READS[block.table](dev_id=block.unit, address=block.address, count=block.size)
            content = self._content(await self._ask(request, block, timeout_s), block)
            for tag, place, layout in block.tags:
                numbers[tag.name] = layout.number(content[place])
        return numbers

    async def write(self, values: Mapping[str, float], timeout_s: float) -> None:
        requests = [(_write_request(block, values), block) for block in self._writes]
        for request, block in requests:
            reply = await self._ask(request, block, timeout_s)
            if (reply.address, reply.count) != (block.address, block.size):
                raise self._mismatch(f"confirmed {reply.count} at {reply.address}", block)

    async def close(self) -> None:
        self._line.close()

    def _blocks_of(self, tags: tuple[Tag, ...]) -> list[_Block]:
        # Keeping the tags alive keeps their ids unique.
        key = tuple(map(id, tags))
        if key not in self._reads:
            self._reads[key] = tags, _blocks(tags, self._options.max_gap, self._options.max_registers)
        return self._reads[key][1]

    async def _ask(self, request: ModbusPDU, block: _Block, timeout_s: float) -> ModbusPDU:
        try:
            reply = await self._line.ask(request, timeout_s, self._pause_s)
        except LinkError:
            self._reply_outstanding = self._line.endpoint.rtu
            raise
        if reply.isError():
            code = reply.exception_code
            reason = f"Modbus exception {code}, {_EXCEPTIONS.get(code, 'unknown')}"
            if code in _GATEWAY_EXCEPTIONS:
                raise LinkError(f"no answer from {self._url}, unit {block.unit} ({reason})")
            raise RefusedError(self._url, _span(block), reason)
        return reply

    def _content(self, reply: ModbusPDU, block: _Block) -> Sequence[int]:
        in_bits = block.table in BIT_TABLES
        content = reply.bits if in_bits else reply.registers
        # Bits come in whole bytes.
        if len(content) != (-(-block.size // 8) * 8 if in_bits else block.size):
            raise self._mismatch(f"sent {len(content)} values", block)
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
        marker = _READS[block.table](dev_id=block.unit, address=block.address, count=size)

        def is_marker(reply: ModbusPDU) -> bool:
            return reply.isError() or block.table in BIT_TABLES or len(reply.registers) == size

        await self._line.ask(marker, timeout_s, self._pause_s, is_marker)
        self._reply_outstanding = False


def _write_request(block: _Block, values: Mapping[str, float]) -> ModbusPDU:
    content = [
        register
        for tag, _, layout in block.tags
        for register in layout.registers(number_for(tag, values[tag.name], tag.type))
    ]
    if block.table == "coil":
        coils = list(map(bool, content))
        return bits.WriteMultipleCoilsRequest(dev_id=block.unit, address=block.address, bits=coils)
    return words.WriteMultipleRegistersRequest(dev_id=block.unit, address=block.address, registers=content)


def _span(block: _Block) -> str:
    return f"{block.table} {block.address} to {block.address + block.size - 1} of unit {block.unit}"
