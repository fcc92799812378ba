"""Each product is judged on its own evidence. The right verdicts follow from the TSOs' requirements."""

from itertools import accumulate

import numpy as np
import pytest
from scipy.signal import bilinear, lfilter

from compliance.operation.findings import Breach
from compliance.operation.statement import statement, totals
from fcr_core.products import Product
from fcr_core.rules import load_rules
from tests.compliance.operation.plants import (
    NOON,
    calm,
    follow,
    found,
    judged,
    log_of,
    rules_broken,
    steps,
    wandering,
)
from tests.compliance.operation.runs import audit_logs, recorded
from tests.compliance.operation.test_statement import DK2, prices

TRIP_AT_S = 1200


@pytest.fixture(scope="module")
def traces(real_data):
    hour = recorded(real_data, "stockholm_1Hz_1h.csv")
    trip = recorded(real_data, "fingrid_10Hz_trip_2026-06-01.csv")

    def both(t):
        share = np.interp(t - TRIP_AT_S, [0, 30, 110, 230], [0, 1, 1, 0])
        return hour(t) + share * (trip(t - TRIP_AT_S) - hour(t))

    return {"hour": (3600, hour), "trip": (110, trip), "both": (3600, both)}


def gain(factor):
    return lambda mw: factor * mw


def late(delay=0.0, lag=0.0):
    return lambda mw: follow(mw, 0.1, ramp=np.inf, lag=lag, delay=delay)


def prompt(share, lag):
    return lambda mw: share * mw + (1 - share) * late(lag=lag)(mw)


def holding(seconds):
    return lambda mw: np.array([mw[max(at - 10 * seconds, 0) : at + 1].min() for at in range(len(mw))])


def off(from_s, until_s):
    return lambda mw: mw * ((np.arange(len(mw)) < 10 * from_s) | (np.arange(len(mw)) >= 10 * until_s))


def plant(trace, normal=np.asarray, disturbance=np.asarray, n=2, up=2, noise=0.01, hz=1, **more):
    """Each product's target goes its own way to a plant at 6 MW."""
    seconds, frequency = trace

    def respond(t, _):
        f = frequency(t)
        return normal(n * np.clip((f - 50) / 0.1, -1, 1)) + disturbance(up * np.clip((f - 49.9) / 0.4, -1, 0))

    return log_of(seconds, frequency, 6, n=n, up=up, respond=respond, noise=noise, hz=hz, **more)


def verdicts(result):
    return {product.value: each.verdict for product, each in result.response.items()}


def assert_consistent(result):
    limits_s = {"5s": 5, "7.5s": 7.5, "30s": 30, "150s": 150}
    for event in (each for each in result.events if each.verdict == "pass"):
        assert all(seconds <= limits_s[name] for name, seconds in event.response_s.items() if seconds)
    for each in result.response.values():
        assert each.verdict != "pass" or 0.949 <= each.gain.low <= each.gain.high <= 1.201
    assert (result.verdict == "fail") == ("fail" in verdicts(result).values())


@pytest.mark.parametrize(("trace", "hz"), [("hour", 10), ("both", 1), ("trip", 1), ("trip", 10)])
def test_a_sound_plant_passes_with_a_gain_of_one(traces, trace, hz):
    result = judged(plant(traces[trace], hz=hz))
    assert (result.verdict, verdicts(result)) == ("pass", {"fcr_n": "pass", "fcr_d_up": "pass"})
    assert [each.gain.value for each in result.response.values()] == pytest.approx([1, 1], abs=0.03)
    assert_consistent(result)


def test_a_dead_fcr_d_beside_a_sound_fcr_n(real_data):
    result = audit_logs([real_data / "logs"])
    assert verdicts(result) == {"fcr_n": "pass", "fcr_d_up": "fail"}
    assert result.response["fcr_d_up"].gain.value == pytest.approx(0, abs=0.03)
    assert {each.product.value: each.verdict for each in result.events} == verdicts(result)


@pytest.mark.parametrize(("trace", "n", "hz"), [("both", 2, 1), ("trip", 2, 10), ("trip", 0, 1)])
@pytest.mark.parametrize(
    "fault",
    [gain(0), gain(0.5), gain(0.8), gain(0.9), gain(1.3), late(4), late(20), late(lag=5), holding(25)],
    ids=["dead", "50 %", "80 %", "90 %", "130 %", "4 s late", "20 s late", "lag of 5 s", "holds its peak"],
)
def test_an_unsound_fcr_d_fails(traces, fault, trace, n, hz):
    result = judged(plant(traces[trace], disturbance=fault, n=n, hz=hz))
    assert (verdicts(result)["fcr_d_up"], verdicts(result).get("fcr_n") == "fail") == ("fail", False)
    assert max(result.events, key=lambda each: (each.product == "fcr_d_up", each.peak_mw)).verdict == "fail"
    assert_consistent(result)


