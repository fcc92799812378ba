import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from compliance.operation.rolling import Window
from fcr_core.rules import load_rules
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

DIP = steps(60, 49.5, 180, 50.0)
RISE = steps(60, 50.5, 180, 50.0)
DIRECTIONS = {"up": (DIP, {"baseline": 10, "up": 8}), "down": (RISE, {"baseline": 1.6, "down": 8})}


@pytest.fixture(params=DIRECTIONS)
def disturbance(request):
    """8 MW of FCR-D, fully called from second 60 to second 180."""
    frequency, sale = DIRECTIONS[request.param]
    return lambda **plant: log_of(300, frequency, **sale, **plant)


@pytest.mark.parametrize("hz", [1, 2, 10])
def test_a_quick_plant_passes_with_its_response_times(disturbance, hz):
    result = judged(disturbance(hz=hz, lag=0, delay=0, noise=0.02))
    (event,) = result.events
    assert (result.verdict, event.verdict, event.peak_mw) == ("pass", "pass", pytest.approx(8))
    assert found([event]) == [(60, 180)]
    # 4, 6.88 and 7.6 MW at 2 MW/s.
    assert event.response_s == pytest.approx({"5s": 2, "7.5s": 3.44, "30s": 3.8}, abs=0.11 + 1 / hz)


@pytest.mark.parametrize("hz", [pytest.param(1, marks=pytest.mark.slow), 10])
@pytest.mark.parametrize(
    ("plant", "rule", "at_s"),
    [
        pytest.param({"ramp": 0.5}, "5s", 65, id="slow"),
        pytest.param({"ramp": 0.87}, "7.5s", 67.5, id="too slow only for today's rules"),
        pytest.param({"delay": 6}, "5s", 65, id="late"),
        pytest.param({"respond": lambda t, mw: 0.9 * mw}, "30s", 90, id="weak"),
        pytest.param({"respond": lambda t, mw: 0 * mw}, "5s", 65, id="dead"),
        pytest.param({"respond": lambda t, mw: np.clip(mw, -6, 6)}, "7.5s", 67.5, id="saturating"),
        # 1.2 times 8 MW and the meter's 0.05 MW are passed after 4.8 s of ramp and 0.3 s of delay.
        pytest.param({"respond": lambda t, mw: 1.3 * mw}, "envelope", 65.1, id="too strong"),
        pytest.param({"respond": lambda t, mw: -mw}, "envelope", 60.2, id="reversed"),
        pytest.param(
            {"respond": lambda t, mw: mw[np.minimum(np.arange(len(t)), 1000)]}, "envelope", 210, id="stuck"
        ),
        pytest.param({"respond": lambda t, mw: mw * (t < 150)}, "30s", 150.4, id="gives up"),
    ],
)
def test_a_faulty_plant_is_caught_when_its_time_runs_out(disturbance, plant, rule, at_s, hz):
    result = judged(disturbance(hz=hz, **plant))
    first = result.breaches[0]
    assert (result.verdict, result.events[0].verdict) == ("fail", "fail")
    assert (first.rule, second(first.start)) == (rule, pytest.approx(at_s, abs=0.1 + 1 / hz))


def test_the_rule_set_decides(disturbance):
    assert judged(disturbance(ramp=0.87), load_rules("nordic-2022")).verdict == "pass"
    assert rules_broken(judged(disturbance(ramp=0.87))) == ["7.5s"]


@pytest.mark.parametrize(
    ("gain", "verdict"), [(0.93, "fail"), (0.96, "pass"), (1.19, "pass"), (1.22, "fail")]
)
@pytest.mark.parametrize(
    ("way", "sale"), [(-1, {"baseline": 10, "up": 7}), (1, {"baseline": 1.6, "down": 7})]
)
def test_the_tolerances(way, sale, gain, verdict):
    """Two levels, since one alone cannot tell a gain from an error of the frequency meter."""
    frequency = steps(60, 50 + 0.3 * way, 120, 50 + 0.5 * way, 180, 50.0)
    assert judged(log_of(300, frequency, **sale, respond=lambda t, mw: gain * mw)).verdict == verdict


def test_one_level_leaves_room_for_the_frequency_meters_error():
    # 10 mHz is 2.5 % of FCR-D, and 0.935 / 0.975 is above 0.95.
    assert judged(log_of(300, DIP, 10, up=8, respond=lambda t, mw: 0.935 * mw)).verdict == "unjudged"


def test_a_limit_whose_time_has_not_run_out_is_not_judged():
    dead = {"baseline": 10, "up": 8, "respond": lambda t, mw: 0 * mw}
    assert judged(log_of(64.9, DIP, **dead)).verdict == "unjudged"
    assert judged(log_of(66, DIP, **dead)).verdict == "fail"


