"""Map files: where each point lives in a device, and in what form."""

import re
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from fcr_core.fieldbus.registers import WORDS, ByteOrder, DataType
from fcr_core.inputs.settings import Section, load_settings
from fcr_core.points import READ_POINTS, STACK_POINTS, STATE_FLAGS, WRITTEN_POINTS, split_point, stack_prefix

RegisterTable = Literal["holding", "input", "coil", "discrete"]
PowerUnit = Literal["MW", "kW", "W", "%", "% of production"]
StateName = Literal["off", "starting", "standby", "on", "tripped"]
CommandName = Literal["off", "standby", "on"]

BIT_TABLES = ("coil", "discrete")
HEARTBEATS = ("plant_heartbeat", "controller_heartbeat")
LOADS = ("setpoint_mw", "fallback_mw")
FLAGS = ("remote", *STATE_FLAGS)
"""The points that are true or false."""
_CODED = ("state", "state_command", *HEARTBEATS, *FLAGS)
_NODE_ID = re.compile(
    r"(ns=\d{1,4};|nsu=[^;]+;)?(i=(?P<number>\d{1,10})|s=.+"
    r"|g=[0-9a-fA-F]{8}(-[0-9a-fA-F]{4}){3}-[0-9a-fA-F]{12}"
    r"|b=(?=.)([A-Za-z0-9+/]{4})*([A-Za-z0-9+/]{2}==|[A-Za-z0-9+/]{3}=)?)"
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
    """One bit of a word; 0 is the lowest."""
    mask: int | None = Field(default=None, ge=1, lt=2**32)
    """Several bits of a word. They are shifted down, so that the lowest of them counts as 1."""
    scale: float = 1.0
    offset: float = 0.0
    """The value is the device's number times `scale`, plus `offset`."""
    power_unit: PowerUnit | None = None
    """The unit of that value, for a point in MW. `%` is of the maximum load."""
    no_value: tuple[float, ...] = ()
    """The numbers by which the device says that it has no value."""
    true_when: tuple[int, ...] = ()
    """For a point that is true or false: the numbers that mean true, where that is not just 1."""
    at_rest: float | None = None
    """For a setpoint: the device's number to write while the plant is not told to run."""
    commands: dict[CommandName, int] | None = None
    """Makes a point of any name part of the state command: its number for each state, or none to write
    none."""
    constant: int | None = None
    """Makes a point of any name a number that is always written."""
    on_change: bool = False
    """Whether it is written only when it changes."""

    @field_validator("no_value", "true_when", mode="before")
    @classmethod
    def _one_or_many(cls, numbers: Any) -> Any:
        return numbers if isinstance(numbers, list | tuple) else [numbers]

    @property
    def bits(self) -> int | None:
        """The mask, however it was given."""
        return self.mask if self.bit is None else 1 << self.bit

    @property
    def has_own_name(self) -> bool:
        return self.commands is not None or self.constant is not None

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
        if self.node is not None and not _is_node_id(self.node.replace("{n}", "1")):
            raise ValueError(f"""{self.node} is no node id; they look like ns=3;s="DB"."Tag" or ns=4;i=7""")
        if self.scale == 0:
            raise ValueError("scale must not be 0")
        if self.bit is not None and self.mask is not None:
            raise ValueError("give either bit or mask")
        if self.commands is not None and (self.constant is not None or not self.commands):
            raise ValueError("give either constant, or commands with a number for at least one state")
        return self


def _is_node_id(node: str) -> bool:
    match = _NODE_ID.fullmatch(node)
    return match is not None and int(match["number"] or 0) < 2**32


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
    write_function: Literal[6, 16] = 16
    """With 6, each register is written by itself, and each coil with function 5 in place of 15."""
    echoes_transaction: bool = True
    """False for a Modbus TCP device whose replies do not repeat the request's transaction id."""


class StackLayout(Section):
    """The first stack's points, and how far on each further stack's are.

    In a node id, `{n}` is its number.
    """

    address_step: int = 0
    unit_step: int = 0
    points: dict[str, MapPoint] = Field(min_length=1)


class DeviceMap(Section):
    modbus: ModbusOptions = ModbusOptions()
    states: dict[StateName, tuple[int, ...]] = Field(
        default={"off": (0,), "starting": (1,), "standby": (2,), "on": (3,), "tripped": (4,)}, min_length=1
    )
    """The codes that `state` shows."""
    commands: dict[CommandName, int] = Field(default={"off": 0, "standby": 2, "on": 3})
    """The codes that `state_command` takes."""
    points: dict[str, MapPoint]
    stacks: StackLayout | None = None

    @field_validator("states", mode="before")
    @classmethod
    def _one_or_many(cls, states: Any) -> Any:
        if not isinstance(states, dict):
            return states
        return {name: codes if isinstance(codes, list | tuple) else [codes] for name, codes in states.items()}

    @field_validator("points", mode="before")
    @classmethod
    def _without_dropped(cls, points: Any) -> Any:
        """`name = false` takes away a point of the base map."""
        if not isinstance(points, dict):
            return points
        return {name: point for name, point in points.items() if point is not False}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        codes = [code for codes in self.states.values() for code in codes]
        if len(codes) != len(set(codes)):
            raise ValueError("[states] gives one code to two states")
        if not self.states.get("on"):
            raise ValueError("[states] needs a code for on")
        if len(self.commands) < 3:
            raise ValueError("[commands] needs a code for each of off, standby and on")
        points = self.points_for(1)
        commanded = any(split_point(name)[1] == "state_command" for name in points)
        if commanded and self.model_fields_set & {"states", "commands"} == {"states"}:
            raise ValueError("a map with its own [states] must also give the codes to write, as [commands]")
        for name, point in points.items():
            if problem := _misnaming(name, point) or _misuse(name, point) or self._misplacement(name, point):
                raise ValueError(f"points.{name}: {problem}")
        return self

    def points_for(self, stacks: int) -> dict[str, MapPoint]:
        """`[points]`, and `[stacks]` laid out for so many.

        A stack's point that `[points]` names stays there.
        """
        points, layout = dict(self.points), self.stacks
        for index in range(stacks if layout else 0):
            assert layout
            for name, point in layout.points.items():
                moved: dict[str, object] = {"node": point.node and point.node.replace("{n}", str(index + 1))}
                if point.address is not None:
                    moved["address"] = point.address + index * layout.address_step
                if layout.unit_step:
                    first = self.modbus.unit if point.unit is None else point.unit
                    moved["unit"] = first + index * layout.unit_step
                points.setdefault(stack_prefix(index + 1) + name, point.model_copy(update=moved))
        return points

    def speaks(self, protocol: str) -> bool:
        """Whether every point has a place in this protocol."""
        key = "address" if protocol == "modbus" else "node"
        return all(getattr(point, key) is not None for point in self.points_for(1).values())

    def _misplacement(self, name: str, point: MapPoint) -> str | None:
        if point.address is None:
            return None
        table, written = point.table or self.modbus.table, is_written(name, point)
        if written and table in ("input", "discrete"):
            return f"it is written, and the {table} table is read-only; add table = 'holding'"
        if table in BIT_TABLES:
            fits = _is_coded(name, point) and point.type in (None, "bool") and not point.bits
            return None if fits else f"the {table} table holds single bits"
        if point.type in (None, "bool"):
            return "a register needs a type, such as float32 or uint16"
        if written and self.modbus.write_function == 6 and WORDS[point.type] > 1:
            return (
                f"function 6 would write a {point.type} in halves, and the PLC could act on one; use 16 bits"
            )
        return None


def is_written(name: str, point: MapPoint) -> bool:
    return point.has_own_name or split_point(name)[1] in WRITTEN_POINTS


def _is_coded(name: str, point: MapPoint) -> bool:
    return point.has_own_name or split_point(name)[1] in _CODED


def _misnaming(name: str, point: MapPoint) -> str | None:
    prefix, kind = split_point(name)
    known = STACK_POINTS if prefix else (*READ_POINTS, *WRITTEN_POINTS)
    if point.has_own_name and kind in (*READ_POINTS, *WRITTEN_POINTS):
        return "with commands or constant it needs a name of your own, such as start"
    if not point.has_own_name and kind not in known:
        return f"{kind} is not a point{' of a stack' * bool(prefix)}; they are {', '.join(known)}"
    return None


def _misuse(name: str, point: MapPoint) -> str | None:
    kind, coded = split_point(name)[1], _is_coded(name, point)
    if point.power_unit and not kind.endswith("_mw"):
        return "power_unit is for points in MW; use scale"
    if point.bit is not None and not coded:
        return "only a state, a command, a heartbeat or a point that is true or false can be one bit"
    if point.bits and point.type and ("int" not in point.type or point.bits >> 16 * WORDS[point.type]):
        return f"a {point.type} has no bit {point.bits.bit_length() - 1}"
    if point.type == "bool" and not coded:
        return "only a state, a command, a heartbeat or a point that is true or false can be of type bool"
    if coded and kind not in FLAGS and (point.scale, point.offset) != (1, 0):
        return "a code or a heartbeat takes no scale or offset"
    if point.true_when and kind not in FLAGS:
        return f"true_when is for {', '.join(FLAGS)}"
    if point.at_rest is not None and kind not in LOADS:
        return f"at_rest is for {' and '.join(LOADS)}"
    if point.on_change and not is_written(name, point):
        return "on_change is for points that are written"
    return None


def load_map(name: str) -> DeviceMap:
    return load_settings(DeviceMap, "maps", name)
