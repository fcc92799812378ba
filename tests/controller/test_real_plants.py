"""Plants that are not ideal: a wrong gain, a wake time, slow ramps and a reduction factor."""

import numpy as np
import pytest

import h2fcr
from compliance.audit import audit
from fcr_core.points import PlantState
from fcr_core.rules import load_rules
from fcr_core.site import load_site
from fcr_core.storage.journal.records import Flag, NoteKind
from hil_tests.replay import replay
from plant_sim.grid import play, synthetic_trace

PLAN = [(5, 1, 2, 3)] * 2
FEEDBACK = {"control.feedback": True}
RULES = load_rules("nordic-2025")
ERRORS = [(0.9, 0.2), (0.9, -0.2), (1.1, 0.2), (1.1, -0.2), (1, 0.2)]


def erring(gain, offset_mw):
    return {"simulator.gain": gain, "simulator.offset_mw": offset_mw}


def wander_and_trips(seconds=900):
    grid = play(synthetic_trace(seconds, [(200, -0.35), (500, 0.3)]))
    return lambda time_s: grid(time_s + 3000)


@pytest.mark.parametrize(("gain", "offset_mw"), ERRORS)
@pytest.mark.parametrize("noise_mw", [0, 0.03])
def test_feedback_brings_the_power_to_what_is_owed_within_a_minute(rig, gain, offset_mw, noise_mw):
    keys = FEEDBACK | erring(gain, offset_mw) | {"simulator.power_noise_mw": noise_mw}
    rig.start(PLAN, 5, at_s=-3000, keys=keys)
    for minute, (hz, owed_mw) in enumerate([(50, 5), (49.7, 3), (50.3, 7.5), (49.95, 4.5)], 1):
        rig.hz = hz
        last = rig.until(-3000 + 60 * minute)
        assert rig.simulator.plant.power_mw == pytest.approx(owed_mw, abs=0.03)
        assert last.correction_mw == pytest.approx((owed_mw - offset_mw) / gain - owed_mw, abs=0.04)
        assert last.setpoint_mw == pytest.approx(owed_mw + last.correction_mw)
    assert rig.alarms() == []


@pytest.mark.parametrize(("gain", "offset_mw"), ERRORS[:3])
@pytest.mark.slow
def test_the_audit_fails_such_a_plant_after_an_alarm_and_passes_it_with_feedback(
    rig, tmp_path, gain, offset_mw
):
    rig.start(PLAN, 5, at_s=-3000, hz=wander_and_trips(), keys=erring(gain, offset_mw)).until(-2100)
    first_alarm = next(note for note in rig.journal.notes if note.kind is NoteKind.ALARM)
    first_breach = min(each.start for each in audit(rig.journal.table(), RULES).breaches)
    assert first_alarm.time_s < first_breach.timestamp() + 3

    site = load_site("dk2", erring(gain, offset_mw) | FEEDBACK)
    trace = synthetic_trace(900, [(200, -0.35), (500, 0.3)])
    assert replay(site, rig.plan, trace, tmp_path, moved_to=rig.plan.intervals[0].start).alarms == {}
    assert h2fcr.audit(tmp_path, site).verdict == "pass"


def test_a_restart_keeps_the_correction(rig):
    rig.start(PLAN, 5, at_s=-3000, hz=49.7, keys=FEEDBACK | erring(0.9, -0.2)).until(-2900)
    rig.restart(1)
    rig.until(-2870)
    assert rig.log(-2905)["power_mw"].to_numpy() == pytest.approx(3, abs=0.03)


@pytest.mark.parametrize(("offset_mw", "verdict"), [(0.08, "fail"), (-0.1, "unjudged"), (-0.5, "fail")])
def test_an_offset_beyond_the_meters_accuracy_raises_the_alarm_before_the_audit_objects(
    rig, offset_mw, verdict
):
    """A little below the baseline is also where a sound FCR-D up with backlash rests after a call."""
    rig.start([(5, 0, 2, 0)] * 2, 5, at_s=-3000, keys=erring(1, offset_mw)).until(-2975)
    assert rig.alarms() == ["not_following"]
    rig.until(-2900)
    assert audit(rig.journal.table(), RULES).verdict == verdict


