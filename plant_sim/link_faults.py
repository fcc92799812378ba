"""Faults between a client and a simulated device.

A link that is closed, silent or late needs no knowledge of the protocol, so both servers share the wire here.
"""

import asyncio
from collections import deque
from collections.abc import Mapping
from enum import StrEnum
from typing import Any, Protocol

from fcr_core.points import DeviceName


class LinkFault(StrEnum):
    CLOSED = "closed"
    """Connections are reset, old and new alike, as if the device were absent."""
    SILENT = "silent"
    """Requests vanish. A connection that has lost one stays open and dead, even after the fault."""
    RESTART = "restart"
    """As `CLOSED`, and the server forgets its sessions."""
    LATE = "late"
    """Requests are carried out, but each reply is held for twice the device's `timeout_s`."""
    SHORT = "short"
    """Replies to reads lack their last register or value."""
    EXCEPTION = "exception"
    """Reads and writes are refused: Modbus exception 4, or an OPC UA service fault."""
    NO_TRANSACTION_ID = "no_transaction_id"
    """Modbus TCP replies all have the transaction id 0."""
    WRONG_UNIT = "wrong_unit"
    """Modbus replies come from the next unit id."""
    ECHO = "echo"
    """Each Modbus request comes back ahead of its reply, as from some RS-485 adapters."""
    NEEDS_PAUSE = "needs_pause"
    """A Modbus request that follows a reply within 30 ms of real time is dropped, as by a serial gateway."""
    WHOLE_VALUES = "whole_values"
    """A Modbus read of part of a value, or of registers that the device lacks, gets no answer."""


class ServedPlant(Protocol):
    """The servers keep no time of their own: they ask at each request, so any clock will do."""

    def points(self) -> Mapping[str, float | None]:
        """Every point of `Reading` and `Command`. None is served as a value of bad quality."""

    def write(self, point: str, value: float) -> None:
        """Take one point of `Command`, in the product's own units and state numbers."""

    def link_fault(self, device: DeviceName) -> LinkFault | None:
        """The fault on this device's link at this moment."""

    def refuses(self, point: str, written: float | None) -> bool:
        """Whether the device will not give this point, or not take this value for it."""

    def set_bits(self, point: str) -> int:
        """The bits that are set in this point's word beside its own."""


_TIMEOUTS_LATE = 2


class FaultyWire:
    """Stands between a server and one connection, or a serial port, which cannot be closed or die."""

    def __init__(self, transport: asyncio.Transport, timeout_s: float, is_serial: bool = False) -> None:
        self._transport, self._is_serial = transport, is_serial
        self._hold_s = _TIMEOUTS_LATE * timeout_s
        self._dead = self._late = False
        self._held: deque[tuple[bytes, asyncio.TimerHandle]] = deque()

    def admits(self, fault: LinkFault | None) -> bool:
        """Whether a request that arrives now reaches the server."""
        self._late = fault is LinkFault.LATE
        if fault in (LinkFault.CLOSED, LinkFault.RESTART):
            if not self._is_serial:
                self._transport.abort()
            return False
        if fault is LinkFault.SILENT:
            self._dead = not self._is_serial
            return False
        return not self._dead

    def write(self, reply: bytes) -> None:
        if self._late:
            self._held.append((reply, asyncio.get_running_loop().call_later(self._hold_s, self._release)))
            return
        # Replies never overtake each other.
        while self._held:
            self._release()
        self._send(reply)

    def close(self) -> None:
        while self._held:
            self._held.pop()[1].cancel()
        self._transport.close()

    def get_extra_info(self, name: str) -> Any:
        return self._transport.get_extra_info(name)

    def _release(self) -> None:
        reply, timer = self._held.popleft()
        timer.cancel()
        self._send(reply)

    def _send(self, reply: bytes) -> None:
        if not self._transport.is_closing():
            self._transport.write(reply)
