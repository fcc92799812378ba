"""The controller beside a planner, and after `kill -9`."""

import asyncio
import gc
import math
import subprocess
import sys
import tempfile
import time
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager
from datetime import UTC, datetime
from pathlib import Path

from benchmarks.busy_plan import write_busy_plan
from benchmarks.figure import Figure
from fcr_core.fieldbus.endpoint import FieldProtocol, loopback_url
from fcr_core.runtime.clock import WallClock
from fcr_core.site import load_site
from fcr_core.storage.store import PLAN_FILE
from fcr_core.times import HOUR_S
from plant_sim.grid import play
from plant_sim.nordic_grid import generate_trace
from plant_sim.server import serve_site
from plant_sim.simulator import Simulator

_PROTOCOLS: dict[FieldProtocol, str] = {"modbus": "Modbus", "opcua": "OPC UA"}
_CYCLE_S, _PACED_S, _MOST_MISSED = 0.02, 60.0, 0.001
_BACK_WITHIN_S = 3.0
_PLAN_YEARS = """
from datetime import UTC, datetime
from fcr_core.site import load_site
from scheduler.planning import make_plan
from scheduler.synthetic import synthetic_prices

while True:
    make_plan(load_site("paper"), synthetic_prices(datetime(2025, 1, 1, tzinfo=UTC), 8760))
"""


def measure() -> Iterator[Figure]:
    for protocol in _PROTOCOLS:
        yield from asyncio.run(_on_the_wall_clock(protocol))


class _CountingPlc(Simulator):
    """The journal keeps only ten cycles a second, so they are counted where they arrive."""

    setpoints = 0

    def write(self, point: str, value: float) -> None:
        self.setpoints += point == "setpoint_mw"
        super().write(point, value)

    async def next_setpoint(self, controller: "subprocess.Popen[bytes]") -> None:
        before = self.setpoints
        while self.setpoints == before:
            if controller.poll() is not None:
                raise RuntimeError(f"the controller ended with status {controller.returncode}")
            await asyncio.sleep(_CYCLE_S / 4)


async def _on_the_wall_clock(protocol: FieldProtocol) -> list[Figure]:
    async with _served(protocol) as (plc, command):
        with _running(command) as controller, _running([sys.executable, "-c", _PLAN_YEARS]) as planner:
            await plc.next_setpoint(controller)
            missed, bare_missed = await _missed_shares(plc)
            if planner.poll() is not None:
                raise RuntimeError("the planner ended early")
        await asyncio.sleep(5 * _CYCLE_S)
        killed_s = time.perf_counter()
        with _running(command) as controller:
            await plc.next_setpoint(controller)
            back_s = time.perf_counter() - killed_s
    name = _PROTOCOLS[protocol]
    return [
        Figure(
            f"20 ms cycles missed over {name} while years are being planned",
            f"{missed:.2%}",
            f"{bare_missed:.2%} by a bare timer",
            "",
            f"under {_MOST_MISSED:.1%}",
            missed < _MOST_MISSED,
        ),
        Figure(
            f"From a restart after kill -9 to the first setpoint over {name}",
            f"{back_s:.1f} s",
            "",
            "",
            f"at most {_BACK_WITHIN_S:g} s",
            back_s <= _BACK_WITHIN_S,
        ),
    ]


@asynccontextmanager
async def _served(protocol: FieldProtocol) -> AsyncIterator[tuple[_CountingPlc, list[str]]]:
    """A running PLC, and the command that controls it."""
    site = load_site("dk2", {"plc.url": loopback_url(protocol)})
    plc = _CountingPlc(site, play(generate_trace(HOUR_S)), 5.0)
    with tempfile.TemporaryDirectory() as data:
        write_busy_plan(
            Path(data, PLAN_FILE), datetime.now(UTC).replace(minute=0, second=0, microsecond=0), 48
        )
        async with serve_site(plc, site) as served:
            gc.freeze()  # As `h2fcr sim` does.
            scanning = asyncio.create_task(plc.run(WallClock(), lambda: False))
            keys = ["--set", f"plc.url={served.plc.url}", "--set", f"control.cycle_s={_CYCLE_S}"]
            yield plc, [sys.executable, "-m", "h2fcr", "run", "--data", data, *keys]
            scanning.cancel()
            gc.unfreeze()


@contextmanager
def _running(command: list[str]) -> Iterator["subprocess.Popen[bytes]"]:
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


async def _missed_shares(plc: _CountingPlc) -> tuple[float, float]:
    """Of the controller's cycles, and of those of a loop that only sleeps."""
    clock, before = WallClock(), plc.setpoints
    started_s = clock.monotonic_s()
    due, cycle, kept = round(_PACED_S / _CYCLE_S), 0, 0
    while cycle < due:
        cycle = max(cycle + 1, math.floor((clock.monotonic_s() - started_s) / _CYCLE_S))
        await clock.sleep_until(started_s + cycle * _CYCLE_S)
        kept += 1
    return max(0.0, 1 - (plc.setpoints - before) / cycle), 1 - kept / cycle
