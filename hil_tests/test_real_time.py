"""The real-time bench against a served simulator. Time is simulated here, and real in the slow test."""

import asyncio
import cmath
import signal
from datetime import UTC, datetime

import pytest

from controller.links.site_link import open_link
from fcr_core.errors import InputError, RunError
from fcr_core.points import PlantState
from fcr_core.rules import Suite, load_rules
from fcr_core.site import load_site, with_keys
from hil_tests.lockstep import LockstepClock
from hil_tests.prequalification.bench import Bench
from hil_tests.prequalification.real_time import Interrupted, RealTime, expected_s
from hil_tests.prequalification.session import HilSession
from hil_tests.prequalification.simulated import START_S
from plant_sim.scenario import Fault
from plant_sim.server import serve_on_loopback
from plant_sim.simulator import Simulator

RULES = load_rules("nordic-2025")
SITE = load_site("dk2", {"market.products": ["fcr_d_up", "fcr_d_down"]})
STEPS = Bench(SITE, RULES, [Suite.STEPS])
GRID_HZ = 50.02


def plant(running_at_mw=5.0, faults=(), site=SITE):
    return Simulator(site, lambda time_s: GRID_HZ, running_at_mw, faults)


async def drive(simulator, trials, keep, stopped=lambda: False):
    async with serve_on_loopback(simulator, simulator.site, "modbus") as site:
        link = open_link(site, is_sound=lambda device: simulator.link_fault(device) is None)
        await RealTime(site, LockstepClock(simulator, START_S), stopped).run(trials, link, keep)


async def test_the_injected_signal_moves_the_plant_and_it_is_left_as_it_was_found():
    simulator, runs = plant(), []
    simulator.write("delivery_kg_per_h", 75)
    await drive(simulator, STEPS.trials, runs.append)
    assessment = STEPS.assess(runs, internal=True)
    assert assessment.verdict == "pass"
    up = assessment.recordings[0]
    assert (up.applied_hz.min(), up.power_mw.min()) == (49.5, pytest.approx(1.6))
    assert up.measured_hz == pytest.approx(GRID_HZ)
    assert (simulator.plant.power_mw, simulator.command.fallback_mw) == pytest.approx((5, 5), abs=0.01)
    assert simulator.command.delivery_kg_per_h == 75
    assert simulator.elapsed_s == pytest.approx(expected_s(SITE, STEPS.trials), rel=0.15)


async def test_a_cold_plant_is_warmed_up_before_the_test_begins():
    simulator, runs = plant(0, site=with_keys(SITE, {"electrolyzer.startup_minutes": 0.5})), []
    await drive(simulator, STEPS.trials[:1], runs.append)
    assert STEPS.assess(runs, internal=True).verdict == "pass"
    assert runs[0].cycles["power_mw"].iloc[0] == pytest.approx(10, abs=0.01)
    assert simulator.plant.state is PlantState.OFF


async def test_it_refuses_while_another_controllers_heartbeat_moves():
    class Controlled(Simulator):
        def advance_to(self, elapsed_s):
            self.write("controller_heartbeat", int(elapsed_s))
            super().advance_to(elapsed_s)

    simulator = Controlled(SITE, lambda time_s: GRID_HZ, 5.0)
    with pytest.raises(RunError, match="another controller"):
        await drive(simulator, STEPS.trials, pytest.fail)
    assert simulator.command.setpoint_mw == 5


async def test_an_interrupted_run_goes_back_to_the_baseline_and_resumes(tmp_path):
    session, simulator = HilSession.new(tmp_path, SITE, STEPS.trials, datetime.now(UTC)), plant()
    session.begin()

    def fully_activated_in_the_second_test():
        return len(session.remaining) == 1 and simulator.elapsed_s > 85

    with pytest.raises(Interrupted, match="step-d-down"):
        await drive(simulator, STEPS.trials, session.keep, fully_activated_in_the_second_test)
    assert simulator.plant.power_mw == pytest.approx(10)
    assert (simulator.command.setpoint_mw, simulator.command.fallback_mw) == pytest.approx((1.6, 1.6))

    resumed = HilSession.latest(tmp_path, SITE, STEPS.trials)
    assert [trial.name for trial in resumed.remaining] == ["step-d-down"]
    await drive(simulator, resumed.remaining, resumed.keep)
    assessment = STEPS.assess(resumed.runs(), internal=True)
    assert (assessment.verdict, len(assessment.results)) == ("pass", 4)


