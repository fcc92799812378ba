"""What the control loop needs from a connection to the plant."""

from typing import Protocol

from fcr_core.errors import RunError
from fcr_core.points import Command, Reading


class LinkError(RunError):
    """This exchange failed. The link may be used again, and reconnects by itself."""


class Link(Protocol):
    async def read(self) -> Reading: ...

    async def write(self, command: Command) -> None:
        """Send the command now or never: a failed write is not repeated."""

    async def close(self) -> None: ...
