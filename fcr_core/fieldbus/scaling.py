"""Between a device's numbers and the product's units and states."""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from fcr_core.fieldbus.device_map import HEARTBEATS, DeviceMap
from fcr_core.fieldbus.registers import INTEGERS
from fcr_core.points import PlantState
from fcr_core.site import Electrolyzer

LOADS = ("setpoint_mw", "fallback_mw")
_ROUNDING_MW = 1e-9


class Scaling(NamedTuple):
    factor: float = 1.0
    offset: float = 0.0
    bit: int | None = None
    states: Mapping[float, PlantState] | None = None
    """By code, for a point that holds one."""
    codes: Mapping[float, int] | None = None
    """By state. Two commands may share a code, on a plant with no standby of its own."""
    wraps: bool = False
    limits: tuple[float, float] | None = None
    """A value within these is not rounded out of them."""

    def value(self, number: float) -> float | None:
        """None for what has no meaning: NaN, an infinity or an unlisted code."""
        if not math.isfinite(number):
            return None
        if self.states is not None:
            return self.states.get(number)
        if self.bit is not None:
            number = int(number) >> self.bit & 1
        return number * self.factor + self.offset

    def number(self, value: float, kind: str) -> float | None:
        """The nearest number of this type, or None where the type or the codes have no room for it."""
        number = (
            (value - self.offset) / self.factor if self.codes is None else self.codes.get(value, math.nan)
        )
        whole = INTEGERS.get(kind)
        if whole is None:
            return float(number)
        if not math.isfinite(number):
            return None
        rounded = round(number) if self.limits is None else self._rounded_inwards(value, *self.limits)
        if self.bit is not None:
            rounded = (rounded & 1) << self.bit
        if self.wraps or self.bit is not None:
            return (rounded - whole.start) % (whole.stop - whole.start) + whole.start
        return rounded if rounded in whole else None

    def _rounded_inwards(self, value: float, lowest: float, highest: float) -> int:
        rounded, upwards = round((value - self.offset) / self.factor), 1 if self.factor > 0 else -1
        sent = rounded * self.factor + self.offset
        if value >= lowest > sent + _ROUNDING_MW:
            return rounded + upwards
        if value <= highest < sent - _ROUNDING_MW:
            return rounded - upwards
        return rounded


def scaling_of(name: str, device_map: DeviceMap, plant: Electrolyzer) -> Scaling:
    if name == "state":
        return _coded((state, code) for state, codes in device_map.states.items() for code in codes)
    if name == "state_command":
        return _coded(device_map.commands.items())
    point = device_map.points[name]
    unit_mw = {"MW": 1.0, "kW": 1e-3, "W": 1e-6, "%": plant.max_mw / 100}[point.power_unit or "MW"]
    return Scaling(
        point.scale * unit_mw,
        point.offset * unit_mw,
        point.bit,
        wraps=name in HEARTBEATS,
        limits=(plant.min_mw, plant.max_mw) if name in LOADS else None,
    )


def _coded(listed: Iterable[tuple[str, int]]) -> Scaling:
    pairs = sorted(((PlantState[state.upper()], code) for state, code in listed), key=lambda pair: pair[0])
    return Scaling(states={code: state for state, code in pairs}, codes=dict(reversed(pairs)))
