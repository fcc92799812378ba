"""Runs the stacks, where the map has points for each: which of them run, and each one's share of the load.

`StackGroup.commit` comes before the control law. It picks as many stacks as the plan has, keeping those that
run and otherwise taking the ones with the fewest running hours, and says what load range they give together.
`StackGroup.share` comes after it. It splits each change of the load equally, so that every stack's ramp
serves an activation, and evens out the loads slowly, so that a stack that joins or leaves does not disturb
the total.
"""

from collections.abc import Sequence

from controller.available_power import LoadLimits
from controller.inputs import Confirmation
from controller.law import ROUNDING_MW, clamp
from controller.operation import Target
from controller.supervisor import RequestedState, prompt_states
from fcr_core.points import PlantState, StackCommand, StackReading
from fcr_core.products import Product, Reserves
from fcr_core.ramps import ramp_capacity_mw
from fcr_core.site import Site
from fcr_core.storage.journal.notes import StackStatus, stacks_note
from fcr_core.storage.journal.records import Flag, Note
from fcr_core.times import HOUR_S

_OFF, _STARTING, _STANDBY, _ON, _TRIPPED = PlantState
_LIVELIEST_FIRST = (_ON, _STANDBY, _STARTING, _OFF, _TRIPPED)
_NOTE_PAUSE_S = 2.0
_START_MARGIN_S = 30.0
_STACK_LOST, _NOT_RUNNING = Flag.STACK_LOST.value, Flag.NOT_RUNNING.value


def share_load(
    total_mw: float, loads_mw: Sequence[float], ranges_mw: Sequence[tuple[float, float]]
) -> list[float]:
    """Loads within their ranges that add up to the total, moved from `loads_mw` as equally as they can be."""
    loads = [clamp(mw, low, high) for mw, (low, high) in zip(loads_mw, ranges_mw, strict=True)]
    missing_mw = total_mw - sum(loads)
    way = 1 if missing_mw > 0 else -1
    rooms = sorted(
        (way * (ends[way > 0] - mw), at) for at, (mw, ends) in enumerate(zip(loads, ranges_mw, strict=True))
    )
    for done, (room_mw, at) in enumerate(rooms):
        moved_mw = way * min(room_mw, abs(missing_mw) / (len(rooms) - done))
        loads[at] += moved_mw
        missing_mw -= moved_mw
    return loads


class _Stack:
    def __init__(self, running_h: float) -> None:
        self.running_h = running_h
        self.reading, self.state = StackReading(), _OFF
        self.wanted = self.commanded = _OFF
        """Where it is to go, and what it was last told.
        One that is to stop is told to run until it is unloaded."""
        self.is_usable, self.usability = True, Confirmation[bool]()
        self.lasting_high_mw, self.derating = 0.0, Confirmation[float]()
        self.waited_s = self.shunned_s = 0.0
        """How long it has been told to run without starting, and for how much longer others go first for
        that."""
        self.runs = False
        """Whether it is counted on to follow its setpoint."""
        self.load_mw = self.high_mw = self.waking_s = 0.0
        self.range_mw = (0.0, 0.0)


