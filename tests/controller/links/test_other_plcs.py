"""PLCs that were not programmed for this controller, simulated through real sockets."""

import asyncio
import contextlib
import struct
from datetime import timedelta

import pytest

from controller.check.site_check import check_site
from controller.check.write_test import try_writing
from controller.links.link import LinkError
from fcr_core.errors import InputError
from fcr_core.fieldbus.wiring import site_devices
from fcr_core.points import Command, PlantState, StackCommand
from fcr_core.products import Reserves
from fcr_core.site import load_site
from fcr_core.storage.journal.records import NoteKind
from fcr_core.storage.journal.simulated import MemoryJournal
from hil_tests.lockstep import run_lockstep
from plant_sim.link_faults import LinkFault
from plant_sim.scenario import Fault
from plant_sim.server import serve_site
from plant_sim.simulator import Simulator
from tests.controller.conftest import HOUR, make_plan

OFF, STARTING, STANDBY, ON, TRIPPED = PlantState
SOLD = (5, 1, 2, 3)
BOTH = pytest.mark.parametrize("protocol", ["modbus", "opcua"])


def changed(**points):
    """The reference map with these points changed."""
    return 'base = "reference"\n[points]\n' + "\n".join(f"{name} = {text}" for name, text in points.items())


@pytest.fixture
def drive(map_file):
    async def run(
        text, rows=(SOLD, SOLD), faults=(), protocol="modbus", keys=None, seconds=10, load_mw=5, hz=49.7
    ):
        """The second row begins after 2 s. Gives the simulator, the last record and the alarms by name."""
        name = map_file(text) if "\n" in text else text
        site = load_site(
            "dk2", {"plc.map": name, "control.frozen_s": 0, "control.cycle_s": 0.2} | (keys or {})
        )
        simulator = Simulator(site, lambda _: hz, load_mw, [Fault(**{"at_s": 0} | each) for each in faults])
        journal, start = MemoryJournal(), HOUR - timedelta(seconds=2)
        await run_lockstep(simulator, make_plan(*rows), start.timestamp(), seconds, protocol, journal)
        alarms = {note.name: note.text for note in journal.notes if note.kind is NoteKind.ALARM}
        return simulator, journal.records[-1], alarms

    return run


STOP = {"rows": [(5,), "off"], "seconds": 12}


async def test_a_setpoint_that_cannot_hold_zero_does_not_block_a_stop(drive):
    text = changed(setpoint_mw='{ type = "uint16", scale = 0.001, offset = 0.2 }')
    simulator, _, alarms = await drive(text, **STOP)
    assert (simulator.plant.state, simulator.command.setpoint_mw, alarms) == (OFF, 0.2, {})


@BOTH
@pytest.mark.slow
async def test_a_refused_setpoint_does_not_block_a_stop_and_is_named(drive, protocol):
    refusal = {"kind": "refused", "point": "setpoint_mw", "value": 1.6}
    simulator, _, alarms = await drive("reference", faults=[refusal], protocol=protocol, **STOP)
    assert simulator.plant.state is OFF
    assert "refuses" in alarms["link"]
    assert "refused setpoint_mw" in alarms["link"]

    text = changed(setpoint_mw="{ at_rest = 1.6 }")
    simulator, _, alarms = await drive(text, faults=[refusal], protocol=protocol, **STOP)
    assert (simulator.plant.state, alarms) == (OFF, {})


@BOTH
async def test_the_heartbeat_never_vouches_for_a_refused_setpoint(drive, protocol):
    simulator, last, _ = await drive(
        "reference", faults=[{"kind": "refused", "point": "setpoint_mw"}], protocol=protocol
    )
    assert (simulator.command.controller_heartbeat, last.maintained) == (0, Reserves(0, 0, 0))


@BOTH
@pytest.mark.parametrize(
    ("point", "alarm"),
    [("hydrogen_kg_per_h", []), ("storage_kg", ["points"]), ("delivery_kg_per_h", ["points"])],
)
async def test_a_point_that_the_plc_refuses_is_missing_alone(drive, protocol, point, alarm):
    _, last, alarms = await drive(
        "reference", faults=[{"kind": "refused", "point": point}], protocol=protocol
    )
    assert (last.power_mw, last.maintained, list(alarms)) == (
        pytest.approx(3, abs=1e-3),
        Reserves(*SOLD[1:]),
        alarm,
    )


