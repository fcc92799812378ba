"""The control loop's memory over many cycles, on a simulated clock and with the live journal."""

import asyncio
import math
import multiprocessing
import os
import tempfile
from collections.abc import AsyncIterator, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import asynccontextmanager
from datetime import UTC, datetime
from pathlib import Path

from benchmarks.busy_plan import write_busy_plan
from benchmarks.figure import Figure
from controller.links.connect import open_link
from controller.links.link import Link
from controller.service import control
from fcr_core.endpoint import FieldProtocol
from fcr_core.journal.writer import JournalWriter
from fcr_core.plan_file import read_plan
from fcr_core.points import Command, Reading
from fcr_core.site.load import load_site
from fcr_core.store import PLAN_FILE, Origin
from fcr_core.times import HOUR_S
from hil_tests.lockstep import LockstepClock
from plant_sim.grid import play
from plant_sim.nordic_grid import generate_trace
from plant_sim.server import serve_on_loopback
from plant_sim.simulator import Simulator

# A million cycles through sockets take many minutes, so the links get shorter runs of their own.
_RUNS: tuple[tuple[FieldProtocol | None, str, int], ...] = (
    (None, "with no sockets", 1_000_000),
    ("modbus", "through Modbus", 50_000),
    ("opcua", "through OPC UA", 20_000),
)
_WARM_SHARE, _FLAT = 0.2, 1.05
_CYCLES_A_FLUSH = 100


def memory_figures() -> Iterator[Figure]:
    for protocol, how, cycles in _RUNS:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            warm_mb, last_mb = fresh.submit(_early_and_late_mb, protocol, cycles).result()
        yield Figure(
            f"Memory of loop, journal and simulator after {cycles:,} cycles {how}",
            f"{last_mb:.1f} MB",
            f"{warm_mb:.1f} MB after {_WARM_SHARE * cycles:,.0f}",
            f"{last_mb / warm_mb:.3f}",
            f"at most {_FLAT}",
            last_mb / warm_mb <= _FLAT,
        )


class _Wire:
    def __init__(self, simulator: Simulator) -> None:
        self._simulator = simulator

    async def read(self) -> Reading:
        return self._simulator.reading()

    async def write(self, command: Command) -> None:
        self._simulator.command = command

    async def close(self) -> None:
        """There is nothing to close."""


@asynccontextmanager
async def _link_to(simulator: Simulator, protocol: FieldProtocol | None) -> AsyncIterator[Link]:
    if protocol is None:
        yield _Wire(simulator)
    else:
        async with serve_on_loopback(simulator, simulator.site, protocol) as site:
            yield open_link(site, lambda _: True)


def _early_and_late_mb(protocol: FieldProtocol | None, cycles: int) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as data:
        return asyncio.run(_run(Path(data), protocol, cycles))


async def _run(data: Path, protocol: FieldProtocol | None, cycles: int) -> tuple[float, float]:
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
        async with _link_to(simulator, protocol) as link:
            await control(site, plan, link, journal, clock, lambda: done >= cycles, each_cycle=each_cycle)
            return warm_mb, _resident_mb()


def _resident_mb() -> float:
    pages = int(Path("/proc/self/statm").read_text().split()[1])
    return pages * os.sysconf("SC_PAGE_SIZE") / 1e6
