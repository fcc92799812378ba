import asyncio
import json
import os
import stat
from itertools import count

import pytest

from controller.check.site_check import check_site
from controller.check.survey import Sample, Survey
from fcr_core.fieldbus.wiring import site_devices
from fcr_core.inputs.settings import SHIPPED
from fcr_core.points import PlantState
from fcr_core.site import load_site, with_keys
from plant_sim.link_faults import LinkFault

REFERENCE = (SHIPPED / "maps" / "reference.toml").read_text()
METER = {"meter.url": "modbus://127.0.0.1:0", "meter.map": "schneider-iem3000"}


def shifted(by):
    head, *rest = REFERENCE.split("address = ")
    moved = [f"{int(part.partition(',')[0]) + by},{part.partition(',')[2]}" for part in rest]
    return "address = ".join([head, *moved])


def swapped(order):
    return REFERENCE.replace("unit = 1", f'byte_order = "{order}"')


def texts(check, level):
    return " ".join(finding.text for finding in check.findings if finding.level == level)


@pytest.fixture
def alive(panel):
    """The frequency and the heartbeat move on at every request."""
    requests, still = count(), panel.points

    def points():
        beat = next(requests)
        return still() | {"plant_heartbeat": beat, "frequency_hz": 49.95 + beat % 7 / 1000}

    panel.points = points


@pytest.mark.usefixtures("alive")
async def test_a_sound_site_passes_and_nothing_is_written(served, panel):
    check = await check_site(await served(METER | {"meter.provides": ["power_mw"], "control.cycle_s": 1}), 0)
    assert (check.verdict, check.findings, panel.writes) == ("pass", [], [])
    assert [set(survey.numbers) for survey in check.surveys] == [
        set(panel.values) - {"standby_frequency_hz"},
        {"power_mw"},
    ]


@pytest.mark.parametrize(
    ("actual", "written", "advice"),
    [
        (swapped("CDAB"), REFERENCE, 'would make sense with the words swapped (byte_order = "CDAB").'),
        (REFERENCE, swapped("CDAB"), 'would make sense with the words swapped (byte_order = "ABCD").'),
        (swapped("BADC"), REFERENCE, 'would make sense with the bytes swapped (byte_order = "BADC").'),
        (REFERENCE, shifted(1), "would make sense with the address one lower (0 for 1;"),
        (shifted(1), REFERENCE, "would make sense with the address one higher (1 for 0;"),
        (swapped("CDAB"), shifted(1), "one lower (0 for 1; a map counts from zero) and the words swapped"),
        (
            REFERENCE.replace("address = 2,", 'address = 2, byte_order = "CDAB",'),
            REFERENCE,
            'It would be 6.25 with the words swapped (byte_order = "CDAB")',
        ),
        (
            REFERENCE.replace("address = 2,", 'address = 2, power_unit = "kW",'),
            REFERENCE,
            '6.25 with power_unit = "kW"',
        ),
        (REFERENCE.replace("address = 0,", 'address = 0, table = "input",'), REFERENCE, 'table = "input"'),
        (REFERENCE, REFERENCE.replace("address = 100", "address = 200"), "setpoint_mw cannot be read"),
        (
            REFERENCE + "[states]\non = 30\n[commands]\noff = 0\nstandby = 2\non = 3",
            REFERENCE,
            "state shows the code 30",
        ),
    ],
    ids=range(11),
)
async def test_slips_in_a_map_are_pointed_out(served, map_file, panel, actual, written, advice):
    site = await served({"plc.map": map_file(actual, "actual.toml")})
    check = await check_site(with_keys(site, {"plc.map": map_file(written)}), 0)
    assert check.verdict == "fail"
    assert advice in texts(check, "error")
    assert panel.writes == []


async def test_floats_one_register_off_are_not_just_blamed_on_their_word_order(served, map_file):
    def floats_from(address):
        return f"""
            [modbus]
            byte_order = "CDAB"
            [points]
            frequency_hz = {{ address = {address}, type = "float32" }}
            power_mw = {{ address = {address + 2}, type = "float32" }}
            state = {{ address = 40, type = "uint16" }}
            setpoint_mw = {{ address = 50, type = "float32" }}
        """

    actual = floats_from(10) + 'storage_kg = { address = 14, type = "float32" }'
    site = await served({"plc.map": map_file(actual, "actual.toml")})
    errors = texts(await check_site(with_keys(site, {"plc.map": map_file(floats_from(11))}), 0), "error")
    assert 'byte_order = "ABCD"' in errors
    assert "the address one lower (10 for 11;" in errors


async def test_a_meter_map_copied_from_a_manual_that_counts_from_one(served, map_file):
    site = await served(METER)
    text = (SHIPPED / "maps" / "schneider-iem3000.toml").read_text()
    from_one = map_file(text.replace("3109", "3110").replace("3059", "3060"))
    check = await check_site(with_keys(site, {"meter.map": from_one}), 0)
    assert "address one lower (3109 for 3110" in texts(check, "error")


