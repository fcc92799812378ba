import numpy as np
import pytest

from fcr_core.rules import load_rules
from fcr_core.storage.journal.records import Flag
from tests.compliance.operation.plants import (
    NOON,
    found,
    judged,
    log_of,
    rules_broken,
    second,
    steps,
    wandering,
)

BEFORE_NOON = NOON - 300


def ramp(at_s, from_mw, to_mw, seconds):
    return lambda t: np.interp(t, [at_s, at_s + seconds], [from_mw, to_mw])


def until_noon(mw):
    return steps(300, 0.0, before=mw)


@pytest.mark.parametrize("seconds", [0.1, 8, 240])
def test_a_baseline_ramp_is_listed_apart(seconds):
    sale = {"up": until_noon(8.4), "down": steps(300, 8.4, before=0.0)}
    result = judged(log_of(900, wandering(), ramp(300, 10, 1.6, seconds), **sale, start=BEFORE_NOON))
    (handover,) = result.handovers
    assert (result.verdict, handover.kind) == ("pass", "baseline")
    assert found([handover]) == [pytest.approx((0, seconds), abs=2.5)]


def test_a_ramp_has_five_minutes():
    sale = {"up": until_noon(8.4), "down": steps(300, 8.4, before=0.0)}
    result = judged(log_of(1200, 50.0, ramp(300, 10, 1.6, 600), **sale, start=BEFORE_NOON))
    assert (rules_broken(result), found(result.breaches)) == (
        ["availability"],
        [pytest.approx((300, 600), abs=2)],
    )


def test_a_ramp_excuses_nothing_but_a_new_sales_want_of_room():
    for column, mw in (("maintained_fcr_d_up_mw", 0.0), ("min_mw", 5.0)):
        log = log_of(1400, 50.0, ramp(900, 6, 7, 200), up=3)
        assert judged(log).verdict == "pass"
        log.loc[9100:10000, column] = mw
        assert rules_broken(judged(log)) == ["availability"]


def test_a_new_plan_in_mid_interval_is_no_breach():
    assert judged(log_of(900, wandering(), steps(400, 7.0, before=4.0), n=2)).verdict == "pass"


def carried(until_s, back_in_band_s=9999, seconds=1900):
    """FCR-D up is sold until noon, and active from a minute before. The plant gives it until `until_s`."""
    frequency = steps(240, 49.7, 300 + back_in_band_s, 50.0)

    def respond(t, _):
        return -4 * (frequency(t) < 49.9) * np.interp(t - 300, [until_s - 300, until_s], [1, 0])

    return log_of(seconds, frequency, 10, up=until_noon(8), hz=1, start=BEFORE_NOON, respond=respond)


def test_fcr_d_may_go_on_past_its_hour():
    result = judged(carried(1200, back_in_band_s=400))
    assert (result.verdict, [each.kind for each in result.handovers]) == ("pass", ["fcr_d_up"])
    assert found(result.handovers) == [pytest.approx((0, 400), abs=3)]
    assert judged(carried(1200)).verdict == "pass"


def test_but_for_twenty_minutes_at_most_whatever_the_flags_say():
    log = carried(9999).assign(flags=Flag.RESERVE_HANDOVER.value, maintained_fcr_d_up_mw=8.0)
    result = judged(log)
    assert (set(rules_broken(result)), found(result.breaches)[0][0]) == ({"unsold"}, 1230)


def test_and_not_for_a_second_disturbance():
    frequency = steps(240, 49.7, 400, 50.0, 700, 49.7, 800, 50.0)
    log = log_of(
        1200,
        frequency,
        10,
        up=until_noon(8),
        start=BEFORE_NOON,
        respond=lambda t, _: -4 * (frequency(t) < 49.9),
    )
    result = judged(log)
    assert (rules_broken(result), found(result.breaches)) == (["unsold"], [pytest.approx((400, 500), abs=3)])


def test_flags_excuse_nothing():
    log = log_of(300, steps(60, 49.5), 10, up=8, respond=lambda t, mw: 0 * mw)
    result = judged(log.assign(flags=int(Flag.BASELINE_HANDOVER | Flag.RESERVE_HANDOVER)))
    assert (found(result.breaches)[0][0], result.handovers) == (65, [])


def test_a_wandering_baseline_earns_no_endless_leeway():
    def wander(t):
        return 7.5 + 2.4 * np.sin(t / 5)

    dip = steps(910, 49.5, 990, 50.0)
    assert set(rules_broken(judged(log_of(1100, dip, wander, up=2)))) <= {"baseline"}
    dead = judged(log_of(1100, dip, wander, up=2, respond=lambda t, mw: 0 * mw))
    (late,) = (breach for breach in dead.breaches if breach.rule != "baseline")
    assert second(late.start) == pytest.approx(915, abs=5)


@pytest.mark.parametrize("given", [0, 0.6])
@pytest.mark.parametrize(("frequency", "sale"), [(wandering(), {"n": 2}), (steps(100, 49.5), {"up": 2})])
def test_a_baseline_that_mirrors_the_target_is_caught(frequency, sale, given):
    log = log_of(600, frequency, 6, **sale, respond=lambda t, mw: given * mw)
    log["baseline_mw"] = log["power_mw"] - log["activated_fcr_n_mw"] - log["activated_fcr_d_up_mw"]
    assert "baseline" in rules_broken(judged(log))


def test_a_baseline_that_creeps_up_as_the_response_fades_is_caught():
    result = judged(log_of(800, steps(100, 49.5), ramp(200, 6, 8, 500), up=2))
    assert (rules_broken(result), second(result.breaches[0].start)) == (
        ["baseline"],
        pytest.approx(200, abs=2),
    )


@pytest.mark.parametrize("lag", [0.2, 10])
def test_a_response_in_an_hour_not_sold(lag):
    frequency = wandering()
    log = log_of(
        5400,
        frequency,
        5.8,
        n=steps(3600, 0.0, before=2.0),
        hz=1,
        lag=lag,
        respond=lambda t, _: 20 * (frequency(t) - 50),
    )
    result = judged(log, load_rules("nordic-2022"))
    assert (rules_broken(result), result.hours["verdict"].tolist()) == (["unsold"], ["pass", "fail"])


def test_a_load_that_moves_for_its_own_reasons_is_no_response():
    own = steps(500, -2.0, 1300, 1.0, 2000, -5.8, 3000, 0.0, before=0.0)
    assert (
        judged(log_of(3600, wandering(), 5.8, hz=1, noise=0.02, respond=lambda t, _: own(t))).verdict
        == "pass"
    )
