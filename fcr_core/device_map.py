"""Map files: where each point lives in a device."""

from typing import Literal

from pydantic import Field, field_validator

from fcr_core.points import Command, Reading
from fcr_core.settings import Section, load_settings


class Point(Section):
    address: int = Field(ge=0, le=65535)
    """The first Modbus register, counted from zero."""
    type: Literal["float32", "uint32", "uint16"]
    node: str
    """The OPC UA node id."""

    @property
    def registers(self) -> range:
        return range(self.address, self.address + (1 if self.type == "uint16" else 2))


class ModbusOptions(Section):
    unit: int = Field(default=1, ge=0, le=255)


class DeviceMap(Section):
    modbus: ModbusOptions = ModbusOptions()
    points: dict[str, Point]

    @field_validator("points")
    @classmethod
    def _known_names(cls, points: dict[str, Point]) -> dict[str, Point]:
        known = (*Reading._fields, *Command._fields)
        if unknown := sorted(set(points) - set(known)):
            raise ValueError(f"{unknown[0]} is not a point; they are {', '.join(known)}")
        return points

    @property
    def read_points(self) -> dict[str, Point]:
        return {name: point for name, point in self.points.items() if name in Reading._fields}

    @property
    def written_points(self) -> dict[str, Point]:
        return {name: point for name, point in self.points.items() if name in Command._fields}


def load_map(name: str) -> DeviceMap:
    return load_settings(DeviceMap, "maps", name)
