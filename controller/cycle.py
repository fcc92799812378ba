"""One control cycle, free of I/O and clocks. Service, bench and replay all run this."""

from collections.abc import Sequence
from typing import NamedTuple

from controller.available_power import AvailablePower, LoadLimits
from controller.baseline import BaselineRamp
from controller.feedback import Feedback
from controller.frequency import FrequencyGuard
from controller.inputs import InputGuard
from controller.law import activation, clamp
from controller.operation import PlanFollower, Target, within_limits
from controller.stacks import StackGroup
from controller.supervisor import (
    START,
    Action,
    RequestedState,
    SetpointSource,
    StopMonitor,
    decide,
    prompt_states,
)
from controller.tracking_monitor import TrackingMonitor
from fcr_core.fieldbus.wiring import commanded_stacks
from fcr_core.plan import Plan
from fcr_core.points import HEARTBEAT_WRAP, Command, PlantState, Reading, StackCommand
from fcr_core.products import NO_RESERVES, Product, Reserves
from fcr_core.site import Site
from fcr_core.storage.instructions import Instruction
from fcr_core.storage.journal.records import Flag, Record

# Plain names, because looking up or combining enum members would take a large part of the cycle's time.
_OFF, _STARTING, _STANDBY, _ON, _TRIPPED = PlantState
_CONTROL, _WAKE, _UNLOAD, _TRACK = (
    SetpointSource.CONTROL,
    SetpointSource.WAKE,
    SetpointSource.UNLOAD,
    SetpointSource.TRACK,
)
_NO_LINK, _NO_PLAN, _NOT_RUNNING = Flag.NO_LINK.value, Flag.NO_PLAN.value, Flag.NOT_RUNNING.value
_BASELINE_HANDOVER, _RESERVE_HANDOVER = Flag.BASELINE_HANDOVER.value, Flag.RESERVE_HANDOVER.value
_CORRECTION_AT_BOUND = Flag.CORRECTION_AT_BOUND.value


class EarlierRun(NamedTuple):
    """What a controller takes over from the one before it."""

    last_record: Record | None = None
    running_h: Sequence[float] = ()
    """How long each stack has run."""
    heartbeat: int = 0
    """Where the count goes on from. Two controllers are told apart by it."""


FIRST_RUN = EarlierRun()


class _Output(NamedTuple):
    commanded: PlantState
    setpoint_mw: float
    fallback_mw: float
    baseline_mw: float
    """What the plant should draw without any activation."""
    capacity: Reserves = NO_RESERVES
    activated: Reserves = NO_RESERVES
    flags: int = 0
    correction_mw: float = 0.0