class StackGroup:
    def __init__(self, site: Site, running_h: Sequence[float] = ()) -> None:
        plant, count = site.electrolyzer, site.electrolyzer.stacks
        self._min_mw, self._max_mw, self._standby_mw = (
            plant.lowest_mw,
            plant.max_mw / count,
            plant.standby_mw / count,
        )
        self._up_mw_per_s, self._down_mw_per_s = plant.ramp_mw_per_s / count, plant.down_mw_per_s / count
        self._shift_mw_per_s = site.control.baseline_ramp_share * min(self._up_mw_per_s, self._down_mw_per_s)
        self._margin_mw, self._hold_s = site.control.setpoint_margin_mw / count, site.control.hold_s
        self._prompt_from = prompt_states(plant)
        self._start_within_s = {
            _OFF: 0.0,
            _STARTING: 1.5 * 60 * plant.cold_start_minutes,
            _STANDBY: 1.5 * plant.wake_s,
        }
        self._ramp_mw = [mw / count for mw in site.market.driven(ramp_capacity_mw(site))]
        least_h = min(running_h, default=0.0)
        self._stacks = [_Stack(running_h[at] if at < len(running_h) else least_h) for at in range(count)]
        self._is_first, self._noted_s = True, 0.0
        self._noted: list[tuple[str, float]] = []
        self._extra_mw = self._planned_min_mw = 0.0
        self.flags = 0
        self._raised_mw = self._shed_mw = self._to_shed_mw = self._to_fall_mw = 0.0
        self.is_shifting = False
        """Whether a stack is on its way in or out."""

    @property
    def running(self) -> int:
        return sum(stack.state is _ON for stack in self._stacks)

    def available_mw(self, reported_mw: float | None) -> float:
        """What the usable stacks allow together, within what the PLC reports of the whole plant."""
        usable_mw = sum(stack.lasting_high_mw for stack in self._stacks if stack.is_usable)
        return usable_mw if reported_mw is None else min(usable_mw, reported_mw)

    @property
    def ramp_share(self) -> float:
        return max(sum(stack.runs for stack in self._stacks), 1) / len(self._stacks)

    @property
    def is_one_not_stopping(self) -> bool:
        return any(stack.state is _ON and stack.commanded is not _ON for stack in self._stacks)

    def moved_baseline_mw(self, now_mw: float, planned_mw: float) -> float:
        """The baseline, moved by what stacks that come and go have added or shed in this cycle.

        That is their own ramp's work, so the running stacks need not make up for it.
        """
        self._to_fall_mw = max(now_mw - planned_mw, 0.0)
        share = min(self._to_fall_mw / self._to_shed_mw, 1.0) if self._shed_mw else 0.0
        return now_mw + self._raised_mw - share * self._shed_mw

    def note(self, time_s: float, is_last: bool) -> Note | None:
        """The stacks' states and running hours for the journal: on a change, hourly, and at the end."""
        shown = [
            (each.state.name.lower(), round(each.high_mw, 2) * (each.state is not _TRIPPED))
            for each in self._stacks
        ]
        since_s = abs(time_s - self._noted_s)
        if not (is_last or since_s >= (_NOTE_PAUSE_S if shown != self._noted else HOUR_S)) or self._is_first:
            return None
        self._noted, self._noted_s = shown, time_s
        hours = (round(each.running_h, 4) for each in self._stacks)
        return stacks_note(time_s, (StackStatus(*each, h) for each, h in zip(shown, hours, strict=True)))

    def observe(
        self, readings: Sequence[StackReading], plant_state: PlantState | None, dt_s: float
    ) -> PlantState:
        """Take in the stacks' readings, and give the state of the plant as a whole."""
        for stack, reading in zip(self._stacks, readings, strict=True):
            before, stack.reading, stack.state = stack.state, reading, self._state_of(stack, reading)
            self._watch_start(stack, before, dt_s)
            stack.running_h += dt_s / HOUR_S * (stack.state is _ON)
            stack.high_mw = self._max_mw
            if stack.state in (_ON, _STANDBY) and reading.available_mw is not None:
                stack.high_mw = clamp(reading.available_mw, 0.0, self._max_mw)
            stack.lasting_high_mw = stack.derating.step(stack.high_mw, stack.high_mw < self._max_mw, dt_s)
            usable = stack.state is not _TRIPPED and stack.high_mw >= self._min_mw - ROUNDING_MW
            # A fall of its power confirms the loss at once.
            has_fallen = reading.power_mw is not None and reading.power_mw < self._min_mw / 2
            stack.is_usable = stack.usability.step(usable, not (usable or has_fallen), dt_s)
            if self._is_first:
                stack.wanted = stack.commanded = {_ON: _ON, _OFF: _OFF}.get(stack.state, _STANDBY)
                stack.load_mw = self._measured_mw(stack)
        self._is_first = False
        if plant_state is _TRIPPED:
            return _TRIPPED
        return min((stack.state for stack in self._stacks), key=_LIVELIEST_FIRST.index)

    def commit(
        self, target: Target, limits: LoadLimits, dt_s: float
    ) -> tuple[Target, LoadLimits, LoadLimits]:
        """Choose the stacks, and give their target, their load limits and the loads within reach now.

        Less is within reach while stacks are on their way in or out. Stacks beyond the plan's own, such as
        those that warm up for the next interval, raise the minimum load. The baseline then rises with it: in
        full for those that are woken ahead, and for the others as far as the reserves would lose headroom.
        """
        self._choose(target, limits.max_mw)
        extra_before_mw, planned_before_mw = self._extra_mw, self._planned_min_mw
        self._planned_min_mw = target.min_mw
        self._extra_mw = self._raised_mw = self._shed_mw = self._to_shed_mw = low_mw = high_mw = 0.0
        self.is_shifting = False
        for stack in self._stacks:
            self._set_range(stack, dt_s)
            (least_mw, most_mw), rest_mw = stack.range_mw, self._rest_mw(stack.state, stack.wanted)
            if stack.runs and stack.wanted is _ON:
                low_mw, high_mw = low_mw + least_mw, high_mw + most_mw
                self.is_shifting |= least_mw < self._min_mw
            else:
                low_mw, high_mw = low_mw + min(least_mw, rest_mw), high_mw + min(least_mw, rest_mw)
                self.is_shifting |= least_mw != rest_mw
                if not stack.runs and stack.commanded is not _ON and stack.state is not _TRIPPED:
                    self._shed_mw += max(stack.load_mw - most_mw, 0.0)
                    self._to_shed_mw += max(stack.load_mw - rest_mw, 0.0)
        now_low_mw, now_high_mw = (sum(each.range_mw[end] for each in self._stacks) for end in (0, 1))
        reach = limits
        if any(stack.runs for stack in self._stacks):
            reach = LoadLimits(max(now_low_mw, limits.min_mw), min(now_high_mw, limits.max_mw), limits.cause)
        chosen = [stack for stack in self._stacks if stack.wanted is _ON]
        self.flags = _STACK_LOST * any(not stack.is_usable or stack.shunned_s > 0 for stack in self._stacks)
        if not any(stack.runs for stack in chosen):
            # The plant is starting or stopping as a whole, which the supervisor sees to.
            has_none = target.requested is RequestedState.ON and not chosen
            return target, limits._replace(max_mw=0.0) if has_none else limits, reach
        extra_mw = low_mw - target.min_mw
        if not target.is_ahead:
            extra_mw = min(extra_mw, low_mw + target.capacity.up_mw - target.baseline_mw)
        if extra_mw > ROUNDING_MW:
            self._raised_mw = max(extra_mw - extra_before_mw, 0.0) * (target.min_mw == planned_before_mw)
            self._extra_mw = extra_mw
            target = target._replace(baseline_mw=target.baseline_mw + extra_mw)
        cause = limits.cause
        if high_mw < limits.max_mw and not all(stack.runs for stack in chosen):
            cause = _NOT_RUNNING
        if high_mw < target.max_mw - ROUNDING_MW and (quick := self._within_ramps(target)) != target.capacity:
            target = target._replace(capacity=quick, flags=target.flags | cause)
        return target, LoadLimits(max(low_mw, limits.min_mw), min(high_mw, limits.max_mw), cause), reach

    def share(self, setpoint_mw: float, fallback_mw: float, dt_s: float) -> tuple[StackCommand, ...]:
        """The stacks' commands while the plant is told to run."""
        stacks, margin_mw = self._stacks, self._margin_mw
        staying = [each for each in stacks if each.runs and each.wanted is _ON]
        ranges_mw = [each.range_mw for each in stacks]
        mean_mw, shift_mw = (
            sum(each.load_mw for each in staying) / max(len(staying), 1),
            self._shift_mw_per_s * dt_s,
        )
        for stack in staying:
            stack.load_mw = clamp(mean_mw, stack.load_mw - shift_mw, stack.load_mw + shift_mw)
            if margin_mw:
                ranges_mw[stacks.index(stack)] = (
                    max(stack.range_mw[0] - margin_mw, 0),
                    stack.range_mw[1] + margin_mw,
                )
        loads_mw = share_load(setpoint_mw, [each.load_mw for each in stacks], ranges_mw)
        fallbacks_mw = share_load(fallback_mw, loads_mw, ranges_mw)
        commands, may_stop = [], self._may_stop(len(staying))
        for stack, load_mw, own_fallback_mw in zip(stacks, loads_mw, fallbacks_mw, strict=True):
            stack.load_mw = load_mw
            if not (stack.runs and stack.is_usable) or stack.wanted is _ON:
                stack.commanded = stack.wanted
            elif may_stop >= 1 and load_mw <= self._min_mw + ROUNDING_MW:
                stack.commanded, may_stop = stack.wanted, may_stop - 1
            if stack.commanded is _ON:
                least_mw = self._min_mw - margin_mw * stack.runs
                commands.append(StackCommand(max(load_mw, least_mw), max(own_fallback_mw, least_mw), _ON))
            else:
                commands.append(self._at_rest(stack))
        return tuple(commands)

    def rest(self, commanded: PlantState) -> tuple[StackCommand, ...]:
        """The stacks' commands while the plant is told to stand by or to stop."""
        for stack in self._stacks:
            stack.commanded = min(stack.wanted, commanded)
            stack.load_mw = self._rest_mw(stack.state, stack.commanded)
        return tuple(map(self._at_rest, self._stacks))

    def mirror(self) -> tuple[StackCommand, ...]:
        """In local mode the commands follow the stacks, so that nothing jumps when control returns."""
        for stack in self._stacks:
            stack.wanted = stack.commanded = {_ON: _ON, _OFF: _OFF}.get(stack.state, _STANDBY)
            stack.load_mw, stack.waited_s = self._measured_mw(stack), 0.0
        return tuple(StackCommand(each.load_mw, each.load_mw, each.commanded) for each in self._stacks)

    def _may_stop(self, staying: int) -> float:
        """How many unloaded stacks may stop now: the others' ramp or the baseline's fall must cover them."""
        if not staying or not self._min_mw:
            return len(self._stacks)
        if self._shed_mw:
            return 0
        return max(staying * self._up_mw_per_s / self._down_mw_per_s + self._to_fall_mw / self._min_mw, 1)

    def _watch_start(self, stack: _Stack, state_before: PlantState, dt_s: float) -> None:
        """A stack that is told to run and does not start gives way to a spare, for an hour."""
        is_waiting = (
            stack.commanded is _ON and stack.state is state_before and stack.state in self._start_within_s
        )
        stack.waited_s = stack.waited_s + dt_s if is_waiting else 0.0
        stack.shunned_s = 0.0 if stack.state is _ON else max(stack.shunned_s - dt_s, 0.0)
        if is_waiting and stack.waited_s > self._start_within_s[stack.state] + _START_MARGIN_S:
            stack.shunned_s = HOUR_S

    def _within_ramps(self, target: Target) -> Reserves:
        """What is left of the capacity with the ramps of the stacks that still run and have headroom.

        Each is trusted with its share of the plant's ramp capacity, or with what the plan asks of it.
        """
        staying = [each for each in self._stacks if each.runs and each.wanted is _ON]
        running_mw = target.baseline_mw - (target.min_mw - target.stacks_on * self._min_mw)
        ranges_mw = [(min(self._min_mw, each.high_mw), each.high_mw) for each in staying]
        loads_mw = share_load(running_mw, [self._min_mw] * len(staying), ranges_mw)
        rooms_mw = {
            way: [abs(ends[way > 0] - mw) for mw, ends in zip(loads_mw, ranges_mw, strict=True)]
            for way in (-1, 1)
        }
        left_mw = []
        for product, wanted_mw, each_mw in zip(Product, target.capacity, self._ramp_mw, strict=True):
            each_mw = max(each_mw, wanted_mw / target.stacks_on)
            # Where the headroom is the tighter limit, the load limits cut by rank.
            limits_mw = [
                sum(min(room_mw, each_mw) for room_mw in rooms_mw[way])
                for way in product.directions
                if max(rooms_mw[way]) > each_mw
            ]
            most_mw = min(limits_mw, default=wanted_mw)
            left_mw.append(wanted_mw if wanted_mw <= most_mw + ROUNDING_MW else most_mw)
        return Reserves(*left_mw)

    def _state_of(self, stack: _Stack, reading: StackReading) -> PlantState:
        """A stack that reports no state is taken to do as it is told."""
        if reading.state is not None:
            return reading.state
        if not self._is_first:
            return stack.commanded
        return _ON if (reading.power_mw or 0) > (self._standby_mw + self._min_mw) / 2 else _STANDBY

    def _measured_mw(self, stack: _Stack) -> float:
        if stack.state is not _ON:
            return self._rest_mw(stack.state, stack.commanded)
        power_mw = stack.reading.power_mw
        return clamp(stack.load_mw if power_mw is None else power_mw, self._min_mw, self._max_mw)

    def _choose(self, target: Target, limit_mw: float) -> None:
        def readiness(stack: _Stack) -> tuple[float, ...]:
            return (
                stack.shunned_s > 0,
                stack.wanted is not _ON,
                _LIVELIEST_FIRST.index(stack.state),
                stack.wanted is _OFF,
                stack.running_h,
            )

        usable = sorted((stack for stack in self._stacks if stack.is_usable), key=readiness)
        on, warm = target.stacks_on, target.stacks_warm
        if target.requested is RequestedState.KEEP_WARM:
            warm = sum(stack.state is not _OFF for stack in usable)
        # A derated stack calls for a spare, and a low limit on the whole plant for fewer stacks.
        needed_mw = min(target.baseline_mw + target.capacity.down_mw, limit_mw) - ROUNDING_MW
        while 0 < on < len(usable) and needed_mw > self._highest_mw(usable[:on], min(warm, len(usable))):
            on += 1
        while (
            on
            and on * self._min_mw + max(min(warm, len(usable)) - on, 0) * self._standby_mw
            > limit_mw + ROUNDING_MW
        ):
            on -= 1
        for at, stack in enumerate(usable):
            stack.wanted = _ON if at < on else _STANDBY if at < warm else _OFF
        for stack in self._stacks:
            if not stack.is_usable:
                # It is not started when it is reset, unless it is chosen again.
                stack.wanted = _OFF if stack.state is _TRIPPED or not warm else _STANDBY

    def _highest_mw(self, running: Sequence[_Stack], warm: int) -> float:
        own_mw = (stack.lasting_high_mw for stack in running)
        return sum(own_mw) + max(warm - len(running), 0) * self._standby_mw

    def _set_range(self, stack: _Stack, dt_s: float) -> None:
        """What the stack can draw in this cycle. One that does not run is on its way to its load at rest."""
        is_waking = stack.wanted is _ON and stack.state in self._prompt_from
        stack.waking_s = stack.waking_s + dt_s if is_waking else 0.0
        told_to_run = _ON in (stack.wanted, stack.commanded)
        stack.runs = told_to_run and (stack.state is _ON or 0 < stack.waking_s <= self._hold_s + dt_s)
        up_mw, down_mw = stack.load_mw + self._up_mw_per_s * dt_s, stack.load_mw - self._down_mw_per_s * dt_s
        if stack.state is _TRIPPED:
            # A stack whose state cannot be read counts as tripped, and may still be drawing power.
            drawn_mw = clamp(stack.reading.power_mw or 0.0, 0.0, self._max_mw)
            stack.range_mw = (
                (drawn_mw, drawn_mw) if drawn_mw >= self._min_mw / 2 and not stack.is_usable else (0.0, 0.0)
            )
        elif not stack.runs:
            rest_mw = clamp(self._rest_mw(stack.state, stack.wanted), down_mw, up_mw)
            stack.range_mw = (rest_mw, rest_mw)
        elif stack.wanted is _ON:
            stack.range_mw = (min(self._min_mw, up_mw, stack.high_mw), stack.high_mw)
        else:
            high_mw = min(max(stack.load_mw - self._shift_mw_per_s * dt_s, self._min_mw), stack.high_mw)
            stack.range_mw = (min(self._min_mw, high_mw), high_mw)

    def _rest_mw(self, state: PlantState, wanted: PlantState) -> float:
        return 0.0 if state is _TRIPPED or wanted is _OFF else self._standby_mw

    def _at_rest(self, stack: _Stack) -> StackCommand:
        rest_mw = self._rest_mw(stack.state, stack.commanded)
        return StackCommand(rest_mw, rest_mw, stack.commanded)