def test_a_log_that_begins_in_a_disturbance():
    assert judged(log_of(100, 49.5, 10, up=8)).verdict == "pass"
    dead = judged(log_of(100, 49.5, 10, up=8, respond=lambda t, mw: 0 * mw))
    assert found(dead.breaches)[0][0] == 5


def test_fcr_n_has_150_seconds():
    frequency = steps(200, 49.9)
    rules = load_rules("nordic-2022")
    assert judged(log_of(600, frequency, 5.8, n=4, lag=30), rules).verdict == "pass"
    slow = judged(log_of(600, frequency, 5.8, n=4, lag=90), rules)
    assert [(each.rule, second(each.start)) for each in slow.breaches] == [("150s", 200), ("150s", 350)]


def test_a_step_that_calls_on_two_products_at_once_proves_neither():
    sale = {"baseline": 8, "n": 2, "up": 4}
    assert judged(log_of(400, steps(60, 49.5), **sale)).verdict == "unjudged"
    assert judged(log_of(400, steps(30, 49.95, 60, 49.9, 90, 49.7, 120, 49.5), **sale)).verdict == "pass"
    without_n = judged(log_of(400, steps(60, 49.5), **sale, respond=lambda t, mw: np.maximum(mw, -4)))
    assert [each.verdict for each in without_n.response.values()] == ["fail", "pass"]


@pytest.mark.parametrize("hz", [1, 10])
@pytest.mark.parametrize("noise", [0.01, 0.05])
def test_noise_is_no_breach_and_hides_no_offset(hz, noise):
    quiet = {"frequency": 50.0, "baseline": 9, "up": 7, "hz": hz, "noise": noise}
    assert judged(log_of(3600, **quiet)).verdict == "pass"
    offset = judged(log_of(900, **quiet, respond=lambda t, mw: 0.2 * (t >= 600)))
    assert found(offset.breaches) == [pytest.approx((600, 900), abs=3)]


def test_a_spike_of_either_meter_is_neither_event_nor_breach():
    log = log_of(120, 50.0, 10, up=8)
    log.loc[500, "frequency_hz"] = 49.2
    log.loc[700, "power_mw"] = 3
    result = judged(log)
    assert (result.verdict, result.events) == ("pass", [])


def test_windows_reach_across_midnight():
    start = NOON + 12 * 3600 - 63
    result = judged(log_of(300, DIP, 10, up=8, start=start, respond=lambda t, mw: 0 * mw))
    assert (found(result.events, start), found(result.breaches, start)) == ([(60, 180)], [(65, 180)])


def test_a_breach_across_midnight_is_one():
    start = NOON + 12 * 3600 - 100
    result = judged(log_of(300, DIP, 10, up=8, start=start, respond=lambda t, mw: 0 * mw))
    assert (found(result.events, start), found(result.breaches, start)) == ([(60, 180)], [(65, 180)])


@pytest.mark.parametrize("start", [NOON + 1800, NOON + 12 * 3600 + 1800], ids=["noon", "midnight"])
@pytest.mark.slow
def test_windows_reach_across_a_step_back_of_the_clock(start):
    def stepped(**plant):
        log = log_of(4000, DIP, 10, up=8, hz=1, start=start, **plant)
        log.loc[62:, "time_s"] -= 3600
        return judged(log)

    assert stepped().verdict == "pass"
    assert second(stepped(ramp=0.5).breaches[0].start, start) == 65 - 3600


def test_a_step_forward_of_the_clock_leaves_a_gap():
    log = log_of(300, wandering(), 5.8, n=4)
    log.loc[1000:, "time_s"] += 3600
    result = judged(log)
    assert (result.verdict, found(result.gaps)) == ("unjudged", [(99.9, 3700)])


@settings(max_examples=60)
@given(
    st.lists(st.tuples(st.integers(0, 20), st.integers(-2, 2)), min_size=1, max_size=60), st.integers(1, 150)
)
def test_a_window_holds_the_sample_in_force_at_its_start_and_all_since(rows, tenths):
    ticks, values = np.cumsum([row[0] for row in rows]), np.array([float(row[1]) for row in rows])
    firsts = [max([at for at in range(len(rows)) if ticks[at] <= tick - tenths], default=0) for tick in ticks]
    window = Window(ticks / 10, tenths / 10)
    assert window.least(values).tolist() == [values[first : at + 1].min() for at, first in enumerate(firsts)]
    assert window.most(values).tolist() == [values[first : at + 1].max() for at, first in enumerate(firsts)]
