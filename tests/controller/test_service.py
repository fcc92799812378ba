"""The loop itself, through a real Modbus socket on a simulated clock."""

import asyncio
import sqlite3
import time
from contextlib import closing
from datetime import UTC, datetime
from functools import partial

import numpy as np
import pytest

from controller.links.link import LinkError
from controller.links.site_link import open_link
from controller.plan_watch import PlanWatch
from controller.service import control
from fcr_core.errors import InputError
from fcr_core.inputs.plan_file import read_plan
from fcr_core.points import PlantState
from fcr_core.site import load_site
from fcr_core.storage.files import write_text
from fcr_core.storage.journal.index import JOURNAL_FILE
from fcr_core.storage.journal.records import Flag, NoteKind
from fcr_core.storage.journal.simulated import MemoryJournal
from fcr_core.storage.journal.writer import JournalWriter
from fcr_core.storage.store import Origin
from hil_tests.direct import run_direct
from hil_tests.lockstep import LockstepClock, run_lockstep
from plant_sim.scenario import Fault
from plant_sim.server import serve_on_loopback
from plant_sim.simulator import Simulator

START_S = datetime(2025, 1, 6, 12, tzinfo=UTC).timestamp()
HEADER = "start,end,state,baseline_mw,fcr_n_mw,fcr_d_up_mw,fcr_d_down_mw\n"


def plan_text(baseline_mw):
    hours = range(11, 14)
    return HEADER + "".join(
        f"2025-01-06T{h}:00Z,2025-01-06T{h + 1}:00Z,on,{baseline_mw},0,4,0\n" for h in hours
    )


class Service(LockstepClock):
    """A plant at 8 MW that owes 2 MW. `script` holds what to do at which second."""

    def __init__(self, folder, keys=None, faults=()):
        self.site = load_site("dk2", keys)
        self.simulator = Simulator(self.site, lambda _: 49.7, 8, faults)
        super().__init__(self.simulator, START_S)
        self.path, self.journal, self.stepped_s = folder / "plan.csv", MemoryJournal(), 0.0
        write_text(self.path, plan_text(8))

    def utc_s(self):
        return super().utc_s() + self.stepped_s

    def watch(self):
        return PlanWatch(
            self.path,
            partial(read_plan, site=self.site),
            self,
            None if self.path.exists() else lambda _: None,
        )

    async def run(self, duration_s, script=None, **options):
        plans, simulator = self.watch(), self.simulator

        def each_cycle():
            (script or {}).get(round(simulator.elapsed_s, 3), lambda: None)()
            plans.look()

        async with serve_on_loopback(simulator, self.site, "modbus") as site:
            self.link = open_link(site, lambda device: simulator.link_fault(device) is None)
            finished = lambda: simulator.elapsed_s > duration_s  # noqa: E731
            return await control(
                site, plans, self.link, self.journal, self, finished, each_cycle=each_cycle, **options
            )

    def notes(self, *kinds):
        return [
            (round(each.time_s - START_S), each.name) for each in self.journal.notes if each.kind in kinds
        ]

    def alarms(self):
        return self.notes(NoteKind.ALARM, NoteKind.ALARM_CLEARED)


@pytest.fixture
def service(tmp_path):
    return Service(tmp_path)


async def test_direct_and_lockstep_give_the_same_journal(service):
    plan, tables = service.watch().latest.plan, []
    for run in (run_direct, run_lockstep):
        simulator, journal = (
            Simulator(service.site, lambda time_s: 49.8 + 0.2 * np.sin(time_s), 5),
            MemoryJournal(),
        )
        if run is run_direct:
            run(simulator, plan, START_S, 10, journal)
        else:
            await run(simulator, plan, START_S, 10, "modbus", journal)
        tables.append(journal.table().to_numpy())
    assert tables[1] == pytest.approx(tables[0], abs=1e-4, nan_ok=True)


async def test_a_new_plan_is_picked_up_and_a_malformed_one_refused(service):
    replace = partial(write_text, service.path)
    await service.run(
        12,
        {
            1: lambda: replace(plan_text("x")),
            3: lambda: replace(plan_text(99)),
            5: lambda: replace(plan_text(7)),
        },
    )
    setpoints_mw = service.journal.table()["setpoint_mw"]
    assert setpoints_mw[:50].to_numpy() == pytest.approx(6, abs=1e-4)
    assert setpoints_mw.iloc[-1] == pytest.approx(5, abs=1e-4)
    assert setpoints_mw.diff().abs().max() < 0.1001
    assert service.alarms() == [(1, "plan_file"), (5, "plan_file")]
    assert [at_s for at_s, _ in service.notes(NoteKind.PLAN)] == [0, 5]
    assert "row 2" in next(note.text for note in service.journal.notes if note.name == "plan_file")


async def test_a_plan_file_that_vanishes_leaves_the_plan_in_force(service):
    await service.run(3, {1: service.path.unlink})
    assert service.alarms() == [(1, "plan_file")]
    assert service.journal.records[-1].setpoint_mw == pytest.approx(6, abs=1e-4)


async def test_without_a_plan_it_waits_in_the_safe_state_with_an_alarm(service):
    service.path.unlink()
    await service.run(20, {8: lambda: write_text(service.path, plan_text(8))})
    assert service.journal.records[75].state == PlantState.STANDBY
    assert service.alarms() == [(0, "plan"), (8, "plan")]
    assert service.journal.records[-1].power_mw == pytest.approx(6, abs=1e-3)


def test_a_plan_is_not_read_while_it_is_being_copied_in(service):
    watch, text = service.watch(), plan_text(7)
    for end in (text.index("\n", len(HEADER)) + 1, len(text)):
        service.path.write_text(text[:end])
        watch.look()
        assert watch.latest.plan.intervals[0].baseline_mw == 8
    watch.look()
    assert [each.baseline_mw for each in watch.latest.plan.intervals] == [7, 7, 7]


