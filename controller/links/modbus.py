"""A PLC over Modbus TCP."""

import struct
from collections.abc import Awaitable, Mapping
from typing import NamedTuple

from pymodbus import ModbusException
from pymodbus.client import AsyncModbusTcpClient
from pymodbus.pdu import ModbusPDU

from controller.links.link import LinkError, reading_from
from fcr_core.device_map import DeviceMap, Point
from fcr_core.endpoint import Endpoint
from fcr_core.points import Command, Reading

_FORMATS = {"float32": "f", "uint32": "I", "uint16": "H"}


class _Block(NamedTuple):
    """Points in adjoining registers, which one request moves."""

    address: int
    words: int
    names: tuple[str, ...]
    layout: str


def _blocks(points: Mapping[str, Point]) -> list[_Block]:
    blocks: list[_Block] = []
    for name, point in sorted(points.items(), key=lambda item: item[1].address):
        adjoins = blocks and blocks[-1].address + blocks[-1].words == point.address
        address, words, names, layout = blocks.pop() if adjoins else _Block(point.address, 0, (), ">")
        blocks.append(
            _Block(address, words + len(point.registers), (*names, name), layout + _FORMATS[point.type])
        )
    return blocks


class ModbusLink:
    def __init__(self, endpoint: Endpoint, device_map: DeviceMap, timeout_s: float) -> None:
        self._url, self._unit = endpoint.url, device_map.modbus.unit
        self._reads, self._writes = _blocks(device_map.read_points), _blocks(device_map.written_points)
        # The library's own retries and reconnection would deliver an old setpoint late.
        self._client = AsyncModbusTcpClient(
            endpoint.host, port=endpoint.port, timeout=timeout_s, retries=0, reconnect_delay=0
        )

    async def read(self) -> Reading:
        if not self._client.connected and not await self._client.connect():
            raise LinkError(f"no connection to {self._url}")
        values: dict[str, float] = {}
        for block in self._reads:
            reply = await self._answer(
                self._client.read_holding_registers(block.address, count=block.words, device_id=self._unit)
            )
            if len(reply.registers) != block.words:
                raise LinkError(f"{self._url} sent {len(reply.registers)} registers, not {block.words}")
            raw = struct.pack(f">{block.words}H", *reply.registers)
            values.update(zip(block.names, struct.unpack(block.layout, raw), strict=True))
        return reading_from(values)

    async def write(self, command: Command) -> None:
        if not self._client.connected:
            raise LinkError(f"no connection to {self._url}")
        for block in self._writes:
            raw = struct.pack(block.layout, *(getattr(command, name) for name in block.names))
            registers = list(struct.unpack(f">{block.words}H", raw))
            await self._answer(self._client.write_registers(block.address, registers, device_id=self._unit))

    async def close(self) -> None:
        self._client.close()

    async def _answer(self, request: Awaitable[ModbusPDU]) -> ModbusPDU:
        try:
            reply = await request
        except (ModbusException, OSError):
            self._client.close()
            raise LinkError(f"no answer from {self._url}") from None
        if reply.isError():
            raise LinkError(f"{self._url} answered with Modbus exception {reply.exception_code}")
        return reply
