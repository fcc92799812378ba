"""The link and the simulator's server share their conversions, so each is held to literal bytes here."""

import asyncio
import struct
import time

import pytest
from pymodbus.client import AsyncModbusTcpClient

from controller.links.link import LinkError
from fcr_core.points import Command, PlantState, Reading
from fcr_core.site import load_site, with_keys

COMMAND = Command(4.5, 6.0, PlantState.ON, 40000, 90.0)
ODD_MAP = """
[modbus]
unit = 7
byte_order = "CDAB"
[states]
off = 10
standby = 20
on = [31, 30]
tripped = 99
[commands]
off = 1
standby = 5
on = 9
[points]
frequency_hz = { address = 300, table = "input", type = "int16", scale = 0.001, offset = 50 }
power_mw = { address = 301, table = "input", type = "float32", power_unit = "kW" }
delivered_kg = { address = 20, unit = 8, type = "uint32", byte_order = "ABCD" }
state = { address = 40, type = "uint16" }
remote = { address = 41, type = "uint16", bit = 3 }
plant_heartbeat = { address = 5, table = "discrete" }
controller_heartbeat = { address = 9, type = "int16" }
setpoint_mw = { address = 50, type = "uint16", scale = 0.1, power_unit = "%" }
state_command = { address = 51, type = "uint16" }
"""


async def raw_client(stack, site):
    return await stack.enter_async_context(AsyncModbusTcpClient("127.0.0.1", port=site.plc.endpoint.port))


async def test_a_cycle_on_the_reference_map_is_one_read_and_one_write(library_server, linked):
    shown = struct.unpack(">15H", struct.pack(">5fI3H", 49.875, 6.25, 117.5, 1200, 10, 70000, 3, 7, 1))
    port, requests = await library_server(0, [*shown, *[0] * 100])
    link = linked(load_site("dk2", {"plc.url": f"modbus://127.0.0.1:{port}"}))
    assert await link.read() == Reading(49.875, 6.25, 117.5, 1200, 10, 70000, PlantState.ON, 7, True)
    await link.write(COMMAND)
    assert requests == [(3, 0, 15), (16, 100, [0x4090, 0, 0x40C0, 0, 3, 40000, 0x42B4, 0])]


@pytest.mark.parametrize(
    ("order", "registers"),
    [
        ("ABCD", [0x4247, 0xCCCD]),
        ("CDAB", [0xCCCD, 0x4247]),
        ("BADC", [0x4742, 0xCDCC]),
        ("DCBA", [0xCDCC, 0x4742]),
    ],
)
async def test_byte_orders_are_read_and_written(library_server, linked, map_file, order, registers):
    port, requests = await library_server(0, [*registers, 0, 0])
    points = (
        f'frequency_hz = {{ address = 0, type = "float32", byte_order = "{order}" }}\n'
        f'setpoint_mw = {{ address = 2, type = "float32", byte_order = "{order}", scale = 0.1 }}'
    )
    keys = {"plc.url": f"modbus://127.0.0.1:{port}", "plc.map": map_file(f"[points]\n{points}")}
    link = linked(load_site("dk2", keys))
    assert await link.read() == Reading(frequency_hz=pytest.approx(49.95))
    await link.write(COMMAND._replace(setpoint_mw=4.995))
    assert requests[-1] == (16, 2, registers)


async def test_the_simulator_serves_an_odd_map_as_it_is_written(served, stack, map_file, panel):
    client = await raw_client(stack, await served({"plc.map": map_file(ODD_MAP)}))
    # -50 mHz, and 6250 kW with its words swapped.
    assert (await client.read_input_registers(300, count=3, device_id=7)).registers == [65486, 0x5000, 0x45C3]
    assert (await client.read_holding_registers(40, count=2, device_id=7)).registers == [31, 0b1000]
    assert (await client.read_holding_registers(20, count=2, device_id=8)).registers == [1, 4464]
    assert (await client.read_discrete_inputs(5, device_id=7)).bits[0] is True
    await client.write_registers(50, [455, 5], device_id=7)
    await client.write_register(51, 77, device_id=7)
    assert panel.writes == [("setpoint_mw", pytest.approx(4.55)), ("state_command", PlantState.STANDBY)]
    panel.values["frequency_hz"] = None
    assert (await client.read_input_registers(300, device_id=7)).registers == [0x8000]

    assert (await client.read_holding_registers(41, count=2, device_id=7)).exception_code == 2
    assert (await client.write_register(40, 10, device_id=7)).exception_code == 2
    assert (await client.read_holding_registers(40, device_id=1)).exception_code == 11