def test_a_malformed_plan_is_refused_at_the_start(service):
    service.path.write_text(plan_text("x"))
    with pytest.raises(InputError, match=r"plan\.csv"):
        service.watch()


@pytest.mark.parametrize("step_s", [3600, -3600])
async def test_a_step_of_the_wall_clock_is_recorded_and_the_loop_keeps_its_pace(service, step_s):
    await service.run(4.95, {2: lambda: setattr(service, "stepped_s", step_s)})
    log = service.journal.table()
    assert np.diff(log["time_s"]) == pytest.approx([0.1] * 20 + [0.1 + step_s] + [0.1] * 28, abs=1e-4)
    assert log["setpoint_mw"].to_numpy() == pytest.approx(6, abs=1e-4)
    (note,) = (note for note in service.journal.notes if note.kind is NoteKind.CLOCK_STEP)
    assert f"{step_s:+}.0 s" in note.text
    assert service.alarms() == []


async def test_cycles_whose_time_has_passed_are_dropped_and_counted(service):
    pace = await service.run(1.95, {1: lambda: service.simulator.advance_to(1.35)})
    gaps_s = np.diff(service.journal.table()["time_s"])
    assert gaps_s == pytest.approx([0.1] * 10 + [0.35, 0.05] + [0.1] * 5, abs=1e-4)
    assert (pace.cycles, pace.missed) == (18, 2)


async def test_a_dry_run_writes_nothing_and_claims_nothing(service):
    untouched = service.simulator.command
    await service.run(15, dry_run=True)
    log = service.journal.table()
    assert service.simulator.command is untouched
    assert log["setpoint_mw"].to_numpy() == pytest.approx(6, abs=1e-4)
    assert (log["flags"] == Flag.DRY_RUN.value).all()
    assert not log.filter(like="maintained").to_numpy().any()
    assert service.alarms() == [(0, "dry_run")]


async def test_a_plc_that_answers_but_takes_no_setpoint_maintains_nothing(service):
    async def refuse(command):
        raise LinkError("refused")

    await service.run(5, {1: lambda: setattr(service.link, "write", refuse)})
    early, late = service.journal.records[15], service.journal.records[-1]
    assert (early.setpoint_mw, early.maintained.of("fcr_d_up"), early.flags) == (None, 4, Flag.NO_LINK)
    assert (late.setpoint_mw, late.maintained.of("fcr_d_up")) == (None, 0)
    assert service.alarms() == [(3, "link")]


async def test_a_dead_meter_raises_alarms_while_the_plcs_frequency_stands_by(tmp_path):
    meter = {"meter": {"url": "modbus://127.0.0.1:5021", "map": "janitza-umg"}}
    service = Service(tmp_path, meter, [Fault(kind="closed", device="meter", at_s=1, for_s=4)])
    await service.run(6)
    assert sorted(service.alarms()) == [
        *[(1, "standby_frequency"), (3, "meter"), (3, "power")],
        *[(5, "meter"), (5, "power"), (5, "standby_frequency")],
    ]
    assert service.journal.table()["setpoint_mw"].to_numpy() == pytest.approx(6, abs=1e-4)


async def test_a_loop_that_is_cancelled_leaves_the_plant_at_its_baseline(service):
    running = asyncio.create_task(service.run(60, {1: lambda: running.cancel()}))
    with pytest.raises(asyncio.CancelledError):
        await running
    assert service.journal.records[-1].setpoint_mw == pytest.approx(6, abs=1e-4)
    assert service.simulator.command.setpoint_mw == 8
    assert service.journal.notes[-1].kind is NoteKind.STOP


class Overheard(MemoryJournal):
    """Passes all on to a real writer."""

    def __init__(self, writer):
        self.records, self.notes, self._writer = [], [], writer

    problem = property(lambda self: self._writer.problem)

    def record(self, record):
        super().record(record)
        self._writer.record(record)


async def test_control_goes_on_with_an_alarm_while_the_disk_is_full(service, tmp_path):
    resource = pytest.importorskip("resource")
    writer = JournalWriter(tmp_path / "data", Origin.SIMULATED)
    service.journal, usual = Overheard(writer), resource.getrlimit(resource.RLIMIT_FSIZE)

    def flush_with_room_for(most_bytes):
        resource.setrlimit(resource.RLIMIT_FSIZE, (most_bytes, usual[1]))
        try:
            writer.flush()
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, usual)

    await service.run(4, {1: lambda: flush_with_room_for(0), 3: writer.flush})
    assert service.alarms() == [(1, "journal"), (3, "journal")]
    assert service.journal.table()["setpoint_mw"].tolist() == pytest.approx([6] * 41, abs=1e-4)


@pytest.mark.slow
async def test_control_goes_on_with_an_alarm_while_the_disk_is_slow(service, tmp_path):
    """Another connection holds the database, so each write hangs as it would on a stalled disk."""
    with (
        JournalWriter(tmp_path / "data", Origin.SIMULATED) as writer,
        closing(sqlite3.connect(tmp_path / "data" / JOURNAL_FILE)) as other,
    ):
        other.execute("BEGIN IMMEDIATE")
        service.journal = Overheard(writer)

        def until_noticed():
            deadline_s = time.monotonic() + 60
            while not writer.problem and time.monotonic() < deadline_s:
                time.sleep(0.05)

        await service.run(2, {1: until_noticed})
    assert service.alarms() == [(1, "journal")]
    assert service.journal.table()["setpoint_mw"].tolist() == pytest.approx([6] * 21, abs=1e-4)
