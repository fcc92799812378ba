"""Logs with rows only on a change, told from sampled logs with holes."""

import numpy as np
import pytest

from compliance.tso_files import TsoFile, fill_unchanged

TIME_S = np.arange(6000) / 10


def operation(noise_mw=0.0, period_s=90):
    hz = 50 + 0.03 * np.sin(2 * np.pi * TIME_S / period_s)
    mw = 6 + 20 * (hz - 50) + np.random.default_rng(1).normal(0, noise_mw, len(hz))
    return TsoFile(None, "", TIME_S, {"InsAcPow": mw.round(3), "GridFreq": hz.round(4)})


def only(file, rows):
    columns = {name: values[rows] for name, values in file.columns.items()}
    return file._replace(time_s=file.time_s[rows], columns=columns)


def on_change(file):
    """The first and last rows, and those in which a signal has moved by its threshold."""
    values = np.column_stack([file.columns["InsAcPow"] / 0.01, file.columns["GridFreq"] / 0.005])
    rows = [0]
    for row in range(1, len(values) - 1):
        if np.abs(values[row] - values[rows[-1]]).max() >= 1:
            rows.append(row)
    return only(file, [*rows, -1])


@pytest.mark.parametrize("noise_mw", [0, 0.003, 0.01, 0.03])
def test_rows_logged_on_a_change_are_filled_to_within_the_thresholds(noise_mw):
    whole = operation(noise_mw)
    filled = fill_unchanged(on_change(whole), 0.1)
    assert filled.time_s == pytest.approx(whole.time_s)
    assert filled.columns["InsAcPow"] == pytest.approx(whole.columns["InsAcPow"], abs=0.0101)
    assert filled.columns["GridFreq"] == pytest.approx(whole.columns["GridFreq"], abs=0.005)


@pytest.mark.parametrize("noise_mw", [0, 0.01, 0.1, 1])
@pytest.mark.parametrize("every", [1, 10])
@pytest.mark.parametrize("dropped", [0, 0.15])
def test_holes_in_a_sampled_log_stay_gaps_even_where_their_ends_match(noise_mw, every, dropped):
    kept = (abs(TIME_S - 100) >= 45) & (abs(TIME_S - 400) >= 45) & (np.arange(len(TIME_S)) % every == 0)
    kept &= np.random.default_rng(2).random(len(kept)) >= dropped
    holed = only(operation(noise_mw), kept)
    assert (np.diff(fill_unchanged(holed, every / 10).time_s) > 89).sum() == 2


def test_a_silence_that_the_frequency_jumps_across_or_that_is_too_long_stays_a_gap():
    sparse = on_change(operation())
    for half_s, longest_s in ((20, np.inf), (45, 60)):
        holed = only(sparse, abs(sparse.time_s - 180) > half_s)
        steps_s = np.sort(np.diff(fill_unchanged(holed, 0.1, longest_s).time_s))
        assert steps_s[-2:] == pytest.approx([0.1, np.diff(holed.time_s).max()])


def test_a_logger_that_scans_once_a_second_is_not_made_to_look_faster():
    sparse = on_change(only(operation(period_s=60), slice(None, None, 10)))
    assert len(sparse.time_s) < 600
    assert np.diff(fill_unchanged(sparse, 0.1).time_s) == pytest.approx(1)
