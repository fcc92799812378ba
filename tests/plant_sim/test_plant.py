import pytest

from fcr_core.points import Command, PlantState
from fcr_core.site.load import load_site
from plant_sim.simulator import Simulator


def drive(simulator, seconds, setpoint_mw, state=PlantState.ON, dt_s=0.1, delivery=0.0, alive=True):
    for _ in range(round(seconds / dt_s)):
        heartbeat = simulator.command.controller_heartbeat + alive
        simulator.command = Command(setpoint_mw, 3.0, state, heartbeat, delivery)
        simulator.advance_to(simulator.elapsed_s + dt_s)
    return simulator.reading()


def running(load_mw):
    return Simulator(load_site("dk2"), lambda _: 50.0, load_mw)


@pytest.mark.parametrize("dt_s", [0.02, 0.1, 0.75])
def test_a_ramp_trails_by_dead_time_and_lag_whatever_the_time_step(dt_s):
    assert drive(running(1.6), 3, 10, dt_s=dt_s).power_mw == pytest.approx(
        1.6 + 2 * (3 - 0.1 - 0.2), abs=1e-5
    )


def test_the_tank_takes_what_is_not_delivered():
    reading = drive(running(5), 3600, 5, dt_s=1, delivery=60)
    assert reading.delivered_kg == pytest.approx(60)
    assert reading.storage_kg == pytest.approx(95.955 - 60)


def test_the_watchdog_goes_to_the_fallback_and_lets_go_again():
    simulator = running(5)
    assert drive(simulator, 2, 5, alive=False).power_mw == pytest.approx(5)
    assert drive(simulator, 6, 5, alive=False).power_mw == pytest.approx(3)
    assert drive(simulator, 6, 5).power_mw == pytest.approx(5)


def test_a_cold_plant_warms_up_for_twenty_minutes():
    simulator = running(5)
    assert drive(simulator, 10, 0, PlantState.OFF).power_mw == pytest.approx(0, abs=1e-6)
    assert drive(simulator, 1199, 5, dt_s=1).state is PlantState.STARTING
    assert drive(simulator, 2, 5, dt_s=1).state is PlantState.ON
