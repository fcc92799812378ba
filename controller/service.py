"""The control loop: read, decide, write and journal, once each cycle."""

import logging
import math
from collections.abc import Callable

from controller.cycle import ControlState, Inputs, step
from controller.links.link import Link, LinkError
from fcr_core.clock import Clock
from fcr_core.journal.records import Flag, Journal, Note, NoteKind
from fcr_core.plan import Plan
from fcr_core.site.model import Site

log = logging.getLogger(__name__)


class Alarms:
    """Tells the journal and the log of each alarm once as it comes, and once as it goes."""

    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self._active: set[str] = set()

    def update(self, time_s: float, name: str, problem: str | None) -> None:
        if problem and name not in self._active:
            self._active.add(name)
            self._journal.note(Note(time_s, NoteKind.ALARM, name, problem))
            log.warning("%s", problem)
        elif not problem and name in self._active:
            self._active.remove(name)
            self._journal.note(Note(time_s, NoteKind.ALARM_CLEARED, name, ""))
            log.info("The %s alarm has cleared.", name)


async def control(
    site: Site, plan: Plan, link: Link, journal: Journal, clock: Clock, finished: Callable[[], bool]
) -> None:
    """Control the plant until `finished()` says to stop."""
    cycle_s, state, alarms = site.control.cycle_s, ControlState(), Alarms(journal)
    journal.note(Note(clock.utc_s(), NoteKind.START, "site", site.model_dump_json()))
    started_s, cycle = clock.monotonic_s(), 0
    try:
        while not finished():
            reading = problem = None
            try:
                reading = await link.read()
            except LinkError as error:
                problem = error
            time_s = clock.utc_s()
            state, command, record = step(state, Inputs(site, plan, time_s, reading), cycle_s)
            if command:
                try:
                    await link.write(command)
                except LinkError as error:
                    problem = error
            journal.record(record)
            unreachable = f"The PLC cannot be reached: {problem}. Still trying." if problem else None
            alarms.update(time_s, "link", unreachable)
            unplanned = (
                "The plan does not cover this time: standing by." if record.flags & Flag.NO_PLAN else None
            )
            alarms.update(time_s, "plan", unplanned)
            # A late cycle is dropped, not caught up with.
            cycle = max(cycle + 1, math.ceil((clock.monotonic_s() - started_s) / cycle_s))
            await clock.sleep_until(started_s + cycle * cycle_s)
    finally:
        journal.note(Note(clock.utc_s(), NoteKind.STOP, "", ""))
        await link.close()
