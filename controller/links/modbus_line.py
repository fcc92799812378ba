"""One Modbus connection or serial line: a request at a time, each with its own answer or none.

The library does the framing. Its client is not used: that retries and reconnects by itself, which delivers an
old setpoint late, waits out its timeout on a closed connection, lets a garbled reply raise in the event loop,
and takes half of the time allowed from reply to setpoint.
"""

import asyncio
import time
from collections.abc import Callable
from typing import cast

from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU

from controller.links.driver import cause, discard
from controller.links.link import LinkError
from fcr_core.fieldbus.endpoint import Endpoint
from fcr_core.fieldbus.serial_port import open_serial

_BITS_PER_CHARACTER = 11
_SHORTEST_FRAME_GAP_S = 0.00175
_LAST_READ = 4
EXCEPTION_BIT = 0x80

Filter = Callable[[bytes], bool]


class _ClientConnection(asyncio.Protocol):
    def __init__(self, rtu: bool, echoes_transaction: bool) -> None:
        self.transport: asyncio.Transport | None = None
        self._rtu, self._framer = rtu, (FramerRTU if rtu else FramerSocket)(DecodePDU(is_server=False))
        self._loop = asyncio.get_running_loop()
        self._unit = self._transaction = self._function = 0
        self._checks_transaction = echoes_transaction and not rtu
        self._buffer = self._sent = b""
        self._passed_over = ""
        """Why what came was not taken for the reply, with the remedy."""
        self._reply: asyncio.Future[bytes] | None = None
        self._is_awaited: Filter | None = None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)

    def connection_lost(self, exc: Exception | None) -> None:
        self.transport = None
        self._fail("the connection was closed")

    async def exchange(self, unit: int, request: bytes, timeout_s: float, is_awaited: Filter | None) -> bytes:
        assert self.transport is not None
        self._transaction = self._framer.next_transaction_id(self._transaction)
        self._sent, self._passed_over = self._framer.encode(request, unit, self._transaction), ""
        self.transport.write(self._sent)
        self._unit, self._function, self._is_awaited, self._buffer = unit, request[0], is_awaited, b""
        self._reply = self._loop.create_future()
        timer = self._loop.call_later(timeout_s, self._fail, "timed out")
        try:
            return await self._reply
        finally:
            timer.cancel()

    def data_received(self, data: bytes) -> None:
        self._buffer += data
        if self._rtu and self._function <= _LAST_READ and self._buffer.startswith(self._sent):
            # Its reply is not taken either, since the echo of a write with function 6 would confirm itself.
            self._passed_over = "the request itself came back; turn off the RS-485 adapter's echo"
        while self._reply and not self._reply.done() and not (self._rtu and self._passed_over):
            used, unit, transaction, reply = self._framer.decode(self._buffer)
            if not used:
                return
            self._buffer = self._buffer[used:]
            if len(reply) < 2 or reply[0] & ~EXCEPTION_BIT != self._function:
                continue
            if self._checks_transaction and transaction != self._transaction:
                self._passed_over = "a reply had another transaction id; set echoes_transaction = false"
            elif unit != self._unit:
                if not self._rtu:
                    self._passed_over = (
                        f"the reply came from unit {unit}; ask that unit, if it is the right one"
                    )
            elif self._is_awaited is None or self._is_awaited(reply):
                self._reply.set_result(reply)
        self._buffer = b""

    def _fail(self, why: str) -> None:
        if self._reply and not self._reply.done():
            self._reply.set_exception(ConnectionError(self._passed_over or why))


class ModbusLine:
    def __init__(self, endpoint: Endpoint, echoes_transaction: bool = True) -> None:
        self.endpoint, self._echoes_transaction = endpoint, echoes_transaction
        self._connection: _ClientConnection | None = None
        self._turn = asyncio.Lock()
        self._quiet_since_s = self._frame_gap_s = 0.0
        if endpoint.serial:
            self._frame_gap_s = max(3.5 * _BITS_PER_CHARACTER / endpoint.serial.baud, _SHORTEST_FRAME_GAP_S)

    async def connect(self, timeout_s: float) -> None:
        if self._connection and self._connection.transport:
            return
        async with self._turn:
            if not (self._connection and self._connection.transport):
                self._connection = await self._new_connection(timeout_s)

    async def ask(
        self, unit: int, request: bytes, timeout_s: float, pause_s: float, is_awaited: Filter | None = None
    ) -> bytes:
        """Request and reply begin at the function code.

        Never connects, so that what is sent follows from what was just read.
        """
        async with self._turn:
            if (wait_s := self._quiet_since_s + max(pause_s, self._frame_gap_s) - time.monotonic()) > 0:
                await asyncio.sleep(wait_s)
            connection = self._connection
            if not (connection and connection.transport):
                raise LinkError(f"no connection to {self.endpoint.url}")
            try:
                return await connection.exchange(unit, request, timeout_s, is_awaited)
            except ConnectionError as error:
                if connection.transport and not self.endpoint.serial:
                    discard(connection.transport)
                    self._connection = None
                raise LinkError(f"no answer from {self.endpoint.url}, unit {unit} ({error})") from None
            finally:
                self._quiet_since_s = time.monotonic()

    def close(self) -> None:
        if self._connection and self._connection.transport:
            self._connection.transport.close()
        self._connection = None

    async def _new_connection(self, timeout_s: float) -> _ClientConnection:
        at, connection = self.endpoint, _ClientConnection(self.endpoint.rtu, self._echoes_transaction)
        try:
            if at.serial:
                await open_serial(at.serial, connection)
            else:
                async with asyncio.timeout(timeout_s):
                    await asyncio.get_running_loop().create_connection(lambda: connection, at.host, at.port)
        except OSError as error:
            raise LinkError(f"no connection to {at.url} ({cause(error)})") from None
        return connection