async def test_a_plc_that_is_halted_from_the_start_is_found_out(drive):
    _, last, alarms = await drive("reference", faults=[{"kind": "halt"}])
    assert last.maintained == Reserves(0, 0, 0)
    assert "heartbeat stands still" in alarms["link"]


@pytest.mark.parametrize("no_value", [", no_value = 32767", ""])
async def test_a_tank_sensor_without_a_value_is_not_a_full_tank(drive, no_value):
    text = changed(storage_kg=f'{{ type = "int16"{no_value} }}')
    fault = {"kind": "misread", "point": "storage_kg", "value": 32767, "for_s": 99}
    _, last, alarms = await drive(text, faults=[fault], keys={"hydrogen.storage_max_kg": 5000})
    assert (last.maintained, list(alarms)) == (Reserves(*SOLD[1:]), ["points"])
    assert "storage_kg" in alarms["points"]


async def test_a_heartbeat_in_a_coil_reaches_a_slow_task(drive):
    text = changed(controller_heartbeat='{ table = "coil", type = "bool" }')
    keys = {"simulator.scan_s": 0.2, "control.cycle_s": 0.1}
    _, last, alarms = await drive(text, keys=keys)
    assert (last.power_mw, alarms) == (pytest.approx(3, abs=1e-3), {})


@BOTH
async def test_a_mask_keeps_a_warning_bit_out_of_the_state(drive, protocol):
    warning = {"kind": "set_bits", "point": "state", "value": 0x100}
    _, last, alarms = await drive(changed(state="{ mask = 0x0F }"), faults=[warning], protocol=protocol)
    assert (last.state, last.maintained, alarms) == (ON, Reserves(*SOLD[1:]), {})


IN_WORDS = """
[modbus]
write_function = 6
[points]
frequency_hz = { address = 0, type = "float32", node = "ns=2;i=4000000000" }
power_mw = { address = 2, type = "float32", node = "ns=2;b=cG93ZXI=" }
state = { address = 4, type = "uint16", mask = 0x0700, node = "ns=2;s=status" }
remote = { address = 4, type = "uint16", bit = 15, node = "ns=2;s=status" }
plant_heartbeat = { address = 4, type = "uint16", bit = 0, node = "ns=2;s=status" }
setpoint_mw = { address = 10, type = "uint16", scale=0.01, power_unit="% of production", node = "ns=2;i=1" }
run = { address = 11, type = "uint16", bit = 0, commands = {off=0, standby=0, on=1}, node = "ns=2;i=2" }
warm = { address = 11, type = "uint16", bit = 1, commands = {off=0, standby=1, on=1}, node = "ns=2;i=2" }
controller_heartbeat = { address = 11, type = "uint16", mask = 0xFF00, node = "ns=2;i=2" }
enable = { address = 12, type = "uint16", constant = 0xA5, node = "ns=2;s=enable" }
"""
IN_COILS = """
[points]
frequency_hz = { address = 0, type = "float32", node = "ns=2;s=f" }
power_mw = { address = 2, type = "float32", node = "ns=2;s=p" }
running = { address = 0, table = "discrete", node = "ns=2;s=running" }
standby = { address = 1, table = "discrete", node = "ns=2;s=ready" }
tripped = { address = 2, table = "discrete", node = "ns=2;s=fault" }
setpoint_mw = { address = 10, type = "float32", node = "ns=2;s=s" }
start = { address = 0, table = "coil", commands = { on = 1 }, node = "ns=2;s=start" }
stop = { address = 1, table = "coil", commands = { off = 1, standby = 1 }, node = "ns=2;s=stop" }
controller_heartbeat = { address = 2, table = "coil", node = "ns=2;s=beat" }
"""


@BOTH
@pytest.mark.parametrize("text", [IN_WORDS, IN_COILS], ids=["words", "coils"])
@pytest.mark.slow
async def test_a_plant_in_bits_is_started_controlled_stopped_and_seen_to_trip(drive, protocol, text):
    keys = {"control.cycle_s": 0.25, "simulator.scan_s": 0}
    # The simulator's own heartbeat counts its scans, of which the status word shows the lowest bit.
    _, last, alarms = await drive(
        text, ["standby", SOLD], protocol=protocol, load_mw=None, keys=keys, seconds=12
    )
    assert (last.state, last.power_mw, alarms) == (ON, pytest.approx(3, abs=2e-3), {})
    trip = {"kind": "trip", "at_s": 10}
    simulator, last, alarms = await drive(text, [(5,), "standby"], [trip], protocol, keys, seconds=11)
    assert (simulator.command.state_command, last.state, list(alarms)) == (STANDBY, TRIPPED, ["tripped"])


