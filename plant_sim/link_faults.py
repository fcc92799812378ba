"""What can go wrong between a client and a simulated device, and what the servers ask of the simulator."""

from collections.abc import Mapping
from enum import StrEnum
from typing import Protocol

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


class ServedPlant(Protocol):
    """The servers keep no time of their own: they ask at each request, so any clock will do."""

    def points(self) -> Mapping[str, float | None]:
        """Every field of `Reading` and `Command`. None is served as a value of bad quality."""

    def write(self, point: str, value: float) -> None:
        """Take one field of `Command`, in the product's own units and state numbers."""

    def link_fault(self, device: DeviceName) -> LinkFault | None:
        """The fault on this device's link at this moment."""
