"""What the protocols have in common: reading and writing the tags of one device."""

import asyncio
import contextlib
import os
import socket
import struct
from collections.abc import Mapping
from typing import Protocol

from controller.links.link import LinkError
from fcr_core.fieldbus.wiring import Tag

Numbers = dict[str, float | str]
"""By tag name, the device's own number, or why it has none."""


class RefusedError(LinkError):
    """The device answered, and refused the request."""

    def __init__(self, url: str, what: str, reason: str) -> None:
        super().__init__(f"{url} refused {what}: {reason}")
        self.reason = reason


class Driver(Protocol):
    unwritable: dict[str, str]
    """Written tags that the device says it will not take, and why. Known after a read."""

    async def read(self, tags: tuple[Tag, ...], timeout_s: float) -> Numbers:
        """Connect if need be, and read."""

    async def write(self, values: Mapping[str, float], timeout_s: float) -> None:
        """Write every written tag, on the connection that is open or not at all."""

    async def close(self) -> None: ...


def number_for(tag: Tag, value: float, kind: str) -> float:
    number = tag.scaling.number(value, kind)
    if number is None:
        raise LinkError(f"{tag.name} = {value:g} does not fit its type, {kind}; change the map's scale")
    return number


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
