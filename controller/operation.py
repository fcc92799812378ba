"""What the plant is to do in this cycle: its state, its baseline and the reserves that it holds.

The plan's interval and the operator's instructions give a `ScheduledOperation`. Two things can alter it, and
the result is the `Target`. FCR-D that is active when its hour ends goes on, around its old baseline, until
the frequency is back. And where the load limits are narrower than the plan needs, reserves are cut by rank
before the baseline is.
"""

import math
from bisect import bisect_right
from collections.abc import Sequence
from typing import NamedTuple

from controller.available_power import LoadLimits
from controller.law import ROUNDING_MW, activation, clamp, fit_reserves
from controller.supervisor import RequestedState
from fcr_core.plan import Interval, Plan, PlannedState, stacks_in
from fcr_core.products import FOR_DISTURBANCES, NO_RESERVES, Product, Reserves
from fcr_core.site import Site
from fcr_core.storage.instructions import Instruction, Kind, fitted_to_range, standing
from fcr_core.storage.journal.records import Flag

_WARM_EARLY_S, _WAKE_EARLY_S = 30.0, 10.0
"""A warm-up or a wake that takes a little longer than stated must not cost the first seconds of the hour."""
_PROMPT_S = 2.0
"""A plant that reaches its minimum load this soon from standby need not be woken ahead."""


class ScheduledOperation(NamedTuple):
    """What the plan asks of the plant from `from_s` until just before `until_s`."""

    from_s: float
    until_s: float
    requested: RequestedState
    baseline_mw: float
    """The load to run at. The minimum load, if the plant is not to run."""
    min_mw: float
    max_mw: float
    """The load range of the stacks that the plan has in this interval."""
    stacks_on: int = 0
    stacks_warm: int = 0
    """With those that are warmed or woken for a coming interval. The warm ones include those that run."""
    sold: Reserves = NO_RESERVES
    capacity: Reserves = NO_RESERVES
    """What the plant is driven as when nothing limits it: `sold` over the reduction factors, as far as it
    fits."""
    delivery_kg_per_h: float = 0.0
    flags: int = 0
    is_ahead: bool = False
    """Whether the plant, or a stack, is told to run only to be ready for the next interval."""
    limit_mw: float = math.inf
    """The highest load that the operator allows."""
    is_fixed: bool = False
    """Whether the operator has stopped the plant or fixed its load, which ends any activation."""


def scheduled_at(
    plan: Plan, site: Site, time_s: float, instructions: Sequence[Instruction] = ()
) -> ScheduledOperation:
    """The operation at this time. A hold overrules the plan, and an outage overrules both."""
    heeded = [each for each in instructions if each.kind is not Kind.PAUSE]
    scheduled = _planned_at(plan, site, time_s, [each for each in heeded if each.stops(site)])
    edges_s = [moment.timestamp() for each in heeded for moment in (each.start, each.end)]
    scheduled = scheduled._replace(
        from_s=max([scheduled.from_s, *(each for each in edges_s if each <= time_s)]),
        until_s=min([scheduled.until_s, *(each for each in edges_s if each > time_s)]),
    )
    active = [each for each in heeded if each.covers(time_s)]
    holds = [each for each in active if each.kind is Kind.HOLD]
    for each in (*holds[-1:], *(each for each in active if each.kind is Kind.OUTAGE)):
        scheduled = _instructed(scheduled, each, site)
    return scheduled


