"""Between a device's numbers and the product's units and states."""

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

from fcr_core.fieldbus.device_map import HEARTBEATS, LOADS, DeviceMap, MapPoint
from fcr_core.fieldbus.registers import INTEGERS
from fcr_core.points import PlantState, split_point
from fcr_core.site import Site

_ROUNDING_MW = 1e-9


class Scaling(NamedTuple):
    factor: float = 1.0
    offset: float = 0.0
    mask: int | None = None
    no_value: tuple[float, ...] = ()
    true_when: tuple[int, ...] = ()
    states: Mapping[float, PlantState] | None = None
    """By code, for a point that holds one."""
    codes: Mapping[float, int] | None = None
    """By state. Two commands may share a code, on a plant with no standby of its own."""
    wraps: bool = False
    beats_per_toggle: int = 1
    """A heartbeat of one bit changes only this seldom, since a PLC's slower task could miss every change."""
    limits: tuple[float, float] | None = None
    """A value within these is not rounded out of them."""
    production: tuple[tuple[float, float], ...] = ()
    """For a point in percent of the full production: that percentage and the load at each corner."""

    def value(self, number: float) -> float | None:
        """None for what has no meaning: NaN, an infinity, a no-value code or an unlisted state."""
        if not math.isfinite(number) or number in self.no_value:
            return None
        if mask := self.mask:
            number = (int(number) & mask) // (mask & -mask)
        if self.states is not None:
            return self.states.get(number)
        if self.true_when:
            return float(number in self.true_when)
        value = number * self.factor + self.offset
        return _along(self.production, value) if self.production else value

    def number(self, value: float, kind: str) -> float | None:
        """The nearest number of this type, or None where the type or the codes have no room for it."""
        whole, mask = INTEGERS.get(kind), self.mask
        if self.codes is not None:
            number: float = self.codes.get(value, math.nan)
        elif self.production:
            number = (_along([corner[::-1] for corner in self.production], value) - self.offset) / self.factor
        else:
            number = (value - self.offset) / self.factor
        if whole is None:
            return float(number)
        if not math.isfinite(number):
            return None
        rounded = round(number)
        if self.limits:
            rounded = self._within_limits(rounded, value, whole)
        if self.wraps and self.is_one_bit(kind):
            rounded //= self.beats_per_toggle
        if mask:
            rounded *= mask & -mask
            if rounded & ~mask and not self.wraps:
                return None
            rounded &= mask
        if self.wraps or mask:
            return (rounded - whole.start) % (whole.stop - whole.start) + whole.start
        return rounded if rounded in whole else None

    def is_one_bit(self, kind: str) -> bool:
        return kind == "bool" or (self.mask or 0).bit_count() == 1

    def _within_limits(self, rounded: int, value: float, whole: range) -> int:
        assert self.limits
        (lowest, highest), upwards = self.limits, 1 if self.factor > 0 else -1
        if 0 <= value < lowest:
            # The load at rest must never block a stop, so the nearest that the type holds will do.
            return min(max(rounded, whole.start), whole.stop - 1)
        sent = self.value(rounded)
        if sent is not None and value >= lowest > sent + _ROUNDING_MW:
            return rounded + upwards
        if sent is not None and value <= highest < sent - _ROUNDING_MW:
            return rounded - upwards
        return rounded


def _along(corners: Sequence[tuple[float, ...]], x: float) -> float:
    """Linear between the corners, and beyond the ends."""
    (x0, y0), (x1, y1) = next((pair for pair in pairwise(corners) if x <= pair[1][0]), corners[-2:])
    return y0 + (y1 - y0) * (x - x0) / (x1 - x0)


def scaling_of(name: str, point: MapPoint, device_map: DeviceMap, site: Site) -> Scaling:
    (prefix, kind), plant = split_point(name), site.electrolyzer
    plain = Scaling(mask=point.bits, no_value=point.no_value, true_when=point.true_when)
    if kind == "state":
        return _coded(plain, ((state, code) for state, codes in device_map.states.items() for code in codes))
    if kind == "state_command" or point.commands:
        return _coded(plain, (point.commands or device_map.commands).items())
    share = 1 / plant.stacks if prefix else 1
    units_mw = {"kW": 1e-3, "W": 1e-6, "%": share * plant.max_mw / 100}
    unit_mw, production = units_mw.get(point.power_unit or "", 1.0), []
    if point.power_unit == "% of production":
        production = [
            (0.0, 0.0),
            *((100 * kg / (plant.curve[-1][1] or 1), share * mw) for mw, kg in plant.curve),
        ]
    return plain._replace(
        factor=point.scale * unit_mw,
        offset=point.offset * unit_mw,
        wraps=kind in HEARTBEATS,
        beats_per_toggle=round(1 / site.control.cycle_s) if kind == "controller_heartbeat" else 1,
        limits=(plant.lowest_mw, share * plant.max_mw) if kind in LOADS else None,
        production=tuple(production),
    )


def _coded(plain: Scaling, listed: Iterable[tuple[str, int]]) -> Scaling:
    pairs = sorted(((PlantState[state.upper()], code) for state, code in listed), key=lambda pair: pair[0])
    return plain._replace(states={code: state for state, code in pairs}, codes=dict(reversed(pairs)))
