"""The controller and the simulator in one process, on simulated time and without sockets."""

import math

from controller.alarms import Alarms
from controller.cycle import FIRST_RUN, Controller, EarlierRun
from fcr_core.plan import Plan
from fcr_core.storage.journal.notes import plan_note, start_note
from fcr_core.storage.journal.records import Journal, Note, NoteKind
from plant_sim.simulator import Simulator

_ROUNDING_CYCLES = 1e-6


class DirectLoop:
    """One life of a controller, run in as many pieces as needed. The simulator may outlive it."""

    def __init__(
        self,
        simulator: Simulator,
        plan: Plan,
        start_s: float,
        journal: Journal,
        earlier: EarlierRun = FIRST_RUN,
    ) -> None:
        """`start_s` is the UTC of the simulator's present moment."""
        self._simulator, self._journal = simulator, journal
        self.controller, self._alarms = Controller(simulator.site, plan, earlier), Alarms(journal)
        self._origin_s = start_s - simulator.elapsed_s
        journal.note(start_note(start_s, simulator.site))
        journal.note(plan_note(start_s, plan))

    @property
    def time_s(self) -> float:
        return self._origin_s + self._simulator.elapsed_s

    def change_plan(self, plan: Plan) -> None:
        self.controller.change_plan(plan)
        self._journal.note(plan_note(self.time_s, plan))

    def run(self, duration_s: float) -> None:
        """Run every cycle that begins within this time."""
        simulator, step, keep = self._simulator, self.controller.step, self._journal.record
        follow, origin_s, stacks = self._alarms.follow, self._origin_s, self.controller.stacks
        cycle_s, began_s = simulator.site.control.cycle_s, simulator.elapsed_s
        for cycle in range(1, math.ceil(duration_s / cycle_s - _ROUNDING_CYCLES) + 1):
            simulator.command, record = step(simulator.reading(), origin_s + simulator.elapsed_s, cycle_s)
            keep(record)
            follow(record)
            if stacks and (note := stacks.note(record.time_s, is_last=False)):
                self._journal.note(note)
            simulator.advance_to(began_s + cycle * cycle_s)

    def stop(self) -> None:
        """End in good order, as on SIGTERM."""
        self._simulator.command = self.controller.stand_down() or self._simulator.command
        if (stacks := self.controller.stacks) and (note := stacks.note(self.time_s, is_last=True)):
            self._journal.note(note)
        self._journal.note(Note(self.time_s, NoteKind.STOP, "", ""))


def run_direct(simulator: Simulator, plan: Plan, start_s: float, duration_s: float, journal: Journal) -> None:
    """Run the plan from `start_s`, UTC."""
    loop = DirectLoop(simulator, plan, start_s, journal)
    loop.run(duration_s)
    loop.stop()