async def test_what_is_odd_but_usable_is_a_warning(served, panel, map_file):
    coarse = REFERENCE.replace('100, type = "float32"', '100, type = "uint16", power_unit = "%"')
    panel.values |= {"remote": False, "power_mw": 0.00625, "standby_frequency_hz": 50.05}
    site = await served(METER | {"plc.map": map_file(coarse)})
    checking = asyncio.create_task(check_site(site, 0.1))
    while not checking.done():
        panel.values["controller_heartbeat"] += 1
        panel.values["plant_heartbeat"] += 1
        await asyncio.sleep(0.005)
    check = checking.result()
    assert check.verdict == "pass"
    for warning in (
        "never changed",
        "a controller is running",
        "local mode",
        "Check power_unit",
        "stand-by says 50.050",
        "steps of 0.1 MW",
    ):
        assert warning in texts(check, "warning")


async def test_a_dead_meter_leaves_the_site_unjudged(served, panel, map_file):
    without_heartbeat = map_file('base = "reference"\n[points]\nplant_heartbeat = false')
    site, panel.faults["meter"] = await served(METER | {"plc.map": without_heartbeat}), LinkFault.CLOSED
    check = await check_site(site, 0)
    assert (check.verdict, list(check.unreachable), len(check.surveys)) == ("unjudged", ["meter"], 1)


async def test_opcua_status_codes_and_rights_are_reported(served, panel, map_file):
    site = await served({"plc.url": "opc.tcp://127.0.0.1:0"})
    panel.values |= {"frequency_hz": None, "state": PlantState.ON}
    wrong = REFERENCE.replace("s=storage_kg", "s=tank").replace("s=fallback_mw", "s=storage_kg")
    errors = texts(await check_site(with_keys(site, {"plc.map": map_file(wrong)}), 0), "error")
    assert "frequency_hz cannot be read: BadSensorFailure" in errors
    assert "storage_kg cannot be read: BadNodeIdUnknown" in errors
    assert "fallback_mw cannot be written: this user may not write it" in errors
    assert panel.writes == []


@pytest.mark.parametrize("update_s", [0.02, 0.1, 0.2])
def test_the_update_rate_sees_through_repeated_values_and_hold_ups(update_s):
    """A coarse meter that mostly forms the same value again, polled every 12 ms but for one long pause."""
    millihertz = [1, 1, 1, 2, 3, 3, 3, 3, 4, 4, 4, 5, 6, 6, 6] * 10
    times_s = [n * 0.012 for n in range(245) if not 40 < n < 66]
    samples = [Sample(s, 0.002, {"frequency_hz": 50 + millihertz[int(s / update_s)] / 1000}) for s in times_s]
    survey = Survey(site_devices(load_site())[0], samples[0].numbers, samples, [])
    assert survey.update_s == pytest.approx(update_s, abs=0.012)


def test_check_without_a_plc_could_not_run(h2fcr, free_port):
    done = h2fcr("check", "--set", f"plc.url=modbus://127.0.0.1:{free_port}", "--json", status=3)
    assert done.json["verdict"] == "unjudged"
    assert "connection refused" in done.stderr


@pytest.mark.slow
def test_from_making_certificates_to_checking_a_secured_simulator(h2fcr, start_h2fcr, tmp_path, free_port):
    keys = h2fcr("certificate", "--simulator").stdout.partition("[plc]")[2]
    assert stat.S_IMODE((tmp_path / "certificates/client.key").stat().st_mode) == 0o600
    before = (tmp_path / "certificates/client.key").read_bytes()
    assert h2fcr("certificate", "--json").json["client"]["new"] is False
    assert (tmp_path / "certificates/client.key").read_bytes() == before

    plc = f'[plc]\nurl = "opc.tcp://127.0.0.1:{free_port}"\nuser = "fcr"\ntimeout_s = 30\n{keys}'
    (tmp_path / "site.toml").write_text(f'base = "dk2"\n{plc}\n[simulator]\nstrict_opcua = true')
    secret = {"H2FCR_PLC_PASSWORD": os.urandom(8).hex()}
    start_h2fcr("sim", "--site", "site.toml", env=secret).wait_for("Serving")
    result = h2fcr("check", "--site", "site.toml", "--json", env=secret).json
    assert result["devices"]["plc"]["points"]["state"]["value"] == "standby"
    assert result["devices"]["plc"]["points"]["frequency_hz"]["value"] == pytest.approx(50, abs=0.2)
    assert secret["H2FCR_PLC_PASSWORD"] not in json.dumps(result)
    refused = h2fcr("check", "--site", "site.toml", env={"H2FCR_PLC_PASSWORD": "wrong"}, status=3)
    assert "user and password" in refused.stderr
