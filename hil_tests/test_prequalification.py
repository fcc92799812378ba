"""The programme of tests, the search for the largest capacity, and the whole prequalification."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from benchmarks.trial import logs
from fcr_core.errors import InputError
from fcr_core.inputs.trace import Trace
from fcr_core.products import FCR_PRODUCTS
from fcr_core.ramps import ramp_capacity_mw
from fcr_core.rules import Suite, load_rules
from fcr_core.site import load_site
from fcr_core.verdict import worst
from hil_tests.prequalification.bench import Bench
from hil_tests.prequalification.programme import series_of
from hil_tests.prequalification.simulated import simulate
from hil_tests.prequalification.trace import read_trace
from plant_sim.grid import synthetic_trace

N, UP, DOWN = FCR_PRODUCTS
ONLY_UP = {"market.products": ["fcr_d_up"]}


def bench_of(name="dk2", suites=(), trace=None, **keys):
    site = load_site(name, keys)
    return Bench(site, load_rules(site.market.rules), suites, trace)


def assess(bench, coupling="direct"):
    with ThreadPoolExecutor(1) as executor:
        return bench.search(bench.simulate(coupling, executor), executor)


def missed(assessment):
    return {finding.requirement for _, finding in assessment.results if finding.verdict != "pass"}


def test_steps_and_ramps_run_at_the_four_operating_points():
    points = {trial.name: (trial.baseline_mw, *trial.capacity[:3]) for trial in bench_of().trials}
    assert [points[f"1.{n}"][:2] for n in "1234"] == [(8.95, 1.05), (5.8, 4.2), (2.65, 1.05), (5.8, 4.2)]
    assert [points[f"2.{n}"] for n in "13"] == [(8.95, 1.05, 2.1, 0), (4.75, 1.05, 2.1, 0)]
    assert [points[f"3.{n}"] for n in "13"] == [(6.85, 1.05, 0, 2.1), (2.65, 1.05, 0, 2.1)]
    assert (points["2.2"], points["3.4"]) == ((10, 0, 8.4, 0), (1.6, 0, 0, 8.4))
    assert (points["4.1-300"][1], points["4.4-300"][1], points["4.2-70"][2]) == (1.05, 4.2, 8.4)
    assert "4.2-90" not in points


def test_the_site_may_choose_products_and_capacities():
    keys = {"bench.largest_mw.fcr_d_up": 6, "bench.smallest_mw.fcr_d_up": 1}
    trials = bench_of(suites=[Suite.RAMPS], **ONLY_UP, **keys).trials
    assert [(trial.baseline_mw, *trial.capacity[:3]) for trial in trials] == [
        (10, 0, 1, 0),
        (10, 0, 6, 0),
        (2.6, 0, 1, 0),
        (7.6, 0, 6, 0),
    ]


def test_the_rule_set_picks_the_suites():
    assert bench_of("paper").suites == ["steps"]
    assert bench_of("dk2").suites == ["steps", "n-steps", "ramps", "sines", "stairs"]


@pytest.mark.parametrize(
    ("name", "suites", "keys", "message"),
    [
        ("dk2", [], {"bench.largest_mw.fcr_n": 5}, "has headroom for 4.2 MW"),
        ("dk2", [], {"bench.smallest_mw.fcr_n": 4.5}, "above the largest"),
        ("dk2", [], {"bench.smallest_mw.fcr_n": 4}, "no headroom for 4 MW of FCR-N"),
        ("dk2", [Suite.N_STEPS], ONLY_UP, "nothing to test"),
        ("dk2", [Suite.TRACE], {}, "--frequency"),
        ("paper", [Suite.STAIRS], {}, "market.rules=nordic-2025"),
    ],
)
def test_what_cannot_be_tested_is_refused(name, suites, keys, message):
    with pytest.raises(InputError, match=message):
        assert bench_of(name, suites, **keys).trials


def test_the_search_finds_what_a_slow_ramp_delivers_in_5_s():
    assessment = assess(bench_of("paper", **{"electrolyzer.ramp_mw_per_s": 0.5}))
    assert (assessment.verdict, missed(assessment)) == ("fail", {"5s"})
    # Half is due after 5 s, less dead time, lag and the cycle in which a step could be a spike.
    assert assessment.qualified[UP].mw == pytest.approx(2 * 0.5 * (5 - 0.4), abs=0.011)
    assert [found.limited_by for found in assessment.qualified.values()] == [None, "5s", "5s"]
    site = load_site("paper", assessment.site_keys)
    assert site.market.qualified_mw.fcr_n == 4.2


def test_no_capacity_mends_a_long_dead_time():
    found = assess(bench_of("paper", **ONLY_UP, **{"electrolyzer.dead_time_s": 6})).qualified[UP]
    assert (found.mw, found.limited_by) == (0, "5s")


def test_some_suites_alone_give_only_a_ceiling():
    assessment = assess(bench_of(suites=[Suite.STEPS], **ONLY_UP))
    assert (assessment.verdict, assessment.qualified[UP].mw, assessment.site_keys) == ("pass", None, {})
    assert assessment.qualified[UP].note.startswith("at most 8.4 MW; not tested: ramps")


@pytest.mark.slow
def test_the_plant_of_one_megawatt_a_second_may_sell_what_requirement_3_allows():
    assessment = assess(bench_of(**ONLY_UP, **{"electrolyzer.ramp_mw_per_s": 1}))
    found = assessment.qualified[UP]
    assert missed(assessment) == {"2", "3"}
    # The ramp begins a cycle and a dead time late, and the lag of 0.2 s takes its share of the energy.
    energy_mws = 7.3**2 / 2 - 0.2 * 7.3 + 0.2**2
    assert (found.mw, found.factor) == (pytest.approx(energy_mws / 3.2, abs=0.011), 1)
    assert found.limited_by == "3"


@pytest.mark.slow
def test_a_lag_is_mended_only_by_a_reduction_factor():
    lag_s, keys = 3.6, {"electrolyzer.ramp_mw_per_s": 50}
    assessment = assess(bench_of(**ONLY_UP, **keys, **{"electrolyzer.lag_s": lag_s}))
    found = assessment.qualified[UP]
    # A lag's answer to a ramp that ends after 0.4 / 0.24 s, and begins half a cycle and a dead time late.
    ramp_s, after_s = 0.4 / 0.24, 7.5 - 0.15
    share = 1 - lag_s / ramp_s * (np.exp(ramp_s / lag_s) - 1) * np.exp(-after_s / lag_s)
    assert (found.limited_by, found.tested_mw) == ("2", 8.4)
    assert (found.factor, found.mw) == pytest.approx((share / 0.86, 8.4 * share / 0.86), rel=0.003)
    assert assessment.site_keys["market.qualified_mw.fcr_d_up"] == found.mw
    assert assessment.site_keys["market.reduction_factor.fcr_d_up"] == pytest.approx(share / 0.86, rel=0.003)
    assert not found.unreduced_mw


@pytest.mark.slow
def test_the_capacity_named_as_needing_no_factor_passes_with_none():
    keys = ONLY_UP | {"electrolyzer.ramp_mw_per_s": 1.3, "electrolyzer.lag_s": 2.5}
    assessment = assess(bench_of(**keys))
    key_mw = assessment.qualified[UP].unreduced_mw
    assert 0 < key_mw < assessment.site_keys["market.qualified_mw.fcr_d_up"]
    assert f"{key_mw:g} MW passes" in assessment.warnings[0]
    with ThreadPoolExecutor(1) as executor:
        at, above = (
            bench_of(**keys, **{"bench.largest_mw.fcr_d_up": mw}).simulate("direct", executor)
            for mw in (key_mw, key_mw + 0.02)
        )
    assert (at.verdict, above.verdict) == ("pass", "fail")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("product", "keys", "requirement"),
    [(N, {"electrolyzer.ramp_mw_per_s": 0.6}, "8"), (DOWN, {"simulator.ramp_down_mw_per_s": 0.25}, "4")],
)
def test_the_capacity_found_passes_and_a_little_more_does_not(product, keys, requirement):
    keys = keys | {"market.products": [product]}
    found = assess(bench_of(**keys)).qualified[product]
    assert found.limited_by == requirement
    with ThreadPoolExecutor(1) as executor:
        at, above = (
            bench_of(**keys, **{f"bench.largest_mw.{product}": mw}).simulate("direct", executor)
            for mw in (found.mw, found.mw + 0.02)
        )
    assert (missed(at), missed(above)) == (set(), {requirement})


@pytest.mark.slow
def test_a_trace_is_judged_by_the_audit():
    trace = synthetic_trace(300, [(20, -0.45)])
    sound = assess(bench_of(suites=[Suite.TRACE], trace=trace))
    assert (sound.verdict, len(sound.results), sound.site_keys) == ("pass", 3, {})
    slow = assess(bench_of(suites=[Suite.TRACE], trace=trace, **{"electrolyzer.ramp_mw_per_s": 0.1}))
    # FCR-D down is not called on.
    assert [each.verdict for each in slow.judged] == ["fail", "fail", "pass"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("product", "plant", "verdict"),
    [
        (N, {}, "pass"),
        (N, {"lag_s": 1}, "pass"),
        (N, {"dead_time_s": 2}, "fail"),
        (N, {"ramp_mw_per_s": 0.1}, "fail"),
        (UP, {}, "pass"),
        (UP, {"lag_s": 1}, "pass"),
        (UP, {"lag_s": 1.3}, "pass"),
        (UP, {"lag_s": 5}, "fail"),
        (UP, {"dead_time_s": 4}, "fail"),
        (UP, {"ramp_mw_per_s": 0.5}, "fail"),
    ],
)
def test_the_audit_of_the_real_traces_agrees_with_the_prequalification(real_data, product, plant, verdict):
    frequency_hz = logs.grid_frequency_hz(logs.Trace(trip_at_s=1800), logs.read_traces(real_data))
    keys = {"market.products": [product]} | {f"electrolyzer.{key}": value for key, value in plant.items()}
    bench = bench_of(trace=Trace(np.arange(len(frequency_hz)) / 10, frequency_hz), **keys)
    with ThreadPoolExecutor(1) as executor:
        *tested, audited = bench.simulate("direct", executor).judged
    assert (worst(each.verdict for each in tested), audited.verdict) == (verdict, verdict)


def test_a_trace_with_a_drop_out_is_unjudged():
    trace = synthetic_trace(60)
    holed = Trace(trace.time_s, np.where(abs(trace.time_s - 30) < 5, np.nan, trace.frequency_hz))
    assert assess(bench_of(suites=[Suite.TRACE], trace=holed, **ONLY_UP)).verdict == "unjudged"


def test_the_dk2_plant_passes_on_a_real_disturbance(real_data):
    trace = read_trace(real_data / "frequency" / "fingrid_10Hz_trip_2026-06-01.csv", load_site("dk2"))
    assessment = assess(bench_of(suites=[Suite.TRACE], trace=trace))
    assert assessment.verdict == "pass"
    assert np.ptp(assessment.recordings[1].power_mw) > 1


def test_a_trace_of_more_than_a_day_is_left_to_replay(tmp_path):
    def saved(last):
        rows = [f"2025-01-06 00:00:{second:02},50.0" for second in range(10)]
        (tmp_path / "f.csv").write_text("\n".join(["Time,Value", *rows, f"{last},50.0"]))
        return tmp_path / "f.csv"

    site = load_site("dk2")
    assert read_trace(saved("2025-01-07 00:00:00"), site).duration_s == pytest.approx(86_400, abs=2)
    with pytest.raises(InputError, match=r"spans 26\.0 hours.*h2fcr replay.*h2fcr audit"):
        read_trace(saved("2025-01-07 02:00:00"), site)


@pytest.mark.slow
@pytest.mark.parametrize("protocol", ["modbus", "opcua"])
@pytest.mark.parametrize(
    "name",
    ["step-n-up", "step-d-up", "step-d-down", "1.4", "2.4", "3.4", "4.2-10", "4.3-10", "4.4-10", "7.1"],
)
def test_the_dk2_plant_passes_each_kind_of_test_through_sockets_as_it_does_directly(name, protocol):
    """A sine is judged in its series, at the periods where a link's delay would show most."""
    bench = bench_of()
    (trial,) = (each for each in bench.trials if each.name == name)
    series = [each for each in bench.trials if series_of(each.name) == series_of(trial.name)]
    runs = {each.name: simulate(bench.site, "direct", each) for each in series}
    direct = bench.assess(runs.values(), internal=False)
    runs[trial.name] = simulate(bench.site, protocol, trial)
    served = bench.assess(runs.values(), internal=False)
    assert served.verdict == "pass"
    for found, expected in zip(served.judged, direct.judged, strict=True):
        values = [[finding.value for finding in each.findings] for each in (found, expected)]
        assert values[0] == pytest.approx(values[1], abs=0.003)
        if expected.curve:
            assert found.curve.open_loop == pytest.approx(expected.curve.open_loop, rel=0.003)


