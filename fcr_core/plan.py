"""What the controller is to do in each market interval."""

from bisect import bisect_right
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum
from itertools import pairwise

from fcr_core.errors import InputError
from fcr_core.products import NO_RESERVES, Reserves
from fcr_core.site import Electrolyzer
from fcr_core.times import iso

_ROUNDING_MW = 1e-3


class PlannedState(StrEnum):
    OFF = "off"
    STANDBY = "standby"
    ON = "on"


@dataclass(frozen=True, slots=True)
class Interval:
    start: datetime
    end: datetime
    state: PlannedState
    baseline_mw: float
    """The electrolyzer alone, without the compressor."""
    sold: Reserves = NO_RESERVES
    delivery_kg_per_h: float = 0.0


class Plan:
    """Intervals in order of time. They may leave gaps, and never overlap."""

    def __init__(self, intervals: Iterable[Interval]) -> None:
        self.intervals = tuple(sorted(intervals, key=lambda interval: interval.start))
        for interval in self.intervals:
            if interval.end <= interval.start:
                raise InputError(f"the interval from {iso(interval.start)} does not end after it starts.")
        for before, after in pairwise(self.intervals):
            if after.start < before.end:
                raise InputError(f"the intervals from {iso(before.start)} and {iso(after.start)} overlap.")
        self._starts_s = [interval.start.timestamp() for interval in self.intervals]
        self._ends_s = [interval.end.timestamp() for interval in self.intervals]

    def at(self, time_s: float) -> Interval | None:
        index = bisect_right(self._starts_s, time_s) - 1
        return self.intervals[index] if index >= 0 and time_s < self._ends_s[index] else None


def why_undeliverable(interval: Interval, plant: Electrolyzer) -> str | None:
    """What keeps this plant from carrying out the interval, if anything."""
    sold = interval.sold
    if min(sold) < 0:
        return "a reserve is negative"
    if interval.state is not PlannedState.ON:
        return f"reserves are sold while the plant is {interval.state}" if any(sold) else None
    lowest_mw = interval.baseline_mw - sold.up_mw
    highest_mw = interval.baseline_mw + sold.down_mw
    if lowest_mw < plant.min_mw - _ROUNDING_MW or highest_mw > plant.max_mw + _ROUNDING_MW:
        return (
            f"baseline and reserves span {lowest_mw:g} to {highest_mw:g} MW, "
            f"but the plant runs from {plant.min_mw:g} to {plant.max_mw:g} MW"
        )
    return None
