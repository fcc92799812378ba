"""What the protocols have in common: reading and writing the tags of one device."""

import asyncio
import contextlib
import os
import socket
import struct
from collections.abc import Mapping, Sequence
from typing import Protocol

from controller.links.link import LinkError
from fcr_core.fieldbus.wiring import Tag

HEARTBEAT = "controller_heartbeat"

Numbers = dict[str, float | str]
"""By tag name, the device's own number, or why it has none."""


class RefusedError(LinkError):
    """The device answered, and refused the request."""

    def __init__(self, url: str, what: str, reason: str) -> None:
        super().__init__(f"{url} refused {what}: {reason}")
        self.url, self.reason = url, reason


class Driver(Protocol):
    unwritable: dict[str, str]
    """Written tags that the device says it will not take, and why. Known after a read."""

    async def read(self, tags: tuple[Tag, ...], timeout_s: float) -> Numbers:
        """Connect if need be, and read. A point that the device refuses by itself gets the reason."""

    async def write(self, values: Mapping[str, float], timeout_s: float) -> None:
        """Write the tags of these names, on the connection that is open or not at all.

        The heartbeat goes last, so that it never vouches for a setpoint that did not arrive.
        """

    async def close(self) -> None: ...


def number_for(tags: Sequence[Tag], values: Mapping[str, float], kind: str, url: str) -> float:
    """What to write to one place, which several tags may share as bits."""
    word = 0
    for tag in tags:
        number = tag.scaling.number(values[tag.name], kind)
        if number is None:
            reason = f"{values[tag.name]:g} does not fit its type, {kind}; change the map's scale"
            raise RefusedError(url, tag.name, reason)
        if not tag.scaling.mask:
            return number
        word |= int(number)
    return word


def discard(transport: asyncio.Transport) -> None:
    """Reset a connection. After an ordinary close the kernel would keep trying to deliver an old setpoint."""
    if connection := transport.get_extra_info("socket"):
        with contextlib.suppress(OSError):
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    transport.abort()


def cause(error: BaseException) -> str:
    if isinstance(error, TimeoutError):
        return "timed out"
    if isinstance(error, OSError) and error.errno and error.errno > 0:
        return os.strerror(error.errno).lower()
    return str(error) or type(error).__name__