def test_a_weak_response_to_a_small_sale_raises_an_alarm(rig):
    """It is right at the baseline, and never off by as much as the meter may be."""
    hz = lambda time_s: 50 + 0.04 * np.sin(time_s / 11)  # noqa: E731
    rig.start([(5, 1)] * 2, 5, at_s=-3000, hz=hz, keys=erring(0.92, 0.4)).until(-2700)
    assert rig.alarms() == ["wrong_gain"]


@pytest.mark.parametrize(
    "keys",
    [
        {"simulator.power_noise_mw": 0.05, "simulator.power_resolution_mw": 0.01},
        {"simulator.meter_update_s": 0.5, "simulator.scan_s": 0.2},
        {"electrolyzer.dead_time_s": 1.5, "electrolyzer.lag_s": 2, "electrolyzer.ramp_down_mw_per_s": 0.4},
    ],
)
@pytest.mark.parametrize("feedback", [False, True])
def test_a_sound_plant_raises_no_alarm(rig, keys, feedback):
    rig.start(PLAN, 5, at_s=-3000, hz=wander_and_trips(), keys=keys | {"control.feedback": feedback}).until(
        -2100
    )
    assert rig.alarms() == []
    assert not feedback or rig.log()["correction_mw"].abs().max() < 0.1


@pytest.mark.parametrize("ramp_mw_per_s", [0.03, 0.3])
def test_the_correction_does_not_wind_up_on_a_plant_that_is_slower_than_stated(rig, ramp_mw_per_s):
    rig.start(PLAN, 5, at_s=-3000, keys=FEEDBACK | {"simulator.ramp_down_mw_per_s": ramp_mw_per_s}).until(
        -2970
    )
    rig.hz = 49.5
    rig.until(-2800)
    assert rig.log()["power_mw"].min() == pytest.approx(2, abs=0.03)


def test_at_a_load_limit_the_correction_raises_an_alarm_and_does_not_wind_up(rig):
    rig.start([(10, 0, 4, 0)] * 2, 10, at_s=-3000, keys=FEEDBACK | erring(0.9, 0)).until(-2700)
    assert (rig.log()["setpoint_mw"].max(), sorted(rig.alarms())) == (10, ["correction", "not_following"])
    rig.hz = 49.5
    assert rig.until(-2695).power_mw == pytest.approx(6, abs=0.1)


def test_a_margin_lets_the_setpoint_go_beyond_the_limit(rig):
    keys = FEEDBACK | erring(0.9, 0) | {"control.setpoint_margin_mw": 1.2}
    last = rig.start([(10, 0, 4, 0)] * 2, 10, at_s=-3000, keys=keys).until(-2940)
    assert (last.setpoint_mw, last.power_mw) == pytest.approx((10 / 0.9, 10), abs=0.03)


def test_the_correction_is_bounded_on_a_stuck_plant(rig):
    rig.start(PLAN, 5, at_s=-3000, keys=FEEDBACK).until(-2970)
    rig.fault("stuck")
    rig.hz = 50.05
    rig.until(-2500)
    assert rig.log()["correction_mw"].abs().max() <= 1.5
    assert "not_following" in rig.alarms()


@pytest.mark.parametrize("fault", [{"kind": "no_value"}, {"kind": "misread", "value": 0, "for_s": 60}])
def test_the_correction_rests_while_the_power_reading_is_bad(rig, fault):
    before = rig.start(PLAN, 5, at_s=-3000, keys=FEEDBACK | erring(1, 0.2)).until(-2940)
    rig.fault(point="power_mw", **fault)
    assert rig.until(-2885).setpoint_mw == pytest.approx(before.setpoint_mw, abs=0.005)


@pytest.mark.parametrize(("first", "load_mw"), [("standby", None), ("off", 0)])
def test_a_plant_with_a_wake_time_is_woken_ahead(rig, first, load_mw):
    keys = {"electrolyzer.wake_s": 120, "control.cycle_s": 0.5}
    rig.start([first, (5, 1, 2, 3)], load_mw, at_s=-1500, keys=keys)
    assert rig.until(-20).state == PlantState.STANDBY
    assert rig.until(-1).state == PlantState.ON
    rig.until(60)
    assert (rig.log(0)["maintained_fcr_d_down_mw"] == 3).all()
    assert (rig.alarms(), audit(rig.journal.table(), RULES).verdict) == ([], "pass")


