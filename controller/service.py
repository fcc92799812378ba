"""The control loop: read, decide, write and journal, once each cycle."""

import math
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

from controller.alarms import Alarms
from controller.cycle import FIRST_RUN, Controller, EarlierRun
from controller.links.driver import RefusedError
from controller.links.link import Link, LinkError
from controller.links.site_link import SiteLink
from controller.plan_watch import PlanWatch
from controller.second_controller import SecondControllerWatch
from fcr_core.fieldbus.wiring import mapped_points
from fcr_core.plan import Plan
from fcr_core.points import Reading
from fcr_core.products import NO_RESERVES
from fcr_core.runtime.clock import Clock
from fcr_core.site import Site, with_keys
from fcr_core.storage.instructions import Instruction
from fcr_core.storage.journal.notes import plan_note, start_note
from fcr_core.storage.journal.records import Flag, Journal, Note, NoteKind, Record

_NO_POWER_READING = "There is no power reading, so delivery cannot be proved."
_CLOCK_STEP_S = 0.5
_INSTANT_S = 1e-6
_HEARTBEAT_STILL_S = 5.0
_NEEDS_WRITING = (Flag.NOT_FOLLOWING | Flag.WRONG_GAIN | Flag.NOT_STOPPING).value


class CycleCount(NamedTuple):
    cycles: int
    missed: int
    """Cycles whose whole time had passed before the loop came to them."""


async def control(
    site: Site,
    plan: Plan | PlanWatch,
    link: Link,
    journal: Journal,
    clock: Clock,
    finished: Callable[[], bool],
    *,
    dry_run: bool = False,
    each_cycle: Callable[[], None] = lambda: None,
    earlier: EarlierRun = FIRST_RUN,
    before_writing: Callable[[], Awaitable[None]] | None = None,
    second_controller: SecondControllerWatch | None = None,
) -> CycleCount:
    """Control the plant until `finished()` says to stop, and leave it at its baseline.

    `before_writing` is awaited once the PLC has first answered, and again if it raises a `LinkError`.
    """
    loop, cycle_s = _Loop(site, plan, link, journal, clock, dry_run, earlier), site.control.cycle_s
    loop.before_writing, loop.second_controller = before_writing, second_controller
    started_s, cycle, done = clock.monotonic_s(), 0, 0
    try:
        while not finished():
            await loop.cycle()
            each_cycle()
            done += 1
            # A cycle may begin late, but one whose time has passed is dropped, not caught up with.
            cycle = max(cycle + 1, math.floor((clock.monotonic_s() - started_s) / cycle_s))
            await clock.sleep_until(started_s + cycle * cycle_s)
    finally:
        await loop.stand_down()
        loop.note_stacks(is_last=True)
        journal.note(Note(clock.utc_s(), NoteKind.STOP, "", ""))
        await link.close()
    return CycleCount(done, cycle - done)


