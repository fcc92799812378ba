"""One control cycle, free of I/O and clocks. Service, bench and replay all run this."""

import math

from controller.baseline import Baseline
from controller.ceiling import Ceiling
from controller.duty import Duty, duty_at
from controller.frequency import FrequencyGuard
from controller.handover import carried, shared_room
from controller.law import ROUNDING_MW, activation, clamp, fit
from controller.supervisor import START, Action, Load, Want, decide
from fcr_core.journal.records import Flag, Record
from fcr_core.plan import Plan
from fcr_core.points import HEARTBEAT_WRAP, Command, PlantState, Reading
from fcr_core.products import NO_RESERVES, Reserves
from fcr_core.site.model import Site

# Plain names, because looking up or combining enum members would take a large part of the cycle's time.
_OFF, _STARTING, _STANDBY, _ON, _TRIPPED = PlantState
_CONTROL, _WAKE, _UNLOAD, _WANT_ON = Load.CONTROL, Load.WAKE, Load.UNLOAD, Want.ON
_NO_LINK, _NO_PLAN = Flag.NO_LINK.value, Flag.NO_PLAN.value
_BASELINE_HANDOVER, _RESERVE_HANDOVER = Flag.BASELINE_HANDOVER.value, Flag.RESERVE_HANDOVER.value
_NOTHING = (0.0, 0.0, 0.0)
_PLAUSIBLE_RATINGS = 2.0


