"""The audit on random model-labelled plants, and checks on the trial that labels them."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.trial import plants
from benchmarks.trial.cases import is_called_on, make_case, run_case
from benchmarks.trial.labels import label_product, prequalification_results
from benchmarks.trial.logs import Trace, grid_frequency_hz, read_traces, write_log
from benchmarks.trial.plants import FCR_D_DOWN, FCR_D_UP, FCR_N, WHOLE_PLANT, Plant, block

SEED = 7


@pytest.fixture(scope="module")
def traces(real_data):
    return read_traces(real_data)


def plant_with(product, function, **parameters):
    return Plant(6.0, ((product, 2.0),), (block(product, function, **parameters),))


@pytest.mark.slow
def test_no_false_verdict_and_few_unjudged(traces):
    outcomes = [run_case(SEED, number, traces) for number in range(30)]
    assert {outcome.label for outcome in outcomes} == {"sound", "unsound"}
    assert [str(outcome) for outcome in outcomes if outcome.wrong] == []
    unjudged = [str(outcome) for outcome in outcomes if outcome.verdict == "unjudged"]
    # At the 10 % that the large trial may have, more than 6 of 30 come by chance once in forty seeds.
    assert len(unjudged) <= 6, "\n".join(unjudged)


@pytest.mark.parametrize(("product", "baseline_mw"), [(FCR_D_UP, 10.0), (FCR_D_DOWN, 1.6)])
@pytest.mark.parametrize(
    ("ramp_mw_per_s", "lag_s", "delay_s", "expected_d", "expected_n"),
    [
        (np.inf, 0, 0, (1.000, 6.67, 1.08, 1.62, 0.132), (2.29, 0.5)),
        (np.inf, 1, 0, (0.999, 5.67, 1.41, 1.04, 0.134), (1.50, 0.5)),
        (2, 0, 0, (1.000, 5.40, 1.09, 1.62, 0.132), (2.02, 0.5)),
        (2, 0.2, 0.1, (1.000, 5.10, 1.22, 1.47, 0.132), (1.84, 0.5)),
        (1, 0.2, 0.1, (0.857, 3.09, 0.67, 1.28, 0.132), (0.51, 0.5)),
    ],
)
def test_the_labeller_agrees_with_a_separate_calculation(
    product, baseline_mw, ramp_mw_per_s, lag_s, delay_s, expected_d, expected_n
):
    blocks = (
        block(WHOLE_PLANT, plants.dead_time, delay_s=delay_s),
        block(WHOLE_PLANT, plants.ramp_limit, up_mw_per_s=ramp_mw_per_s, down_mw_per_s=ramp_mw_per_s),
        block(WHOLE_PLANT, plants.lag, lag_s=lag_s),
    )
    names = ["req. 2, power", "req. 3, energy", "req. 4, deactivation"]
    names += ["req. 8, distance", "req. 9, performance"]
    fcr_d = prequalification_results(Plant(baseline_mw, ((product, 8.4),), blocks), product)
    fcr_n = prequalification_results(Plant(5.8, ((FCR_N, 4.2),), blocks), FCR_N)
    assert [fcr_d[name] for name in names] == pytest.approx(expected_d, rel=0.02)
    assert [fcr_n[name] for name in names[3:]] == pytest.approx(expected_n, rel=0.02)


@pytest.mark.parametrize(
    ("product", "function", "parameters", "kind"),
    [
        (FCR_N, plants.gain, {"factor": 0.98}, "sound"),
        (FCR_N, plants.gain, {"factor": 0.95}, "too close"),
        (FCR_N, plants.gain, {"factor": 0.92}, "unsound"),
        (FCR_N, plants.prompt_then_lag, {"prompt_share": 0.45, "lag_s": 35}, "sound"),
        (FCR_N, plants.lag, {"lag_s": 30}, "too close"),  # 0.39 from -1, where 0.4085 is accepted
        (FCR_N, plants.lag, {"lag_s": 60}, "unsound"),
        (FCR_N, plants.dead_time, {"delay_s": 1.2}, "too close"),
        (FCR_N, plants.dead_time, {"delay_s": 2}, "unsound"),
        (FCR_N, plants.dead_time, {"delay_s": 30}, "unsound"),
        (FCR_N, plants.relay_steps, {"step_mw": 0.4}, "too close"),
        (FCR_N, plants.relay_steps, {"step_mw": 2 / 3}, "unsound"),
        (FCR_N, plants.stuck_for_a_while, {"start_s": 3000, "duration_s": 300}, "unsound"),
        (FCR_D_UP, plants.lag, {"lag_s": 1.5}, "sound"),
        (FCR_D_UP, plants.lag, {"lag_s": 5}, "unsound"),
        (FCR_D_DOWN, plants.dead_time, {"delay_s": 4}, "unsound"),
        (FCR_D_DOWN, plants.peak_hold, {"hold_s": 25}, "unsound"),
    ],
)
def test_labels_of_known_plants(product, function, parameters, kind):
    assert label_product(plant_with(product, function, **parameters), product, 10).kind == kind


def test_dead_time_hidden_by_an_early_stamp_is_left_out():
    plant = plant_with(FCR_N, plants.dead_time, delay_s=2)
    assert label_product(plant, FCR_N, 10, power_lead_s=1.5).kind == "too close"


@pytest.mark.parametrize(("depth", "called"), [(1.0, False), (2.0, True)])
def test_saturation_counts_only_where_the_trace_reaches_it(traces, depth, called):
    faulty = plant_with(FCR_D_UP, plants.saturation, limit_mw=1.5)
    frequency_hz = grid_frequency_hz(Trace(trip_at_s=1000, depth=depth), traces)
    assert is_called_on(faulty, Plant(6.0, faulty.sales_mw), FCR_D_UP, frequency_hz) == called


def test_the_trip_is_spliced_in_without_a_jump(traces):
    frequency_hz = grid_frequency_hz(Trace(trip_at_s=1000), traces)
    steps_hz = np.abs(np.diff(frequency_hz))
    assert frequency_hz.min() == traces.trip_hz.min()
    assert max(steps_hz[:10_000].max(), steps_hz[11_099:].max()) < 0.005


def test_a_case_is_repeatable_and_written_as_it_is(traces, tmp_path):
    first, second = make_case(SEED, 3, traces), make_case(SEED, 3, traces)
    assert first.description == second.description
    written = pd.read_csv(write_log(first.log, tmp_path))
    pd.testing.assert_frame_equal(written, second.log, atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "number", "form", "verdict"),
    [
        (20261223, 131, "unsound, prompt share, then a long lag", "fail"),
        (20261223, 383, "unsound, unequal gain", "fail"),
        (20261223, 400, "unsound, saturation", "unjudged"),
        (20261224, 26, "sound, sample and hold", "pass"),
        (20261224, 244, "sound, prompt share, then a long lag", "unjudged"),
        (20261224, 349, "sound, curved droop", "unjudged"),
        (20261223, 233, "unsound, overshoot", "unjudged"),
        (101, 459, "unsound, overshoot", "fail"),
        (20261224, 314, "unsound, dead band", "unjudged"),
        (20261226, 252, "unsound, dead band", "unjudged"),
        (20261227, 412, "unsound, unequal ramp limits", "unjudged"),
        (20261225, 29, "unsound, saturation", "unjudged"),
        (101, 378, "unsound, saturation", "unjudged"),
        (20261223, 397, "unsound, unequal ramp limits", "fail"),
        (102, 84, "unsound, unequal ramp limits", "fail"),
        (102, 297, "unsound, ramp limit", "unjudged"),
        (102, 179, "unsound, sample and hold", "fail"),
        (20261225, 333, "unsound, unequal gain", "fail"),
        (20261225, 77, "unsound, weak for a while", "fail"),
        (20261225, 210, "sound, prompt share, then a lag", "pass"),
        (20261224, 3, "sound, prompt share, then a lag", "unjudged"),
        (102, 192, "sound, sample and hold", "unjudged"),
        (102, 381, "sound, backlash", "pass"),
        (103, 284, "sound, saturation", "pass"),
        (103, 342, "sound, ramp limit", "unjudged"),
        (104, 306, "sound, curved droop", "pass"),
        (104, 467, "sound, dead band", "pass"),
        (20261228, 416, "sound, high gain", "unjudged"),
        (20261228, 99, "unsound, dead band, catching up", "unjudged"),
        (20261228, 485, "unsound, giving up", "unjudged"),
        (20261228, 201, "sound, backlash", "pass"),
        (20261227, 187, "unsound, sample and hold", "unjudged"),
        (104, 182, "unsound, stuck for a while", "fail"),
        (8614207, 224, "sound, curved droop", "unjudged"),
    ],
)
def test_plants_that_look_like_another(traces, seed, number, form, verdict):
    outcome = run_case(seed, number, traces)
    assert outcome.description.startswith(form)
    assert outcome.verdict == verdict
