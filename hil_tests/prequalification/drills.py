"""The fault drills as a suite of the bench."""

from collections.abc import Iterator
from concurrent.futures import Executor
from functools import partial

from compliance.prequalification.findings import Finding, Judged
from fcr_core.rules import Suite
from fcr_core.site import Site
from hil_tests.drills import drills_for, run_drill
from hil_tests.prequalification.simulated import Coupling, alarms_unheard


def run_drills(site: Site, coupling: Coupling, executor: Executor) -> Iterator[Judged]:
    return executor.map(partial(_drill, site, coupling), drills_for(site, coupling))


def _drill(site: Site, coupling: Coupling, name: str) -> Judged:
    """The value is 1 where the expected outcome was missed."""
    with alarms_unheard():
        result = run_drill(site, name, coupling)
    finding = Finding("drill", result.expected, high=0, value=0 if result.passed else 1, note=result.seen)
    return Judged(result.name, Suite.DRILLS, None, 0.0, (finding,))