async def test_the_link_speaks_an_odd_map(served, linked, map_file, panel):
    link = linked(await served({"plc.map": map_file(ODD_MAP)}))
    assert await link.read() == Reading(
        pytest.approx(49.95), 6.25, delivered_kg=70000, state=PlantState.ON, plant_heartbeat=1, remote=True
    )
    await link.write(COMMAND)
    # The heartbeat has the lowest address, and still goes last.
    assert panel.writes == [
        ("setpoint_mw", pytest.approx(4.5)),
        ("state_command", 3),
        ("controller_heartbeat", -25536),
    ]
    assert await link.read_back() == dict(panel.writes)


async def test_a_heartbeat_in_a_coil_toggles_once_a_second(served, linked, map_file, panel):
    in_a_coil = ODD_MAP.replace('address = 9, type = "int16"', 'address = 9, table = "coil"')
    link = linked(await served({"plc.map": map_file(in_a_coil)}))
    await link.read()
    for heartbeat, bit in ((9, 0), (10, 1), (19, 1), (20, 0)):
        await link.write(COMMAND._replace(controller_heartbeat=heartbeat))
        assert panel.values["controller_heartbeat"] == (await link.read_back())["controller_heartbeat"] == bit


async def test_a_state_code_that_the_map_lacks_is_not_taken_for_running(served, linked, map_file):
    site = await served({"plc.map": map_file(ODD_MAP)})
    link = linked(with_keys(site, {"plc.map": map_file(ODD_MAP.replace("[31, 30]", "30"), "other.toml")}))
    with pytest.raises(LinkError, match="31 is not in the map"):
        await link.read()


async def test_a_command_that_is_no_number_or_does_not_fit_is_not_sent(served, linked, map_file, panel):
    link = linked(await served({"plc.map": map_file(ODD_MAP)}))
    await link.read()
    for setpoint_mw in (float("nan"), -1, 700):
        with pytest.raises(LinkError):
            await link.write(COMMAND._replace(setpoint_mw=setpoint_mw))
    assert {point for point, _ in panel.writes} == {"state_command"}


async def test_reads_span_gaps_and_keep_their_size_and_pause(library_server, linked, map_file):
    port, requests = await library_server(0, [0] * 40)
    names = {"frequency_hz": 0, "power_mw": 4, "storage_kg": 8, "available_mw": 20, "setpoint_mw": 30}
    points = "\n".join(f'{name} = {{ address = {at}, type = "float32" }}' for name, at in names.items())
    options = "[modbus]\nmax_gap = 2\nmax_registers = 8\npause_s = 0.05"
    keys = {"plc.url": f"modbus://127.0.0.1:{port}", "plc.timeout_s": 30}
    link = linked(load_site("dk2", keys | {"plc.map": map_file(f"{options}\n[points]\n{points}")}), None)
    started_s = time.monotonic()
    await link.read()
    assert time.monotonic() - started_s >= 2 * 0.05
    assert requests == [(3, 0, 6), (3, 8, 2), (3, 20, 2)]


async def test_rtu_on_a_serial_line_with_a_meter_on_the_same_bus(serial_pair, served, linked, panel):
    def keys(url):
        return {"plc.url": url, "meter.url": url, "meter.map": "eastron-sdm630", "meter.unit": 2}

    await served(keys(serial_pair[0]))
    link = linked(load_site("dk2", keys(serial_pair[1])))
    reading = await link.read()
    assert (reading.frequency_hz, reading.standby_frequency_hz) == pytest.approx((49.95, 49.96))
    await link.write(COMMAND)
    assert panel.setpoints == [4.5]


async def test_rtu_frames_are_those_of_the_specification(served):
    site = await served({"plc.url": "modbus-rtu://127.0.0.1:0"})
    reader, writer = await asyncio.open_connection("127.0.0.1", site.plc.endpoint.port)
    writer.write(bytes.fromhex("01 03 0000 0002 c40b"))
    assert (await reader.readexactly(9))[:7] == bytes.fromhex("01 03 04 4247 cccd")
    writer.close()


async def test_a_missing_serial_port_is_a_link_error(linked, tmp_path):
    with pytest.raises(LinkError, match="no such file"):
        await linked(load_site("dk2", {"plc.url": f"modbus-rtu://{tmp_path}/tty"})).read()


async def test_a_garbled_reply_skips_one_read_and_raises_nothing_else(linked, stack, caplog):
    replies = [bytes([3, 30, 1, 2]), bytes([3, 30]) + struct.pack(">f26x", 50)]

    async def answer(reader, writer):
        while replies:
            request, pdu = await reader.readexactly(12), replies.pop(0)
            writer.write(request[:4] + struct.pack(">HB", len(pdu) + 1, 1) + pdu)
        writer.close()

    server = await stack.enter_async_context(await asyncio.start_server(answer, "127.0.0.1", 0))
    link = linked(load_site("dk2", {"plc.url": f"modbus://127.0.0.1:{server.sockets[0].getsockname()[1]}"}))
    with pytest.raises(LinkError, match="sent 2 bytes, not 30"):
        await link.read()
    assert (await link.read()).frequency_hz == 50
    assert not [record for record in caplog.records if record.name == "asyncio"]
