"""`h2fcr run` as a process of its own, on the wall clock, against a PLC that the test serves."""

import asyncio
import configparser
import itertools
import shlex
import signal
import socket
import tempfile
import time
from datetime import UTC, datetime, timedelta

import pytest
import typer

from fcr_core.fieldbus.endpoint import loopback_url
from fcr_core.inputs.settings import SHIPPED
from fcr_core.points import PlantState
from fcr_core.runtime.clock import WallClock
from fcr_core.site import load_site
from fcr_core.storage.files import write_text
from fcr_core.storage.journal.index import active_alarms, latest_record, read_notes
from fcr_core.storage.journal.reader import read_records
from fcr_core.storage.journal.records import NoteKind
from h2fcr.cli.app import app
from plant_sim.server import serve_site
from plant_sim.simulator import Simulator

PROTOCOLS = ["modbus", pytest.param("opcua", marks=pytest.mark.slow)]


class Plc(Simulator):
    """At 49.7 Hz. It keeps all that is written to it."""

    def __init__(self, site):
        super().__init__(site, lambda _: 49.7, 8)
        self.written = {point: [] for point in self.command._fields}

    def write(self, point, value):
        self.written[point].append(round(value, 3))
        super().write(point, value)


@pytest.fixture
async def plc(request):
    site = load_site("dk2", {"plc.url": loopback_url(getattr(request, "param", "modbus"))})
    plc = Plc(site)
    async with serve_site(plc, site) as served:
        # A busy computer must count neither as a slow PLC nor as a frozen meter.
        keys = (f"plc.url={served.plc.url}", "plc.timeout_s=20", "control.frozen_s=0")
        plc.options = [word for key in keys for word in ("--set", key)]
        scanning = asyncio.create_task(plc.run(WallClock(), lambda: False))
        yield plc
        scanning.cancel()


def write_plan(path, baseline_mw=8):
    """It owes 2 MW at 49.7 Hz."""
    hour = datetime.now(UTC).replace(minute=0, second=0, microsecond=0)
    rows = [
        f"{hour + timedelta(hours=n)},{hour + timedelta(hours=n + 1)},on,{baseline_mw},0,4,0" for n in (0, 1)
    ]
    write_text(path, "\n".join(["start,end,state,baseline_mw,fcr_n_mw,fcr_d_up_mw,fcr_d_down_mw", *rows]))


async def until(condition):
    deadline_s = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline_s
        await asyncio.sleep(0.02)


@pytest.mark.parametrize("plc", PROTOCOLS, indirect=True)
@pytest.mark.slow
async def test_kill_then_restart_then_a_second_controller_then_sigterm(plc, start_h2fcr, tmp_path):
    write_plan(tmp_path / "data" / "plan.csv")
    setpoints_mw = plc.written["setpoint_mw"]
    killed = start_h2fcr("run", *plc.options)
    await until(lambda: plc.plant.power_mw < 6.01)
    killed.kill()
    await until(lambda: killed.poll() is not None)

    restarted, before = start_h2fcr("run", *plc.options), len(setpoints_mw)
    await until(lambda: len(setpoints_mw) > before + 5)
    second = start_h2fcr("run", *plc.options)
    await until(lambda: second.poll() is not None)
    assert second.returncode == 3
    assert "Another h2fcr run or replay is already using" in second.log.read_text()
    assert set(setpoints_mw) == {6}

    answered_s, before = time.time(), len(setpoints_mw)
    await until(lambda: len(setpoints_mw) > before + 1)
    restarted.send_signal(signal.SIGTERM)
    await until(lambda: restarted.poll() is not None)
    assert restarted.returncode == 0
    assert setpoints_mw[-1] == 8
    assert set(plc.written["state_command"]) == {PlantState.ON}
    kinds = [note.kind for note in read_notes(tmp_path / "data")]
    assert (kinds.count(NoteKind.START), kinds[-1]) == (2, NoteKind.STOP)
    assert latest_record(tmp_path / "data").time_s > answered_s
    assert read_records(tmp_path / "data")["setpoint_mw"].dropna().to_numpy() == pytest.approx(6, abs=1e-3)