def _instructed(scheduled: ScheduledOperation, instruction: Instruction, site: Site) -> ScheduledOperation:
    plant, mw = site.electrolyzer, instruction.mw
    scheduled = scheduled._replace(flags=scheduled.flags | Flag.INSTRUCTED.value)
    fixed = scheduled._replace(
        capacity=NO_RESERVES, flags=Flag.INSTRUCTED.value, is_ahead=False, is_fixed=True
    )
    if instruction.stops(site):
        return fixed._replace(
            requested=RequestedState.OFF, baseline_mw=scheduled.min_mw, stacks_on=0, stacks_warm=0
        )
    if instruction.kind is Kind.HOLD:
        on, _ = stacks_in(Interval(instruction.start, instruction.end, PlannedState.ON, mw), site)
        min_mw, max_mw = plant.load_range_mw(on, 0)
        held = fixed._replace(requested=RequestedState.ON, baseline_mw=clamp(mw, min_mw, max_mw))
        return held._replace(min_mw=min_mw, max_mw=max_mw, stacks_on=on, stacks_warm=on)
    # A derating that is known beforehand moves the baseline, as a replan would, to keep what it can of the
    # sale.
    limit_mw = min(scheduled.limit_mw, mw)
    scheduled = _on_fewer_stacks(scheduled, site, limit_mw)
    capacity = fitted_to_range(scheduled.capacity, min(limit_mw, scheduled.max_mw) - scheduled.min_mw)
    baseline_mw = max(
        min(scheduled.baseline_mw, min(limit_mw, scheduled.max_mw) - capacity.down_mw),
        scheduled.min_mw + capacity.up_mw,
    )
    return scheduled._replace(baseline_mw=baseline_mw, capacity=capacity, limit_mw=limit_mw)


def _on_fewer_stacks(scheduled: ScheduledOperation, site: Site, limit_mw: float) -> ScheduledOperation:
    """Shed as few stacks as leave the most room for the reserves below the limit."""
    plant, options = site.electrolyzer, [scheduled]
    if not scheduled.stacks_on and plant.standby_mw > limit_mw:
        return scheduled._replace(
            stacks_warm=min(scheduled.stacks_warm, int(plant.stacks * limit_mw / plant.standby_mw))
        )
    for on in range(scheduled.stacks_on, 0, -1):
        for warm in range(scheduled.stacks_warm, on - 1, -1):
            min_mw, max_mw = plant.load_range_mw(on, warm - on)
            options.append(scheduled._replace(min_mw=min_mw, max_mw=max_mw, stacks_on=on, stacks_warm=warm))
    if limit_mw < plant.lowest_mw:
        return scheduled
    needed_mw = scheduled.capacity.up_mw + scheduled.capacity.down_mw
    return max(options, key=lambda each: round(min(min(limit_mw, each.max_mw) - each.min_mw, needed_mw), 6))


def _planned_at(plan: Plan, site: Site, time_s: float, stops: Sequence[Instruction]) -> ScheduledOperation:
    """The plan's operation at this time, or the site's safe state where the plan has no interval."""
    plant, intervals = site.electrolyzer, plan.intervals
    upcoming = bisect_right(intervals, time_s, key=lambda interval: interval.start.timestamp())
    interval, idle = plan.at(time_s), (plant.lowest_mw, plant.lowest_mw, plant.max_mw)
    if interval is None:
        from_s = intervals[upcoming - 1].end.timestamp() if upcoming else -math.inf
        until_s = intervals[upcoming].start.timestamp() if upcoming < len(intervals) else math.inf
        requested = RequestedState.OFF if site.control.safe_state == "off" else RequestedState.KEEP_WARM
        scheduled = ScheduledOperation(from_s, until_s, requested, *idle, flags=Flag.NO_PLAN.value)
        return _preparing_ahead(scheduled, plan, upcoming, site, time_s, stops)

    on, standby = stacks_in(interval, site)
    span = interval.start.timestamp(), interval.end.timestamp()
    scheduled = ScheduledOperation(
        *span, RequestedState[interval.state.name], *idle, on, on + standby, interval.sold
    )
    scheduled = scheduled._replace(delivery_kg_per_h=interval.delivery_kg_per_h)
    if on:
        min_mw, max_mw = plant.load_range_mw(on, standby)
        baseline_mw = clamp(interval.baseline_mw, min_mw, max_mw)
        capacity = fit_reserves(site.market.driven(interval.sold), baseline_mw - min_mw, max_mw - baseline_mw)
        scheduled = scheduled._replace(
            baseline_mw=baseline_mw, min_mw=min_mw, max_mw=max_mw, capacity=capacity
        )
    return _preparing_ahead(scheduled, plan, upcoming, site, time_s, stops)


