"""Map files: where each point lives in a device, and in what form."""

import re
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from fcr_core.fieldbus.registers import WORDS, ByteOrder, DataType
from fcr_core.inputs.settings import Section, load_settings
from fcr_core.points import Command, Reading

RegisterTable = Literal["holding", "input", "coil", "discrete"]
PowerUnit = Literal["MW", "kW", "W", "%"]
StateName = Literal["off", "starting", "standby", "on", "tripped"]

BIT_TABLES = ("coil", "discrete")
HEARTBEATS = ("plant_heartbeat", "controller_heartbeat")
_FLAGS = ("remote", *HEARTBEATS)
_NODE_ID = re.compile(
    r"(ns=\d{1,4};|nsu=[^;]+;)?(i=\d{1,9}|s=.+|g=[0-9a-fA-F]{8}(-[0-9a-fA-F]{4}){3}-[0-9a-fA-F]{12})"
)


class MapPoint(Section):
    address: int | None = Field(default=None, ge=0, le=65535)
    """Modbus: the first register, counted from zero."""
    table: RegisterTable | None = None
    """Modbus: where it is not the map's."""
    unit: int | None = Field(default=None, ge=0, le=255)
    """Modbus: the unit id, where it is not the map's."""
    byte_order: ByteOrder | None = None
    """Modbus: where it is not the map's."""
    type: DataType | None = None
    """Needed for a Modbus register. An OPC UA node has its own, and only the simulator uses this one."""
    node: str | None = None
    """OPC UA: the node id."""
    bit: int | None = Field(default=None, ge=0, le=31)
    """One bit of a status word; 0 is the lowest."""
    scale: float = 1.0
    offset: float = 0.0
    """The value is the device's number times `scale`, plus `offset`."""
    power_unit: PowerUnit | None = None
    """The unit of that value, for a point in MW. Percent is of the maximum load."""

    @field_validator("unit", mode="before")
    @classmethod
    def _is_an_id(cls, unit: Any) -> Any:
        if isinstance(unit, str) and not unit.isdecimal():
            raise ValueError(f"this is the Modbus unit id; for {unit} write power_unit")
        return unit

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.address is None and self.node is None:
            raise ValueError("give an address for Modbus, or a node for OPC UA")
        if self.node is not None and not _NODE_ID.fullmatch(self.node):
            raise ValueError(f"""{self.node} is no node id; they look like ns=3;s="DB"."Tag" or ns=4;i=7""")
        if self.scale == 0:
            raise ValueError("scale must not be 0")
        return self


class ModbusOptions(Section):
    unit: int = Field(default=1, ge=0, le=255)
    table: RegisterTable = "holding"
    byte_order: ByteOrder = "ABCD"
    pause_s: float = Field(default=0.0, ge=0, le=1)
    """The least time from a reply to the next request."""
    max_registers: int = Field(default=120, ge=4, le=125)
    """The most that one request may move."""
    max_gap: int = Field(default=0, ge=0, le=120)
    """How many unmapped registers a read may span, to save a request."""


class DeviceMap(Section):
    modbus: ModbusOptions = ModbusOptions()
    states: dict[StateName, tuple[int, ...]] = Field(
        default={"off": (0,), "starting": (1,), "standby": (2,), "on": (3,), "tripped": (4,)}, min_length=1
    )
    """The codes that `state` shows."""
    commands: dict[Literal["off", "standby", "on"], int] = Field(default={"off": 0, "standby": 2, "on": 3})
    """The codes that `state_command` takes."""
    points: dict[str, MapPoint]

    @field_validator("states", mode="before")
    @classmethod
    def _one_or_many(cls, states: Any) -> Any:
        if not isinstance(states, dict):
            return states
        return {name: codes if isinstance(codes, list | tuple) else [codes] for name, codes in states.items()}

    @field_validator("points")
    @classmethod
    def _known_names(cls, points: dict[str, MapPoint]) -> dict[str, MapPoint]:
        known = (*Reading._fields, *Command._fields)
        if unknown := sorted(set(points) - set(known)):
            raise ValueError(f"{unknown[0]} is not a point; they are {', '.join(known)}")
        return points

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        codes = [code for codes in self.states.values() for code in codes]
        if len(codes) != len(set(codes)):
            raise ValueError("[states] gives one code to two states")
        if not self.states.get("on"):
            raise ValueError("[states] needs a code for on")
        if len(self.commands) < 3:
            raise ValueError("[commands] needs a code for each of off, standby and on")
        if "state_command" in self.points and self.model_fields_set & {"states", "commands"} == {"states"}:
            raise ValueError("a map with its own [states] must also give the codes to write, as [commands]")
        for name, point in self.points.items():
            table = point.table or self.modbus.table
            if problem := _misuse(name, point) or _misplacement(name, point, table):
                raise ValueError(f"points.{name}: {problem}")
        return self

    def speaks(self, protocol: str) -> bool:
        """Whether every point has a place in this protocol."""
        key = "address" if protocol == "modbus" else "node"
        return all(getattr(point, key) is not None for point in self.points.values())


def _misuse(name: str, point: MapPoint) -> str | None:
    if point.power_unit and not name.endswith("_mw"):
        return "power_unit is for points in MW; use scale"
    if point.bit is not None and name not in ("remote", "plant_heartbeat"):
        return "only remote and plant_heartbeat can be one bit of a word"
    if (
        point.bit is not None
        and point.type
        and ("int" not in point.type or point.bit >= 16 * WORDS[point.type])
    ):
        return f"a {point.type} has no bit {point.bit}"
    if point.type == "bool" and name not in _FLAGS:
        return "only remote and the heartbeats can be of type bool"
    if name in ("state", "state_command", *HEARTBEATS) and (point.scale, point.offset) != (1, 0):
        return "a code or a heartbeat takes no scale or offset"
    return None


def _misplacement(name: str, point: MapPoint, table: RegisterTable) -> str | None:
    if point.address is None:
        return None
    if name in Command._fields and table in ("input", "discrete"):
        return f"it is written, and the {table} table is read-only; add table = 'holding'"
    if table in BIT_TABLES:
        return (
            None
            if name in _FLAGS and point.type in (None, "bool")
            else f"the {table} table holds single bits"
        )
    if point.type in (None, "bool"):
        return "a register needs a type, such as float32 or uint16"
    if point.address + WORDS[point.type] > 65536:
        return "it runs past the last register"
    return None


def load_map(name: str) -> DeviceMap:
    return load_settings(DeviceMap, "maps", name)
