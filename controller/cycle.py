"""One control cycle, free of I/O and clocks. Service, bench and replay all run this."""

from typing import NamedTuple

from controller.available_power import AvailablePower
from controller.baseline import BaselineRamp
from controller.frequency import FrequencyGuard
from controller.law import activation, clamp
from controller.operation import PlanFollower, Target
from controller.supervisor import START, Action, RequestedState, SetpointSource, decide
from fcr_core.plan import Plan
from fcr_core.points import HEARTBEAT_WRAP, Command, PlantState, Reading
from fcr_core.products import NO_RESERVES, Reserves
from fcr_core.site import Site
from fcr_core.storage.journal.records import Flag, Record

# Plain names, because looking up or combining enum members would take a large part of the cycle's time.
_OFF, _STARTING, _STANDBY, _ON, _TRIPPED = PlantState
_CONTROL, _WAKE, _UNLOAD, _TRACK = (
    SetpointSource.CONTROL,
    SetpointSource.WAKE,
    SetpointSource.UNLOAD,
    SetpointSource.TRACK,
)
_NO_LINK, _NO_PLAN = Flag.NO_LINK.value, Flag.NO_PLAN.value
_BASELINE_HANDOVER, _RESERVE_HANDOVER = Flag.BASELINE_HANDOVER.value, Flag.RESERVE_HANDOVER.value
_PLAUSIBLE_RATINGS = 2.0


class _Setpoint(NamedTuple):
    commanded: PlantState
    setpoint_mw: float
    fallback_mw: float
    baseline_mw: float
    """What the plant should draw without any activation."""
    maintained: Reserves = NO_RESERVES
    activated: Reserves = NO_RESERVES
    flags: int = 0


