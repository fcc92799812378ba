"""The link faults that need no knowledge of the protocol: closed, silent and late."""

import asyncio
from collections import deque
from typing import Any

from plant_sim.link_faults import LinkFault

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