@pytest.mark.parametrize(
    ("fault", "rule"),
    [
        (late(lag=30), "requirement 8"),
        (late(lag=60), "150s"),
        (late(30), "requirement 8"),
        (late(120), "requirement 8"),
        (late(2), "requirement 8"),
    ],
    ids=["lag of 30 s", "lag of 60 s", "30 s late", "120 s late", "2 s late"],
)
def test_a_slow_fcr_n_fails(traces, fault, rule):
    result = judged(plant(traces["hour"], fault, up=0))
    assert (verdicts(result), rule in rules_broken(result)) == ({"fcr_n": "fail"}, True)
    assert result.response["fcr_n"].gain.value == pytest.approx(1, abs=0.02)
    assert_consistent(result)


@pytest.mark.parametrize("dynamics", [late(20), late(90), late(lag=15), late(3, 28)])
@pytest.mark.parametrize("factor", [1, 1.17])
def test_the_older_rules_allow_fcr_n_any_way_to_get_there_in_150_s(traces, dynamics, factor):
    log = plant(traces["hour"], lambda mw: factor * dynamics(mw), up=0)
    assert judged(log, load_rules("nordic-2022")).verdict == "pass"


@pytest.mark.parametrize(("share", "lag"), [(0.4, 30), (0.5, 45), (0.4, 45)])
def test_a_prompt_share_and_then_a_lag_passes(traces, share, lag):
    result = judged(plant(traces["both"], prompt(share, lag)))
    assert (result.verdict, result.response["fcr_n"].gain.value) == ("pass", pytest.approx(1, abs=0.02))
    assert_consistent(result)


@pytest.mark.parametrize("factor", [-1, 0, 0.5, 0.9, 1.3])
def test_a_wrong_gain_is_measured(factor):
    result = judged(plant((3600, wandering()), gain(factor), n=3, up=0, noise=0.02))
    measured = result.response["fcr_n"].gain
    assert ("gain" in rules_broken(result), measured.value) == (True, pytest.approx(factor, abs=0.02))
    assert measured.low - 0.005 <= factor <= measured.high + 0.005


def test_a_weak_plant_cannot_hide_behind_a_lag():
    result = judged(plant((3600, wandering()), lambda mw: 0.75 * late(lag=20)(mw), up=0))
    assert (result.verdict, result.response["fcr_n"].gain.value) == ("fail", pytest.approx(0.75, abs=0.04))


@pytest.mark.parametrize("lag_s", [90, 450])
def test_a_slow_plant_cannot_hide_behind_the_frequencys_drift(traces, lag_s):
    assert judged(plant(traces["hour"], late(lag=lag_s), up=0), load_rules("nordic-2022")).verdict == "fail"


@pytest.mark.parametrize("period_s", [40, 300])
@pytest.mark.parametrize(("factor", "verdict"), [(1, "pass"), (0.7, "fail"), (-1, "fail")])
def test_a_sine_is_not_matched_a_period_late(period_s, factor, verdict):
    result = judged(plant((1200, lambda t: 50 + 0.06 * np.sin(2 * np.pi * t / period_s)), gain(factor), up=0))
    assert (result.verdict, result.response["fcr_n"].gain.value) == (verdict, pytest.approx(factor, abs=0.02))


@pytest.mark.parametrize("factor", [0, -1])
@pytest.mark.parametrize(("n", "seconds"), [(0.1, 3600), (0.2, 3600), (3, 240)])
def test_a_small_sale_or_a_short_log_hides_no_dead_fcr_n(traces, n, seconds, factor):
    assert judged(plant((seconds, traces["hour"][1]), gain(factor), n=n, up=0)).verdict == "fail"


def test_nor_does_a_large_plant_in_a_calm_hour():
    log = plant((3600, wandering()), gain(0), n=0.25, up=0)
    log[[name for name in log if name.endswith("_mw")]] *= 10
    assert judged(log).verdict == "fail"


def test_nor_does_a_large_disturbance(traces):
    result = judged(plant(traces["both"], gain(0), n=0.4, up=4))
    assert verdicts(result) == {"fcr_n": "fail", "fcr_d_up": "pass"}