@pytest.mark.slow
def test_a_dead_time_of_two_seconds_qualifies_no_fcr_n():
    found = assess(bench_of(**{"market.products": [N], "electrolyzer.dead_time_s": 2})).qualified[N]
    assert (found.mw, found.limited_by) == (0, "8")


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2])
def test_a_noisy_meter_qualifies_down_to_the_smallest_bid(seed):
    keys = {f"bench.smallest_mw.{product}": 0.1 for product in FCR_PRODUCTS}
    assessment = assess(bench_of(**keys, **{"simulator.power_noise_mw": 0.01, "simulator.seed": seed}))
    assert missed(assessment) == set()
    assert list(assessment.site_keys.values()) == [4.2, 0.1, 8.4, 0.1, 8.4, 0.1]


@pytest.mark.slow
def test_the_dk2_plant_passes_the_whole_prequalification(h2fcr):
    result = h2fcr("hil", "--workers", 1, "--json").json
    assert result["verdict"] == "pass"
    assert result["qualified_mw"] == {"fcr_n": 4.2, "fcr_d_up": 8.4, "fcr_d_down": 8.4}
    least_mw = [result["site_keys"][f"market.qualified_min_mw.{product}"] for product in FCR_PRODUCTS]
    assert (least_mw, result["warnings"]) == ([1.05, 2.1, 2.1], [])
    judged = {each["requirement"] for each in result["results"]}
    assert judged == {"5s", "30s", "150s", "1", "1b", "2", "3", "4", "8", "9", "10", "11", "12"}
    from_logs = h2fcr("hil", result["logs"], "--json").json
    assert from_logs["qualified_mw"] == result["qualified_mw"]
    values = [sorted(row["value"] for row in each["results"]) for each in (from_logs, result)]
    assert values[0] == pytest.approx(values[1], abs=0.003)


