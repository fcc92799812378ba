"""The loop's memory over many cycles, through sockets and with the live journal, on a simulated clock."""

import asyncio
import math
import multiprocessing
import os
import tempfile
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from datetime import UTC, datetime
from pathlib import Path

from benchmarks.busy_plan import write_busy_plan
from benchmarks.figure import Figure
from controller.links.site_link import open_link
from controller.service import control
from fcr_core.fieldbus.endpoint import FieldProtocol
from fcr_core.inputs.plan_file import read_plan
from fcr_core.site import load_site
from fcr_core.storage.journal.writer import JournalWriter
from fcr_core.storage.store import PLAN_FILE, Origin
from fcr_core.times import HOUR_S
from hil_tests.lockstep import LockstepClock
from plant_sim.grid import play
from plant_sim.nordic_grid import generate_trace
from plant_sim.server import serve_on_loopback
from plant_sim.simulator import Simulator

# A cycle through OPC UA costs several times as much, and a million would take half an hour.
_RUNS: tuple[tuple[FieldProtocol, str, int], ...] = (
    ("modbus", "Modbus", 1_000_000),
    ("opcua", "OPC UA", 100_000),
)
_WARM_SHARE, _FLAT = 0.2, 1.05
_CYCLES_A_FLUSH = 100


def measure() -> Iterator[Figure]:
    for protocol, name, cycles in _RUNS:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            warm_mb, last_mb = fresh.submit(_early_and_late_mb, protocol, cycles).result()
        yield Figure(
            f"Memory of loop, journal and simulator after {cycles:,} cycles through {name}",
            f"{last_mb:.1f} MB",
            f"{warm_mb:.1f} MB after {_WARM_SHARE * cycles:,.0f}",
            f"{last_mb / warm_mb:.3f}",
            f"at most {_FLAT}",
            last_mb / warm_mb <= _FLAT,
        )


def _early_and_late_mb(protocol: FieldProtocol, cycles: int) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as data:
        return asyncio.run(_run(Path(data), protocol, cycles))


async def _run(data: Path, protocol: FieldProtocol, cycles: int) -> tuple[float, float]:
    """A million cycles pass a midnight, 27 changes of the baseline and a trip in each hour."""
    site, start = load_site("dk2"), datetime(2025, 1, 6, tzinfo=UTC)
    write_busy_plan(data / PLAN_FILE, start, 48)
    plan = read_plan(data / PLAN_FILE, site)
    simulator = Simulator(site, play(generate_trace(HOUR_S, [(600, 1000)]), repeat=True), 5.0)
    clock, done, warm_mb = LockstepClock(simulator, start.timestamp()), 0, math.nan

    def each_cycle() -> None:
        nonlocal done, warm_mb
        done += 1
        if done % _CYCLES_A_FLUSH == 0:
            journal.flush()
        if done == round(_WARM_SHARE * cycles):
            warm_mb = _resident_mb()

    with JournalWriter(data, Origin.SIMULATED) as journal:
        async with serve_on_loopback(simulator, site, protocol) as served:
            link = open_link(served, lambda _: True)
            await control(site, plan, link, journal, clock, lambda: done >= cycles, each_cycle=each_cycle)
            return warm_mb, _resident_mb()


def _resident_mb() -> float:
    pages = int(Path("/proc/self/statm").read_text().split()[1])
    return pages * os.sysconf("SC_PAGE_SIZE") / 1e6