@pytest.mark.parametrize("n", [0.5, 2])
def test_nine_dead_minutes_are_found_within_their_hour(traces, n):
    result = judged(plant(traces["both"], off(2000, 2540), n=n))
    (breach,) = (each for each in result.breaches if each.rule == "tracking")
    assert (breach.product, found([breach])) == ("fcr_n", [pytest.approx((2000, 2540), abs=30)])
    assert {each.verdict for each in result.events if found([each])[0][1] < 1900} == {"pass"}


def test_a_weakness_within_the_frequency_meters_accuracy_is_found_by_its_gain(traces):
    log = plant(traces["hour"], lambda mw: 0.8 * mw + 0.2 * off(1100, 1550)(mw), n=1.2, up=0, noise=0.02)
    (breach,) = judged(log).breaches
    ((start, end),) = found([breach])
    assert (breach.rule, 1000 < start < end < 1650) == ("tracking", True)


def test_only_the_hour_in_which_it_died_fails():
    result = judged(plant((7200, wandering()), off(5400, 7200), n=4, up=0))
    assert result.hours["verdict"].tolist() == ["pass", "fail"]
    assert any(start == pytest.approx(5400, abs=30) for start, _ in found(result.breaches))


@pytest.mark.parametrize(
    "meters",
    [
        pytest.param(lambda log: {"frequency_hz": log["frequency_hz"] + 0.008}, id="8 mHz high"),
        pytest.param(lambda log: {"frequency_hz": log["frequency_hz"] - 0.01}, id="10 mHz low"),
        pytest.param(
            lambda log: {
                "frequency_hz": (
                    200 * log["frequency_hz"] + np.random.default_rng(3).normal(0, 0.6, len(log))
                ).round()
                / 200
            },
            id="noisy, in steps of 5 mHz",
        ),
        pytest.param(lambda log: {"power_mw": log["power_mw"] + 0.045}, id="steady error"),
        pytest.param(lambda log: {"power_mw": log["power_mw"] + 0.02 * np.sin(log.index / 150)}, id="wander"),
        pytest.param(lambda log: {"power_mw": log["power_mw"].shift(-1).ffill()}, id="1 s early"),
        pytest.param(lambda log: {"power_mw": log["power_mw"].shift(-2).ffill()}, id="2 s early"),
    ],
)
@pytest.mark.parametrize("n", [0, 2])
def test_the_meters_that_the_tsos_allow(traces, meters, n):
    log = plant(traces["both"], n=n, noise=0.02)
    assert judged(log.assign(**meters(log))).verdict == "pass"


@pytest.mark.parametrize("offset_mw", [-0.004, 0, 0.004])
def test_the_steps_of_a_coarse_meter_are_no_fault_of_a_small_sale(traces, offset_mw):
    log = plant(traces["hour"], n=0.1, up=0.1, noise=0)
    assert judged(log.assign(power_mw=(log["power_mw"] + offset_mw).round(2))).breaches == []


def test_a_plant_may_act_on_a_spike_in_the_frequency(traces):
    log = plant(traces["hour"], up=0, noise=0)
    log.loc[[900, 905], ["frequency_hz", "power_mw"]] = 50.1, 8
    assert judged(log).verdict == "pass"


