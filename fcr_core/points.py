"""What passes between controller and plant in one cycle. Field names are the map files' point names."""

import re
from enum import IntEnum
from typing import Any, Literal, NamedTuple

HEARTBEAT_WRAP = 2**16

DeviceName = Literal["plc", "meter", "standby_meter"]
"""A field device, by the name of its section in the site file."""


class PlantState(IntEnum):
    OFF = 0
    STARTING = 1
    STANDBY = 2
    ON = 3
    TRIPPED = 4


class StackReading(NamedTuple):
    power_mw: float | None = None
    available_mw: float | None = None
    state: PlantState | None = None


class StackCommand(NamedTuple):
    setpoint_mw: float
    fallback_mw: float
    state_command: PlantState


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
    minimum_mw: float | None = None
    """The lowest running load that the PLC allows now."""
    stacks: tuple[StackReading, ...] = ()
    """Empty where the PLC shares the load itself."""


class Command(NamedTuple):
    """The controller's side."""

    setpoint_mw: float
    fallback_mw: float
    state_command: PlantState
    controller_heartbeat: int
    delivery_kg_per_h: float
    stacks_on: int = 1
    """How many stacks are to run, for a PLC that shares the load itself."""
    stacks_warm: int = 1
    """How many are to run or stand by."""
    stacks: tuple[StackCommand, ...] = ()


STATE_FLAGS = {"tripped": PlantState.TRIPPED, "running": PlantState.ON, "standby": PlantState.STANDBY}
"""Points that are true or false, for a PLC that shows its state so. The first that is true decides."""
READ_POINTS = (*Reading._fields[:-1], *STATE_FLAGS)
WRITTEN_POINTS = Command._fields[:-1]
STACK_POINTS = (*StackReading._fields, *STATE_FLAGS, *StackCommand._fields)


def stack_prefix(number: int) -> str:
    """What a stack's points begin with. Stacks count from 1."""
    return f"stack{number}_"


def split_point(name: str) -> tuple[str, str]:
    """A point's stack prefix, which is empty for the whole plant, and the rest of its name."""
    match = re.match(r"stack[1-9][0-9]*_", name)
    return (match[0], name[match.end() :]) if match else ("", name)


def by_point(points: Reading | Command) -> dict[str, Any]:
    """The values by point name, the stacks' included."""
    values = points._asdict()
    for number, stack in enumerate(values.pop("stacks"), 1):
        prefix = stack_prefix(number)
        values |= {prefix + name: value for name, value in zip(stack._fields, stack, strict=True)}
    return values
