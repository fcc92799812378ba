"""What to aim for in this cycle: the plan's duty, as a handover or a ceiling alters it."""

import math
from typing import NamedTuple

from controller.duty import Duty, duty_at
from controller.handover import carried, shared_room
from controller.law import ROUNDING_MW, fit
from controller.supervisor import Want
from fcr_core.plan import Plan
from fcr_core.products import NO_RESERVES, Reserves
from fcr_core.site import Site
from fcr_core.storage.journal.records import Flag

_RESERVE_HANDOVER = Flag.RESERVE_HANDOVER.value


class Goal(NamedTuple):
    want: Want
    baseline_mw: float
    capacity: Reserves
    flags: int


class Goals:
    def __init__(self, site: Site, plan: Plan) -> None:
        self._site, self._plan = site, plan
        self._min_mw, self._max_mw = site.electrolyzer.min_mw, site.electrolyzer.max_mw
        self._duty = Duty(math.inf, math.inf, Want.OFF, self._min_mw)
        self._planned = Goal(Want.OFF, self._min_mw, NO_RESERVES, 0)
        self._ended: Duty | None = None
        """The duty before this one, for as long as its FCR-D may go on."""

    def change_plan(self, plan: Plan) -> None:
        self._plan, self._duty = plan, self._duty._replace(from_s=math.inf)

    def turn_to(self, time_s: float) -> Duty:
        old = self._duty
        if not old.from_s <= time_s < old.until_s:
            self._duty = new = duty_at(self._plan, self._site, time_s)
            self._planned = Goal(new.want, new.baseline_mw, new.capacity, new.flags)
            if self._ended is None and time_s >= old.until_s:
                self._ended = old
        return self._duty

    def recall(self) -> None:
        """Carry on from the duty before this one, as if it had been in our hands."""
        if self._duty.from_s > -math.inf:
            self._ended = duty_at(self._plan, self._site, math.nextafter(self._duty.from_s, 0))

    def give_up(self, goal: Goal) -> Goal:
        """End any handover, as the plant is not delivering."""
        self._ended = None
        return goal._replace(flags=goal.flags ^ _RESERVE_HANDOVER) if goal.flags & _RESERVE_HANDOVER else goal

    def goal(self, time_s: float, frequency_hz: float | None, ceiling_mw: float, cause: int) -> Goal:
        """`cause` is the flag to set if the ceiling takes anything away."""
        goal = self._planned
        kept = self._ended and carried(self._ended, self._duty, time_s, frequency_hz)
        if kept:
            baseline_mw, capacity = shared_room(kept, self._duty, self._min_mw, self._max_mw)
            goal = Goal(Want.ON, baseline_mw, capacity, goal.flags | _RESERVE_HANDOVER)
        else:
            self._ended = None
        if ceiling_mw < self._max_mw and goal.want is Want.ON:
            return self._under(goal, ceiling_mw, cause)
        return goal

    def _under(self, goal: Goal, ceiling_mw: float, cause: int) -> Goal:
        """The baseline is energy that was bought, so it gives way only to the ceiling itself."""
        if ceiling_mw < self._min_mw - ROUNDING_MW:
            return Goal(Want.STANDBY, self._min_mw, NO_RESERVES, goal.flags | cause)
        baseline_mw = max(min(goal.baseline_mw, ceiling_mw), self._min_mw)
        capacity = fit(goal.capacity, baseline_mw - self._min_mw, ceiling_mw - baseline_mw)
        limited = capacity != goal.capacity or baseline_mw < goal.baseline_mw - ROUNDING_MW
        return Goal(Want.ON, baseline_mw, capacity, goal.flags | cause if limited else goal.flags)
