"""Telling systemd that a service is ready, and that its loop still turns."""

import math
import os
import socket
import time
from contextlib import suppress
from typing import Self

_FEEDS_PER_PERIOD = 4
_LONGEST_WAIT_S = 1.0


class Watchdog:
    """systemd's notification socket. It does nothing where there is none, and never blocks."""

    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        period_us = os.environ.get("WATCHDOG_USEC", "")
        period_s = int(period_us) / 1e6 if period_us.isdecimal() else math.inf
        self._every_s = min(period_s / _FEEDS_PER_PERIOD, _LONGEST_WAIT_S)
        self._due_s = -math.inf

    def __enter__(self) -> Self:
        self._send(b"READY=1")
        return self

    def __exit__(self, *_: object) -> None:
        self._send(b"STOPPING=1")

    def feed(self) -> None:
        """Call this from the loop itself, so that a loop that hangs gets the service restarted."""
        if (now_s := time.monotonic()) >= self._due_s:
            self._due_s = now_s + self._every_s
            self._send(b"WATCHDOG=1")

    def _send(self, message: bytes) -> None:
        if self._address:
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
                channel.sendto(message, socket.MSG_DONTWAIT, self._address)
