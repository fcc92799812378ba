import re

import numpy as np
import pytest

from tests.compliance.operation.plants import found, judged, log_of, rules_broken, steps, wandering
from tests.compliance.operation.runs import recorded


def hour(frequency=None, n=4, **plant):
    return log_of(3600, frequency or wandering(), 5.8, n=n, hz=1, noise=0.02, **plant)


def slope_in(result):
    (breach,) = (each for each in result.breaches if each.rule == "gain")
    return float(re.search(r"slope of (-?[\d.]+),", breach.cause)[1])


@pytest.mark.parametrize("gain", [-1, 0, 0.5, 0.9, 1.3])
def test_a_wrong_slope_is_caught_and_measured(gain):
    assert slope_in(judged(hour(respond=lambda t, mw: gain * mw))) == pytest.approx(gain, abs=0.02)


@pytest.mark.parametrize("plant", [{}, {"delay": 20}, {"delay": 90}, {"lag": 15}, {"lag": 38, "delay": 3}])
@pytest.mark.parametrize("gain", [0.97, 1.17])
def test_delay_and_lag_are_allowed_for(plant, gain):
    assert judged(hour(respond=lambda t, mw: gain * mw, **plant)).breaches == []


def test_a_weak_plant_cannot_hide_behind_a_lag():
    assert slope_in(judged(hour(respond=lambda t, mw: 0.75 * mw, lag=20))) == pytest.approx(0.75, abs=0.04)


@pytest.mark.parametrize("lag_s", [90, 200, 450])
def test_a_slow_plant_cannot_hide_behind_the_frequencys_drift(real_data, lag_s):
    drifting = recorded(real_data, "stockholm_1Hz_1h.csv")
    (breach,) = judged(hour(drifting, n=2, lag=lag_s)).breaches
    assert float(re.search(r"lag of about (\d+) s", breach.cause)[1]) == pytest.approx(lag_s, rel=0.1)
    assert judged(hour(drifting, n=2, lag=45)).breaches == []


@pytest.mark.parametrize("period_s", [40, 60, 300])
def test_a_sine_is_not_matched_a_period_late(period_s):
    def sine(t):
        return 50 + 0.06 * np.sin(2 * np.pi * t / period_s)

    assert judged(hour(sine)).verdict == "pass"
    assert slope_in(judged(hour(sine, respond=lambda t, mw: 0.7 * mw))) == pytest.approx(0.7, abs=0.02)
    assert slope_in(judged(hour(sine, respond=lambda t, mw: -mw))) == pytest.approx(-1, abs=0.02)


def test_noise_in_the_logged_frequency_does_not_flatten_the_slope():
    log = hour(respond=lambda t, mw: 0.97 * mw)
    log["frequency_hz"] = (
        200 * (log["frequency_hz"] + np.random.default_rng(3).normal(0, 0.004, 3600))
    ).round() / 200
    assert judged(log).breaches == []


def test_only_the_hour_in_which_it_died_fails():
    result = judged(log_of(7200, wandering(), 5.8, n=4, hz=1, respond=lambda t, mw: mw * (t < 5400)))
    assert result.hours["verdict"].tolist() == ["pass", "fail"]
    assert found(result.breaches)[0][0] == pytest.approx(5400, abs=30)


def test_a_stall_is_placed_within_its_hour():
    result = judged(hour(respond=lambda t, mw: mw * ((t < 1200) | (t >= 2100))))
    assert found(result.breaches)[0] == pytest.approx((1200, 2100), abs=20)


def test_a_large_disturbance_does_not_hide_a_dead_fcr_n():
    def frequency(t):
        return np.where((t > 1000) & (t < 1100), 49.5, wandering()(t))

    log = log_of(3600, frequency, 9, n=0.6, up=6, hz=1, respond=lambda t, mw: mw * (mw < -1))
    assert slope_in(judged(log)) == pytest.approx(0, abs=0.02)


def test_too_little_movement_is_not_judged():
    dead = {"respond": lambda t, mw: 0 * mw}
    assert "gain" not in rules_broken(judged(hour(lambda t: 50 + 0.002 * np.sin(t / 9), **dead)))
    assert "gain" not in rules_broken(judged(hour(n=0.1, **dead)))


def test_a_weak_fcr_d_that_never_rests_long_enough_for_the_envelope():
    def frequency(t):
        return 49.75 + 0.15 * np.sin(2 * np.pi * t / 40)

    assert judged(log_of(600, frequency, 10, up=8)).verdict == "pass"
    weak = judged(log_of(600, frequency, 10, up=8, respond=lambda t, mw: 0.88 * mw))
    assert slope_in(weak) == pytest.approx(0.88, abs=0.02)


@pytest.mark.parametrize("length_s", [2, 4, 8, 20, 45])
def test_a_ramp_limit_that_meets_the_rules_is_no_wrong_slope(length_s):
    assert judged(log_of(300, steps(60, 49.5, 60 + length_s, 50.0), 10, up=8, ramp=1.0)).breaches == []
