"""The simulator's points as the numbers that a device with a given map would hold."""

import math
from collections.abc import Iterable, Mapping

from fcr_core.fieldbus.registers import INTEGERS
from fcr_core.fieldbus.wiring import Tag
from fcr_core.points import PlantState
from plant_sim.link_faults import ServedPlant

_LARGEST_FLOAT32 = 3.4e38
# What a PLC with fewer states shows instead.
_NEAREST_STATES = (PlantState.STANDBY, PlantState.OFF, PlantState.STARTING, PlantState.TRIPPED)


def served_number(tags: Iterable[Tag], points: Mapping[str, float | None]) -> float | None:
    """The number in one place, which several tags may share as bits. None is bad quality."""
    total: float = 0
    for tag in tags:
        value = points.get(tag.role or tag.name)
        if value is None:
            return None
        total += _nearest(tag, value)
    return total


def invalid_number(tag: Tag) -> float:
    """What Modbus shows for a failed signal: NaN, or the likes of 0x8000 and 0xFFFF."""
    whole = INTEGERS.get(tag.type)
    return math.nan if whole is None else whole[0] or whole[-1]


def _nearest(tag: Tag, value: float) -> float:
    codes, whole = tag.scaling.codes, INTEGERS.get(tag.type)
    if codes and value not in codes:
        value = next((state for state in _NEAREST_STATES if state in codes), PlantState.ON)
    number = tag.scaling.number(value, tag.type)
    if whole is None:
        assert number is not None
        return math.copysign(math.inf, number) if abs(number) > _LARGEST_FLOAT32 else number
    if number is not None:
        return number
    if math.isnan(value):
        return invalid_number(tag)
    return whole[-1] if (value - tag.scaling.offset) / tag.scaling.factor > 0 else whole[0]


def take_number(plant: ServedPlant, tag: Tag, number: float) -> None:
    """Like a PLC, ignore what is no number or no known command."""
    if (value := tag.scaling.value(number)) is not None:
        plant.write(tag.name, int(value) if tag.scaling.wraps else value)
