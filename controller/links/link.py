"""What the control loop needs from a connection to the plant."""

from collections.abc import Mapping
from typing import Protocol

from fcr_core.errors import RunError
from fcr_core.points import Command, PlantState, Reading

_STATES = {float(state): state for state in PlantState}


class LinkError(RunError):
    """This exchange failed. The link may be used again, and reconnects by itself."""


class Link(Protocol):
    async def read(self) -> Reading: ...

    async def write(self, command: Command) -> None:
        """Send the command now or never: a failed write is not repeated."""

    async def close(self) -> None: ...


def reading_from(values: Mapping[str, float]) -> Reading:
    heartbeat, remote = values.get("plant_heartbeat"), values.get("remote")
    return Reading(
        values.get("frequency_hz"),
        values.get("power_mw"),
        values.get("hydrogen_kg_per_h"),
        values.get("storage_kg"),
        values.get("available_mw"),
        values.get("delivered_kg"),
        _STATES.get(values.get("state", -1)),
        None if heartbeat is None else int(heartbeat),
        None if remote is None else bool(remote),
    )
