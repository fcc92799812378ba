"""What the plant is to do in this cycle: its state, its baseline and the reserves that it holds.

The plan's interval gives a `ScheduledOperation`. Two things can alter it, and the result is the `Target`.
FCR-D that is active when its hour ends goes on, around its old baseline, until the frequency is back.
And where less power is available than the plan needs, reserves are cut by rank before the baseline is.
"""

import math
from bisect import bisect_right
from typing import NamedTuple

from controller.law import ROUNDING_MW, activation, clamp, fit_reserves
from controller.supervisor import RequestedState
from fcr_core.plan import Plan, PlannedState
from fcr_core.products import NO_RESERVES, Product, Reserves
from fcr_core.site import Site
from fcr_core.storage.journal.records import Flag

_WARM_EARLY_S = 30.0
"""A warm-up that takes a little longer than stated must not cost the first seconds of the hour."""


class ScheduledOperation(NamedTuple):
    """What the plan asks of the plant from `from_s` until just before `until_s`."""

    from_s: float
    until_s: float
    requested: RequestedState
    baseline_mw: float
    """The load to run at. The minimum load, if the plant is not to run."""
    sold: Reserves = NO_RESERVES
    capacity: Reserves = NO_RESERVES
    """What of `sold` the plant can deliver when nothing limits it."""
    delivery_kg_per_h: float = 0.0
    flags: int = 0


def scheduled_at(plan: Plan, site: Site, time_s: float) -> ScheduledOperation:
    """The plan's operation at this time, or the site's safe state where the plan has no interval."""
    plant, intervals = site.electrolyzer, plan.intervals
    upcoming = bisect_right(intervals, time_s, key=lambda interval: interval.start.timestamp())
    interval = plan.at(time_s)
    if interval is None:
        from_s = intervals[upcoming - 1].end.timestamp() if upcoming else -math.inf
        until_s = intervals[upcoming].start.timestamp() if upcoming < len(intervals) else math.inf
        requested = RequestedState.OFF if site.control.safe_state == "off" else RequestedState.KEEP_WARM
        scheduled = ScheduledOperation(from_s, until_s, requested, plant.min_mw, flags=Flag.NO_PLAN.value)
        return _warming_ahead(scheduled, plan, upcoming, plant.startup_minutes * 60, time_s)

    scheduled = ScheduledOperation(
        interval.start.timestamp(),
        interval.end.timestamp(),
        RequestedState[interval.state.name],
        plant.min_mw,
    )
    scheduled = scheduled._replace(sold=interval.sold, delivery_kg_per_h=interval.delivery_kg_per_h)
    if scheduled.requested is RequestedState.ON:
        baseline_mw = clamp(interval.baseline_mw, plant.min_mw, plant.max_mw)
        capacity = fit_reserves(interval.sold, baseline_mw - plant.min_mw, plant.max_mw - baseline_mw)
        return scheduled._replace(baseline_mw=baseline_mw, capacity=capacity)
    return _warming_ahead(scheduled, plan, upcoming, plant.startup_minutes * 60, time_s)


def _warming_ahead(
    scheduled: ScheduledOperation, plan: Plan, upcoming: int, startup_s: float, time_s: float
) -> ScheduledOperation:
    """Split an idle span where the warm-up for a coming interval must begin, and give the present part."""
    if scheduled.requested is RequestedState.STANDBY or not startup_s:
        return scheduled
    for index in range(upcoming, len(plan.intervals)):
        interval = plan.intervals[index]
        begin_s = interval.start.timestamp() - startup_s - _WARM_EARLY_S
        if begin_s >= scheduled.until_s:
            break
        if interval.state is not PlannedState.OFF:
            if time_s < begin_s:
                return scheduled._replace(until_s=begin_s)
            return scheduled._replace(from_s=max(scheduled.from_s, begin_s), requested=RequestedState.STANDBY)
    return scheduled


# The TSOs allow a ramp out over five minutes, from a quarter of an hour after the hour.
_GONE_AFTER_S = 20 * 60.0
_FADE_S = 5 * 60.0


class CarriedReserves(NamedTuple):
    baseline_mw: float
    capacity: Reserves


