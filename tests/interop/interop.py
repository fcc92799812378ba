"""`make interop`: the command against Modbus and OPC UA stacks that share no code with ours.

The name keeps it out of `make test`, which needs neither Node.js nor mbpoll.
"""

import json
import os
import re
import subprocess
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

HERE = Path(__file__).parent
# At 49.7 Hz, FCR-D up is half activated.
BASELINE_MW, SOLD_MW, ACTIVATED_AT_MW = 6, 2, 5


def wait_until(condition):
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.2)


@pytest.fixture
def start(tmp_path):
    started = []

    def run(*command, **options):
        started.append(subprocess.Popen(list(map(str, command)), cwd=tmp_path, text=True, **options))
        return started[-1]

    yield run
    for process in started:
        process.kill()
        process.communicate()


@pytest.fixture
def start_plc(start, tmp_path):
    """Start one of the Node.js PLCs. Calling the result tells its state."""

    def run(script, *arguments, env=None):
        node = next(HERE.glob("node_modules/node-linux-*/bin/node"), "node")
        env = os.environ | {"XDG_CONFIG_HOME": str(tmp_path)} | (env or {})
        process = start(
            node, HERE / script, *arguments, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=env
        )

        def told():
            return json.loads(next(line for line in process.stdout if line.startswith('{"port"')))

        def state():
            print(file=process.stdin, flush=True)
            return told()

        told()
        return state

    return run


@pytest.fixture
def simulate(start_h2fcr, tmp_path):
    samples = [f"2025-01-01 00:00:{n / 10:06.3f},49.875" for n in range(100)]
    (tmp_path / "trace.csv").write_text("\n".join(["Time,Value", *samples]))
    return lambda url: start_h2fcr("sim", "--frequency", "trace.csv", "--set", f"plc.url={url}").wait_for(
        "Serving"
    )


def mbpoll(*arguments):
    """Once, from unit 1, counting from zero, with the high word first."""
    command = ["mbpoll", "-1", "-0", "-B", "-a", "1", "-o", "10", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, check=True, timeout=60)
    return {int(at): float(value) for at, value in re.findall(r"^\[(\d+)\]:\s+(\S+)", done.stdout, re.M)}


def assert_mbpoll_sees_the_reference_map(options, target):
    floats = mbpoll(*options, "-t", "4:float", "-r", 0, "-c", 5, target)
    assert (floats[0], floats[2], floats[8]) == (49.875, 0.5, 10)
    words = mbpoll(*options, "-t", 4, "-r", 12, "-c", 3, target)
    assert (words[12], words[14]) == (2, 1)
    mbpoll(*options, "-t", "4:float", "-r", 100, target, 4.5, 4.5)
    mbpoll(*options, "-t", 4, "-r", 104, target, 3)
    wait_until(lambda: mbpoll(*options, "-t", "4:float", "-r", 2, target)[2] == 4.5)


def test_mbpoll_reads_and_commands_the_simulator_over_tcp(simulate, free_port):
    simulate(f"modbus://127.0.0.1:{free_port}")
    assert_mbpoll_sees_the_reference_map(("-p", free_port), "127.0.0.1")


def test_mbpoll_reads_and_commands_the_simulator_over_a_serial_line(simulate, start, tmp_path):
    ours, theirs = tmp_path / "ttySIM", tmp_path / "ttyPOLL"
    start("socat", f"pty,raw,echo=0,link={ours}", f"pty,raw,echo=0,link={theirs}")
    wait_until(lambda: ours.exists() and theirs.exists())
    simulate(f"modbus-rtu://{ours}?parity=N")
    assert_mbpoll_sees_the_reference_map(("-m", "rtu", "-P", "none"), theirs)


@pytest.fixture
def drive(h2fcr, start_h2fcr, tmp_path):
    """Check the PLC, control it until `enough`, and stop. Gives its last state under control."""
    hour = datetime.now(UTC).replace(minute=0, second=0, microsecond=0)
    hours = [hour + timedelta(hours=n) for n in range(3)]
    rows = [f"{hours[n]},{hours[n + 1]},on,{BASELINE_MW},0,{SOLD_MW},0" for n in (0, 1)]
    header = "start,end,state,baseline_mw,fcr_n_mw,fcr_d_up_mw,fcr_d_down_mw"
    (tmp_path / "plan.csv").write_text("\n".join([header, *rows]))

    def run(plc, keys, enough, env=None):
        lines = [f"{key} = {json.dumps(str(value))}" for key, value in keys.items()]
        (tmp_path / "site.toml").write_text("\n".join(['base = "dk2"', "[plc]", "timeout_s = 5", *lines]))
        points = h2fcr("check", "--site", "site.toml", "--json", env=env).json["devices"]["plc"]["points"]
        assert points["frequency_hz"]["value"] == pytest.approx(49.7, abs=0.002)
        assert (points["power_mw"]["value"], points["state"]["value"]) == (6, "on")
        checked = plc()
        assert checked["writes"] == 0

        controller = start_h2fcr("run", "--plan", "plan.csv", "--site", "site.toml", env=env)
        wait_until(lambda: enough(plc()) and plc()["setpointMw"] == pytest.approx(ACTIVATED_AT_MW, abs=0.01))
        running = plc()
        wait_until(lambda: plc()["heartbeat"] != running["heartbeat"])
        assert controller.stop() == 0
        assert plc()["setpointMw"] == pytest.approx(BASELINE_MW, abs=0.01)
        assert plc()["connections"] == checked["connections"] + 1, controller.log.read_text()
        return running

    return run


def test_the_controller_drives_a_modbus_serial_plc(start_plc, drive, free_port):
    plc = start_plc("modbus_plc.js", free_port)
    keys = {"url": f"modbus://127.0.0.1:{free_port}", "map": HERE / "modbus_plc.toml"}
    assert drive(plc, keys, lambda state: state["writes"] > 30)["commanded"] == 12


def test_the_controller_drives_a_plc_of_single_registers_and_coils(h2fcr, start_plc, drive, free_port):
    plc = start_plc("coil_plc.js", free_port)
    keys = {"url": f"modbus://127.0.0.1:{free_port}", "map": HERE / "coil_plc.toml"}
    running = drive(plc, keys, lambda state: state["heartbeat"] >= 3)
    assert (running["commanded"], running["functions"]) == (True, [1, 3, 4, 5, 6])
    # It changes about once a second, where the setpoint is written every cycle.
    assert running["writes"] > 3 * running["heartbeat"]
    assert (
        h2fcr("check", "--site", "site.toml", "--write-test", "--yes", "--json").json["writing"] == "passed"
    )
    assert (plc()["setpointMw"], plc()["commanded"]) == (BASELINE_MW, True)


def test_the_controller_drives_an_encrypted_node_opcua_plc_through_channel_renewals(
    h2fcr, start_plc, drive, free_port, tmp_path
):
    client, password = h2fcr("certificate", "--json").json["client"], os.urandom(8).hex()
    plc = start_plc(
        "opcua_plc.js", free_port, tmp_path, client["certificate"], env={"PLC_PASSWORD": password}
    )
    keys = {
        "url": f"opc.tcp://127.0.0.1:{free_port}",
        "map": HERE / "opcua_plc.toml",
        "certificate": client["certificate"],
        "private_key": client["private_key"],
        "server_certificate": plc()["certificate"],
        "user": "fcr",
    }
    running = drive(plc, keys, lambda state: state["renewals"] >= 5, {"H2FCR_PLC_PASSWORD": password})
    assert (running["commanded"], running["sessions"], plc()["sessions"]) == (3, 1, 0)
