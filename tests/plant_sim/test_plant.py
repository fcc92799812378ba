import math

import pytest

from fcr_core.points import Command, PlantState
from fcr_core.site import load_site
from plant_sim.scenario import Fault
from plant_sim.simulator import Simulator


def drive(simulator, seconds, setpoint_mw, state=PlantState.ON, dt_s=0.1, delivery=0.0, alive=True):
    for _ in range(round(seconds / dt_s)):
        heartbeat = simulator.command.controller_heartbeat + alive
        simulator.command = Command(setpoint_mw, 3.0, state, heartbeat, delivery)
        simulator.advance_to(simulator.elapsed_s + dt_s)
    return simulator.reading()


def running(load_mw, keys=None, **options):
    return Simulator(load_site("dk2", keys), lambda _: 50.0, load_mw, **options)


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


def test_a_cold_start_draws_standby_power_and_makes_nothing():
    reading = drive(running(0), 60, 5, dt_s=1)
    assert (reading.state, reading.hydrogen_kg_per_h) == (PlantState.STARTING, 0)
    assert reading.power_mw == pytest.approx(0.5)


def test_from_standby_the_plant_runs_at_once():
    simulator = running(None)
    assert simulator.reading().state is PlantState.STANDBY
    assert drive(simulator, 0.1, 5).state is PlantState.ON


def test_the_ramps_up_and_down_may_differ():
    simulator = running(5, {"simulator.ramp_down_mw_per_s": 0.5, "electrolyzer.lag_s": 0})
    assert drive(simulator, 2.1, 10).power_mw == pytest.approx(9)
    assert drive(simulator, 2.1, 1.6).power_mw == pytest.approx(9.2 - 1)


@pytest.mark.parametrize(("setpoint_mw", "load_mw"), [(99, 10), (-1, 1.6), (math.nan, 1.6), (math.inf, 1.6)])
def test_the_plc_keeps_its_own_limits(setpoint_mw, load_mw):
    assert drive(running(5), 10, setpoint_mw).power_mw == pytest.approx(load_mw)


def test_derating_caps_the_load_and_below_the_minimum_idles_the_plant():
    faults = [Fault(kind="derate", at_s=0, for_s=20, mw=7), Fault(kind="derate", at_s=10, for_s=10, mw=1)]
    simulator = running(5, faults=faults)
    reading = drive(simulator, 9, 10)
    assert (reading.power_mw, reading.available_mw) == pytest.approx((7, 7))
    assert drive(simulator, 9, 10).state is PlantState.STANDBY
    assert drive(simulator, 12, 10).power_mw == pytest.approx(10)


def test_a_full_tank_allows_only_what_is_drawn():
    simulator = running(10, storage_kg=60_499)
    reading = drive(simulator, 120, 10, dt_s=1, delivery=56.136)
    assert (reading.storage_kg, reading.available_mw, reading.power_mw) == pytest.approx(
        (60_500, 2.8375, 2.8375)
    )
    simulator.add_fault(Fault(kind="no_offtake", at_s=120))
    stopped = drive(simulator, 10, 10, dt_s=1, delivery=56.136)
    assert (stopped.state, stopped.delivered_kg) == (PlantState.STANDBY, reading.delivered_kg)


def test_the_off_take_is_limited_by_the_pipe_and_by_the_tank():
    assert drive(running(5, storage_kg=500), 3600, 5, dt_s=10, delivery=999).delivered_kg == pytest.approx(
        180
    )
    assert drive(running(5), 3600, 5, dt_s=10, delivery=150).delivered_kg == pytest.approx(95.955)


def test_a_trip_drops_the_load_at_once_and_leaves_the_plant_cold():
    simulator = running(8, faults=[Fault(kind="trip", at_s=1, for_s=5)])
    assert drive(simulator, 0.9, 8).power_mw == 8
    reading = drive(simulator, 0.1, 8)
    assert (reading.state, reading.power_mw) == (PlantState.TRIPPED, 0)
    assert drive(simulator, 60, 8).state is PlantState.STARTING


def test_in_local_mode_commands_are_ignored():
    simulator = running(8, faults=[Fault(kind="local", at_s=0, for_s=10)])
    reading = drive(simulator, 9, 0, PlantState.OFF)
    assert (reading.remote, reading.state, reading.power_mw) == (False, PlantState.ON, 8)
    assert drive(simulator, 9, 3).power_mw == pytest.approx(3)