class Controller:
    """The state that one cycle hands to the next, and the step that moves it on."""

    def __init__(self, site: Site, plan: Plan) -> None:
        plant = site.electrolyzer
        self._min_mw, self._max_mw, self._standby_mw = plant.min_mw, plant.max_mw, plant.standby_mw
        self._starts_at_once, self._hold_s = not plant.startup_minutes, site.control.hold_s
        self._frequency, self._available = FrequencyGuard(site.control), AvailablePower(site)
        self._follower, self._baseline = PlanFollower(site, plan), BaselineRamp(site)
        self._replanned = False
        self._capacity = NO_RESERVES
        self._unseen_s = self._waking_s = 0.0
        self._command: Command | None = None
        self._record: Record | None = None
        self._heartbeat = 0

    def change_plan(self, plan: Plan) -> None:
        self._follower.change_plan(plan)
        self._replanned = True

    def step(self, reading: Reading, time_s: float, dt_s: float) -> tuple[Command, Record]:
        """Turn one reading into the command for the PLC and the record for the journal.

        `time_s` is UTC and picks the plan's interval. `dt_s` is the monotonic time since the last cycle.
        """
        main_hz, power_mw, _, storage_kg, available_mw, delivered_kg, state, _, remote, standby_hz = reading
        if power_mw is not None and not abs(power_mw) <= _PLAUSIBLE_RATINGS * self._max_mw:
            power_mw = None
        frequency_hz, sample_hz, flags = self._frequency.step(main_hz, standby_hz, dt_s + self._unseen_s)
        if state is None:
            state = self._presumed_state(power_mw)
        scheduled = self._follower.scheduled(time_s)
        if self._command is None:
            self._resume_handover(time_s, frequency_hz, power_mw)
        limit_mw, cause = self._available.step(state, available_mw, storage_kg, scheduled.delivery_kg_per_h)
        target = self._follower.target(time_s, frequency_hz, limit_mw, cause)
        action = decide(target.requested, state, remote is False, self._starts_at_once)

        self._waking_s = self._waking_s + dt_s if action.source is _WAKE else 0.0
        if action.source is _CONTROL or (action.source is _WAKE and self._waking_s <= self._hold_s + dt_s):
            load = self._with_reserves(target, frequency_hz, limit_mw, power_mw, dt_s)
        else:
            load = self._without_reserves(action, state, limit_mw, power_mw, dt_s)
            target = self._follower.end_handover(target)
        commanded, setpoint_mw, fallback_mw, baseline_mw, capacity, activated, load_flags = load
        flags |= target.flags | action.flags | load_flags

        self._capacity, self._replanned, self._unseen_s = capacity, False, 0.0
        self._command = Command(
            setpoint_mw, fallback_mw, commanded, self._beat(), scheduled.delivery_kg_per_h
        )
        self._record = Record(
            time_s,
            sample_hz,
            power_mw,
            baseline_mw,
            setpoint_mw,
            self._min_mw,
            limit_mw,
            scheduled.sold,
            capacity,
            activated,
            storage_kg,
            delivered_kg,
            reading.state,
            flags,
        )
        return self._command, self._record

    def skip(self, time_s: float, dt_s: float) -> Record:
        """A cycle in which the PLC did not answer. The plant keeps its last setpoint for a while."""
        scheduled, last = self._follower.scheduled(time_s), self._record
        self._unseen_s += dt_s
        baseline_mw = scheduled.baseline_mw if scheduled.requested is RequestedState.ON else 0.0
        capacity, flags = NO_RESERVES, 0
        if last:
            baseline_mw, capacity, flags = last.baseline_mw, self._capacity, last.flags & ~_NO_PLAN
        if self._unseen_s > self._hold_s:
            self._baseline.release(catch_up=True)
            capacity, flags = NO_RESERVES, flags & ~(_BASELINE_HANDOVER | _RESERVE_HANDOVER)
        limits_mw = self._min_mw, last.max_mw if last else self._max_mw
        flags |= _NO_LINK | scheduled.flags
        reserves_mw = scheduled.sold, capacity, NO_RESERVES
        return Record(
            time_s, None, None, baseline_mw, None, *limits_mw, *reserves_mw, None, None, None, flags
        )

    def stand_down(self) -> Command | None:
        """The command to leave the plant with: the last one, if any, without its activation."""
        last = self._command
        return last and last._replace(setpoint_mw=last.fallback_mw, controller_heartbeat=self._beat())

    def _beat(self) -> int:
        self._heartbeat = (self._heartbeat + 1) % HEARTBEAT_WRAP
        return self._heartbeat

    def _presumed_state(self, power_mw: float | None) -> PlantState:
        """A PLC that reports no state is taken to do as it is told."""
        if self._command:
            return self._command.state_command
        return _ON if power_mw is not None and power_mw > (self._standby_mw + self._min_mw) / 2 else _STANDBY

    def _resume_handover(self, time_s: float, frequency_hz: float | None, power_mw: float | None) -> None:
        """After a restart, go on with the last hour's FCR-D if the plant is still found delivering it."""
        self._follower.assume_previous_interval()
        target = self._follower.target(time_s, frequency_hz, self._max_mw, 0)
        activated_mw = sum(activation(target.capacity, frequency_hz)) if frequency_hz else 0.0
        if power_mw is None or not self._baseline.is_plant_at(power_mw, target.baseline_mw, activated_mw):
            self._follower.end_handover(target)

    def _with_reserves(
        self, target: Target, frequency_hz: float | None, limit_mw: float, power_mw: float | None, dt_s: float
    ) -> _Setpoint:
        baseline, capacity, activated = self._baseline, NO_RESERVES, NO_RESERVES
        if frequency_hz is not None:
            capacity, activated = target.capacity, activation(target.capacity, frequency_hz)
            if self._replanned:
                # A new plan's reserves apply at once. The baseline takes up the step, and ramps it away.
                baseline.now_mw += sum(activation(self._capacity, frequency_hz)) - sum(activated)
        top_mw = max(limit_mw, self._min_mw)
        setpoint_mw, flags = baseline.step(target.baseline_mw, sum(activated), top_mw, power_mw, dt_s)
        if self._waking_s:
            flags |= _BASELINE_HANDOVER
        return _Setpoint(_ON, setpoint_mw, baseline.fallback_mw, baseline.now_mw, capacity, activated, flags)

    def _without_reserves(
        self, action: Action, state: PlantState, limit_mw: float, power_mw: float | None, dt_s: float
    ) -> _Setpoint:
        commanded, source, _ = action
        min_mw, top_mw, baseline = self._min_mw, max(limit_mw, self._min_mw), self._baseline
        rest_mw = 0.0 if commanded is _OFF or state is _TRIPPED else self._standby_mw
        if source is _UNLOAD:
            setpoint_mw, flags = baseline.step(min_mw, 0.0, top_mw, power_mw, dt_s)
            if baseline.now_mw > min_mw and limit_mw >= min_mw:
                return _Setpoint(_ON, setpoint_mw, setpoint_mw, baseline.now_mw, flags=flags)
            return _Setpoint(commanded, rest_mw, rest_mw, rest_mw, flags=flags | _BASELINE_HANDOVER)
        baseline.release()
        if commanded is not _ON:
            return _Setpoint(commanded, rest_mw, rest_mw, rest_mw)
        if source is _TRACK:
            own_mw = clamp(baseline.now_mw if power_mw is None else power_mw, min_mw, top_mw)
            return _Setpoint(_ON, own_mw, own_mw, own_mw)
        return _Setpoint(_ON, min_mw, min_mw, rest_mw, flags=START.flags)
