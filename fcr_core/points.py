"""What passes between controller and plant in one cycle. Field names are the map files' point names."""

from enum import IntEnum
from typing import Literal, NamedTuple

HEARTBEAT_WRAP = 2**16

DeviceName = Literal["plc", "meter", "standby_meter"]
"""A field device, by the name of its section in the site file."""


class PlantState(IntEnum):
    OFF = 0
    STARTING = 1
    STANDBY = 2
    ON = 3
    TRIPPED = 4


class Reading(NamedTuple):
    """The plant's side. A point that is not mapped, or of bad quality, is None."""

    frequency_hz: float | None = None
    power_mw: float | None = None
    hydrogen_kg_per_h: float | None = None
    storage_kg: float | None = None
    available_mw: float | None = None
    delivered_kg: float | None = None
    state: PlantState | None = None
    plant_heartbeat: int | None = None
    remote: bool | None = None
    standby_frequency_hz: float | None = None
    """From a second source, for when `frequency_hz` cannot be trusted."""


class Command(NamedTuple):
    """The controller's side."""

    setpoint_mw: float
    fallback_mw: float
    state_command: PlantState
    controller_heartbeat: int
    delivery_kg_per_h: float
