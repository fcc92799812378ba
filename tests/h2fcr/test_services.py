import asyncio
import time
from datetime import UTC, datetime, timedelta

import pytest

from controller.links.site_link import open_link
from fcr_core.fieldbus.endpoint import loopback_url
from fcr_core.site import load_site
from fcr_core.storage.journal.reader import read_records


async def test_sim_serves_a_scenario(start_h2fcr, tmp_path, free_port):
    faults = '[{kind = "derate", at_s = 0, mw = 7}, {kind = "local", at_s = 0}]'
    trips = "[{at_s = 0, lost_mw = 1450}]"
    scenario = f"load_mw = 6\nstorage_kg = 900\nfaults = {faults}\ngrid_trips = {trips}"
    (tmp_path / "faults.toml").write_text(scenario)
    url = loopback_url("modbus", free_port)
    simulator = start_h2fcr("sim", "--scenario", "faults.toml", "--set", f"plc.url={url}")
    simulator.wait_for("Serving")
    await asyncio.sleep(1.5)
    link = open_link(load_site("dk2", {"plc.url": url}), is_sound=lambda _: True)
    reading = await link.read()
    await link.close()
    assert (reading.power_mw, reading.available_mw, reading.remote) == (6, 7, False)
    assert reading.storage_kg == pytest.approx(900, abs=2)
    assert reading.frequency_hz < 49.9
    assert simulator.stop() == 0


@pytest.mark.slow
@pytest.mark.parametrize("protocol", ["modbus", "opcua"])
def test_sim_and_run_as_two_processes_leave_a_journal_that_passes(
    h2fcr, start_h2fcr, tmp_path, free_port, protocol
):
    now = datetime.now(UTC).replace(minute=0, second=0, microsecond=0)
    rows = [f"{now + timedelta(hours=n)},{now + timedelta(hours=n + 1)},on,4,0,2,0" for n in (0, 1)]
    header = "start,end,state,baseline_mw,fcr_n_mw,fcr_d_up_mw,fcr_d_down_mw"
    (tmp_path / "plan.csv").write_text("\n".join([header, *rows]))
    samples = [f"2025-01-01 00:00:{n / 10:06.3f},{49.7 + n % 2 / 1000}" for n in range(100)]
    (tmp_path / "trace.csv").write_text("\n".join(["Time,Value", *samples]))
    url = f"plc.url={loopback_url(protocol, free_port)}"

    controller = start_h2fcr("run", "--plan", "plan.csv", "--set", url)
    controller.wait_for("cannot be reached")
    time.sleep(3)
    start_h2fcr("sim", "--frequency", "trace.csv", "--set", url).wait_for("Serving")
    controller.wait_for("cleared")
    connected = datetime.now(UTC) + timedelta(seconds=1)
    # The audit gives a plant 30 s to follow its baseline, and needs 10 s more to judge its gain.
    time.sleep(48)
    assert controller.stop() == 0

    assert read_records(tmp_path / "data")["power_mw"].iloc[-5] == pytest.approx(4 - 2 * 0.5, abs=0.01)
    result = h2fcr("audit", "--start", connected.isoformat(), "--json").json
    assert [(event["product"], event["verdict"]) for event in result["events"]] == [("fcr_d_up", "pass")]
    # The time before the simulator came up was sold too.
    assert h2fcr("audit", "--json", status=1).json["gaps"]
