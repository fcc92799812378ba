"""From the PLC's reply to the setpoint, beside a bare read-and-write loop on the same library.

The time is taken at the client's socket, from a reply's arrival to the sending of the write. The PLC runs in
another process, so none of its work is counted.
"""

import asyncio
import logging
import multiprocessing
import statistics
import struct
import tempfile
import time
from collections.abc import Awaitable, Callable, Iterator
from datetime import UTC, datetime, timedelta
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from asyncua import Client, ua
from pymodbus.client import AsyncModbusTcpClient

from benchmarks.figure import Figure
from controller.links.site_link import open_link
from controller.service import control
from fcr_core.fieldbus.endpoint import FieldProtocol, loopback_url
from fcr_core.fieldbus.node_ids import VARIANT_TYPES
from fcr_core.fieldbus.wiring import site_devices
from fcr_core.plan import Interval, Plan, PlannedState
from fcr_core.products import Reserves
from fcr_core.runtime.clock import WallClock
from fcr_core.site import Site, load_site
from fcr_core.storage.journal.writer import JournalWriter
from fcr_core.storage.store import Origin
from plant_sim.server import serve_site
from plant_sim.simulator import Simulator

_CYCLE_S = 0.02
_ROUNDS, _ROUND_S = 5, 2.0
_MOST_RATIO = 1.5
# Where a request shows that it is a write: function 16, and the type id of a WriteRequest.
_WRITE_MARKS = {"modbus": (7, b"\x10"), "opcua": (24, b"\x01\x00\xa1\x02")}


class _TimingLoop(asyncio.SelectorEventLoop):
    def __init__(self, protocol: FieldProtocol, delays_s: list[float]) -> None:
        super().__init__()
        self._mark, self._delays_s, self._arrived_s = _WRITE_MARKS[protocol], delays_s, 0.0

    async def create_connection(self, *args: Any, **kwargs: Any) -> Any:
        connection: Any = await super().create_connection(*args, **kwargs)
        (transport, protocol), (at, mark) = connection, self._mark
        receive, send = protocol.data_received, transport.write

        def timed_receive(data: bytes) -> None:
            self._arrived_s = time.perf_counter()
            receive(data)

        def timed_send(data: bytes) -> None:
            if data.startswith(mark, at):
                self._delays_s.append(time.perf_counter() - self._arrived_s)
            send(data)

        protocol.data_received, transport.write = timed_receive, timed_send
        return connection


def _serve(protocol: FieldProtocol, pipe: Connection) -> None:
    async def serve() -> None:
        site = load_site("dk2", {"plc.url": loopback_url(protocol), "control.cycle_s": _CYCLE_S})
        simulator = Simulator(site, lambda time_s: 49.8 + time_s % 1 / 100, running_at_mw=6.0)
        async with serve_site(simulator, site) as served:
            pipe.send(served)
            await simulator.run(WallClock(), lambda: False)

    logging.disable()
    asyncio.run(serve())


async def _controller(site: Site) -> None:
    now, end_s = datetime.now(UTC), time.monotonic() + _ROUND_S
    plan = Plan([Interval(now, now + timedelta(hours=1), PlannedState.ON, 6.0, Reserves(1.0, 2.0, 2.0))])
    with tempfile.TemporaryDirectory() as folder, JournalWriter(Path(folder), Origin.SIMULATED) as journal:
        await control(site, plan, open_link(site), journal, WallClock(), lambda: time.monotonic() > end_s)


async def _cycles(exchange: Callable[[int], Awaitable[None]]) -> None:
    started_s = time.monotonic()
    for cycle in range(1, round(_ROUND_S / _CYCLE_S)):
        await exchange(cycle)
        await asyncio.sleep(started_s + cycle * _CYCLE_S - time.monotonic())


async def _bare_modbus(site: Site) -> None:
    async with AsyncModbusTcpClient("127.0.0.1", port=site.plc.endpoint.port) as client:

        async def exchange(cycle: int) -> None:
            reply = await client.read_holding_registers(0, count=15)
            [frequency_hz] = struct.unpack(">f", struct.pack(">2H", *reply.registers[:2]))
            command = struct.pack(">ffHHf", frequency_hz - 44, 6, 3, cycle, 0)
            await client.write_registers(100, list(struct.unpack(">8H", command)))

        await _cycles(exchange)


async def _bare_opcua(site: Site) -> None:
    tags = site_devices(site)[0].tags
    read = [ua.NodeId.from_string(tag.node) for tag in tags if not tag.written]
    written = [ua.NodeId.from_string(tag.node) for tag in tags if tag.written]
    types = [VARIANT_TYPES[tag.type] for tag in tags if tag.written]
    async with Client(site.plc.url, watchdog_intervall=60) as client:

        async def exchange(cycle: int) -> None:
            frequency = (await client.uaclient.read_attributes(read, ua.AttributeIds.Value))[0].Value
            assert frequency is not None
            command = zip((frequency.Value - 44, 6.0, 3, cycle, 0.0), types, strict=True)
            values = [ua.DataValue(ua.Variant(*pair), StatusCode=None) for pair in command]
            await client.uaclient.write_attributes(written, values)

        await _cycles(exchange)


def _medians_s(protocol: FieldProtocol) -> list[float]:
    """The controller's and the bare loop's. They take turns, so that both meet the same machine."""
    loops = (_controller, _bare_modbus if protocol == "modbus" else _bare_opcua)
    delays_s: list[list[float]] = [[], []]
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    server = context.Process(target=_serve, args=(protocol, theirs), daemon=True)
    server.start()
    theirs.close()
    try:
        site = ours.recv()
        for _ in range(_ROUNDS):
            for loop, found in zip(loops, delays_s, strict=True):
                with asyncio.Runner(loop_factory=partial(_TimingLoop, protocol, found)) as runner:
                    runner.run(loop(site))
    finally:
        server.kill()
        server.join()
    return [statistics.median(found) for found in delays_s]


def measure() -> Iterator[Figure]:
    logging.getLogger("asyncua").setLevel(logging.ERROR)
    names: dict[FieldProtocol, tuple[str, str]] = {
        "modbus": ("Modbus", "pymodbus"),
        "opcua": ("OPC UA", "asyncua"),
    }
    for protocol, (name, library) in names.items():
        ours_s, bare_s = _medians_s(protocol)
        yield Figure(
            f"Reply to setpoint over {name}, median",
            f"{ours_s * 1e6:.0f} µs",
            f"{bare_s * 1e6:.0f} µs, a bare {library} loop",
            f"{ours_s / bare_s:.2f}",
            f"at most {_MOST_RATIO:g}",
            ours_s / bare_s <= _MOST_RATIO,
        )
