"""The frequency that the simulated plant sees."""

from collections.abc import Callable, Sequence

import numpy as np

from fcr_core.products import NOMINAL_HZ
from fcr_core.trace import Floats, Trace

Grid = Callable[[float], float]
"""Hertz at so many seconds from the simulation's start. NaN is a dead meter."""

_SAMPLE_S = 0.1
_LONGEST_HOLD_S = 2.0
_STAMP_ROUNDING_S = 1e-4


def play(trace: Trace, repeat: bool = False) -> Grid:
    """Each sample holds until the next, as a meter's does. In a gap the meter is dead."""
    elapsed_s = trace.time_s - trace.start_s
    period_s = trace.duration_s + float(np.median(np.diff(elapsed_s)))

    def frequency_hz(time_s: float) -> float:
        time_s += _STAMP_ROUNDING_S
        if repeat:
            time_s %= period_s
        index = elapsed_s.searchsorted(time_s, "right") - 1
        return float(trace.frequency_hz[index]) if time_s - elapsed_s[index] <= _LONGEST_HOLD_S else np.nan

    return frequency_hz


def synthetic_trace(duration_s: float, events: Sequence[tuple[float, float]] = (), seed: int = 1) -> Trace:
    """A made-up trace that wanders about 50 Hz. Each event is its start in seconds and its peak in hertz."""
    time_s = np.arange(0, duration_s + _SAMPLE_S / 2, _SAMPLE_S)
    random = np.random.default_rng(seed)
    periods_s, phases = random.uniform(40, 400, (12, 1)), random.uniform(0, 2 * np.pi, (12, 1))
    frequency_hz = NOMINAL_HZ + 0.008 * np.sin(2 * np.pi * time_s / periods_s + phases).sum(axis=0)
    for start_s, peak_hz in events:
        frequency_hz += peak_hz * _disturbance(np.maximum(time_s - start_s, 0))
    return Trace(time_s, frequency_hz.round(4))


def _disturbance(since_s: Floats) -> Floats:
    """Peaks at 1 after about eight seconds, and fades within two minutes."""
    shape: Floats = (1 - np.exp(-since_s / 4)) * np.exp(-since_s / 28)
    return shape / float(shape.max())