@pytest.mark.parametrize("seconds", [4.6, 10])
def test_a_plant_that_takes_up_its_target_only_now_and_then_fails(traces, seconds):
    samples = round(10 * seconds)
    log = plant(traces["hour"], lambda mw: mw[np.arange(len(mw)) // samples * samples], up=0)
    response = judged(log).response["fcr_n"]
    assert (response.verdict, f"only every {seconds:.1f} s" in response.reason) == ("fail", True)


def test_the_next_hours_sale_is_no_fault_in_this_hours_last_second():
    def frequency(t):
        return calm(t) + 0.07 + 0.02 * np.cos((t - 600) / 20)

    # The log's seconds begin 0.9 s after the clock's.
    sale = steps(599.1, 4.2, before=1)
    log = log_of(900, frequency, 5.8, n=sale, start=NOON - 599.1, ramp=np.inf, lag=0, delay=0)
    assert judged(log).verdict == "pass"


def test_a_plant_that_rings_fails(traces):
    rate = 2 * np.pi / 9
    ringing = bilinear([rate**2], [1, 2 * 0.15 * rate, rate**2], fs=10)
    response = judged(plant(traces["hour"], lambda mw: mw[0] + lfilter(*ringing, mw - mw[0]), up=0)).response
    assert (response["fcr_n"].verdict, "a resonance at 9 s" in response["fcr_n"].reason) == ("fail", True)


@pytest.mark.parametrize(("left_mw", "verdict"), [(0.15, "pass"), (0.6, "fail")])
def test_backlash_may_leave_a_twentieth_of_fcr_d_behind(left_mw, verdict):
    log = log_of(600, steps(60, 49.5, 180, 50.0), 9, up=7, respond=lambda t, mw: mw - left_mw * (t >= 180))
    assert judged(log).verdict == verdict


def test_a_lone_zero_in_the_power_is_the_meters_and_many_are_not(traces):
    log = plant(traces["hour"], up=0)
    lone, many = (log["power_mw"].mask(rows, 0) for rows in (log.index == 900, log.index % 10 == 5))
    assert [judged(log.assign(power_mw=each)).verdict for each in (lone, many)] == ["pass", "fail"]


@pytest.mark.parametrize(("lag", "verdict"), [(20, "pass"), (45, "fail")])
def test_all_of_it_means_all_where_there_is_no_requirement_1(traces, lag, verdict):
    assert judged(plant(traces["hour"], late(lag=lag), up=0), load_rules("nordic-2022")).verdict == verdict


@pytest.mark.parametrize("hz", [1, 10])
def test_much_noise_is_no_breach(traces, hz):
    assert judged(plant(traces["both"], noise=0.1, hz=hz)).breaches == []


def test_fcr_d_may_go_on_beyond_full_activation(traces):
    def deep(t):
        return 49.95 + 2.4 * (traces["trip"][1](t) - 49.95)

    log = log_of(110, deep, 9, up=4, respond=lambda t, _: 4 * np.minimum((deep(t) - 49.9) / 0.4, 0))
    result = judged(log)
    assert (result.verdict, result.response["fcr_d_up"].gain.value) == ("pass", pytest.approx(1, abs=0.02))


def test_a_slow_fcr_d_may_make_up_for_it_beyond_full_activation_and_the_reason_says_so(traces):
    log = plant(traces["trip"], disturbance=late(lag=5), n=0)
    assert "set electrolyzer.fcr_d_beyond_capacity" in judged(log).response["fcr_d_up"].reason


def test_a_product_that_was_not_called_on_is_said_to_be_so():
    result = judged(log_of(3600, wandering(), 6, n=2, up=2, down=2, hz=1, noise=0.02))
    assert (result.verdict, verdicts(result)) == (
        "pass",
        {"fcr_n": "pass", "fcr_d_up": "not_called", "fcr_d_down": "not_called"},
    )
    dead = judged(plant((600, calm), gain(0), up=0))
    assert (verdicts(dead), dead.response["fcr_n"].gain, dead.events) == ({"fcr_n": "not_called"}, None, [])


@pytest.mark.parametrize(("factor", "verdict"), [(1, "pass"), (0.78, "fail")])
@pytest.mark.slow
def test_a_sale_too_small_for_one_hour_is_judged_over_all(factor, verdict):
    log = plant((16 * 3600, wandering()), gain(factor), n=0.1, up=0, noise=0.06)
    one_hour, all_hours = judged(log[:3600]), judged(log)
    assert (one_hour.verdict, "would settle it" in one_hour.response["fcr_n"].reason) == ("unjudged", True)
    assert set(all_hours.hours["verdict"]) == {all_hours.verdict} == {verdict}
    assert "hours together" in all_hours.response["fcr_n"].reason


def test_a_slight_call_passes_with_the_proof_of_another_hour_unless_it_shows_less():
    def frequency(t):
        return calm(t) + np.interp(
            t, [600, 610, 640, 680, 5000, 5010, 5020, 5030], [0, -0.45, -0.3, 0, 0, -0.15, -0.15, 0]
        )

    log = plant((7200, frequency), n=0, noise=0.02)
    assert (judged(log[3600:]).verdict, judged(log).verdict) == ("unjudged", "pass")
    dead = judged(plant((7200, frequency), disturbance=off(3600, 7200), n=0, noise=0.02))
    assert dead.hours["verdict"].tolist() == ["pass", "fail"]


def test_a_weak_fcr_d_that_never_rests_long_enough_for_the_envelope():
    def frequency(t):
        return 49.75 + 0.12 * np.sin(2 * np.pi * t / 40) + 0.03 * np.sin(2 * np.pi * t / 13)

    assert judged(log_of(600, frequency, 10, up=8)).verdict == "pass"
    weak = judged(log_of(600, frequency, 10, up=8, respond=lambda t, mw: 0.88 * mw))
    assert (weak.verdict, weak.response["fcr_d_up"].gain.value) == ("fail", pytest.approx(0.88, abs=0.02))


@pytest.mark.parametrize("length_s", [2, 4, 8, 20, 45])
def test_a_ramp_limit_that_meets_the_rules_is_no_wrong_gain(length_s):
    assert judged(log_of(300, steps(60, 49.5, 60 + length_s, 50.0), 10, up=8, ramp=1.0)).breaches == []


@pytest.mark.slow
def test_a_slow_ramp_fails_and_is_named(traces):
    result = judged(plant(traces["both"], ramp=0.1))
    assert "a ramp limit down of 0.1 MW/s" in result.response["fcr_d_up"].reason
    assert result.verdict == "fail"
    assert_consistent(result)


def with_backlash(play_mw, factor):
    def respond(mw):
        level, levels = 0.0, []
        for each in (factor * mw).tolist():
            level = min(max(level, each - play_mw), each + play_mw)
            levels.append(level)
        return np.array(levels)

    return respond


@pytest.mark.slow
def test_what_backlash_left_of_a_disturbance_is_no_fault_of_later_hours():
    """A trip at 15:10, and slight calls from 16:10, in another of the pieces that are judged alone."""

    def frequency(t):
        slight = np.interp(t % 600, [100, 130, 150, 180], [0, -0.16, -0.16, 0]) * (t > 4200)
        return calm(t) + slight + np.interp(t, [600, 610, 640, 680], [0, -0.45, -0.3, 0])

    log = plant((7200, frequency), disturbance=with_backlash(0.2, 1.15), n=0, up=4, start=NOON + 3 * 3600)
    assert judged(log).hours["verdict"].tolist() == ["pass", "pass"]


@pytest.mark.parametrize("dynamics", [np.asarray, with_backlash(0.08, 1.1)], ids=["none", "less"])
def test_only_a_backlash_that_was_seen_excuses_a_plant_off_its_baseline(dynamics):
    def frequency(t):
        return calm(t) + np.interp(t, [100, 110, 140, 180], [0, -0.45, -0.3, 0])

    log = plant((2400, frequency), disturbance=dynamics, n=0, up=4, start=NOON + 4 * 3600 - 1800)
    log.loc[1900:, "power_mw"] -= 0.42
    (breach,) = judged(log).breaches
    assert (type(breach), breach.rule) == (Breach, "envelope")


@pytest.mark.parametrize(("step_mw", "verdict"), [(0.02, "pass"), (0.075, "fail"), (0.14, "fail")])
def test_relay_steps_are_found_below_the_noise(traces, step_mw, verdict):
    log = plant(traces["hour"], lambda mw: step_mw * np.round(mw / step_mw), n=0.3, up=0, noise=0.08)
    response = judged(log).response["fcr_n"]
    assert (response.verdict, "relay steps" in response.dynamics) == (verdict, verdict == "fail")


def test_a_lapse_within_the_worst_meters_errors_stands_in_the_way_of_a_pass(traces):
    log = plant((1800, lambda t: 50.05 + np.where(t < 1400, 0.04, 0.002) * np.sin(t / 4)), n=1, up=0)
    log.loc[1500:1511, "power_mw"] -= 0.14
    response = judged(log).response["fcr_n"]
    assert (response.verdict, "from 2025-01-06T12:25:0" in response.reason) == ("unjudged", True)


def test_a_gain_that_is_a_little_weak_for_a_while_does_not_pass(traces):
    log = plant(traces["hour"], lambda mw: 0.91 * mw + 0.09 * off(1200, 2400)(mw), up=0)
    assert judged(log).verdict != "pass"


def test_a_short_resonance_in_a_small_sale_does_not_pass(traces):
    rate = 2 * np.pi / 4
    ringing = bilinear([rate**2], [1, 2 * 0.2 * rate, rate**2], fs=10)
    log = plant(traces["hour"], lambda mw: mw[0] + lfilter(*ringing, mw - mw[0]), n=0.5, up=0, noise=0.015)
    assert judged(log).verdict != "pass"


@pytest.mark.slow
def test_one_products_slow_release_is_its_own_fault(traces):
    def slow_release(mw):
        return np.array(list(accumulate(mw.tolist(), lambda level, each: min(each, level + 0.002))))

    result = judged(plant(traces["both"], disturbance=slow_release, down=1))
    assert verdicts(result) == {"fcr_n": "pass", "fcr_d_up": "fail", "fcr_d_down": "not_called"}


def test_a_slow_fcr_d_that_is_seen_to_go_beyond_its_capacity_meets_requirement_2(traces):
    def deep(t):
        return 49.95 + 3.2 * (traces["trip"][1](t) - 49.95)

    log = log_of(
        110, deep, 9, up=2, respond=lambda t, _: late(lag=4)(2 * np.minimum((deep(t) - 49.9) / 0.4, 0))
    )
    assert judged(log).verdict == "pass"


def long_trip(t):
    """Nearly all of FCR-D up for a moment, and then less and less of it for five minutes."""
    since = np.maximum(t - TRIP_AT_S, 0)
    swing = 0.45 * np.exp(-since / 14) * np.sin(0.21 * since)
    return wandering()(t) - swing - 0.3 * (1 - np.exp(-since / 4)) * np.exp(-since / 250)


def assert_neither_is_blamed(result):
    assert (result.verdict, verdicts(result)) == ("fail", {"fcr_n": "unjudged", "fcr_d_up": "unjudged"})
    assert result.hours[["verdict", "fcr_n_verdict", "fcr_d_up_verdict"]].to_numpy().tolist() == [
        ["fail", "unjudged", "unjudged"]
    ]
    assert "fail" not in {each.verdict for each in result.events}
    for breach in result.breaches:
        assert (breach.product, "one meter cannot tell" in breach.cause) == (None, True)
    assert all("would settle it" in each.reason for each in result.response.values())
    paid = totals(statement(result, DK2, prices()))
    assert paid["at_risk_eur"] == paid["capacity_eur"] > 0


@pytest.mark.slow
@pytest.mark.parametrize("n", [0.3, 1])
def test_a_fading_fcr_d_does_not_fail_the_fcr_n_beside_it(n):
    log = plant((2400, long_trip), disturbance=lambda mw: mw - late(lag=400)(mw), n=n, up=3)
    result = judged(log)
    assert (result.verdict, verdicts(result)["fcr_n"]) == ("fail", "unjudged")
    assert verdicts(result)["fcr_d_up"] != "pass"
    assert not any(each.fails(Product.FCR_N) for each in result.breaches)


@pytest.mark.slow
def test_an_fcr_n_that_gives_way_to_fcr_d_fails_the_plant_and_neither_product():
    def giving_way(mw):
        return mw * np.where(long_trip(np.arange(len(mw)) / 10) < 49.88, 0.75, 1)

    assert_neither_is_blamed(judged(plant((1800, long_trip), giving_way, n=1, up=3)))


@pytest.mark.slow
def test_a_weak_fcr_d_fails_by_name_and_the_reason_says_what_that_assumes(traces):
    response = judged(plant(traces["both"], disturbance=gain(0.5))).response["fcr_d_up"]
    assert (response.verdict, "takes FCR-N to have kept up" in response.reason) == ("fail", True)


@pytest.mark.slow
def test_a_lapse_too_large_for_the_other_product_fails_by_name():
    log = plant((1500, long_trip), disturbance=off(TRIP_AT_S + 30, TRIP_AT_S + 45), n=0.3, up=4)
    assert verdicts(judged(log)) == {"fcr_n": "unjudged", "fcr_d_up": "fail"}


@pytest.mark.slow
@pytest.mark.parametrize(("slight_hz", "verdict"), [(0, "unjudged"), (0.16, "pass")])
def test_backlash_from_before_the_span_is_no_breach(slight_hz, verdict):
    def frequency(t):
        slight = np.interp(t % 600, [100, 130, 150, 180], [0, -slight_hz, -slight_hz, 0]) * (t > 600)
        return calm(t) + slight + np.interp(t, [100, 110, 140, 180], [0, -0.45, -0.3, 0])

    log = plant((2400, frequency), disturbance=with_backlash(0.25, 1.15), n=0, up=4)
    whole, later = judged(log), judged(log[600:])
    assert (whole.verdict, later.verdict, later.breaches) == ("pass", verdict, [])
    assert any("includes the last disturbance" in gap.cause for gap in later.gaps) == (verdict == "unjudged")


@pytest.mark.slow
@pytest.mark.parametrize(("from_s", "off_mw"), [(0, 0.3), (0, -0.9), (300, -0.3)])
def test_backlash_explains_no_other_way_of_resting_off_the_baseline(from_s, off_mw):
    log = plant((900, calm), n=0, up=4)
    log.loc[from_s:, "power_mw"] += off_mw
    assert judged(log).verdict == "fail"