class Controller:
    """The state that one cycle hands to the next, and the step that moves it on."""

    def __init__(self, site: Site, plan: Plan, earlier: EarlierRun = FIRST_RUN) -> None:
        plant = site.electrolyzer
        self._plant, self._prompt = plant, prompt_states(plant)
        self._hold_s, self._cycle_s = site.control.hold_s, site.control.cycle_s
        factors = [site.market.reduction_factor.of(product) for product in Product]
        self._factors = factors if min(factors) < 1 else None
        self.inputs, self._frequency = InputGuard(site), FrequencyGuard(site.control)
        self._follower, self._available = PlanFollower(site, plan), AvailablePower(site)
        self._baseline, self._feedback = (
            BaselineRamp(site),
            Feedback(site, earlier.last_record) if site.control.feedback else None,
        )
        self._tracking, self._stopping = TrackingMonitor(site), StopMonitor(plant)
        self.stacks = StackGroup(site, earlier.running_h) if commanded_stacks(site) else None
        self._replanned = False
        self._capacity, self._ramp_share = NO_RESERVES, 1.0
        self._unseen_s = self._waking_s = 0.0
        self._command: Command | None = None
        self._record: Record | None = None
        self._heartbeat = earlier.heartbeat

    def change_plan(self, plan: Plan) -> None:
        self._follower.change_plan(plan)
        self._replanned = True

    def instruct(self, instructions: Sequence[Instruction]) -> None:
        """Heed these outages and holds from now on, in place of the site's own."""
        self._follower.instruct(instructions)
        self._replanned = True

    def step(self, reading: Reading, time_s: float, dt_s: float) -> tuple[Command, Record]:
        """Turn one reading into the command for the PLC and the record for the journal.

        `time_s` is UTC and picks the plan's interval. `dt_s` is the monotonic time since the last cycle.
        """
        stacks, last, since_s = self.stacks, self._command, dt_s + self._unseen_s
        # Trust the inputs.
        shown_state = reading.state
        reading = self.inputs.step(reading, last is not None and last.state_command is _ON, dt_s)
        power_mw, state = reading.power_mw, reading.state
        frequency_hz, sample_hz, flags = self._frequency.step(
            reading.frequency_hz, reading.standby_frequency_hz, since_s
        )
        if stacks:
            state = shown_state = stacks.observe(reading.stacks, state, dt_s)
        elif state is None:
            state = self._presumed_state(power_mw)

        # Find the state, the baseline and the reserves.
        scheduled = self._follower.scheduled(time_s)
        if last is None:
            self._resume_handover(time_s, frequency_hz, power_mw)
        target = self._follower.target(time_s, frequency_hz)
        limits = reach = self._available.step(
            state, reading, scheduled.delivery_kg_per_h, scheduled.limit_mw, dt_s
        )
        available_mw = self._available.reported_mw(state, reading, scheduled.delivery_kg_per_h)
        if stacks:
            available_mw = stacks.available_mw(available_mw)
            target, limits, reach = stacks.commit(target, limits, dt_s)
            self._ramp_share, flags = stacks.ramp_share, flags | stacks.flags
            self._baseline.now_mw = stacks.moved_baseline_mw(self._baseline.now_mw, target.baseline_mw)
        elif target.stacks_on:
            self._ramp_share = target.stacks_on / self._plant.stacks
        target = within_limits(target, limits)
        action = decide(target.requested, state, reading.remote is False, self._prompt)

        # Add the activations, and correct for the measured power.
        self._waking_s = self._waking_s + dt_s if action.source is _WAKE else 0.0
        if action.source is _CONTROL or (action.source is _WAKE and self._waking_s <= self._hold_s + dt_s):
            output = self._with_reserves(target, frequency_hz, reach, power_mw, dt_s)
        else:
            output = self._without_reserves(action, state, target, reach, power_mw, dt_s)
            target = self._follower.end_handover(target)
        commanded, setpoint_mw, fallback_mw, baseline_mw, capacity, activated, own_flags, correction_mw = (
            output
        )
        flags |= target.flags | action.flags | own_flags
        if scheduled.is_ahead and not any(scheduled.sold):
            flags &= ~_NOT_RUNNING

        # Share among the stacks.
        shares = self._share(stacks, action, output, dt_s) if stacks else ()
        if commanded is not _ON or stacks or self._stopping.is_watching:
            stray = stacks is not None and stacks.is_one_not_stopping
            flags |= self._stopping.step(
                commanded is not _ON and action.source is not _TRACK, state, power_mw, stray, dt_s
            )

        self._capacity, self._replanned, self._unseen_s = capacity, False, 0.0
        self._command = Command(
            setpoint_mw,
            fallback_mw,
            commanded,
            self._beat(since_s),
            scheduled.delivery_kg_per_h,
            target.stacks_on if commanded is _ON else 0,
            0 if commanded is _OFF else target.stacks_warm or self._plant.stacks,
            shares,
        )
        self._record = Record(
            time_s,
            sample_hz,
            power_mw,
            baseline_mw,
            setpoint_mw,
            min(limits.min_mw, reach.min_mw),
            max(limits.max_mw, reach.max_mw),
            scheduled.sold,
            self._as_sold(capacity) if self._factors else capacity,
            activated,
            reading.storage_kg,
            reading.delivered_kg,
            shown_state,
            flags,
            correction_mw if self._feedback else None,
            stacks.running if stacks else None,
            available_mw,
        )
        return self._command, self._record

    def skip(self, time_s: float, dt_s: float) -> Record:
        """A cycle in which the PLC did not answer. The plant keeps its last setpoint for a while."""
        scheduled, last = self._follower.scheduled(time_s), self._record
        self._unseen_s += dt_s
        baseline_mw = scheduled.baseline_mw if scheduled.requested is RequestedState.ON else 0.0
        capacity, flags = NO_RESERVES, 0
        if last:
            baseline_mw, capacity, flags = last.baseline_mw, last.maintained, last.flags & ~_NO_PLAN
        if self._unseen_s > self._hold_s:
            self._baseline.release(catch_up=True)
            capacity, flags = NO_RESERVES, flags & ~(_BASELINE_HANDOVER | _RESERVE_HANDOVER)
        limits_mw = (last.min_mw, last.max_mw) if last else (self._plant.lowest_mw, self._plant.max_mw)
        flags |= _NO_LINK | scheduled.flags
        reserves_mw = scheduled.sold, capacity, NO_RESERVES
        return Record(
            time_s, None, None, baseline_mw, None, *limits_mw, *reserves_mw, None, None, None, flags
        )

    def interrupt_feedback(self) -> None:
        """Learn nothing from the present power, as when the PLC did not take the last command."""
        if self._feedback:
            self._feedback.interrupt()

    def stand_down(self) -> Command | None:
        """The command to leave the plant with: the last one, if any, without its activation."""
        last = self._command
        return last and last._replace(
            setpoint_mw=last.fallback_mw,
            controller_heartbeat=self._beat(self._cycle_s),
            stacks=tuple(each._replace(setpoint_mw=each.fallback_mw) for each in last.stacks),
        )

    def _beat(self, since_s: float) -> int:
        """Counts the cycles that were due, so that a one-bit heartbeat keeps its pace on a slow link."""
        cycles = round(min(since_s, 1) / self._cycle_s) or 1
        self._heartbeat = (self._heartbeat + cycles) % HEARTBEAT_WRAP
        return self._heartbeat

    def _as_sold(self, capacity: Reserves) -> Reserves:
        return Reserves(*(mw * factor for mw, factor in zip(capacity, self._factors or (), strict=True)))

    def _presumed_state(self, power_mw: float | None) -> PlantState:
        """A PLC that reports no state is taken to do as it is told."""
        if self._command:
            return self._command.state_command
        running_mw = (self._plant.standby_mw + max(self._plant.lowest_mw, self._plant.standby_mw * 1.1)) / 2
        return _ON if power_mw is not None and power_mw > running_mw else _STANDBY

    def _resume_handover(self, time_s: float, frequency_hz: float | None, power_mw: float | None) -> None:
        """After a restart, go on with the last hour's FCR-D if the plant is still found delivering it."""
        self._follower.assume_previous_interval()
        target = self._follower.target(time_s, frequency_hz)
        activated_mw = sum(activation(target.capacity, frequency_hz)) if frequency_hz else 0.0
        if power_mw is None or not self._baseline.is_plant_at(power_mw, target.baseline_mw, activated_mw):
            self._follower.end_handover(target)

    def _with_reserves(
        self,
        target: Target,
        frequency_hz: float | None,
        reach: LoadLimits,
        power_mw: float | None,
        dt_s: float,
    ) -> _Output:
        capacity, activated = NO_RESERVES, NO_RESERVES
        if frequency_hz is not None:
            capacity, activated = target.capacity, activation(target.capacity, frequency_hz)
            if self._replanned:
                # A new plan's reserves apply at once. The baseline takes up the step, and ramps it away.
                self._baseline.now_mw += sum(activation(self._capacity, frequency_hz)) - sum(activated)
        return self._run(target.baseline_mw, capacity, activated, reach, power_mw, dt_s)

    def _run(
        self,
        planned_mw: float,
        capacity: Reserves,
        activated: Reserves,
        reach: LoadLimits,
        power_mw: float | None,
        dt_s: float,
    ) -> _Output:
        baseline, feedback, share, activated_mw = (
            self._baseline,
            self._feedback,
            self._ramp_share,
            sum(activated),
        )
        min_mw, max_mw = reach.min_mw, max(reach.max_mw, reach.min_mw)
        if not baseline.is_controlling:
            baseline.take_over(planned_mw, activated_mw, power_mw)
            self._tracking.restart(planned_mw if power_mw is None else power_mw)
            if feedback:
                feedback.restart(planned_mw if power_mw is None else power_mw)
        setpoint_mw = load_mw = baseline.step(planned_mw, activated_mw, min_mw, max_mw, share, dt_s)
        fallback_mw, doubt_mw = clamp(baseline.fallback_mw, min_mw, max_mw), 0.0
        flags = _BASELINE_HANDOVER if self._waking_s or baseline.now_mw != planned_mw else 0
        if self.stacks and self.stacks.is_shifting:
            doubt_mw = self._plant.lowest_mw
            self.interrupt_feedback()
        if feedback:
            setpoint_mw, fallback_mw = (
                feedback.corrected(mw, min_mw, max_mw) for mw in (load_mw, fallback_mw)
            )
            feedback.step(load_mw, setpoint_mw, power_mw, share, dt_s)
            doubt_mw += feedback.doubt_mw
            flags |= _CORRECTION_AT_BOUND * feedback.is_at_bound
        flags |= self._tracking.step(load_mw, power_mw, doubt_mw, share, dt_s)
        return _Output(
            _ON, setpoint_mw, fallback_mw, baseline.now_mw, capacity, activated, flags, setpoint_mw - load_mw
        )

    def _without_reserves(
        self,
        action: Action,
        state: PlantState,
        target: Target,
        reach: LoadLimits,
        power_mw: float | None,
        dt_s: float,
    ) -> _Output:
        (commanded, source, _), (min_mw, max_mw, _), baseline = action, reach, self._baseline
        rest_mw = 0.0 if commanded is _OFF or state is _TRIPPED else self._plant.standby_mw
        if source is _UNLOAD:
            unloading = self._run(min_mw, NO_RESERVES, NO_RESERVES, reach, power_mw, dt_s)
            if baseline.now_mw > min_mw and max_mw >= min_mw:
                return unloading
            return _Output(commanded, rest_mw, rest_mw, rest_mw, flags=_BASELINE_HANDOVER)
        baseline.release()
        if commanded is not _ON:
            return _Output(commanded, rest_mw, rest_mw, rest_mw)
        # Where a raised minimum load lies above the available power, the available power holds.
        top_mw = max(max_mw, min(min_mw, self._plant.lowest_mw))
        min_mw = min(min_mw, top_mw)
        if source is _TRACK:
            own_mw = clamp(baseline.now_mw if power_mw is None else power_mw, min_mw, top_mw)
            return _Output(_ON, own_mw, own_mw, own_mw)
        least_mw = clamp(target.min_mw, min_mw, top_mw)
        return _Output(_ON, least_mw, least_mw, rest_mw, flags=START.flags)

    def _share(
        self, stacks: StackGroup, action: Action, output: _Output, dt_s: float
    ) -> tuple[StackCommand, ...]:
        if action.source is _TRACK:
            return stacks.mirror()
        if output.commanded is not _ON:
            return stacks.rest(output.commanded)
        return stacks.share(output.setpoint_mw, output.fallback_mw, dt_s)
