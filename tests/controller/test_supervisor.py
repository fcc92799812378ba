import numpy as np
import pytest

from fcr_core.points import PlantState
from fcr_core.products import Reserves
from fcr_core.storage.journal.records import Flag


def test_a_cold_plant_is_started_ahead_and_delivers_from_the_first_cycle(rig):
    rig.start(["off", (6, 0, 4, 0)], load_mw=0, at_s=-1500, keys={"control.cycle_s": 1})
    assert rig.until(-1231).state == PlantState.OFF
    assert rig.until(-1225).state == PlantState.STARTING
    assert rig.until(-5).state == PlantState.STANDBY
    assert rig.until(20).power_mw == pytest.approx(6, abs=1e-3)
    assert (rig.log(0)["maintained_fcr_d_up_mw"] == 4).all()
    assert rig.alarms() == []


def test_the_warm_up_may_span_several_quarter_hours(rig):
    rig.start(["off", "off", "off", (6,)], 0, at_s=0, minutes=15, keys={"control.cycle_s": 1})
    assert rig.until(560).state == PlantState.OFF
    assert rig.until(1795).state == PlantState.STANDBY


def test_the_plant_is_warmed_for_a_plan_that_has_yet_to_begin(rig):
    rig.start([None, (6,)], 0, at_s=-1300, keys={"control.cycle_s": 1})
    assert rig.until(-1240).state == PlantState.OFF
    assert rig.until(-1).state == PlantState.STANDBY


def test_a_plant_without_warm_up_stays_off_until_its_hour(rig):
    rig.start(["off", (6, 0, 4, 0)], 0, keys={"electrolyzer.startup_minutes": 0})
    assert rig.until(0).state == PlantState.OFF
    assert rig.until(10).power_mw == pytest.approx(6, abs=1e-3)
    assert rig.alarms() == []


def test_a_late_start_holds_no_reserve_until_the_plant_is_warm(rig):
    rig.start([None, (6, 0, 4, 0)], 0, at_s=0, hz=49.7, keys={"control.cycle_s": 1})
    warming = rig.until(1195)
    assert (warming.maintained.of("fcr_d_up"), warming.flags) == (0, Flag.NOT_RUNNING)
    assert rig.until(1230).power_mw == pytest.approx(4, abs=1e-3)
    assert rig.alarms() == ["not_running"]


@pytest.mark.parametrize(("state", "rest_mw"), [("standby", 0.5), ("off", 0)])
def test_the_load_ramps_to_the_minimum_before_the_plant_stops(rig, state, rest_mw):
    rig.start([(9.6,), state], 9.6)
    assert rig.until(7.5).state == PlantState.ON
    last = rig.until(15)
    assert (last.state, last.flags) == (PlantState[state.upper()], 0)
    assert last.power_mw == pytest.approx(rest_mw, abs=1e-3)
    assert rig.log()["setpoint_mw"].loc[3.9] == pytest.approx(9.6 - 4)


@pytest.mark.parametrize("safe_state", ["standby", "off"])
def test_the_safe_state_never_starts_a_cold_plant(rig, safe_state):
    rig.start(["off"], 0, keys={"control.safe_state": safe_state}).until(60)
    assert (rig.log()["state"] == PlantState.OFF).all()
    assert rig.alarms() == ["plan"]


@pytest.mark.parametrize(
    ("limit_mw", "baseline_mw", "maintained"),
    [
        (9.0, 6, (1, 3, 2)),
        (8.0, 6, (1, 3, 1)),
        (6.5, 6, (0.5, 3, 0)),
        (4.0, 4, (0, 2.4, 0)),
        (1.0, 0.5, (0, 0, 0)),
    ],
)
def test_derating_cuts_fcr_d_before_fcr_n(rig, limit_mw, baseline_mw, maintained):
    rig.start([(6, 1, 3, 2)], 6, at_s=-100).fault("derate", mw=limit_mw, for_s=20)
    last = rig.until(-85)
    assert last.maintained == pytest.approx(Reserves(*maintained))
    assert (last.power_mw, last.max_mw) == pytest.approx((baseline_mw, limit_mw), abs=1e-3)
    assert last.flags == (0 if limit_mw == 9 else Flag.DERATED)
    assert rig.until(-60).maintained == Reserves(1, 3, 2)
    assert rig.simulator.plant.power_mw == pytest.approx(6, abs=1e-3)


def test_a_full_tank_allows_the_load_that_makes_what_is_drawn(rig):
    rig.start([(7.5, 0, 5, 2, 95.955)], 7.5, at_s=-3000, storage_kg=60_499)
    assert rig.until(-2960).flags == 0
    last = rig.until(-2800)
    assert (last.flags, last.power_mw) == (Flag.TANK_FULL, pytest.approx(5))
    assert last.maintained == pytest.approx(Reserves(0, 3.4, 0))
    assert rig.alarms() == ["tank_full"]


@pytest.mark.parametrize(("drawn_kg_per_h", "derated_mw"), [(0, None), (95.955, None), (95.955, 3)])
def test_a_full_tank_is_not_recorded_as_a_derating(rig, drawn_kg_per_h, derated_mw):
    rig.start([(7.5, 0, 0, 0, drawn_kg_per_h)], 7.5, at_s=-3000, storage_kg=60_500)
    if derated_mw:
        rig.fault("derate", mw=derated_mw)
    assert rig.until(-2990).available_mw == derated_mw


def test_a_full_tank_with_little_off_take_idles_the_plant_without_hunting(rig):
    rig.start([(5, 0, 3, 0, 20)], 5, at_s=-3600, storage_kg=60_500, keys={"control.cycle_s": 1}).until(0)
    # Five minutes of full production is 14.6 kg, which takes 44 minutes to draw.
    states = rig.log(-3590)["state"]
    assert states.loc[:-1000].eq(PlantState.STANDBY).all()
    assert states.loc[-900:-400].eq(PlantState.ON).all()


def test_the_return_from_local_mode_has_no_bump(rig):
    rig.start([(3,), (9, 0, 4, 0)], 3).fault("local", for_s=30)
    assert rig.until(19).power_mw == pytest.approx(3)
    assert rig.until(40).power_mw == pytest.approx(9, abs=1e-3)
    assert np.abs(rig.log()["setpoint_mw"].diff()).max() <= 0.1 + 1e-9


@pytest.mark.parametrize("away_s", [0.5, 10])
def test_a_restart_in_mid_activation_gives_the_right_setpoint_at_once(rig, away_s):
    rig.start([(10, 0, 8.4, 0)], 10, at_s=-100, hz=49.5).until(-90)
    rig.restart(away_s)
    rig.until(-60)
    assert rig.log()["setpoint_mw"].to_numpy() == pytest.approx(1.6)
    assert (rig.log()["state"] == PlantState.ON).all()
    assert not rig.log()["flags"].any()


def test_a_controller_that_finds_the_plant_in_standby_asks_for_the_planned_load_at_once(rig):
    rig.start([(10, 0, 8, 0)], None, at_s=-100, hz=49.7).until(-90)
    log = rig.log()
    assert log["setpoint_mw"].to_numpy() == pytest.approx(6)
    assert log["flags"].iloc[0] == Flag.BASELINE_HANDOVER
    assert log["flags"].iloc[-1] == 0