def _preparing_ahead(
    scheduled: ScheduledOperation,
    plan: Plan,
    upcoming: int,
    site: Site,
    time_s: float,
    stops: Sequence[Instruction],
) -> ScheduledOperation:
    """The present part of the span, which is split where stacks begin to warm up or to wake."""
    plant, (from_s, until_s), on, warm = (
        site.electrolyzer,
        scheduled[:2],
        scheduled.stacks_on,
        scheduled.stacks_warm,
    )
    waking_s = plant.wake_s + (plant.min_mw - plant.standby_mw) / plant.ramp_mw_per_s
    wake_lead_s = waking_s + _WAKE_EARLY_S if plant.wake_s or waking_s > _PROMPT_S else 0.0
    warm_lead_s = wake_lead_s + (60 * plant.startup_minutes + _WARM_EARLY_S if plant.startup_minutes else 0.0)
    for index in range(upcoming, len(plan.intervals)):
        start_s = plan.intervals[index].start.timestamp()
        if start_s - warm_lead_s >= until_s:
            break
        if any(each.covers(start_s) for each in stops):
            continue
        next_on, next_standby = stacks_in(plan.intervals[index], site)
        for begin_s, more_on, more_warm in (
            (start_s - warm_lead_s, 0, next_on + next_standby),
            (start_s - wake_lead_s, next_on, next_on),
        ):
            if more_on <= on and more_warm <= warm:
                continue
            if time_s < begin_s:
                until_s = min(until_s, begin_s)
            else:
                from_s, on, warm = max(from_s, begin_s), max(on, more_on), max(warm, more_warm)
    if on and not scheduled.stacks_on:
        min_mw, max_mw = plant.load_range_mw(on, warm - on)
        scheduled = scheduled._replace(
            requested=RequestedState.ON, baseline_mw=min_mw, min_mw=min_mw, max_mw=max_mw
        )
    elif warm and not on:
        scheduled = scheduled._replace(requested=RequestedState.STANDBY)
    is_ahead = on > scheduled.stacks_on
    return scheduled._replace(
        from_s=from_s, until_s=until_s, stacks_on=on, stacks_warm=warm, is_ahead=is_ahead
    )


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
    if frequency_hz is None or new.is_fixed or not 0 <= since_s < _GONE_AFTER_S:
        return None
    kept_mw = [
        mw if active_mw and product in FOR_DISTURBANCES and not new.sold.of(product) else 0.0
        for product, mw, active_mw in zip(
            Product, old.capacity, activation(old.capacity, frequency_hz), strict=True
        )
    ]
    if not any(kept_mw):
        return None
    share = min((_GONE_AFTER_S - since_s) / _FADE_S, 1.0)
    baseline_mw = old.baseline_mw + (1 - share) * (new.baseline_mw - old.baseline_mw)
    return CarriedReserves(baseline_mw, Reserves(*(share * mw for mw in kept_mw)))


_RESERVE_HANDOVER, _MINIMUM_RAISED = Flag.RESERVE_HANDOVER.value, Flag.MINIMUM_RAISED.value


class Target(NamedTuple):
    """The scheduled operation, as altered by a handover and by the load limits."""

    requested: RequestedState
    baseline_mw: float
    min_mw: float
    max_mw: float
    stacks_on: int
    stacks_warm: int
    capacity: Reserves
    flags: int
    is_ahead: bool


def _target_of(scheduled: ScheduledOperation) -> Target:
    return Target._make(getattr(scheduled, name) for name in Target._fields)