async def test_bits_and_percent_go_out_as_the_map_says(library_server, linked, map_file):
    port, requests = await library_server(0, [0, 0, 0, 0, 0x8301, *[0] * 10])
    link = linked(load_site("dk2", {"plc.url": f"modbus://127.0.0.1:{port}", "plc.map": map_file(IN_WORDS)}))
    assert (await link.read())[6:9] == (ON, 1, True)
    await link.write(Command(5, 5, ON, 0x1234, 0))
    # 5 MW makes 95.955 of 175.47 kg/h.
    assert requests[1:] == [(6, 10, [5468]), (6, 12, [0xA5]), (6, 11, [0x3403])]


async def test_enapters_registers_are_written_only_on_change(drive, monkeypatch):
    writes, write = [], Simulator.write
    monkeypatch.setattr(Simulator, "write", lambda self, *point: (writes.append(point), write(self, *point)))
    keys = {
        "meter": {"url": "modbus://127.0.0.1:5021", "map": "janitza-umg"},
        "electrolyzer": {"curve": [[6, 60], [10, 100]], "standby_mw": 0.1},
    }
    simulator, last, alarms = await drive("enapter-el", [(8,), "standby"], keys=keys, load_mw=8, seconds=30)
    assert (simulator.plant.state, last.state, alarms) == (STANDBY, STANDBY, {})
    assert simulator.command.setpoint_mw == pytest.approx(6)
    assert len(writes) < 25
    _, last, alarms = await drive(
        "enapter-el", [(8,), (8,)], [{"kind": "trip"}], keys=keys, load_mw=8, seconds=1
    )
    assert (last.state, list(alarms)) == (TRIPPED, ["tripped"])


@pytest.mark.parametrize(("protocol", "stacks"), [("modbus", 4), ("modbus", 16), ("opcua", 16)])
@pytest.mark.slow
async def test_stacks_through_sockets_also_on_a_server_with_operation_limits(drive, protocol, stacks):
    keys = {"electrolyzer.stacks": stacks, "simulator.strict_opcua": True, "control.cycle_s": 0.5}
    trip = {"kind": "trip", "at_s": 3, "stack": 2}
    _, last, alarms = await drive("reference-stacks", [(5, 1, 2, 4)] * 2, [trip], protocol, keys)
    assert (last.power_mw, last.stacks_on) == (pytest.approx(3, abs=1e-3), stacks - 1)
    assert last.maintained == pytest.approx(Reserves(1, 2, 4 - 10 / stacks))
    assert "stack" in alarms


async def test_the_reference_stacks_map_has_the_documented_addresses():
    plc = site_devices(load_site("dk2", {"electrolyzer.stacks": 4, "plc.map": "reference-stacks"}))[0]
    addresses = [tag.address for tag in plc.tags if tag.name.startswith("stack3")]
    assert addresses == [25, 27, 29, 118, 120, 122]


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (changed(setpoint_mw='{ type = "uint16", scale = 0.001, at_rest = -5 }'), {}, "at_rest does not fit"),
        ('base = "reference"\n[modbus]\nwrite_function = 6', {}, "in halves"),
        (changed(state="{ mask = 3 }"), {}, "one of its codes does not fit its bits"),
        (changed(run='{ address = 12, type = "uint16", bit = 9, constant = 1 }'), {}, "share address 12"),
        (changed(power_mw='{ node = "ns=2;i=4294967296" }'), {}, "no node id"),
        (changed(), {"plc.url": "modbus-rtu://127.0.0.1:502", "plc.unit": 0}, "1 to 247"),
        (changed(), {"plc.url": "modbus-rtu://127.0.0.1:502", "plc.unit": 248}, "1 to 247"),
        ('base = "reference-stacks"', {"electrolyzer.stacks": 18}, "share address 100"),
        (changed(stack1_power_mw='{ address = 20, type = "float32" }'), {}, "stack1 has no state_command"),
    ],
)
def test_a_map_that_would_misbehave_is_refused(map_file, text, keys, message):
    with pytest.raises(InputError, match=message):
        site_devices(load_site("dk2", keys | {"plc.map": map_file(text)}))


