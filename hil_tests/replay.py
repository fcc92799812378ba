"""A plan and a recorded frequency through the controller and the simulator, into the journal."""

import math
from collections import Counter
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from pathlib import Path

from controller.cycle import FIRST_RUN, EarlierRun
from controller.feedback import SETTLING_S
from controller.operation import scheduled_at
from controller.supervisor import RequestedState
from fcr_core.errors import InputError
from fcr_core.plan import Interval, Plan, PlannedState
from fcr_core.products import NO_RESERVES, NOMINAL_HZ
from fcr_core.runtime.progress import Progress, no_progress
from fcr_core.site import Site
from fcr_core.storage.instructions import standing
from fcr_core.storage.journal.index import read_notes
from fcr_core.storage.journal.records import NoteKind
from fcr_core.storage.journal.simulated import BulkJournal, MemoryJournal
from fcr_core.storage.store import sole_use
from fcr_core.times import DAY_S, from_epoch, iso
from hil_tests.direct import DirectLoop, run_direct
from plant_sim.grid import Samples, play
from plant_sim.simulator import Simulator

_CYCLES_A_PIECE = 10_000
_ROUNDING_CYCLES = 1e-3


@dataclass(frozen=True)
class Replay:
    start: datetime
    end: datetime
    cycles: int
    alarms: dict[str, int]
    """How often each alarm was raised."""


def replay(
    site: Site,
    plan: Plan,
    trace: Samples,
    folder: Path,
    progress: Progress = no_progress,
    moved_to: datetime | None = None,
) -> Replay:
    """Run from the trace's first sample to its last, on a plant that begins as the plan has it."""
    start_s, cycle_s = moved_to.timestamp() if moved_to else trace.start_s, site.control.cycle_s
    cycles = math.floor((trace.end_s - trace.start_s) / cycle_s + _ROUNDING_CYCLES) + 1
    last_s = start_s + (cycles - 1) * cycle_s
    _check_overlap(plan, from_epoch(start_s), from_epoch(last_s))
    scheduled = scheduled_at(plan, site, start_s, standing(site))
    load_mw = {RequestedState.ON: scheduled.baseline_mw, RequestedState.OFF: 0.0}.get(scheduled.requested)
    stacks = scheduled.stacks_on, scheduled.stacks_warm - scheduled.stacks_on
    on_grid = partial(Simulator, site, stacks=stacks if any(stacks) else None)
    earlier = FIRST_RUN
    if site.control.feedback and load_mw:
        # A plant in operation has long been corrected for its error at this load.
        settling, journalled = on_grid(lambda _: NOMINAL_HZ, load_mw), MemoryJournal()
        steady = Interval(
            from_epoch(0), from_epoch(DAY_S), PlannedState.ON, load_mw, NO_RESERVES, 0.0, *stacks
        )
        run_direct(settling, Plan([steady]), 0, SETTLING_S, journalled)
        earlier = EarlierRun(journalled.records[-1])
        load_mw = settling.command.setpoint_mw
    simulator = on_grid(play(trace), load_mw)
    with sole_use(folder, "controller"), BulkJournal(folder, start_s, last_s + cycle_s / 2) as journal:
        loop = DirectLoop(simulator, plan, start_s, journal, earlier)
        for done in range(0, cycles, _CYCLES_A_PIECE):
            progress(done, cycles)
            loop.run(min(_CYCLES_A_PIECE, cycles - done) * cycle_s)
        loop.stop()
    progress(cycles, cycles)
    notes = read_notes(folder, start_s, loop.time_s)
    alarms = Counter(note.name for note in notes if note.kind is NoteKind.ALARM)
    return Replay(from_epoch(start_s), from_epoch(last_s), cycles, dict(alarms))


def _check_overlap(plan: Plan, start: datetime, end: datetime) -> None:
    if not any(interval.start <= end and interval.end > start for interval in plan.intervals):
        first, last = plan.intervals[0].start, plan.intervals[-1].end
        raise InputError(
            f"the frequency runs from {iso(start)} to {iso(end)}, and the plan from {iso(first)} to "
            f"{iso(last)}, so no planned time would be replayed. Move the trace with --start {iso(first)}."
        )