def test_a_meter_that_measures_once_a_second_qualifies_nothing():
    assessment = assess(bench_of(suites=[Suite.RAMPS], **ONLY_UP, **{"simulator.meter_update_s": 1}))
    assert (assessment.verdict, assessment.qualified[UP].mw) == ("unjudged", None)
    assert "renewed only every 1 s" in assessment.qualified[UP].note


@pytest.mark.slow
def test_a_coarse_meter_is_not_taken_for_a_slow_one():
    keys = {"simulator.power_resolution_mw": 0.01, "simulator.frequency_resolution_hz": 0.005}
    assert assess(bench_of(suites=[Suite.RAMPS], **ONLY_UP, **keys)).verdict == "pass"


@pytest.mark.slow
@pytest.mark.parametrize("gain", [0.9, 1.1])
def test_feedback_qualifies_a_plant_with_a_wrong_gain(gain):
    keys = {"control.feedback": True, "simulator.gain": gain, "simulator.offset_mw": 0.2}
    assessment = assess(bench_of(**keys))
    reached_mw = min(gain * 10 + 0.2, 10) - (gain * 1.6 + 0.2)
    assert (assessment.verdict, assessment.qualified[UP].mw) == ("pass", pytest.approx(reached_mw, abs=0.011))
    assert "setpoint_margin_mw" in assessment.warnings[0]