def test_only_the_same_tests_of_the_same_plant_are_resumed(tmp_path):
    with pytest.raises(InputError, match="no real-time run"):
        HilSession.latest(tmp_path, SITE, STEPS.trials)
    HilSession.new(tmp_path, SITE, STEPS.trials, datetime.now(UTC)).begin()
    for keys in ({"plc.url": "modbus://127.0.0.1:5021"}, {"bench.largest_mw.fcr_d_up": 5}):
        other = with_keys(SITE, keys)
        with pytest.raises(InputError, match="same suites and site"):
            HilSession.latest(tmp_path, other, Bench(other, RULES, [Suite.STEPS]).trials)


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (Fault(kind="local", at_s=0), "is in local mode, and takes no setpoints"),
        (Fault(kind="local", at_s=25), "broken off: the plant is in local mode"),
        (Fault(kind="trip", at_s=25, for_s=1), "broken off: the plant has tripped"),
        (Fault(kind="exception", at_s=25), "broken off: the PLC does not answer"),
        (Fault(kind="derate", at_s=0, mw=8), "broken off: the plant is derated"),
    ],
)
async def test_a_plant_that_cannot_be_tested_ends_the_run_with_the_reason(fault, message):
    with pytest.raises(RunError, match=message):
        await drive(plant(faults=[fault]), STEPS.trials, pytest.fail)


@pytest.mark.slow
async def test_the_meters_lag_is_added_to_injected_sines():
    keys = {"market.products": ["fcr_d_up"], "electrolyzer.lag_s": 1, "electrolyzer.dead_time_s": 0}
    keys["electrolyzer.ramp_mw_per_s"] = 100
    bench, runs = Bench(with_keys(SITE, keys), RULES, [Suite.SINES]), []
    await drive(plant(site=bench.site), bench.trials, runs.append)
    for meter_lag_s, changed in ((1, {}), (0.2, {"bench.meter_lag_s": 0.2})):
        series = Bench(with_keys(bench.site, changed), RULES, [Suite.SINES]).assess(runs, True).judged[-1]
        # The setpoint is held for a cycle, which delays it by half of one.
        jw = 2j * cmath.pi / 10
        response = cmath.exp(-0.05 * jw) / (jw + 1) / (meter_lag_s * jw + 1)
        system = 1450 / 0.4 * 50 / 23000 / (2 * 5.2174 * jw + 0.5)
        assert series.curve.open_loop[-1] == pytest.approx(response * system, rel=0.01)


async def written_points(site):
    link = open_link(site)
    try:
        return await link.read_back()
    finally:
        await link.close()


@pytest.mark.slow
def test_fcr_d_passes_on_the_wall_clock_after_an_interruption(h2fcr, start_h2fcr, free_port, tmp_path):
    url = f"modbus://127.0.0.1:{free_port}"
    keys = ["--set", f"plc.url={url}", "--set", "plc.timeout_s=5", "--set", 'market.products=["fcr_d_up"]']
    command = ["hil", "steps", "--real-time", *keys]
    site = load_site("dk2", {"plc.url": url})
    start_h2fcr("sim", *keys).wait_for(url)

    asked = h2fcr(*command, stdin="no\n", status=2)
    assert "Tests: 1, taking about 61 s" in asked.stderr
    assert asyncio.run(written_points(site))["controller_heartbeat"] == 0

    first = start_h2fcr(*command, "--yes")
    first.wait_for("Test step-d-up")
    assert "another controller" in h2fcr(*command, "--yes", status=3).stderr
    first.wait_for("Testing: ")
    first.send_signal(signal.SIGINT)
    assert first.wait(60) == 3
    written = asyncio.run(written_points(site))
    assert written["setpoint_mw"] == written["fallback_mw"]

    result = h2fcr(*command, "--resume", "--json", stdin="yes\n").json
    assert [(each["requirement"], each["verdict"]) for each in result["results"]] == [
        ("5s", "pass"),
        ("30s", "pass"),
    ]
    assert h2fcr("hil", tmp_path / result["logs"], "--json").json["verdict"] == "pass"
