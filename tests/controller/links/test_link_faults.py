"""A PLC that is absent, closed, silent or restarted, and replies that are late, short or refusals."""

import asyncio
import contextlib
import socket
import time

import pytest

from controller.links.link import LinkError
from fcr_core.fieldbus.endpoint import loopback_url
from fcr_core.points import Command, PlantState
from fcr_core.site import load_site, with_keys
from plant_sim.link_faults import LinkFault
from plant_sim.opcua_access import MOST_SESSIONS
from plant_sim.server import serve_site

PROTOCOLS = pytest.mark.parametrize("protocol", ["modbus", "opcua"])
OUTAGES = (LinkFault.CLOSED, LinkFault.SILENT, LinkFault.RESTART)
BAD_REPLIES = (LinkFault.LATE, LinkFault.SHORT, LinkFault.EXCEPTION)


def keys(protocol, port=0):
    return {"plc.url": loopback_url(protocol, port), "simulator.strict_opcua": True}


def command(setpoint_mw):
    return Command(setpoint_mw, 6.0, PlantState.ON, 1, 0.0)


async def cycles_until_written(link, setpoint_mw, cycle_s=0.0):
    for cycle in range(1, 300):
        with contextlib.suppress(LinkError):
            await link.read()
            await link.write(command(setpoint_mw))
            return cycle
        await asyncio.sleep(cycle_s)
    raise AssertionError("the link never came back")


async def assert_each_read_gets_its_own_answer(link, panel):
    await link.read()
    for step, fault in enumerate(BAD_REPLIES * 2):
        panel.faults["plc"], panel.values["storage_kg"] = fault, -1
        with pytest.raises(LinkError):
            await link.read()
        del panel.faults["plc"]
        for storage_kg in (step, step + 0.5):
            panel.values["storage_kg"] = storage_kg
            assert (await link.read()).storage_kg == storage_kg, fault


@pytest.mark.parametrize("url", ["modbus://127.0.0.1:0", "modbus-rtu://127.0.0.1:0", "opc.tcp://127.0.0.1:0"])
async def test_a_bad_reply_skips_one_read_and_the_next_gets_its_own_answer(served, linked, panel, url):
    link = linked(await served({"plc.url": url, "plc.timeout_s": 0.1}))
    await assert_each_read_gets_its_own_answer(link, panel)


async def test_a_late_reply_on_a_serial_line_is_not_taken_for_the_next(serial_pair, served, linked, panel):
    site = await served({"plc.url": serial_pair[0], "plc.timeout_s": 0.1})
    await assert_each_read_gets_its_own_answer(linked(with_keys(site, {"plc.url": serial_pair[1]})), panel)


@PROTOCOLS
async def test_outages_leave_no_old_setpoint_and_no_session(served, linked, panel, protocol):
    """The strict server keeps abandoned sessions, and would run out of them."""
    link = linked(await served(keys(protocol) | {"plc.timeout_s": 0.02}))
    outages = [*[LinkFault.SILENT, LinkFault.CLOSED] * MOST_SESSIONS, LinkFault.RESTART]
    for fault in outages:
        await link.read()
        panel.faults["plc"] = fault
        for _ in range(2):
            with pytest.raises(LinkError):
                await link.write(command(2.0))
        del panel.faults["plc"]
        with pytest.raises(LinkError, match="no connection"):
            await link.write(command(2.0))
        assert await cycles_until_written(link, 5.0) == 1
    assert panel.setpoints == [5.0] * len(outages)


@PROTOCOLS
async def test_an_unanswered_write_resets_the_connection(served, linked, stack, panel, protocol):
    """Only a reset makes the kernel, and any proxy, throw away a setpoint that it still holds."""
    site, stalled, endings = await served(keys(protocol)), asyncio.Event(), asyncio.Queue()

    async def relay(reader, writer):
        onward_reader, onward = await asyncio.open_connection("127.0.0.1", site.plc.endpoint.port)

        async def back():
            while reply := await onward_reader.read(65536):
                writer.write(reply)

        replies = asyncio.create_task(back())
        try:
            while request := await reader.read(65536):
                if not stalled.is_set():
                    onward.write(request)
            endings.put_nowait("closed")
        except ConnectionResetError:
            endings.put_nowait("reset")
        replies.cancel()
        onward.close()

    proxy = await stack.enter_async_context(await asyncio.start_server(relay, "127.0.0.1", 0))
    through = keys(protocol, proxy.sockets[0].getsockname()[1]) | {"plc.timeout_s": 0.02}
    link = linked(with_keys(site, through), lambda _: not stalled.is_set())
    await link.read()
    stalled.set()
    with pytest.raises(LinkError, match="timed out"):
        await link.write(command(2.0))
    assert await asyncio.wait_for(endings.get(), 30) == "reset"


@pytest.mark.slow
@PROTOCOLS
@pytest.mark.parametrize("fault", OUTAGES)
async def test_on_the_wall_clock_the_setpoint_follows_within_3_s(served, linked, panel, protocol, fault):
    link = linked(await served(keys(protocol)), None)
    await cycles_until_written(link, 4.0, 0.1)
    panel.faults["plc"] = fault
    writing = asyncio.create_task(cycles_until_written(link, 5.0, 0.1))
    await asyncio.sleep(3.3)
    assert not writing.done()
    del panel.faults["plc"]
    returned_s = time.monotonic()
    await writing
    assert time.monotonic() - returned_s < 3
    assert panel.setpoints[-1] == 5.0


@pytest.mark.slow
@PROTOCOLS
async def test_a_plc_that_is_absent_at_start_and_later_replaced(linked, panel, protocol):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        site = load_site("dk2", keys(protocol, probe.getsockname()[1]))
    link = linked(site, None)
    for setpoint_mw in (4.0, 5.0):
        with pytest.raises(LinkError, match=r"no (connection|answer)"):
            await link.read()
        writing = asyncio.create_task(cycles_until_written(link, setpoint_mw, 0.1))
        async with serve_site(panel, site):
            returned_s = time.monotonic()
            await writing
            assert time.monotonic() - returned_s < 3
        assert panel.setpoints[-1] == setpoint_mw
