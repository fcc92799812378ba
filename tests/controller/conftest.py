from datetime import UTC, datetime, timedelta

import pytest

from controller.cycle import EarlierRun
from fcr_core.plan import Interval, Plan, PlannedState
from fcr_core.products import Reserves
from fcr_core.site import load_site
from fcr_core.storage.journal.records import NoteKind
from fcr_core.storage.journal.simulated import MemoryJournal
from hil_tests.direct import DirectLoop
from plant_sim.scenario import Fault
from plant_sim.simulator import Simulator

HOUR = datetime(2025, 1, 6, 12, tzinfo=UTC)


def make_plan(*rows, minutes=60):
    """Each row is a state, or a baseline and its reserves. The second row begins at `HOUR`."""
    length = timedelta(minutes=minutes)
    return Plan(
        Interval(HOUR + (n - 1) * length, HOUR + n * length, *_row(row)) for n, row in enumerate(rows) if row
    )


def _row(row):
    if isinstance(row, str):
        return PlannedState(row), 0.0
    return PlannedState.ON, row[0], Reserves(*row[1:4]), *row[4:]


class Rig:
    """The controller on the simulator. All times are seconds from `HOUR`."""

    plan_of = staticmethod(make_plan)

    def start(self, rows, load_mw, at_s=-10, hz=50.0, keys=None, minutes=60, storage_kg=0.0):
        site = load_site("dk2", {"control.frozen_s": 0} | (keys or {}))
        self.hz, self._began_s = hz, at_s
        self.simulator = Simulator(site, self._grid, load_mw, storage_kg=storage_kg)
        self.plan, self.journal = make_plan(*rows, minutes=minutes), MemoryJournal()
        self.restart()
        return self

    def _grid(self, elapsed_s):
        return self.hz(elapsed_s + self._began_s) if callable(self.hz) else self.hz

    @property
    def now_s(self):
        return self._began_s + self.simulator.elapsed_s

    def restart(self, away_s=0.0):
        for _ in range(round(away_s * 10)):
            self.simulator.advance_to(self.simulator.elapsed_s + 0.1)
        earlier = EarlierRun(self.journal.records[-1] if self.journal.records else None)
        self.loop = DirectLoop(
            self.simulator, self.plan, HOUR.timestamp() + self.now_s, self.journal, earlier
        )

    def fault(self, kind, **details):
        self.simulator.add_fault(Fault(kind=kind, at_s=self.simulator.elapsed_s, **details))

    def until(self, time_s):
        """Run up to this time, and give the last record."""
        self.loop.run(time_s - self.now_s)
        return self.journal.records[-1]

    def log(self, from_s=-1e9):
        table = self.journal.table()
        table.index = (table["time_s"] - HOUR.timestamp()).round(3)
        return table.astype({"flags": int}).loc[from_s:]

    def alarms(self):
        return [note.name for note in self.journal.notes if note.kind is NoteKind.ALARM]


@pytest.fixture
def rig():
    return Rig()
