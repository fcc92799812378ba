"""One Modbus connection or serial line: a request at a time, each with its own answer or none."""

import asyncio
import contextlib
import time
from collections.abc import Callable
from typing import Any, cast

from pymodbus import ModbusException
from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU, ModbusPDU
from pymodbus.transaction import TransactionManager
from pymodbus.transport import CommParams, CommType

from controller.links.driver import cause, discard
from controller.links.link import LinkError
from fcr_core.endpoint import Endpoint

_BITS_PER_CHARACTER = 11
_SHORTEST_FRAME_GAP_S = 0.00175


def _any_reply(_: ModbusPDU) -> bool:
    return True


class _Transactions(TransactionManager):
    """The library's client, less its retries and reconnection, which would deliver an old setpoint late.

    Left alone it also waits out its timeout on a closed connection, and lets a garbled reply raise in the
    event loop.
    """

    def __init__(self, endpoint: Endpoint) -> None:
        params = CommParams(comm_type=CommType.TCP, host=endpoint.host, port=endpoint.port)
        if port := endpoint.serial:
            params = CommParams(comm_type=CommType.SERIAL, host=port.path, baudrate=port.baud, bytesize=8)
            params.parity, params.stopbits = port.parity, port.stop_bits
        framer = (FramerRTU if endpoint.rtu else FramerSocket)(DecodePDU(is_server=False))
        super().__init__(params, framer, 0, False, None, None, None)
        self.is_awaited: Callable[[ModbusPDU], bool] = _any_reply

    def callback_data(self, data: bytes, addr: tuple[Any, ...] | None = None) -> int:
        used = 0
        while used < len(data):
            try:
                size, reply = self.framer.handleFrame(
                    data[used:], self.request_dev_id, self.request_transaction_id
                )
            except ModbusException:
                self._fail("its reply was garbled")
                return len(data)
            used += size
            if reply is None:
                break
            ours = reply.function_code & 0x7F == self.request_function_code and self.is_awaited(reply)
            if ours and not self.response_future.done():
                self.response_future.set_result(reply)
        return used

    def callback_disconnected(self, exc: Exception | None) -> None:
        self._fail("the connection was closed")

    def _fail(self, why: str) -> None:
        if not self.response_future.done():
            self.response_future.set_exception(ConnectionError(why))
            # Nobody may be waiting, and the event loop would complain of that.
            self.response_future.exception()


class ModbusLine:
    def __init__(self, endpoint: Endpoint) -> None:
        self.endpoint = endpoint
        self._transactions: _Transactions | None = None
        self._turn = asyncio.Lock()
        self._quiet_since_s = 0.0
        self._frame_gap_s = 0.0
        if endpoint.serial:
            self._frame_gap_s = max(3.5 * _BITS_PER_CHARACTER / endpoint.serial.baud, _SHORTEST_FRAME_GAP_S)

    @property
    def _open(self) -> _Transactions | None:
        return self._transactions if self._transactions and self._transactions.is_active() else None

    async def connect(self, timeout_s: float) -> None:
        if self._open:
            return
        async with self._turn:
            if self._open:
                return
            transactions = _Transactions(self.endpoint)
            try:
                async with asyncio.timeout(timeout_s):
                    # `connect()` would hide the cause.
                    transactions.transport, _ = await transactions.call_create()
            except Exception as error:  # A serial driver raises errors of its own kinds.
                raise LinkError(f"no connection to {self.endpoint.url} ({cause(error)})") from None
            self._transactions = transactions

    async def ask(
        self,
        request: ModbusPDU,
        timeout_s: float,
        pause_s: float,
        is_awaited: Callable[[ModbusPDU], bool] = _any_reply,
    ) -> ModbusPDU:
        """Never connects, so that what is sent follows from what was just read."""
        async with self._turn:
            if (wait_s := self._quiet_since_s + max(pause_s, self._frame_gap_s) - time.monotonic()) > 0:
                await asyncio.sleep(wait_s)
            if not (transactions := self._open):
                raise LinkError(f"no connection to {self.endpoint.url}")
            transactions.comm_params.timeout_connect, transactions.is_awaited = timeout_s, is_awaited
            try:
                return await transactions.execute(False, request)
            except (ModbusException, OSError) as error:
                if not self.endpoint.serial:
                    self.close()
                why = "timed out" if isinstance(error, ModbusException) else cause(error)
                raise LinkError(
                    f"no answer from {self.endpoint.url}, unit {request.dev_id} ({why})"
                ) from None
            finally:
                self._quiet_since_s = time.monotonic()

    def close(self, in_good_order: bool = False) -> None:
        if transactions := self._open:
            if not in_good_order and not self.endpoint.serial:
                discard(cast(asyncio.Transport, transactions.transport))
            with contextlib.suppress(OSError):
                transactions.close()
        self._transactions = None
