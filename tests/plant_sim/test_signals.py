import math

import numpy as np
import pytest

from fcr_core.inputs.trace import Trace
from fcr_core.site import load_site
from plant_sim.grid import play, synthetic_trace
from plant_sim.nordic_grid import generate_trace, swing_hz
from plant_sim.scenario import Fault
from plant_sim.simulator import Simulator


def readings(count, keys=None, grid=lambda _: 50.0, faults=()):
    simulator = Simulator(load_site("dk2", {"simulator": keys or {}}), grid, 5.004, faults)
    result = []
    for cycle in range(count):
        simulator.advance_to(cycle / 10)
        result.append(simulator.reading())
        assert str(simulator.reading()) == str(result[-1])
    return result


def test_the_meter_is_ideal_by_default():
    assert {each[:2] for each in readings(20, grid=lambda _: 49.98765)} == {(49.98765, 5.004)}


def test_meter_noise_has_its_spread_and_its_seed():
    keys = {"frequency_noise_hz": 0.002, "power_noise_mw": 0.03}
    noisy = readings(2000, keys)
    assert np.std([each[:2] for each in noisy], axis=0) == pytest.approx([0.002, 0.03], rel=0.06)
    assert readings(5, keys) == noisy[:5]
    assert readings(5, keys | {"seed": 2}) != noisy[:5]


def test_meter_resolution_and_update_rate():
    keys = {"frequency_resolution_hz": 0.005, "power_resolution_mw": 0.01, "meter_update_s": 0.2}
    shown = readings(6, keys, lambda time_s: 50 - 0.06 * time_s)
    assert [each.frequency_hz for each in shown] == pytest.approx([50, 50, 49.99, 49.99, 49.975, 49.975])
    assert shown[0].power_mw == pytest.approx(5)


@pytest.mark.parametrize(
    ("fault", "expected"),
    [
        ({"kind": "nan", "for_s": 0.2}, [math.nan, math.nan]),
        ({"kind": "bad_quality", "for_s": 0.2}, [None, None]),
        ({"kind": "frozen", "for_s": 0.2}, [50.1, 50.1]),
        ({"kind": "wrong", "for_s": 0.2, "hz": 0}, [0, 0]),
        ({"kind": "spike", "hz": 51}, [51, 50.2]),
        ({"kind": "nan", "device": "standby_meter"}, [50.1, 50.2]),
    ],
)
def test_signal_faults_begin_and_end_on_time(fault, expected):
    shown = readings(4, grid=lambda time_s: 50 + time_s, faults=[Fault(at_s=0.1, **fault)])
    assert [each.frequency_hz for each in shown] == pytest.approx([50, *expected, 50.3], nan_ok=True)


def test_a_trace_holds_each_sample_is_dead_in_a_gap_and_may_repeat():
    trace = Trace(1.7e9 + np.array([0, 0.1, 0.2, 10, 10.1]), np.array([50, 50.1, 50.2, 49, 49.1]))
    grid = play(trace, repeat=True)
    times_s = (0, 0.05, 0.1, 2, 5, 10, 0.2, 10.2, 10.3)
    expected = [50, 50, 50.1, 50.2, math.nan, 49, 50.2, 50, 50.1]
    assert [grid(time_s) for time_s in times_s] == pytest.approx(expected, nan_ok=True)
    assert math.isnan(play(trace)(13))


def test_a_long_trace_is_played_without_a_seam_and_across_an_empty_day():
    time_s = np.concatenate((np.arange(0.5, 50_000), np.arange(200_000.5, 200_010)))
    grid = play(Trace(1.7e9 + time_s, 49 + time_s / 1e6))
    asked_s = [*np.arange(0, 49_999, 0.7), 100_000, 200_005]
    expected = [math.nan if s == 100_000 else 49 + (math.floor(s + 1e-6) + 0.5) / 1e6 for s in asked_s]
    np.testing.assert_allclose([grid(s) for s in asked_s], expected, rtol=0, atol=1e-9)


def test_a_generated_day_has_the_nordic_grids_statistics():
    deviation_hz = generate_trace(86_400, seed=3).frequency_hz - 50
    assert 0.017 <= np.abs(deviation_hz).mean() <= 0.025
    assert 0 < np.mean(np.abs(deviation_hz) > 0.1) <= 0.013
    assert np.abs(np.diff(deviation_hz)).max() < 0.005


def test_the_seed_decides_the_trace():
    first, again, other = (generate_trace(60, seed=seed).frequency_hz for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_a_trip_obeys_the_swing_equation():
    deviation_hz = swing_hz(1450, 1200)
    # At first only inertia resists: df/dt = -loss * f0 / (2 * 190 GWs).
    assert deviation_hz[1] / 0.1 == pytest.approx(-1450 * 50 / (2 * 190_000), rel=1e-3)
    # The reserves are sized so that the largest loss stays above 49.0 Hz.
    assert -1.0 < deviation_hz.min() < -0.5
    assert 4 < deviation_hz.argmin() / 10 < 12
    assert abs(deviation_hz[-1]) < 1e-3
    assert swing_hz(-1450, 60) == pytest.approx(-deviation_hz[:601])


@pytest.mark.parametrize("peak_hz", [-0.38, 0.2])
def test_an_event_adds_the_peak_asked_for(peak_hz):
    added_hz = synthetic_trace(100, [(40, peak_hz)]).frequency_hz - synthetic_trace(100).frequency_hz
    assert not added_hz[:400].any()
    assert added_hz[np.abs(added_hz).argmax()] == pytest.approx(peak_hz, abs=0.003)
