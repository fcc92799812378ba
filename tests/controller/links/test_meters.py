import asyncio
import struct

import pytest
from pymodbus.client import AsyncModbusTcpClient

from controller.links.link import LinkError
from fcr_core.fieldbus.wiring import mapped_points
from fcr_core.site import with_keys
from plant_sim.link_faults import LinkFault

FREE = "modbus://127.0.0.1:0"
METER = {"meter.url": FREE, "meter.map": "janitza-umg", "meter.timeout_s": 0.02}
STANDBY = {"standby_meter.url": FREE, "standby_meter.map": "siemens-pac4200"}


@pytest.mark.parametrize(
    ("name", "function", "frequency_at", "power_at", "power"),
    [
        ("janitza-umg", 3, 19050, 19026, 6.25e6),
        ("siemens-pac4200", 3, 55, 65, 6.25e6),
        ("schneider-iem3000", 3, 3109, 3059, 6250),
        ("eastron-sdm630", 4, 70, 52, 6.25e6),
    ],
)
async def test_shipped_meter_maps(served, linked, name, function, frequency_at, power_at, power):
    site = await served(METER | {"meter.map": name})
    async with AsyncModbusTcpClient("127.0.0.1", port=site.meter.endpoint.port) as client:
        read = client.read_holding_registers if function == 3 else client.read_input_registers
        words = [*(await read(frequency_at, count=2)).registers, *(await read(power_at, count=2)).registers]
    assert struct.unpack(">2f", struct.pack(">4H", *words)) == pytest.approx((49.95, power))
    assert (await linked(site).read())[:2] == pytest.approx((49.95, 6.25))


@pytest.mark.parametrize("fault", ["closed", "silent", "restart", "late", "short", "exception", "wrong_unit"])
async def test_a_failed_meter_takes_only_its_own_points(served, linked, panel, fault):
    link = linked(await served(METER | STANDBY))
    await link.read()
    panel.faults["meter"] = LinkFault(fault)
    reading = await link.read()
    assert (reading.frequency_hz, reading.power_mw, reading.storage_kg) == (None, None, 1200)
    assert reading.standby_frequency_hz == pytest.approx(49.96)
    assert list(link.meter_problems) == ["meter"]
    del panel.faults["meter"]
    assert (await link.read()).frequency_hz == pytest.approx(49.95)
    assert link.meter_problems == {}


async def test_a_silent_meter_is_not_waited_for(served, linked, panel):
    link = linked(await served(METER | {"meter.timeout_s": 60, "plc.timeout_s": 60}), None)
    panel.faults["meter"] = LinkFault.SILENT
    async with asyncio.timeout(30):
        readings = [await link.read() for _ in range(5)]
    assert {(reading.frequency_hz, reading.storage_kg) for reading in readings} == {(None, 1200)}


async def test_a_meter_slower_than_the_cycle_serves_a_later_one(served, linked, panel):
    site = await served(METER | {"meter.timeout_s": 0.1})
    link = linked(
        with_keys(site, {"meter.timeout_s": 30, "plc.timeout_s": 30, "control.cycle_s": 0.02}), None
    )
    panel.faults["meter"] = LinkFault.LATE
    async with asyncio.timeout(30):
        while (reading := await link.read()).frequency_hz is None:
            pass
    assert reading.frequency_hz == pytest.approx(49.95)


async def test_the_plc_frequency_stands_by_for_a_meter(served, linked, panel):
    site = await served(METER | {"meter.provides": ["frequency_hz"]})
    assert "standby_frequency_hz" in mapped_points(site)
    link, panel.faults["meter"] = linked(site), LinkFault.CLOSED
    reading = await link.read()
    assert (reading.frequency_hz, reading.power_mw) == (None, 6.25)
    assert reading.standby_frequency_hz == pytest.approx(49.96)


async def test_a_plc_with_nothing_to_read_is_still_known_to_be_there(served, linked, panel, map_file):
    only_setpoint = map_file('[points]\nsetpoint_mw = { address = 0, type = "float32" }')
    site = await served(METER | {"plc.map": only_setpoint})
    assert mapped_points(site) == {"frequency_hz", "power_mw", "setpoint_mw"}
    link = linked(site)
    assert (await link.read()).power_mw == 6.25
    panel.faults["plc"] = LinkFault.CLOSED
    with pytest.raises(LinkError):
        await link.read()


async def test_devices_behind_one_gateway(served, linked, panel, free_port):
    url = f"modbus://127.0.0.1:{free_port}"
    link = linked(await served(METER | {"plc.url": url, "meter.url": url, "meter.unit": 5}))
    assert (await link.read()).frequency_hz == pytest.approx(49.95)
    panel.faults["meter"] = LinkFault.SILENT
    assert (await link.read()).frequency_hz is None


async def test_a_bad_value_arrives_as_none(served, linked, panel):
    panel.values |= {"frequency_hz": None, "power_mw": float("inf")}
    assert (await linked(await served()).read())[:3] == (None, None, 117.5)