@pytest.mark.slow
def test_the_slow_site_passes_at_what_the_manual_says_and_the_scheduler_sells_no_more():
    bench = bench_of("slow-alkaline")
    qualified_mw = [each.mw for each in assess(bench).qualified.values()]
    assert qualified_mw == [0.13, 0.23, 0.23]
    assert ramp_capacity_mw(bench.site)[:3] == pytest.approx(qualified_mw, abs=0.01)


@pytest.mark.slow
def test_unequal_ramps_qualify_only_the_fcr_n_that_the_audit_passes(real_data):
    keys = {
        "electrolyzer.ramp_mw_per_s": 0.03,
        "electrolyzer.ramp_down_mw_per_s": 0.2,
        "market.products": ["fcr_n"],
    }
    bench = bench_of(**keys)
    qualified_mw = assess(bench).qualified[N].mw
    assert ramp_capacity_mw(bench.site).of(N) <= qualified_mw < 0.5
    trace = read_trace(real_data / "frequency/stockholm_1Hz_1h.csv", bench.site)
    for mw, verdict in ((qualified_mw, "pass"), (3.98, "fail")):
        sold = {"bench.largest_mw.fcr_n": mw}
        assert assess(bench_of(suites=[Suite.TRACE], trace=trace, **keys, **sold)).verdict == verdict
