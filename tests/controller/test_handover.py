import numpy as np
import pytest

from fcr_core.points import PlantState
from fcr_core.products import Reserves
from fcr_core.storage.journal.records import Flag


def test_the_baseline_ramps_from_the_start_of_its_interval(rig):
    rig.start([(3,), (8,)], 3).until(10)
    log = rig.log()
    assert log["baseline_mw"].loc[[-0.1, 0.0, 1.9, 5.0]].tolist() == pytest.approx([3, 3.1, 5, 8])
    ramping = log.index[log["flags"] == Flag.BASELINE_HANDOVER.value]
    assert (ramping[0], ramping[-1]) == pytest.approx((0, 4.85), abs=0.06)


def test_the_reserve_gets_the_plants_ramp_before_the_baseline_does(rig):
    rig.start([(10,), (6, 0, 4, 0)], 10, hz=lambda time_s: 49.5 if time_s >= 0.45 else 50.0).until(15)
    log = rig.log()
    response_mw = log["power_mw"] - log["baseline_mw"]
    # 4 MW at 2 MW/s, behind a cycle, the dead time and the lag. Sharing the ramp evenly would take 4 s.
    assert response_mw.loc[3.2] < -0.85 * 4
    assert log["power_mw"].iloc[-1] == pytest.approx(2, abs=1e-3)


def test_a_baseline_on_its_way_makes_room_for_the_activation(rig):
    rig.start([(2,), (10, 0, 8, 0)], 2, hz=49.5).until(1)
    log = rig.log(0)
    assert log["activated_fcr_d_up_mw"].to_numpy() == pytest.approx(-8)
    assert (log["setpoint_mw"] - log["baseline_mw"]).to_numpy() == pytest.approx(-8)


@pytest.mark.parametrize("following", [(3,), "standby", "off", None])
@pytest.mark.parametrize(("hz", "sold", "held_mw"), [(49.7, (0, 4, 0), 4), (50.3, (0, 0, 4), 8)])
def test_active_fcr_d_stays_until_the_frequency_is_back(rig, following, hz, sold, held_mw):
    rig.start([(6, *sold), following], 6, hz=hz).until(120)
    log = rig.log(0)
    assert log["power_mw"].to_numpy() == pytest.approx(held_mw)
    assert (log["baseline_mw"] == 6).all()
    assert (log["flags"] & Flag.RESERVE_HANDOVER.value).all()
    assert not log.filter(like="sold_").to_numpy().any()

    rig.hz = 49.95
    rig.until(121)
    rig.hz = hz
    last = rig.until(140)
    assert last.power_mw == pytest.approx({(3,): 3, "off": 0}.get(following, 0.5), abs=1e-3)
    assert not last.flags & (Flag.RESERVE_HANDOVER | Flag.BASELINE_HANDOVER)


@pytest.mark.parametrize("minutes", [15, 60])
def test_it_ramps_out_between_the_fifteenth_and_the_twentieth_minute(rig, minutes):
    rows = [(8, 0, 4, 0), (3,), (3,)]
    rig.start(rows, 8, hz=49.5, minutes=minutes, keys={"control.cycle_s": 1}).until(1210)
    log = rig.log()
    assert log["activated_fcr_d_up_mw"].loc[[900, 1050, 1200]].tolist() == pytest.approx([-4, -2, 0])
    assert log["baseline_mw"].loc[[900, 1050, 1200]].tolist() == pytest.approx([8, 5.5, 3])
    assert log["flags"].loc[[1199, 1200]].tolist() == [Flag.RESERVE_HANDOVER, 0]


def test_another_quantity_applies_at_once(rig):
    last = rig.start([(8, 0, 4, 0), (6, 0, 1, 0)], 8, hz=49.5).until(20)
    assert last.power_mw == pytest.approx(5, abs=1e-3)
    assert not (rig.log()["flags"] & Flag.RESERVE_HANDOVER.value).any()


@pytest.mark.parametrize(("sold", "hz"), [((0, 4, 0), 49.92), ((0, 4, 0), 50.3), ((2, 0, 0), 49.7)])
def test_nothing_is_carried_that_was_not_active_fcr_d(rig, sold, hz):
    assert rig.start([(6, *sold), (3,)], 6, hz=hz).until(20).power_mw == pytest.approx(3, abs=1e-3)


def test_the_new_hours_reserves_get_the_room_that_is_left(rig):
    last = rig.start([(7, 0, 4, 0), (5, 2, 0, 3)], 7, hz=49.7).until(20)
    assert last.maintained == pytest.approx(Reserves(1.4, 4, 1.6))
    assert last.power_mw == pytest.approx(7 - 1.4 - 2, abs=1e-3)


@pytest.mark.parametrize("away_s", [1, 10])
def test_a_handover_survives_a_restart(rig, away_s):
    rig.start([(8, 0, 4, 0), "off"], 8, hz=49.7).until(60)
    rig.restart(away_s)
    assert rig.until(100).power_mw == pytest.approx(6, abs=1e-3)
    assert (rig.log()["state"] == PlantState.ON).all()


@pytest.mark.parametrize(("following", "load_mw"), [((3,), 3), ("standby", None)])
def test_a_restart_invents_no_handover(rig, following, load_mw):
    rig.start([(8, 0, 4, 0), following], load_mw, at_s=60, hz=49.7).until(70)
    assert rig.log()["setpoint_mw"].to_numpy() == pytest.approx(load_mw or 0.5)


def test_a_new_plan_is_taken_up_without_a_bump(rig):
    rig.start([(6, 2, 0, 0)], 6, at_s=-100, hz=49.95).until(-90)
    rig.loop.change_plan(rig.plan_of((7, 0.5, 0, 0)))
    assert rig.until(-80).setpoint_mw == pytest.approx(6.75)
    assert np.abs(rig.log()["setpoint_mw"].diff()).max() <= 0.1 + 1e-9


def test_the_same_plan_again_changes_nothing(rig):
    rig.start([(6, 2, 0, 0)], 6, at_s=-100, hz=lambda time_s: 50 + 0.05 * np.sin(time_s)).until(-90)
    rig.loop.change_plan(rig.plan_of((6, 2, 0, 0)))
    rig.until(-80)
    assert not rig.log()["flags"].any()