@pytest.mark.parametrize(
    ("fault", "url", "remedy"),
    [
        ("no_transaction_id", "modbus", "echoes_transaction = false"),
        ("wrong_unit", "modbus", "came from unit 2"),
        ("echo", "modbus-rtu", "adapter's echo"),
        ("needs_pause", "modbus", "Set pause_s"),
    ],
)
async def test_check_tells_the_kinds_of_silence_apart(served, panel, monkeypatch, fault, url, remedy):
    monkeypatch.setattr("controller.check.survey.UNHURRIED_S", 0.5)
    site = await served({"plc.url": f"{url}://127.0.0.1:0", "plc.timeout_s": 0.3})
    panel.faults["plc"] = LinkFault(fault)
    check = await check_site(site, 0)
    assert check.verdict != "pass"
    assert remedy in " ".join([*check.unreachable.values(), *(each.text for each in check.findings)])


async def test_a_device_that_does_not_echo_the_transaction_id_can_be_mapped(served, linked, panel, map_file):
    text = 'base = "reference"\n[modbus]\nechoes_transaction = false'
    link = linked(await served({"plc.map": map_file(text), "plc.timeout_s": 30}))
    panel.faults["plc"] = LinkFault.NO_TRANSACTION_ID
    assert (await link.read()).power_mw == 6.25


async def test_after_a_lost_rtu_frame_a_meter_that_gives_only_whole_values_is_read_again(
    served, linked, panel, map_file
):
    text = """[points]
    frequency_hz = { address = 70, type = "float32" }
    setpoint_mw = { address = 0, type = "float32" }"""
    link = linked(
        await served({"plc.url": "modbus-rtu://127.0.0.1:0", "plc.map": map_file(text), "plc.timeout_s": 0.3})
    )
    await link.read()
    for fault in (LinkFault.SILENT, LinkFault.WHOLE_VALUES, LinkFault.WHOLE_VALUES):
        panel.faults["plc"] = fault
        with pytest.raises(LinkError):
            await link.read()
    assert (await link.read()).frequency_hz == pytest.approx(49.95)


@pytest.fixture
def write_test(stack, map_file, monkeypatch):
    monkeypatch.setattr("controller.check.write_test._WATCH_S", 0.1)

    async def run(text, change=None, faults=(), url="modbus://127.0.0.1:0"):
        site = load_site("dk2", {"plc.url": url, "plc.map": map_file(text), "plc.timeout_s": 30})
        simulator = Simulator(site, lambda _: 50.0, 5, [Fault(at_s=0, **each) for each in faults])
        before = simulator.command = simulator.command._replace(**change or {})
        findings = await try_writing(await stack.enter_async_context(serve_site(simulator, site)))
        assert simulator.command[:5] == pytest.approx(before[:5], abs=1e-3)
        return [each.level for each in findings], simulator.command is not before

    return run


@pytest.mark.parametrize("url", ["modbus://127.0.0.1:0", "opc.tcp://127.0.0.1:0"])
@pytest.mark.parametrize("text", [changed(), IN_WORDS, IN_COILS], ids=["reference", "words", "coils"])
@pytest.mark.slow
async def test_the_write_test_writes_back_what_is_there(write_test, text, url):
    assert await write_test(text, {"controller_heartbeat": 1}, url=url) == ([], True)


@pytest.mark.parametrize("change", [{"setpoint_mw": 0}, {"fallback_mw": 9}, {"state_command": OFF}])
async def test_the_write_test_writes_nothing_that_the_plant_is_not_doing(write_test, change):
    assert await write_test(changed(), change) == (["warning"], False)


async def test_the_write_test_finds_a_refusal(write_test):
    assert (await write_test(changed(), faults=[{"kind": "refused", "point": "fallback_mw"}]))[0] == ["error"]


