import math

import numpy as np
import pytest

from controller.frequency import FrequencyGuard
from fcr_core.inputs.frequency import read_frequency
from fcr_core.site import ControlSettings, load_site
from fcr_core.storage.journal.records import Flag

TIME_S = np.arange(300) / 10


def acted_on(samples, dt_s=0.1, standby=None):
    guard = FrequencyGuard(ControlSettings())
    pairs = zip(samples, [None] * len(samples) if standby is None else standby, strict=True)
    return [guard.step(main, spare, dt_s)[0] for main, spare in pairs]


@pytest.mark.parametrize(
    "samples",
    [np.maximum(50 - 0.3 * np.maximum(TIME_S - 1, 0), 49), 49.7 + 0.1 * np.sin(2 * np.pi * TIME_S / 10)],
)
def test_ramps_and_sines_pass_with_no_delay(samples):
    assert acted_on(samples.tolist()) == samples.tolist()


def test_a_step_is_one_cycle_late():
    assert acted_on([50, 50, 49.5, 49.5, 49.5]) == [50, 50, 50, 49.5, 49.5]


def test_a_fall_faster_than_the_grids_is_never_more_than_one_cycle_late():
    samples = [50, 50, 49.9, 49.8, 49.7, 49.6, 49.5, 49.5]
    assert acted_on(samples) == [50, *samples[:-1]]


@pytest.mark.parametrize("spike_hz", [48.0, 49.8, 50.2, 52.0])
def test_a_spike_on_a_ramp_is_dropped_and_the_ramp_goes_on(spike_hz):
    assert acted_on([50, 49.97, spike_hz, 49.91, 49.88]) == [50, 49.97, 49.97, 49.91, 49.88]


@pytest.mark.parametrize("bad", [None, math.nan, math.inf, 0.0, -1.1e8, 2.4e-41, 45.0, 60.0, 499.5])
def test_a_bad_value_is_bridged_for_two_seconds_and_then_there_is_none(bad):
    assert acted_on([49.8, bad, bad, bad, 49.7], dt_s=1) == [49.8, 49.8, 49.8, None, 49.7]
    assert acted_on([bad]) == [None]


def test_a_value_that_repeats_is_trusted_for_a_minute():
    result = acted_on([49.95] * 70 + [49.96], dt_s=1)
    assert result == [49.95] * 62 + [None] * 8 + [49.96]


def wavering(step_hz, around_hz=49.7):
    return [around_hz + step_hz * (n % 2) for n in range(20)]


def seconds_trusted(before, level_hz):
    """Without the two seconds for which the last good value is then held."""
    return acted_on(before + [level_hz] * 400, dt_s=1)[len(before) :].index(None) - 2


@pytest.mark.parametrize(("step_hz", "limit_s"), [(1e-5, 5), (1e-4, 9), (1e-3, 27), (0.01, 60)])
def test_the_finer_the_meter_the_sooner_it_is_found_frozen(step_hz, limit_s):
    assert seconds_trusted(wavering(step_hz), 49.7) == limit_s


def swinging(seconds, resolution_hz, from_s=0):
    """One sample a second. At 10 mHz each peak repeats for 13 s."""
    hz = 49.97 + 0.0203 * np.sin(2 * np.pi * np.arange(from_s, from_s + seconds) / 59.3)
    return ((hz / resolution_hz).round() * resolution_hz).astype(np.float32).tolist()


@pytest.mark.parametrize("resolution_hz", [0.005, 0.01])
def test_a_meter_that_turns_coarse_at_any_moment_is_never_distrusted(resolution_hz):
    for turns_at_s in range(60):
        fine = wavering(1e-5, 49.97) + swinging(turns_at_s + 1, 1e-5)
        samples = fine + swinging(120, resolution_hz, turns_at_s + 1)
        assert acted_on(samples, dt_s=1) == samples


def test_the_timeout_follows_the_resolution_of_the_last_minutes():
    fine, coarser = wavering(1e-5, 49.701), wavering(1e-3, 49.701)
    assert seconds_trusted(fine + coarser * 4, 49.701) == 5
    assert seconds_trusted(fine + coarser * 13, 49.701) == 27
    assert seconds_trusted(coarser * 13 + fine, 49.701) == 5


def test_a_fine_meter_that_freezes_on_a_round_value_is_caught_like_a_coarse_one():
    fine = wavering(1e-5, 49.702)
    assert (seconds_trusted(fine, 49.7), seconds_trusted(fine, 49.70001)) == (60, 5)


def test_a_generators_step_is_trusted_for_five_minutes():
    assert seconds_trusted([50.0] * 10, 49.5) == 300
    assert seconds_trusted([50.0, 50.0, 49.5, 49.5, 50.5, 50.5] * 10, 49.5) == 300


@pytest.mark.parametrize("stood", [0, 10])
def test_a_value_that_a_meter_jumps_to_is_not_taken_for_a_generators(stood):
    assert seconds_trusted(wavering(1e-5) + [49.7] * stood, 49.0) == 60


def test_a_meter_that_proves_slower_than_it_seemed_is_suspected_only_once():
    slow = [hz for hz in wavering(1e-5, 49.71) for _ in range(10)]
    assert None not in acted_on(wavering(1e-5) + slow, dt_s=1)[30:]


def test_a_frozen_stand_by_is_no_stand_by():
    main = [50 + n % 2 / 1000 for n in range(70)] + [None] * 5
    assert acted_on(main, 1, standby=[49.9] * 75)[-1] is None


def test_a_coarse_meter_is_not_outvoted_by_a_fine_one_that_agrees():
    assert acted_on([50.0] * 300, standby=(50 + 0.012 * np.sin(TIME_S)).tolist()) == [50.0] * 300


@pytest.mark.parametrize("name", ["fingrid_10Hz_trip_2026-06-01.csv", "stockholm_1Hz_1h.csv"])
@pytest.mark.parametrize("step_hz", [1e-5, 1e-4, 0.001, 0.005, 0.01])
def test_the_real_grid_is_never_distrusted_at_any_resolution(real_data, name, step_hz):
    trace = read_frequency(real_data / "frequency" / name, load_site("dk2"))
    guard, dt_s = FrequencyGuard(ControlSettings()), float(np.median(np.diff(trace.time_s)))
    samples = (trace.frequency_hz / step_hz).round() * step_hz
    flags = [guard.step(hz, None, dt_s)[2] for hz in samples.tolist()]
    assert Flag.BAD_FREQUENCY not in flags
    assert flags.count(Flag.FREQUENCY_HELD) <= 3
