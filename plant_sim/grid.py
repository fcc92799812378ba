"""The frequency that the simulated plant sees."""

import math
from bisect import bisect_right
from collections.abc import Callable, Sequence

import numpy as np

from fcr_core.trace import Trace
from plant_sim.nordic_grid import generate_trace, loss_for_peak_mw

Grid = Callable[[float], float]
"""Hertz at so many seconds from the simulation's start. NaN is a dead meter."""

_LONGEST_HOLD_S = 2.0
_STAMP_ROUNDING_S = 1e-4


def play(trace: Trace, repeat: bool = False) -> Grid:
    """Each sample holds until the next, as a meter's does. In a gap the meter is dead."""
    sample_s = float(np.median(np.diff(trace.time_s)))
    period_s = trace.duration_s + sample_s if repeat else math.inf
    longest_hold_s = max(_LONGEST_HOLD_S, 1.5 * sample_s)
    # A view gives plain floats, far faster than an array does, and copies nothing.
    times_s: Sequence[float] = np.append(trace.time_s - trace.start_s, [math.inf, math.inf]).data
    values_hz: Sequence[float] = np.ascontiguousarray(trace.frequency_hz, dtype=float).data
    index = 0

    def frequency_hz(time_s: float) -> float:
        nonlocal index
        time_s = (time_s + _STAMP_ROUNDING_S) % period_s
        if not times_s[index] <= time_s < times_s[index + 2]:
            index = bisect_right(times_s, time_s) - 1
        elif times_s[index + 1] <= time_s:
            index += 1
        return values_hz[index] if time_s - times_s[index] <= longest_hold_s else math.nan

    return frequency_hz


def synthetic_trace(duration_s: float, events: Sequence[tuple[float, float]] = (), seed: int = 1) -> Trace:
    """A generated trace, where each event is its start in seconds and the peak it adds in hertz."""
    return generate_trace(duration_s, [(at_s, loss_for_peak_mw(peak_hz)) for at_s, peak_hz in events], seed)