class _Loop:
    def __init__(
        self,
        site: Site,
        plan: Plan | PlanWatch,
        link: Link,
        journal: Journal,
        clock: Clock,
        dry_run: bool,
        earlier: EarlierRun,
    ) -> None:
        self._link, self._journal, self._clock, self._dry_run = link, journal, clock, dry_run
        self._watch = plan if isinstance(plan, PlanWatch) else None
        self._plan = plan if isinstance(plan, Plan) else Plan([])
        # A correction that is never sent would only run to its bound.
        controlled = with_keys(site, {"control.feedback": False}) if dry_run else site
        self._controller, self._alarms = Controller(controlled, self._plan, earlier), Alarms(journal)
        self._hold_s, self._heartbeat = site.control.hold_s, _HeartbeatMonitor()
        self._last_s = clock.monotonic_s() - site.control.cycle_s
        self._offset_s = clock.utc_s() - clock.monotonic_s()
        self._exchanged_s, self._dt_s = -math.inf, 0.0
        self._instructions: Sequence[Instruction] = ()
        self.before_writing: Callable[[], Awaitable[None]] | None = None
        self.second_controller: SecondControllerWatch | None = None
        self._measures_power = "power_mw" in mapped_points(site)
        journal.note(start_note(clock.utc_s(), site))
        if not self._watch:
            journal.note(plan_note(clock.utc_s(), self._plan))
        if dry_run:
            self._alarms.update(clock.utc_s(), "dry_run", "This is a dry run: nothing is written to the PLC.")

    async def cycle(self) -> None:
        self._pick_up_plan()
        # Not after a failed exchange, when it would only add another timeout.
        if self.second_controller and self._exchanged_s == self._last_s:
            await self.second_controller.look(self._clock.monotonic_s())
        record, problem = await self._exchange()
        if problem is None:
            self._exchanged_s = self._last_s
        lost = self._last_s - self._exchanged_s > self._hold_s
        if lost or self._dry_run:
            record = record._replace(maintained=NO_RESERVES)
            record = record._replace(
                flags=record.flags & ~_NEEDS_WRITING | Flag.DRY_RUN.value * self._dry_run
            )
        self._journal.record(record)
        self.note_stacks(is_last=False)
        self._update_alarms(record, problem if lost else None)

    def note_stacks(self, is_last: bool) -> None:
        if (stacks := self._controller.stacks) and (note := stacks.note(self._clock.utc_s(), is_last)):
            self._journal.note(note)

    async def stand_down(self) -> None:
        if not self._dry_run and (command := self._controller.stand_down()):
            # If this fails, the PLC's watchdog goes to the same load.
            with suppress(LinkError):
                await self._link.write(command)

    async def _exchange(self) -> tuple[Record, LinkError | None]:
        try:
            reading = await self._link.read()
            if self.before_writing:
                await self.before_writing()
                self.before_writing, reading = None, await self._link.read()
        except LinkError as error:
            return self._controller.skip(*self._tick()), error
        time_s, dt_s = self._tick()
        if self._heartbeat.has_stopped(reading, dt_s) and not self._dry_run:
            # Its values are stale. Our own heartbeat goes on, as the PLC's may only echo it.
            await self.stand_down()
            return self._controller.skip(time_s, dt_s), LinkError("its heartbeat stands still")
        command, record = self._controller.step(reading, time_s, dt_s)
        try:
            if not self._dry_run:
                await self._link.write(command)
        except LinkError as error:
            self._controller.interrupt_feedback()
            return record._replace(setpoint_mw=None, flags=record.flags | Flag.NO_LINK.value), error
        return record, None

    def _tick(self) -> tuple[float, float]:
        """The time in UTC, and the seconds since the last cycle, which no step of the wall clock touches."""
        now_s, time_s = self._clock.monotonic_s(), self._clock.utc_s()
        self._dt_s, self._last_s = max(now_s - self._last_s, _INSTANT_S), now_s
        step_s, self._offset_s = time_s - now_s - self._offset_s, time_s - now_s
        if abs(step_s) > _CLOCK_STEP_S:
            text = f"The wall clock stepped by {step_s:+.1f} s."
            self._journal.note(Note(time_s, NoteKind.CLOCK_STEP, "clock", text))
        return time_s, self._dt_s

    def _pick_up_plan(self) -> None:
        latest = self._watch.latest if self._watch else None
        if latest and latest.plan is not self._plan:
            self._plan = latest.plan
            self._controller.change_plan(latest.plan)
            self._journal.note(latest.note._replace(time_s=self._clock.utc_s()))
        if self._watch and (watch := self._watch.instructions) and watch.latest is not self._instructions:
            self._instructions = watch.latest
            self._controller.instruct(self._instructions)

    def _update_alarms(self, record: Record, link_error: LinkError | None) -> None:
        alarms, time_s, disk = self._alarms, record.time_s, self._journal.problem
        what = "refuses a request" if isinstance(link_error, RefusedError) else "cannot be reached"
        unreachable = f"The PLC {what}: {link_error}. Still trying." if link_error else None
        alarms.follow(record)
        alarms.update(time_s, "link", unreachable)
        if self.second_controller:
            alarms.update(time_s, "second_controller", self.second_controller.problem)
        alarms.update(time_s, "journal", disk and f"{disk} Control goes on.")
        alarms.update(time_s, "plan_file", self._watch.problem if self._watch else None)
        if self._watch and (watch := self._watch.instructions):
            alarms.update(time_s, "instructions", watch.problem)
            alarms.update(time_s, "site_file", watch.site_problem)
        if self._measures_power and not record.flags & Flag.NO_LINK:
            alarms.update_if_lasting(
                time_s, "power", _NO_POWER_READING if record.power_mw is None else None, self._dt_s
            )
        problems = [self._controller.inputs.problem]
        if isinstance(self._link, SiteLink):
            problems += self._link.point_problems.values()
            for name in ("meter", "standby_meter"):
                why = self._link.meter_problems.get(name)
                alarms.update_if_lasting(
                    time_s, name, why and f"The meter cannot be read: {why}.", self._dt_s
                )
        listed = "; ".join(filter(None, problems))
        alarms.update_if_lasting(
            time_s, "points", listed and f"{listed}. Control goes on without.", self._dt_s
        )


class _HeartbeatMonitor:
    """A PLC whose program has stopped may go on serving its last values."""

    def __init__(self) -> None:
        self._last: int | None = None
        self._still_s = 0.0

    def has_stopped(self, reading: Reading, dt_s: float) -> bool:
        beat = reading.plant_heartbeat
        self._still_s = self._still_s + dt_s if beat is not None and beat == self._last else 0.0
        self._last = beat
        return self._still_s > _HEARTBEAT_STILL_S