def carried(
    old: ScheduledOperation, new: ScheduledOperation, time_s: float, frequency_hz: float | None
) -> CarriedReserves | None:
    """The FCR-D of the ended interval that goes on, with its baseline. None if none does."""
    since_s = time_s - old.until_s
    if frequency_hz is None or not 0 <= since_s < _GONE_AFTER_S:
        return None
    kept_mw = [
        mw if product.droop.for_disturbances and active_mw and not new.sold.of(product) else 0.0
        for product, mw, active_mw in zip(
            Product, old.capacity, activation(old.capacity, frequency_hz), strict=True
        )
    ]
    if not any(kept_mw):
        return None
    share = min((_GONE_AFTER_S - since_s) / _FADE_S, 1.0)
    baseline_mw = old.baseline_mw + (1 - share) * (new.baseline_mw - old.baseline_mw)
    return CarriedReserves(baseline_mw, Reserves(*(share * mw for mw in kept_mw)))


def share_headroom(
    old: CarriedReserves, new: ScheduledOperation, min_mw: float, max_mw: float
) -> tuple[float, Reserves]:
    """The baseline and the capacity during a handover. The new interval's reserves get the headroom left."""
    baseline_mw, kept = old
    rest = fit_reserves(new.capacity, baseline_mw - kept.up_mw - min_mw, max_mw - baseline_mw - kept.down_mw)
    return baseline_mw, Reserves(*map(sum, zip(kept, rest, strict=True)))


_RESERVE_HANDOVER = Flag.RESERVE_HANDOVER.value


class Target(NamedTuple):
    """The scheduled operation, as altered by a handover and by the available power."""

    requested: RequestedState
    baseline_mw: float
    capacity: Reserves
    flags: int


class PlanFollower:
    """Looks up what the plan asks for in each cycle, and carries FCR-D over from the last interval."""

    def __init__(self, site: Site, plan: Plan) -> None:
        self._site, self._plan = site, plan
        self._min_mw, self._max_mw = site.electrolyzer.min_mw, site.electrolyzer.max_mw
        self._scheduled = ScheduledOperation(math.inf, math.inf, RequestedState.OFF, self._min_mw)
        self._planned = Target(RequestedState.OFF, self._min_mw, NO_RESERVES, 0)
        self._ended: ScheduledOperation | None = None
        """The previous interval, for as long as its FCR-D may go on."""

    def change_plan(self, plan: Plan) -> None:
        self._plan, self._scheduled = plan, self._scheduled._replace(from_s=math.inf)

    def scheduled(self, time_s: float) -> ScheduledOperation:
        """The scheduled operation at this time. The plan is searched only when the last one has run out."""
        old = self._scheduled
        if not old.from_s <= time_s < old.until_s:
            self._scheduled = new = scheduled_at(self._plan, self._site, time_s)
            self._planned = Target(new.requested, new.baseline_mw, new.capacity, new.flags)
            if self._ended is None and time_s >= old.until_s:
                self._ended = old
        return self._scheduled

    def assume_previous_interval(self) -> None:
        """After a start, assume that the previous interval was carried out, so that its FCR-D can go on."""
        if self._scheduled.from_s > -math.inf:
            self._ended = scheduled_at(self._plan, self._site, math.nextafter(self._scheduled.from_s, 0))

    def end_handover(self, target: Target) -> Target:
        """End any handover, as the plant is not delivering."""
        self._ended = None
        return (
            target._replace(flags=target.flags ^ _RESERVE_HANDOVER)
            if target.flags & _RESERVE_HANDOVER
            else target
        )

    def target(self, time_s: float, frequency_hz: float | None, limit_mw: float, cause: int) -> Target:
        """The state, baseline and reserves for this cycle. `cause` is flagged if `limit_mw` cuts any."""
        target = self._planned
        kept = self._ended and carried(self._ended, self._scheduled, time_s, frequency_hz)
        if kept:
            baseline_mw, capacity = share_headroom(kept, self._scheduled, self._min_mw, self._max_mw)
            target = Target(RequestedState.ON, baseline_mw, capacity, target.flags | _RESERVE_HANDOVER)
        else:
            self._ended = None
        if limit_mw < self._max_mw and target.requested is RequestedState.ON:
            return self._within_available_power(target, limit_mw, cause)
        return target

    def _within_available_power(self, target: Target, limit_mw: float, cause: int) -> Target:
        """Fit the target under the available power. Reserves are cut first, since the baseline was bought."""
        if limit_mw < self._min_mw - ROUNDING_MW:
            return Target(RequestedState.STANDBY, self._min_mw, NO_RESERVES, target.flags | cause)
        baseline_mw = max(min(target.baseline_mw, limit_mw), self._min_mw)
        capacity = fit_reserves(target.capacity, baseline_mw - self._min_mw, limit_mw - baseline_mw)
        limited = capacity != target.capacity or baseline_mw < target.baseline_mw - ROUNDING_MW
        return Target(
            RequestedState.ON, baseline_mw, capacity, target.flags | cause if limited else target.flags
        )
