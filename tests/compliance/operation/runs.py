"""The real controller on the simulated plant, into a data folder."""

import numpy as np

from compliance.audit import audit_evidence
from compliance.operation.export import export
from compliance.operation.journal_evidence import JournalQuery, journal_evidence
from compliance.operation.log_evidence import log_evidence
from fcr_core.inputs.frequency import read_frequency
from fcr_core.plan import Interval, Plan, PlannedState
from fcr_core.products import Reserves
from fcr_core.site import load_site
from fcr_core.storage.journal.simulated import BulkJournal
from fcr_core.times import from_epoch
from hil_tests.direct import run_direct
from plant_sim.simulator import Simulator
from tests.compliance.operation.plants import NOON

NOISY = {
    "simulator.power_noise_mw": 0.02,
    "simulator.power_resolution_mw": 0.01,
    "simulator.frequency_noise_hz": 0.002,
    "simulator.frequency_resolution_hz": 0.001,
}
HOURS = {
    "n": (PlannedState.ON, 5.8, Reserves(4.2, 0, 0)),
    "up": (PlannedState.ON, 10.0, Reserves(0, 8.4, 0)),
    "down": (PlannedState.ON, 1.6, Reserves(0, 0, 8.4)),
    "all": (PlannedState.ON, 6.0, Reserves(1.0, 3.4, 3.0)),
    "on": (PlannedState.ON, 4.0, Reserves()),
    "standby": (PlannedState.STANDBY, 0.5, Reserves()),
    "off": (PlannedState.OFF, 0.0, Reserves()),
}


def plan_of(*hours, start_s=NOON):
    edges = [from_epoch(start_s + 3600 * at) for at in range(len(hours) + 1)]
    return Plan(Interval(edges[at], edges[at + 1], *HOURS[name]) for at, name in enumerate(hours))


def site_with(keys=None):
    return load_site("dk2", NOISY | {"control.frozen_s": 0} | (keys or {}))


def recorded(real_data, name):
    trace = read_frequency(real_data / "frequency" / name, site_with())
    return lambda t: np.interp(t, trace.time_s - trace.start_s, trace.frequency_hz)


def run(folder, plan, frequency, start_s, seconds, keys=None, faults=()):
    """`frequency` is a function of the seconds since `start_s`."""
    first = plan.at(start_s)
    load_mw = first.baseline_mw if first and first.state is PlannedState.ON else None
    samples = frequency(np.arange(round(10 * seconds) + 20) / 10).tolist()
    simulator = Simulator(site_with(keys), lambda t: samples[round(10 * t)], load_mw, faults=faults)
    with BulkJournal(folder, start_s, start_s + seconds) as journal:
        run_direct(simulator, plan, start_s, seconds, journal)


def exported(folder, out, start_s=None, end_s=None):
    with journal_evidence(JournalQuery(folder, site_with(), start_s, end_s)) as evidence:
        return export(evidence, site_with(), evidence.origin, out).files


def audit_logs(files, plan=None, site=None):
    return audit_evidence(log_evidence(files, site or site_with(), None, None, plan))