def _handing_over(kept: CarriedReserves, old: ScheduledOperation, new: ScheduledOperation) -> Target:
    """The old interval's stacks stay on, and the new interval's reserves get the headroom that is left."""
    (baseline_mw, held), min_mw, max_mw = kept, old.min_mw, old.max_mw
    if new.stacks_on > old.stacks_on and new.min_mw <= baseline_mw - held.up_mw:
        old, min_mw, max_mw = new, new.min_mw, new.max_mw
    rest = fit_reserves(new.capacity, baseline_mw - held.up_mw - min_mw, max_mw - baseline_mw - held.down_mw)
    return _target_of(old)._replace(
        baseline_mw=baseline_mw,
        capacity=Reserves(*map(sum, zip(held, rest, strict=True))),
        flags=new.flags | _RESERVE_HANDOVER,
    )


def within_limits(target: Target, limits: LoadLimits) -> Target:
    """Fit the target between the limits. Reserves are cut first, since the baseline was bought."""
    min_mw, max_mw, cause = limits
    if target.requested is not RequestedState.ON or (min_mw <= target.min_mw and max_mw >= target.max_mw):
        return target
    if max_mw < min_mw - ROUNDING_MW:
        return target._replace(
            requested=RequestedState.STANDBY,
            baseline_mw=min_mw,
            capacity=NO_RESERVES,
            flags=target.flags | cause,
        )
    planned_mw, wanted = target.baseline_mw, target.capacity
    baseline_mw = max(min(planned_mw, max_mw), min_mw)
    flags = cause * (planned_mw + wanted.down_mw > max_mw + ROUNDING_MW)
    flags |= _MINIMUM_RAISED * (planned_mw - wanted.up_mw < min_mw - ROUNDING_MW)
    capacity = fit_reserves(wanted, baseline_mw - min_mw, max_mw - baseline_mw)
    return target._replace(baseline_mw=baseline_mw, capacity=capacity, flags=target.flags | flags)


class PlanFollower:
    """Looks up what the plan asks for in each cycle, and carries FCR-D over from the last interval."""

    def __init__(self, site: Site, plan: Plan) -> None:
        self._site, self._plan = site, plan
        self._instructions: Sequence[Instruction] = standing(site)
        self._scheduled = ScheduledOperation(math.inf, math.inf, RequestedState.OFF, 0.0, 0.0, 0.0)
        self._planned = _target_of(self._scheduled)
        self._ended: ScheduledOperation | None = None
        """The previous interval, for as long as its FCR-D may go on."""

    def change_plan(self, plan: Plan) -> None:
        self._plan, self._scheduled = plan, self._scheduled._replace(from_s=math.inf)

    def instruct(self, instructions: Sequence[Instruction]) -> None:
        self._instructions = instructions
        self.change_plan(self._plan)

    def scheduled(self, time_s: float) -> ScheduledOperation:
        """The scheduled operation at this time. The plan is searched only when the last one has run out."""
        old = self._scheduled
        if not old.from_s <= time_s < old.until_s:
            self._scheduled = scheduled_at(self._plan, self._site, time_s, self._instructions)
            self._planned = _target_of(self._scheduled)
            if self._ended is None and time_s >= old.until_s:
                self._ended = old
        return self._scheduled

    def assume_previous_interval(self) -> None:
        """After a start, assume that the previous interval was carried out, so that its FCR-D can go on."""
        if self._scheduled.from_s > -math.inf:
            before_s = math.nextafter(self._scheduled.from_s, 0)
            self._ended = scheduled_at(self._plan, self._site, before_s, self._instructions)

    def end_handover(self, target: Target) -> Target:
        """End any handover, as the plant is not delivering."""
        self._ended = None
        return (
            target._replace(flags=target.flags ^ _RESERVE_HANDOVER)
            if target.flags & _RESERVE_HANDOVER
            else target
        )

    def target(self, time_s: float, frequency_hz: float | None) -> Target:
        """The state, baseline and reserves for this cycle, if nothing limits the plant."""
        if (old := self._ended) and (kept := carried(old, self._scheduled, time_s, frequency_hz)):
            return _handing_over(kept, old, self._scheduled)
        self._ended = None
        return self._planned
