"""What the plan asks of the plant at a given time."""

import math
from bisect import bisect_right
from typing import NamedTuple

from controller.law import clamp, fit
from controller.supervisor import Want
from fcr_core.plan import Plan, PlannedState
from fcr_core.products import NO_RESERVES, Reserves
from fcr_core.site import Site
from fcr_core.storage.journal.records import Flag

_WARM_EARLY_S = 30.0
"""A warm-up that takes a little longer than stated must not cost the first seconds of the hour."""


class Duty(NamedTuple):
    """It holds from `from_s` until just before `until_s`."""

    from_s: float
    until_s: float
    want: Want
    baseline_mw: float
    """The load to run at. The minimum load, if the plant is not to run."""
    sold: Reserves = NO_RESERVES
    capacity: Reserves = NO_RESERVES
    """What of `sold` the plant can deliver when nothing limits it."""
    delivery_kg_per_h: float = 0.0
    flags: int = 0


def duty_at(plan: Plan, site: Site, time_s: float) -> Duty:
    plant, intervals = site.electrolyzer, plan.intervals
    upcoming = bisect_right(intervals, time_s, key=lambda interval: interval.start.timestamp())
    interval = plan.at(time_s)
    if interval is None:
        from_s = intervals[upcoming - 1].end.timestamp() if upcoming else -math.inf
        until_s = intervals[upcoming].start.timestamp() if upcoming < len(intervals) else math.inf
        want = Want.OFF if site.control.safe_state == "off" else Want.KEEP_WARM
        duty = Duty(from_s, until_s, want, plant.min_mw, flags=Flag.NO_PLAN.value)
        return _warming_ahead(duty, plan, upcoming, plant.startup_minutes * 60, time_s)

    duty = Duty(interval.start.timestamp(), interval.end.timestamp(), Want[interval.state.name], plant.min_mw)
    duty = duty._replace(sold=interval.sold, delivery_kg_per_h=interval.delivery_kg_per_h)
    if duty.want is Want.ON:
        baseline_mw = clamp(interval.baseline_mw, plant.min_mw, plant.max_mw)
        capacity = fit(interval.sold, baseline_mw - plant.min_mw, plant.max_mw - baseline_mw)
        return duty._replace(baseline_mw=baseline_mw, capacity=capacity)
    return _warming_ahead(duty, plan, upcoming, plant.startup_minutes * 60, time_s)


def _warming_ahead(duty: Duty, plan: Plan, upcoming: int, startup_s: float, time_s: float) -> Duty:
    """Cut an idle duty in two where the warm-up for a coming interval must begin."""
    if duty.want is Want.STANDBY or not startup_s:
        return duty
    for index in range(upcoming, len(plan.intervals)):
        interval = plan.intervals[index]
        begin_s = interval.start.timestamp() - startup_s - _WARM_EARLY_S
        if begin_s >= duty.until_s:
            break
        if interval.state is not PlannedState.OFF:
            if time_s < begin_s:
                return duty._replace(until_s=begin_s)
            return duty._replace(from_s=max(duty.from_s, begin_s), want=Want.STANDBY)
    return duty
