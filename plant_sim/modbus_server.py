"""Simulated devices as a Modbus TCP or RTU server.

The library frames and decodes. Its own server is not used: that cannot hold back, shorten or drop a reply.
"""

import asyncio
import time
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from typing import cast

from pymodbus import ModbusException
from pymodbus.constants import ExcCodes
from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU, ExceptionResponse, ModbusPDU

from fcr_core.errors import RunError
from fcr_core.fieldbus.device_map import BIT_TABLES
from fcr_core.fieldbus.serial_port import open_serial
from fcr_core.fieldbus.wiring import Device
from plant_sim.link_faults import FaultyWire, LinkFault, ServedPlant
from plant_sim.listener import listening
from plant_sim.register_bank import RegisterBank

_READS = {1: "coil", 2: "discrete", 3: "holding", 4: "input"}
_WRITES = {5: "coil", 15: "coil", 6: "holding", 16: "holding"}
_MOST_BUFFERED = 1024
_NEEDED_PAUSE_S = 0.03


class _ModbusConnection(asyncio.Protocol):
    def __init__(self, plant: ServedPlant, devices: Sequence[Device], bank: RegisterBank) -> None:
        self._plant, self._first, self._bank = plant, devices[0], bank
        self._decoder = DecodePDU(is_server=True)
        self._framer = (FramerRTU if self._first.endpoint.rtu else FramerSocket)(self._decoder)
        self._buffer, self._replied_s = b"", 0.0

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        is_serial = self._first.endpoint.serial is not None
        self.wire = FaultyWire(cast(asyncio.Transport, transport), self._first.settings.timeout_s, is_serial)

    def data_received(self, data: bytes) -> None:
        self._buffer = (self._buffer + data)[-_MOST_BUFFERED:]
        while self._buffer:
            used, unit, transaction, frame = self._framer.decode(self._buffer)
            if not used:
                return
            request, self._buffer = self._buffer[:used], self._buffer[used:]
            if not frame:
                continue
            table = _READS.get(frame[0]) or _WRITES.get(frame[0], "")
            device = self._bank.owner(unit, table, int.from_bytes(frame[1:3]))
            fault = self._plant.link_fault((device or self._first).name)
            if fault is LinkFault.NEEDS_PAUSE and time.monotonic() < self._replied_s + _NEEDED_PAUSE_S:
                continue
            if reply := self._reply(unit, frame, table, device, fault):
                reply.dev_id = (unit + (fault is LinkFault.WRONG_UNIT)) % 256
                reply.transaction_id = 0 if fault is LinkFault.NO_TRANSACTION_ID else transaction
                self.wire.write(request * (fault is LinkFault.ECHO) + self._framer.buildFrame(reply))
                self._replied_s = time.monotonic()

    def _reply(
        self, unit: int, frame: bytes, table: str, device: Device | None, fault: LinkFault | None
    ) -> ModbusPDU | None:
        function = frame[0]
        if not self.wire.admits(fault):
            return None
        if device is None:
            # On a serial line the request is for somebody else.
            return (
                None
                if self._first.endpoint.rtu
                else ExceptionResponse(function, ExcCodes.GATEWAY_NO_RESPONSE)
            )
        if not table or (function in (15, 16) and device.modbus.write_function == 6):
            return ExceptionResponse(function, ExcCodes.ILLEGAL_FUNCTION)
        if fault is LinkFault.EXCEPTION:
            return ExceptionResponse(function, ExcCodes.DEVICE_FAILURE)
        try:
            request = self._decoder.decode(frame)
        except ModbusException:
            return ExceptionResponse(function, ExcCodes.ILLEGAL_VALUE)
        if function in _WRITES:
            return self._write(unit, table, request)
        if not 1 <= request.count <= device.modbus.max_registers:
            return ExceptionResponse(function, ExcCodes.ILLEGAL_VALUE)
        span = unit, table, request.address, request.count
        content = self._bank.read(*span)
        if fault is LinkFault.WHOLE_VALUES and (
            isinstance(content, ExcCodes) or self._bank.splits_a_value(*span)
        ):
            return None
        if isinstance(content, ExcCodes):
            return ExceptionResponse(function, content)
        if fault is LinkFault.SHORT:
            content.pop()
        response = DecodePDU.pdu_table[request.function_code][1]
        return response(bits=list(map(bool, content))) if table in BIT_TABLES else response(registers=content)

    def _write(self, unit: int, table: str, request: ModbusPDU) -> ModbusPDU:
        content = request.bits if table in BIT_TABLES else request.registers
        if (
            refusal := self._bank.write(unit, table, request.address, content)
            if content
            else ExcCodes.ILLEGAL_VALUE
        ):
            return ExceptionResponse(request.function_code, refusal)
        response = DecodePDU.pdu_table[request.function_code][1]
        return response(
            address=request.address, count=len(content), bits=request.bits, registers=request.registers
        )


@asynccontextmanager
async def serve_modbus(plant: ServedPlant, devices: Sequence[Device]) -> AsyncIterator[int]:
    """Serve devices that share an endpoint while the block runs, and give it the port."""
    endpoint, bank = devices[0].endpoint, RegisterBank(plant, devices)
    if not (serial := endpoint.serial):
        async with listening(endpoint, lambda: _ModbusConnection(plant, devices, bank)) as port:
            yield port
        return
    connection = _ModbusConnection(plant, devices, bank)
    try:
        await open_serial(serial, connection)
    except OSError as error:
        raise RunError(f"cannot serve at {endpoint.url}: {error.strerror or error}.") from None
    try:
        yield 0
    finally:
        connection.wire.close()
