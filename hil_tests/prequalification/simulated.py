"""Running one test on the simulator. The signal enters on the grid's side of the meter."""

import asyncio
import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import Literal

from compliance.prequalification.recording import asked_mw
from controller.feedback import SETTLING_S
from fcr_core.site import Site
from fcr_core.storage.journal.simulated import MemoryJournal
from hil_tests.direct import run_direct
from hil_tests.prequalification.programme import Trial
from hil_tests.prequalification.runs import TrialRun, for_test_signals
from plant_sim.simulator import Simulator

Coupling = Literal["direct", "modbus", "opcua"]
"""How controller and simulator are joined."""

START_S = datetime(2025, 1, 1, tzinfo=UTC).timestamp()


def simulate(site: Site, coupling: Coupling, trial: Trial, start_s: float = START_S) -> TrialRun:
    """With feedback the controller first runs for a while, as it does on a real plant."""
    lead_s, site = SETTLING_S * site.control.feedback, for_test_signals(site)
    signal = (lambda time_s: trial.signal(max(round(time_s - lead_s, 6), 0))) if lead_s else trial.signal
    simulator = Simulator(site, signal, settled_mw(trial), stacks=(site.electrolyzer.stacks, 0))
    return run_on(simulator, coupling, trial, start_s, lead_s)


def settled_mw(trial: Trial) -> float:
    """The load that the test's first frequency asks for."""
    first_hz = trial.signal(0)
    return trial.baseline_mw + (float(asked_mw(trial.capacity, first_hz)) if math.isfinite(first_hz) else 0)


def run_on(
    simulator: Simulator, coupling: Coupling, trial: Trial, start_s: float = START_S, lead_s: float = 0.0
) -> TrialRun:
    site, journal, duration_s = simulator.site, MemoryJournal(), lead_s + trial.signal.duration_s
    plan = trial.plan(start_s - lead_s, site.hydrogen.delivery_max_kg_per_h, site.electrolyzer.stacks)
    with alarms_unheard():
        if coupling == "direct":
            run_direct(simulator, plan, start_s - lead_s, duration_s, journal)
        else:
            # The protocols' libraries are slow to import.
            from hil_tests.lockstep import run_lockstep

            asyncio.run(run_lockstep(simulator, plan, start_s - lead_s, duration_s, coupling, journal))
    cycles = journal.table()
    cycles = cycles[cycles["time_s"] > start_s - site.control.cycle_s / 2].reset_index(drop=True)
    applied_hz = list(map(trial.signal, (cycles["time_s"] - start_s).round(5).tolist()))
    return TrialRun(trial, cycles.assign(applied_hz=applied_hz, measured_hz=cycles["frequency_hz"]))


@contextmanager
def alarms_unheard() -> Iterator[None]:
    """Keep the simulated plant's alarms and link errors out of the user's log."""
    disabled = logging.root.manager.disable
    logging.disable()
    try:
        yield
    finally:
        logging.disable(disabled)