@pytest.fixture
def stand_in(stack, linked, map_file):
    """A Modbus TCP device of holding registers. `answer` may replace a reply, or withhold it with `b""`."""

    async def serve(text, registers, answer=lambda unit, request: None, keys=None):
        async def handle(reader, writer):
            with (
                contextlib.suppress(asyncio.IncompleteReadError, ConnectionError),
                contextlib.closing(writer),
            ):
                while head := await reader.readexactly(7):
                    unit, request = head[6], await reader.readexactly(int.from_bytes(head[4:6]) - 1)
                    function, address, number = struct.unpack(">BHH", request[:5])
                    if (reply := answer(unit, request)) is None and function == 6:
                        registers[unit, address], reply = number, request
                    elif reply is None:
                        words = [registers.get((unit, address + at), 0) for at in range(number)]
                        reply = struct.pack(f">BB{number}H", 3, 2 * number, *words)
                    if reply:
                        writer.write(head[:4] + struct.pack(">HB", len(reply) + 1, unit) + reply)

        server = await stack.enter_async_context(await asyncio.start_server(handle, "127.0.0.1", 0))
        plc = {
            "url": f"modbus://127.0.0.1:{server.sockets[0].getsockname()[1]}",
            "map": map_file(text),
            "timeout_s": 1,
        }
        site = load_site("dk2", {"plc": plc} | (keys or {}))
        return site, linked(site, None)

    return serve


SINGLES = """
[modbus]
write_function = 6
[points]
frequency_hz = { address = 0, type = "uint16", scale = 0.001 }
"""
OWN_POINTS = """
state = { address = 1, type = "uint16" }
power_mw = { address = 2, type = "uint16", scale = 0.001 }
setpoint_mw = { address = 10, type = "uint16", scale = 0.001 }
state_command = { address = 11, type = "uint16", on_change = true }
"""


@pytest.mark.parametrize("reply", [bytes([6, 0, 10, 6, 64]), bytes([0x86, 6])], ids=["clamped", "busy"])
async def test_no_answer_to_a_setpoint_blocks_a_stop(stand_in, reply):
    registers = {(1, 1): 3, (1, 11): 3}
    _, link = await stand_in(
        SINGLES + OWN_POINTS, registers, lambda _, request: reply if request[2] == 10 else None
    )
    await link.read()
    with pytest.raises(LinkError, match="refused setpoint_mw"):
        await link.write(Command(0, 0, OFF, 1, 0))
    assert registers[1, 11] == 0


async def test_a_stop_that_is_written_on_change_is_repeated_while_it_is_not_obeyed(stand_in):
    registers = {(1, 1): 3}
    _, link = await stand_in(SINGLES + OWN_POINTS, registers, keys={"control.cycle_s": 1})
    written_at = []
    for second in range(70):
        registers[1, 11] = 3
        await link.read()
        await link.write(Command(0, 0, OFF, 1, 0))
        written_at += [second] * (registers[1, 11] == 0)
    assert written_at == [0, 31, 62]


@pytest.mark.parametrize(
    "reply", [b"", bytes([0x83, 11]), bytes([3, 4, 0, 9, 0, 0])], ids=["silent", "gateway", "code"]
)
async def test_one_stack_that_cannot_be_read_counts_as_tripped_and_the_others_obey(stand_in, reply):
    registers = {(unit, address): 3 for unit in (1, 2, 3) for address in (1, 11)}
    text = SINGLES + "[stacks]\nunit_step = 1\n[stacks.points]" + OWN_POINTS
    _, link = await stand_in(
        text,
        registers,
        lambda unit, request: reply if unit == 2 and request[0] == 3 else None,
        {"electrolyzer.stacks": 3},
    )
    assert [each.state for each in (await link.read()).stacks] == [ON, TRIPPED, ON]
    await link.write(Command(0, 0, OFF, 1, 0, stacks=(StackCommand(0, 0, OFF),) * 3))
    assert (registers[1, 11], registers[3, 11], "stack2_state" in link.point_problems) == (0, 0, True)


async def test_the_write_test_clears_no_bit_of_a_shared_word(stand_in, monkeypatch):
    monkeypatch.setattr("controller.check.write_test._WATCH_S", 0.1)
    registers = {(1, 1): 3, (1, 2): 5000, (1, 10): 5000, (1, 11): 0x33}
    site, _ = await stand_in(SINGLES + OWN_POINTS.replace("on_change = true", "mask = 3"), registers)
    (finding,) = await try_writing(site)
    assert ("other bits set" in finding.text, registers[1, 11]) == (True, 0x33)
