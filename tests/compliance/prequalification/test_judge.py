"""Logs as other equipment records them: shifted, noisy, broken off, or not the test they should be."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from compliance.prequalification import sequences
from compliance.prequalification.assessment import Assessment
from compliance.prequalification.capacity import reduced
from compliance.prequalification.judge import judge
from compliance.prequalification.sequences import Sequence, Sine
from fcr_core.errors import InputError
from fcr_core.products import FCR_PRODUCTS, Reserves
from fcr_core.rules import load_rules
from tests.compliance.prequalification.ideal import RULES, findings, respond, sines

N, UP, DOWN = FCR_PRODUCTS
PLANT = {"ramp": 2, "lag": 0.2, "dead": 0.1}
SERIES = ("time_s", "applied_hz", "measured_hz", "power_mw", "baseline_mw", "setpoint_mw")


@pytest.fixture(scope="module")
def ramps():
    return respond(sequences.ramps(UP), UP, **PLANT)


@pytest.fixture(scope="module")
def d_sines():
    return sines(UP, **PLANT)


def only(recording, kept):
    return replace(recording, **{name: getattr(recording, name)[kept] for name in SERIES})


def verdicts(*recordings):
    return {number: finding.verdict for number, finding in findings(judge(recordings, RULES)).items()}


def with_stage(sequence, index, **changes):
    stages = list(sequence.stages)
    stages[index] = stages[index]._replace(**changes)
    return Sequence(tuple(stages))


def test_the_sequences_have_the_tsos_times():
    signal = sequences.ramps(DOWN, with_normal=True)
    moments = {
        30: 50.1,
        31: 50.24,
        34.9: 50.55,
        39.9: 50.1,
        91: 50.34,
        690: 50.1,
        694: 51,
        1049: 50,
        1649: 50.11,
    }
    assert {time_s: round(signal(time_s), 3) for time_s in moments} == moments
    assert (signal.duration_s, sequences.ramps(UP, 900).duration_s) == (1650, 1650)
    steps = sequences.normal_steps()
    assert [steps(time_s) for time_s in (0, 30, 60, 360, 660, 960)] == [50, 49.95, 50, 49.9, 50.1, 50]
    assert (steps.duration_s, sequences.stairs(N).duration_s) == (1260, 21 * 120)


def test_a_log_with_its_own_start_longer_levels_and_a_noisy_signal_gives_the_same_figures():
    lead_in = sequences.Stage(50.0, 47.3)
    longer = with_stage(sequences.ramps(UP), 4, lasts_s=412.34)
    log = respond(Sequence((lead_in, *longer.stages)), UP, offset_s=0.05, **PLANT)
    random = np.random.default_rng(1)
    noisy_hz = np.round((log.applied_hz + random.normal(0, 0.002, len(log.time_s))) / 0.005) * 0.005
    noisy_mw = (log.power_mw + random.normal(0, 0.02, len(log.time_s))).round(2)
    found = findings(judge([replace(log, applied_hz=noisy_hz, power_mw=noisy_mw)], RULES))
    assert [found[number].value for number in "1234"] == pytest.approx([1, 1, 5.10, 1.22], rel=0.02)


def test_a_log_that_breaks_off_is_judged_as_far_as_it_goes(ramps):
    assert verdicts(only(ramps, ramps.time_s < 500)) == {
        "1": "unjudged",
        "2": "unjudged",
        "3": "unjudged",
        "4": "pass",
    }


def test_a_gap_leaves_only_what_needs_that_stretch_unjudged(ramps):
    holed = replace(ramps, power_mw=np.where(abs(ramps.time_s - 696.5) < 1, np.nan, ramps.power_mw))
    assert verdicts(holed) == {"1": "pass", "2": "unjudged", "3": "unjudged", "4": "pass"}
    assert "gap of 2.0 s" in findings(judge([holed], RULES))["3"].note


@pytest.mark.parametrize("rate", [0.5, np.inf])
def test_a_ramp_steeper_than_prescribed_does_not_flatter_a_slow_plant(rate):
    steep = with_stage(sequences.ramps(UP), 5, rate_hz_per_s=rate)
    assert verdicts(respond(steep, UP, lag=3.7))["2"] == "unjudged"


def test_a_level_cut_short_is_unjudged():
    short = with_stage(sequences.ramps(UP), 3, lasts_s=100)
    assert "held for 100 s" in findings(judge([respond(short, UP)], RULES))["1"].note


@pytest.mark.parametrize("every", [2, 10, 50])
def test_fcr_d_logged_below_10_hz_is_unjudged(ramps, every):
    found = findings(judge([only(ramps, slice(None, None, every))], RULES))
    assert {finding.verdict for finding in found.values()} == {"unjudged"}
    assert "the rules ask for 10 Hz" in found["1"].note


def test_fcr_n_may_be_logged_at_5_hz():
    log = respond(sequences.normal_steps(900), N, **PLANT)
    assert verdicts(only(log, slice(None, None, 2))) == {"1": "pass", "12": "pass"}


def test_a_signal_that_is_no_test_is_unjudged(ramps):
    wandering_hz = 50 + np.cumsum(np.random.default_rng(2).normal(0, 0.001, len(ramps.time_s)))
    for applied_hz in (wandering_hz, np.full_like(wandering_hz, 49.9), np.full_like(wandering_hz, np.nan)):
        assert verdicts(replace(ramps, applied_hz=applied_hz)) == {"1": "unjudged"}


@settings(max_examples=40)
@given(st.integers(0, 10_000), st.integers(2, 10_500), st.integers(0, 10_000), st.integers(0, 3_000))
def test_no_cut_or_hole_makes_a_sound_plant_fail(ramps, first, length, hole, hole_length):
    index = np.arange(len(ramps.time_s))
    kept = (index >= first) & (index < first + length) & ~((index >= hole) & (index < hole + hole_length))
    assert "fail" not in verdicts(only(ramps, kept)).values()


def test_a_missing_sine_leaves_the_loop_unjudged(d_sines):
    found = findings(judge(d_sines[1:], RULES))
    assert (found["8"].verdict, found["9"].verdict, found["10"].verdict) == ("unjudged", "unjudged", "pass")
    assert found["8"].note == "no usable sine of 10 s"


def test_a_sine_between_two_rests_is_found(d_sines):
    class Rested(Sine):
        duration_s = 300

        def __call__(self, time_s):
            return super().__call__(min(max(time_s - 33, 0), 200))

    rested = respond(Rested(49.7, 10, 20), UP, test="4-10", **PLANT)
    assert findings(judge([rested, *d_sines[1:]], RULES))["8"].value == pytest.approx(1.47, rel=0.02)


def test_a_sine_with_too_few_cycles_or_around_the_wrong_frequency_is_unjudged():
    assert verdicts(respond(Sine(49.7, 40, 3), UP))["10"] == "unjudged"
    assert verdicts(respond(Sine(49.8, 40, 7), UP))["10"] == "unjudged"


def test_the_meter_lag_is_added_when_the_measured_frequency_ignores_the_signal(d_sines):
    internal = [replace(log, measured_hz=np.full_like(log.time_s, 50.01)) for log in d_sines]
    assert judge(d_sines, RULES)[-1].curve.meter_lag_s == 0
    assert judge(internal, RULES)[-1].curve.meter_lag_s == 1
    assert judge(internal, RULES, meter_lag_s=0.2)[-1].curve.meter_lag_s == 0.2
    assert judge(internal, RULES, internal=False)[-1].curve.meter_lag_s == 0


@pytest.mark.parametrize("plant", [{"dead": 3.5}, {"gain": -1}])
def test_a_curve_far_from_the_circle_but_on_its_wrong_side_fails(plant):
    stability = findings(judge(sines(N, **plant), RULES))["8"]
    assert stability.value < -0.43
    assert stability.verdict == "fail"


def test_a_miss_of_requirement_3_gives_the_reduction_factor_that_mends_it():
    judged = judge([respond(sequences.ramps(UP), UP, ramp=1, lag=0.2, dead=0.1)], RULES)
    found = reduced(judged, UP, RULES)
    assert (found.limited_by, found.factor) == ("3", pytest.approx(3.09 / 3.2, abs=0.003))
    assert found.mw == pytest.approx(8.4 * 3.09 / 3.2, abs=0.03)
    assessment = Assessment([], judged, {UP: found})
    assert assessment.site_keys == {
        "market.qualified_mw.fcr_d_up": found.mw,
        "market.qualified_min_mw.fcr_d_up": found.mw,
        "market.reduction_factor.fcr_d_up": pytest.approx(3.09 / 3.2, abs=0.003),
    }
    assert found.mw / assessment.site_keys["market.reduction_factor.fcr_d_up"] <= 8.4
    assert "drives the plant as for 8.4 MW" in assessment.warnings[0]


@pytest.mark.parametrize(
    ("product", "gain", "share"),
    [(N, 0.9, 0.9 / 0.95), (N, 0.8, 0), (UP, 0.8, 0.8 / 0.95), (UP, 0.7, 0), (UP, 1.3, 0)],
)
def test_a_reduction_factor_has_a_floor_for_each_product(product, gain, share):
    signal = sequences.normal_steps() if product is N else sequences.ramps(product)
    log = respond(signal, product, gain=gain)
    found = reduced(judge([log], RULES), product, RULES)
    assert (found.mw, found.limited_by) == (pytest.approx(share * log.capacity_mw, abs=0.01), "1")


def test_a_miss_of_requirement_9_gives_the_reduction_factor_that_mends_it():
    # F / K is what counts, so the factor is in proportion to the gain.
    weak, weaker = (findings(judge(sines(N, gain=gain), RULES))["9"] for gain in (0.4, 0.2))
    assert (weak.verdict, weak.factor) == ("fail", pytest.approx(2 * weaker.factor, abs=0.002))
    assert findings(judge(sines(N, gain=0.4 / weak.factor), RULES))["9"].value == pytest.approx(1, abs=0.002)


@pytest.mark.parametrize(("down_gain", "mw"), [(1.19, 0), (1.09, 4.2 * 0.87 / 0.95)])
def test_a_reduction_factor_scales_the_upper_bound_of_the_other_direction_too(down_gain, mw):
    log = respond(sequences.normal_steps(), N)
    change_mw = log.power_mw - log.baseline_mw
    uneven = replace(log, power_mw=log.baseline_mw + change_mw * np.where(change_mw < 0, 0.87, down_gain))
    assert reduced(judge([uneven], RULES), N, RULES).mw == pytest.approx(mw, abs=0.01)


def test_no_reduction_factor_mends_the_combination_with_normal():
    log = respond(sequences.ramps(UP, with_normal=True), UP, capacity=Reserves(0.75 * 1.05, 2.1))
    judged = judge([replace(log, capacity=Reserves(1.05, 2.1))], RULES)
    assert findings(judged)["1b"].value == pytest.approx((0.75 * 1.05 + 2.1 / 40) / (1.05 + 2.1 / 40))
    found = reduced(judged, UP, RULES)
    assert (found.mw, found.limited_by) == (0, "1b")


@pytest.mark.parametrize(
    ("rules", "gain", "verdict"),
    [("nordic-2025", 0.97, "pass"), ("nordic-2025", 0.949, "fail"), ("nordic-2022", 0.97, "fail")],
)
def test_all_of_the_response_means_within_the_band_of_requirement_1(rules, gain, verdict):
    step = respond(sequences.full_step(UP, -1, 30), UP, gain=gain, **PLANT)
    assert findings(judge([step], load_rules(rules)))["30s"].verdict == verdict


def with_noise(log, noise_mw, seed):
    noisy_mw = log.power_mw + np.random.default_rng(seed).normal(0, noise_mw, len(log.time_s))
    return replace(log, power_mw=noisy_mw.round(2))


def test_meter_noise_at_a_small_capacity_is_not_a_response_that_falls_back():
    log = respond(sequences.ramps(UP), UP, capacity=Reserves(0, 0.1), **PLANT)
    assert {each for seed in range(30) for each in verdicts(with_noise(log, 0.01, seed)).values()} == {"pass"}
    fallen = replace(log, power_mw=log.power_mw + 0.04 * (abs(log.time_s - 725) < 5))
    assert {verdicts(with_noise(fallen, 0.01, seed))["2"] for seed in range(5)} == {"fail"}
    assert verdicts(with_noise(log, 0.1, 0))["2"] == "unjudged"


@pytest.mark.parametrize("every", [1, 100])
def test_a_logged_baseline_that_moves_is_subtracted(every):
    def moving(log):
        move_mw = 0.2 * np.sin(2 * np.pi * log.time_s / 130)
        logged_mw = np.where(np.arange(len(move_mw)) % every, np.nan, log.baseline_mw + move_mw)
        return replace(log, power_mw=log.power_mw + move_mw, baseline_mw=logged_mw)

    small = {"capacity": Reserves(1.05), "lag": 1}
    logs = [respond(sequences.normal_steps(900), N, **small), respond(sequences.stairs(N), N, **small)]
    found = findings(judge(map(moving, logs + sines(N, **small)), RULES))
    assert {number: each.verdict for number, each in found.items()} == dict.fromkeys(
        ["1", "8", "9", "10", "11", "12"], "pass"
    )
    assert (found["1"].value, found["8"].value) == pytest.approx((1, 1.50), abs=0.02)


def test_a_dead_plant_does_not_pass_on_a_baseline_that_moves_against_the_signal(ramps, d_sines):
    logs = [
        replace(log, power_mw=log.baseline_mw, baseline_mw=2 * log.baseline_mw - log.power_mw)
        for log in (ramps, *d_sines)
    ]
    assert {verdicts(*logs)[number] for number in "123489"} == {"unjudged"}


def test_a_curve_that_clears_the_circle_but_closes_through_it_fails():
    # At 10 s the power system lags by 85.6 degrees, and the line to the origin passes -1 at the angle's sine.
    found = findings(judge(sines(N, dead=2), RULES))["8"]
    assert (found.verdict, found.value) == ("fail", pytest.approx(np.sin(np.radians(85.6 + 72)), abs=0.005))


@pytest.mark.parametrize(
    ("dead_s", "verdict", "warns"), [(0.5, "pass", False), (1.0, "pass", True), (1.2, "fail", False)]
)
def test_the_curve_is_continued_below_the_shortest_period_tested(dead_s, verdict, warns):
    s = 1j * np.linspace(0.5, 5, 2000)
    margin = np.abs(1 + 6000 * 50 / 23000 / (2 * 5.2174 * s + 0.5) * np.exp(-dead_s * s)).min()
    judged = judge([with_noise(log, 0.02, 1) for log in sines(N, dead=dead_s)], RULES)
    found = findings(judged)["8"]
    assert (found.verdict, found.warns) == (verdict, warns)
    assert np.abs(1 + np.array(judged[-1].curve.continued)).min() == pytest.approx(margin, abs=0.02)
    assert bool(reduced(judged, N, RULES).warnings) == warns


def test_a_rule_set_without_numbered_requirements_judges_only_steps(ramps):
    old = load_rules("nordic-2022")
    step = respond(sequences.full_step(UP, -1, 30), UP, ramp=0.5, lag=0.2, dead=0.1)
    assert findings(judge([step], old))["5s"].value == pytest.approx(0.5 * 4.7 / 8.4, abs=0.003)
    with pytest.raises(InputError, match="nordic-2025"):
        judge([ramps], old)
