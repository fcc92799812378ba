"""What the controller is to do in each market interval."""

from bisect import bisect_right
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum
from itertools import pairwise

from fcr_core.errors import InputError
from fcr_core.products import NO_RESERVES, Reserves
from fcr_core.ramps import ramp_capacity_mw
from fcr_core.site import Site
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
    stacks_on: int | None = None
    """None for as many as the baseline and the reserves need."""
    stacks_standby: int | None = None
    """None for all of them in standby, and else for none."""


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


def stacks_in(interval: Interval, site: Site) -> tuple[int, int]:
    """How many stacks run, and how many are in standby."""
    plant, on, standby = site.electrolyzer, interval.stacks_on, interval.stacks_standby
    if interval.state is not PlannedState.ON:
        return 0, (standby or plant.stacks) if interval.state is PlannedState.STANDBY else 0
    standby = standby or 0
    if on is None:
        driven, counts = site.market.driven(interval.sold), range(1, plant.stacks - standby + 1)
        ranges_mw = {count: plant.load_range_mw(count, standby) for count in counts}
        # Enough for the highest load, and then more for the ramps as far as the lowest load allows.
        enough = [
            n for n in counts if ranges_mw[n][1] >= interval.baseline_mw + driven.down_mw - _ROUNDING_MW
        ]
        fitting = [n for n in enough if ranges_mw[n][0] <= interval.baseline_mw - driven.up_mw + _ROUNDING_MW]
        quick = [n for n in fitting if n >= plant.stacks * _share_of_ramps(interval.sold, site)]
        on = (quick[:1] or fitting[-1:] or enough[:1] or [max(len(counts), 1)])[0]
    return on, standby


def _share_of_ramps(sold: Reserves, site: Site) -> float:
    if site.electrolyzer.stacks == 1:
        return 0.0
    return max(
        (mw / most_mw for mw, most_mw in zip(sold, ramp_capacity_mw(site), strict=True) if most_mw), default=0
    )


def why_undeliverable(interval: Interval, site: Site) -> str | None:
    """What keeps this plant from carrying out the interval, if anything."""
    plant, sold = site.electrolyzer, interval.sold
    if min(sold) < 0:
        return "a reserve is negative"
    if (interval.stacks_on or 0) + (interval.stacks_standby or 0) > plant.stacks:
        return f"it uses more stacks than the {plant.stacks} of electrolyzer.stacks"
    if interval.stacks_on is not None and bool(interval.stacks_on) != (interval.state is PlannedState.ON):
        return f"stacks_on is {interval.stacks_on} while the plant is {interval.state}"
    if interval.state is not PlannedState.ON:
        return f"reserves are sold while the plant is {interval.state}" if any(sold) else None
    driven, (on, standby) = site.market.driven(sold), stacks_in(interval, site)
    lowest_mw, highest_mw = interval.baseline_mw - driven.up_mw, interval.baseline_mw + driven.down_mw
    min_mw, max_mw = plant.load_range_mw(on, standby)
    if lowest_mw < min_mw - _ROUNDING_MW or highest_mw > max_mw + _ROUNDING_MW:
        return (
            f"baseline and reserves span {lowest_mw:g} to {highest_mw:g} MW"
            f"{'' if driven == sold else ' with their reduction factors'}, "
            f"but the plant runs from {min_mw:g} to {max_mw:g} MW{f' on {on} stacks' * (plant.stacks > 1)}"
        )
    return None