async def test_it_waits_for_a_plan_follows_the_file_and_feeds_the_watchdog(plc, start_h2fcr, tmp_path):
    data, heard = tmp_path / "data", []
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd, tempfile.TemporaryDirectory() as short:
        systemd.bind(f"{short}/notify")
        loop = asyncio.get_running_loop()
        loop.add_reader(systemd, lambda: heard.append(systemd.recv(100)))
        environment = {"NOTIFY_SOCKET": systemd.getsockname(), "WATCHDOG_USEC": "1000000"}
        service = start_h2fcr("run", *plc.options, env=environment)
        await until(lambda: heard and [note.name for note in active_alarms(data)] == ["plan"])
        write_plan(data / "plan.csv", 7)
        await until(lambda: plc.written["setpoint_mw"][-1] == 5 and not active_alarms(data))
        await until(lambda: len(heard) > 3)
        service.terminate()
        await until(lambda: b"STOPPING=1" in heard)
        loop.remove_reader(systemd)
    assert heard[0] == b"READY=1"
    assert set(heard[1:-1]) == {b"WATCHDOG=1"}
    assert "Alarm plan: No plan covers this time" in service.log.read_text()


@pytest.mark.slow
async def test_a_dry_run_writes_nothing_and_never_passes_for_delivery(plc, start_h2fcr, h2fcr, tmp_path):
    write_plan(tmp_path / "plan.csv")
    # The plant draws just what is owed, as it would under another controller.
    plc.command = plc.command._replace(setpoint_mw=6, fallback_mw=6)
    await until(lambda: plc.plant.power_mw < 6.01)
    service = start_h2fcr("run", "--dry-run", "--plan", "plan.csv", *plc.options)
    await until(lambda: "Alarm dry_run" in service.log.read_text())
    await until(
        lambda: latest_record(tmp_path / "data") and read_records(tmp_path / "data")["power_mw"].count() > 10
    )
    service.terminate()
    await until(lambda: service.poll() is not None)
    assert not any(plc.written.values())
    assert latest_record(tmp_path / "data").setpoint_mw == pytest.approx(6, abs=1e-3)
    assert h2fcr("audit", "--json", status=1).json["verdict"] == "unjudged"


@pytest.mark.parametrize("name", ["run", "trade", "web"])
def test_the_systemd_units_start_real_commands_without_privileges(name):
    unit = configparser.ConfigParser()
    unit.read_string((SHIPPED / "systemd" / f"h2fcr-{name}.service").read_text())
    service = unit["Service"]
    _, command, *arguments = shlex.split(service["ExecStart"])
    assert command == name
    context = typer.main.get_command(app).commands[name].make_context(name, arguments)
    assert str(context.params["data"]) == f"/var/lib/{service['StateDirectory']}"
    assert str(context.params["remember"]) == f"/var/cache/{service['CacheDirectory']}"
    assert (service["User"], service["NoNewPrivileges"], service["Restart"]) == ("h2fcr", "yes", "always")
    assert (service["Type"] == "notify") == ("WatchdogSec" in service) == (name != "web")


@pytest.mark.slow
async def test_a_controller_that_begins_after_the_check_at_the_start_is_alarmed(plc, start_h2fcr, tmp_path):
    write_plan(tmp_path / "data" / "plan.csv")
    start_h2fcr("run", *plc.options)
    await until(lambda: len(plc.written["setpoint_mw"]) > 25)
    assert not active_alarms(tmp_path / "data")
    beats = itertools.count(int(plc.written["controller_heartbeat"][-1]) + 30_000)

    def is_alarmed():
        plc.write("controller_heartbeat", next(beats) % 2**16)
        return "second_controller" in [each.name for each in active_alarms(tmp_path / "data")]

    await until(is_alarmed)
