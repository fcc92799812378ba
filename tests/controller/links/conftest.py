"""A plant whose points and faults a test sets by hand, behind the simulator's real servers."""

import asyncio
import os
import tty
from contextlib import AsyncExitStack

import pytest
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from controller.links.site_link import open_link
from fcr_core.points import PlantState
from fcr_core.site import load_site
from plant_sim.server import serve_site


class Panel:
    def __init__(self):
        self.values = {
            "frequency_hz": 49.95,
            "standby_frequency_hz": 49.96,
            "power_mw": 6.25,
            "hydrogen_kg_per_h": 117.5,
            "storage_kg": 1200.0,
            "available_mw": 10.0,
            "delivered_kg": 70000,
            "state": PlantState.ON,
            "plant_heartbeat": 7,
            "remote": True,
            "setpoint_mw": 6.25,
            "fallback_mw": 6.25,
            "state_command": PlantState.ON,
            "controller_heartbeat": 0,
            "delivery_kg_per_h": 0.0,
        }
        self.faults = {}
        self.writes = []
        self.refused = set()

    def points(self):
        return self.values

    def write(self, point, value):
        self.values[point] = value
        self.writes.append((point, value))

    def link_fault(self, device):
        return self.faults.get(device)

    def refuses(self, point, written):
        return point in self.refused

    def set_bits(self, point):
        return 0

    def is_sound(self, device):
        return device not in self.faults

    @property
    def setpoints(self):
        return [value for point, value in self.writes if point == "setpoint_mw"]


@pytest.fixture
def panel():
    return Panel()


@pytest.fixture
async def stack():
    async with AsyncExitStack() as stack:
        yield stack


@pytest.fixture
def served(panel, stack):
    """Serve the panel as dk2 with these keys, on a free port unless they say otherwise; give the site."""

    async def serve(keys=None):
        site = load_site("dk2", {"plc.url": "modbus://127.0.0.1:0"} | (keys or {}))
        return await stack.enter_async_context(serve_site(panel, site))

    return serve


@pytest.fixture
def linked(panel, stack):
    """A link that is closed at the end. Unless told otherwise, only a fault makes it time out."""

    def link(site, is_sound=panel.is_sound):
        link = open_link(site, is_sound)
        stack.push_async_callback(link.close)
        return link

    return link


@pytest.fixture
def map_file(tmp_path):
    def write(text, name="map.toml"):
        (tmp_path / name).write_text(text)
        return str(tmp_path / name)

    return write


@pytest.fixture
async def serial_pair():
    """The URLs of two serial ports that are wired to each other."""
    loop, ends = asyncio.get_running_loop(), [os.openpty(), os.openpty()]
    for (here, port), (there, _) in zip(ends, reversed(ends), strict=True):
        tty.setraw(port)
        loop.add_reader(here, lambda here=here, there=there: os.write(there, os.read(here, 1024)))
    yield [f"modbus-rtu://{os.ttyname(port)}?baud=115200&parity=N" for _, port in ends]
    for here, port in ends:
        loop.remove_reader(here)
        os.close(here)
        os.close(port)


@pytest.fixture
def library_server(stack):
    """pymodbus's own server with these holding registers; gives the port and the requests that it got."""

    async def serve(first, registers):
        requests = []

        def note(sending, pdu):
            if not sending:
                requests.append((pdu.function_code, pdu.address, list(pdu.registers) or pdu.count))
            return pdu

        device = SimDevice(0, [SimData(first, values=registers, datatype=DataType.REGISTERS)])
        server = ModbusTcpServer(device, address=("127.0.0.1", 0), trace_pdu=note)
        await server.serve_forever(background=True)
        stack.push_async_callback(server.shutdown)
        return server.transport.sockets[0].getsockname()[1], requests

    return serve