def test_a_plant_that_is_still_waking_claims_nothing(rig):
    rig.start(PLAN, None, at_s=-3000, keys={"electrolyzer.wake_s": 120}).until(-2870)
    log = rig.log()
    assert not log.loc[:-2881, "maintained_fcr_n_mw"].any()
    assert log["maintained_fcr_n_mw"].iloc[-1] == 1


def test_a_restless_frequency_cannot_keep_the_baseline_from_arriving_in_time(rig):
    keys = {"electrolyzer.ramp_mw_per_s": 0.03, "electrolyzer.ramp_down_mw_per_s": 0.2}
    hz = lambda time_s: 50 + 0.04 * np.sin(time_s / 11)  # noqa: E731
    assert rig.start([(4, 2), (7, 2)], 4, hz=hz, keys=keys).until(295).baseline_mw == 7


def test_a_reduction_factor_drives_the_plant_harder_than_it_sells(rig):
    keys = {"market.reduction_factor.fcr_d_up": 0.75}
    last = rig.start([(10, 0, 6, 0)] * 2, 10, at_s=-100, hz=49.7, keys=keys).until(-90)
    assert (last.setpoint_mw, last.sold[1], last.maintained[1]) == pytest.approx((10 - 0.5 * 6 / 0.75, 6, 6))
    rig.fault("derate", mw=5.6)
    assert rig.until(-80).maintained[1] == pytest.approx(0.75 * (5.6 - 1.6))


@pytest.mark.parametrize(
    ("point", "value"), [("available_mw", 0), ("state", 4), ("state", 0), ("storage_kg", 60_500)]
)
def test_one_bad_read_changes_nothing(rig, point, value):
    rig.start(PLAN, 5, at_s=-100).until(-90)
    rig.fault("misread", point=point, value=value)
    rig.until(-80)
    assert (set(rig.log()["setpoint_mw"]), rig.alarms()) == ({5}, [])
    assert not rig.log()["flags"].any()


def test_a_plant_that_ignores_off_raises_an_alarm(rig):
    rig.start([(5,), "off"], 5).fault("ignores_stop")
    assert rig.until(30).flags & Flag.NOT_STOPPING
    assert rig.alarms() == ["not_stopping"]


def test_a_frozen_power_meter_does_not_walk_the_load_away(rig):
    rig.start([(6, 0, 2, 0)] * 2, 6, at_s=-3000, keys=FEEDBACK).until(-2940)
    rig.fault("misread", point="power_mw", value=5.97, for_s=9999)
    rig.until(-2000)
    assert rig.log()["setpoint_mw"].max() < 6.2
    assert (rig.simulator.plant.power_mw, rig.alarms()) == (pytest.approx(6, abs=0.03), ["correction"])


@pytest.mark.parametrize("noise_mw", [0, 0.03])
def test_a_plant_that_was_stuck_is_right_as_soon_as_it_is_free(rig, noise_mw):
    rig.start(PLAN, 5, at_s=-3000, keys=FEEDBACK | {"simulator.power_noise_mw": noise_mw}).until(-2940)
    rig.fault("stuck", for_s=60)
    rig.hz = 49.95
    rig.until(-2875)
    assert rig.simulator.plant.power_mw == pytest.approx(4.5, abs=0.03)


def test_the_correction_follows_a_slow_drift(rig):
    rig.start([(6, 0, 2, 0)] * 2, 6, at_s=-3000, keys=FEEDBACK | {"simulator.power_noise_mw": 0.01})
    for minute in range(30):
        rig.simulator.plant.units[0]._offset_mw = 0.015 * minute
        rig.until(-2940 + 60 * minute)
        assert rig.simulator.plant.power_mw == pytest.approx(6, abs=0.03)
    assert rig.alarms() == []


def test_fcr_n_does_not_fail_fcr_d_by_sharing_its_ramp(rig):
    grid = play(synthetic_trace(400, [(200, -0.58)]))
    keys = {"electrolyzer.ramp_mw_per_s": 0.2}
    rig.start(
        [(5, 0.8, 1.5, 1.5)] * 2, 5, at_s=-3000, hz=lambda time_s: grid(time_s + 3000), keys=keys
    ).until(-2601)
    assert audit(rig.journal.table(), RULES).breaches == []