class Controller:
    """The state that one cycle hands to the next, and the step that moves it on."""

    def __init__(self, site: Site, plan: Plan) -> None:
        plant = site.electrolyzer
        self._site, self._plan = site, plan
        self._min_mw, self._max_mw, self._standby_mw = plant.min_mw, plant.max_mw, plant.standby_mw
        self._starts_at_once, self._hold_s = not plant.startup_minutes, site.control.hold_s
        self._frequency, self._ceiling = FrequencyGuard(site.control), Ceiling(site)
        self._baseline = Baseline(site)
        self._duty = Duty(math.inf, math.inf, Want.OFF, plant.min_mw)
        self._ended: Duty | None = None
        """The duty before this one, for as long as its FCR-D may go on."""
        self._replanned = False
        self._capacity = NO_RESERVES
        self._unseen_s = self._waking_s = 0.0
        self._command: Command | None = None
        self._record: Record | None = None
        self._heartbeat = 0

    def change_plan(self, plan: Plan) -> None:
        self._plan, self._replanned = plan, True

    def step(self, reading: Reading, time_s: float, dt_s: float) -> tuple[Command, Record]:
        """`time_s` is UTC and picks the plan's interval. `dt_s` is monotonic, from the last cycle."""
        main_hz, power_mw, _, storage_kg, available_mw, delivered_kg, state, _, remote, standby_hz = reading
        if power_mw is not None and not abs(power_mw) <= _PLAUSIBLE_RATINGS * self._max_mw:
            power_mw = None
        duty = self._duty
        if self._replanned or not duty.from_s <= time_s < duty.until_s:
            duty = self._next_duty(time_s)
        frequency_hz, sample_hz, flags = self._frequency.step(main_hz, standby_hz, dt_s + self._unseen_s)
        self._unseen_s = 0.0
        if state is None:
            state = self._presumed_state(power_mw)
        if self._command is None and state is _ON:
            self._resume_handover(time_s, frequency_hz, power_mw)
        # A cold or tripped plant may well report no load as available, and must still be started.
        ceiling_mw, cause = self._ceiling.step(
            available_mw if state is _ON or state is _STANDBY else None, storage_kg, duty.delivery_kg_per_h
        )
        want, planned_mw, capacity = duty.want, duty.baseline_mw, duty.capacity
        if self._ended or ceiling_mw < self._max_mw:
            want, planned_mw, capacity, why = self._constrained(time_s, frequency_hz, ceiling_mw, cause)
            flags |= why

        action = decide(want, state, remote is False, self._starts_at_once)
        commanded, load, why = action
        self._waking_s = self._waking_s + dt_s if load is _WAKE else 0.0
        flags |= why | duty.flags
        if load is _CONTROL or (load is _WAKE and self._waking_s <= self._hold_s + dt_s):
            if frequency_hz is None:
                capacity, activated = NO_RESERVES, _NOTHING
            else:
                activated = activation(capacity, frequency_hz)
                if self._replanned:
                    self._absorb_change(sum(activated), frequency_hz)
            baseline, top_mw = self._baseline, ceiling_mw if ceiling_mw > self._min_mw else self._min_mw
            setpoint_mw, why = baseline.step(planned_mw, sum(activated), top_mw, power_mw, dt_s)
            baseline_mw, fallback_mw = baseline.now_mw, baseline.fallback_mw
            flags |= why if load is _CONTROL else why | _BASELINE_HANDOVER
        else:
            commanded, setpoint_mw, baseline_mw, why = self._without_reserves(
                action, state, ceiling_mw, power_mw, dt_s
            )
            fallback_mw, capacity, activated, self._ended = setpoint_mw, NO_RESERVES, _NOTHING, None
            flags = (flags | why) & ~_RESERVE_HANDOVER

        self._capacity, self._replanned = capacity, False
        self._heartbeat = heartbeat = (self._heartbeat + 1) % HEARTBEAT_WRAP
        self._command = Command(setpoint_mw, fallback_mw, commanded, heartbeat, duty.delivery_kg_per_h)
        self._record = Record._make(
            (time_s, sample_hz, power_mw, baseline_mw, setpoint_mw, self._min_mw, ceiling_mw)  # noqa: RUF005
            + duty.sold
            + capacity
            + activated
            + (storage_kg, delivered_kg, reading.state, flags)
        )
        return self._command, self._record

    def skip(self, time_s: float, dt_s: float) -> Record:
        """A cycle in which the PLC did not answer. The plant keeps its last setpoint for a while."""
        duty, last = duty_at(self._plan, self._site, time_s), self._record
        self._unseen_s += dt_s
        baseline_mw = duty.baseline_mw if duty.want is _WANT_ON else 0.0
        capacity, flags = NO_RESERVES, 0
        if last:
            baseline_mw, capacity, flags = last.baseline_mw, self._capacity, last.flags & ~_NO_PLAN
        if self._unseen_s > self._hold_s:
            self._baseline.release(catch_up=True)
            capacity, flags = NO_RESERVES, flags & ~(_BASELINE_HANDOVER | _RESERVE_HANDOVER)
        limits_mw = self._min_mw, last.max_mw if last else self._max_mw
        flags |= _NO_LINK | duty.flags
        reserves_mw = (*duty.sold, *capacity, *_NOTHING)
        return Record(
            time_s, None, None, baseline_mw, None, *limits_mw, *reserves_mw, None, None, None, flags
        )

    def stand_down(self) -> Command | None:
        """The last command without its activation, if there was one."""
        if self._command is None:
            return None
        self._heartbeat = (self._heartbeat + 1) % HEARTBEAT_WRAP
        return self._command._replace(
            setpoint_mw=self._command.fallback_mw, controller_heartbeat=self._heartbeat
        )

    def _next_duty(self, time_s: float) -> Duty:
        old, self._duty = self._duty, duty_at(self._plan, self._site, time_s)
        if self._ended is None and any(self._capacity) and time_s >= old.until_s:
            self._ended = old
        return self._duty

    def _presumed_state(self, power_mw: float | None) -> PlantState:
        """A PLC that reports no state is taken to do as it is told."""
        if self._command:
            return self._command.state_command
        return _ON if power_mw is not None and power_mw > (self._standby_mw + self._min_mw) / 2 else _STANDBY

    def _resume_handover(self, time_s: float, frequency_hz: float | None, power_mw: float | None) -> None:
        """A plant found at the last interval's load was in a handover when the last controller ended."""
        if frequency_hz is None or power_mw is None or self._duty.from_s == -math.inf:
            return
        old = duty_at(self._plan, self._site, math.nextafter(self._duty.from_s, 0))
        if kept := carried(old, self._duty, time_s, frequency_hz):
            baseline_mw, capacity = shared_room(kept, self._duty, self._min_mw, self._max_mw)
            if self._baseline.explains(power_mw, baseline_mw, sum(activation(capacity, frequency_hz))):
                self._ended = old

    def _constrained(
        self, time_s: float, frequency_hz: float | None, ceiling_mw: float, cause: int
    ) -> tuple[Want, float, Reserves, int]:
        """What is wanted, the baseline, the capacity and the flags, in a handover or under a ceiling."""
        duty, min_mw, top_mw = self._duty, self._min_mw, max(ceiling_mw, self._min_mw)
        kept = self._ended and carried(self._ended, duty, time_s, frequency_hz)
        if not kept:
            self._ended = None
            if duty.want is not _WANT_ON:
                return duty.want, min_mw, NO_RESERVES, 0
        if ceiling_mw < min_mw - ROUNDING_MW:
            return Want.STANDBY, min_mw, NO_RESERVES, cause
        if kept:
            baseline_mw, capacity = shared_room(kept, duty, min_mw, top_mw)
            limited = (baseline_mw, capacity) != shared_room(kept, duty, min_mw, self._max_mw)
            return _WANT_ON, baseline_mw, capacity, _RESERVE_HANDOVER | (cause if limited else 0)
        baseline_mw = min(duty.baseline_mw, top_mw)
        capacity = fit(duty.capacity, baseline_mw - min_mw, top_mw - baseline_mw)
        limited = capacity != duty.capacity or baseline_mw < duty.baseline_mw - ROUNDING_MW
        return _WANT_ON, baseline_mw, capacity, cause if limited else 0

    def _absorb_change(self, activated_mw: float, frequency_hz: float) -> None:
        """A new plan's reserves apply at once. The baseline takes up the difference, and ramps it away."""
        self._baseline.now_mw += sum(activation(self._capacity, frequency_hz)) - activated_mw

    def _without_reserves(
        self, action: Action, state: PlantState, ceiling_mw: float, power_mw: float | None, dt_s: float
    ) -> tuple[PlantState, float, float, int]:
        """The state to command, the setpoint, the load to expect and the flags."""
        commanded, load, _ = action
        min_mw, top_mw, baseline = self._min_mw, max(ceiling_mw, self._min_mw), self._baseline
        if load is _UNLOAD:
            setpoint_mw, flags = baseline.step(min_mw, 0.0, top_mw, power_mw, dt_s)
            if baseline.now_mw > min_mw and ceiling_mw >= min_mw:
                return _ON, setpoint_mw, baseline.now_mw, flags
            rest_mw = 0.0 if commanded is _OFF else self._standby_mw
            return commanded, rest_mw, rest_mw, flags | _BASELINE_HANDOVER
        baseline.release()
        if load is Load.TRACK and commanded is _ON:
            setpoint_mw = clamp(baseline.now_mw if power_mw is None else power_mw, min_mw, top_mw)
            return _ON, setpoint_mw, setpoint_mw, 0
        rest_mw = 0.0 if commanded is _OFF or state is _TRIPPED else self._standby_mw
        return (_ON, min_mw, rest_mw, START.flags) if commanded is _ON else (commanded, rest_mw, rest_mw, 0)
