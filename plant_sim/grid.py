"""The frequency that the simulated plant sees."""

import math
from bisect import bisect_right
from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from fcr_core.inputs.trace import Trace
from fcr_core.times import HOUR_S
from plant_sim.nordic_grid import generate_trace, loss_for_peak_mw

Grid = Callable[[float], float]
"""Hertz at so many seconds from the simulation's start. NaN is a dead meter."""

_BLOCK_S = 6 * HOUR_S
_LONGEST_HOLD_S = 2.0
_STAMP_ROUNDING_S = 1e-4


class Samples(Protocol):
    """A `Trace`, or a recording too long to hold in memory."""

    @property
    def start_s(self) -> float: ...

    @property
    def end_s(self) -> float: ...

    def between(self, start_s: float, end_s: float) -> Trace: ...


def play(samples: Samples, repeat: bool = False) -> Grid:
    """Each sample holds until the next, as a meter's does. In a gap the meter is dead."""
    first = samples.between(samples.start_s, samples.start_s + _BLOCK_S).time_s
    sample_s = float(np.median(np.diff(first))) if len(first) > 1 else _LONGEST_HOLD_S
    period_s = samples.end_s - samples.start_s + sample_s if repeat else math.inf
    hold_s = max(_LONGEST_HOLD_S, 1.5 * sample_s)
    times_s: Sequence[float]
    values_hz: Sequence[float]
    from_s, index = math.inf, 0

    def frequency_hz(time_s: float) -> float:
        nonlocal from_s, times_s, values_hz, index
        time_s = (time_s + _STAMP_ROUNDING_S) % period_s
        if not from_s <= time_s < from_s + _BLOCK_S:
            from_s, index = time_s // _BLOCK_S * _BLOCK_S, 0
            times_s, values_hz = _block(samples, from_s - hold_s, from_s + _BLOCK_S)
        if not times_s[index] <= time_s < times_s[index + 2]:
            index = bisect_right(times_s, time_s) - 1
        elif times_s[index + 1] <= time_s:
            index += 1
        return values_hz[index] if time_s - times_s[index] <= hold_s else math.nan

    return frequency_hz


def _block(samples: Samples, from_s: float, until_s: float) -> tuple[Sequence[float], Sequence[float]]:
    """Seconds from the start and hertz, padded so that every time has a sample before it and two after."""
    trace = samples.between(samples.start_s + from_s, samples.start_s + until_s)
    times_s = np.concatenate(([-math.inf], trace.time_s - samples.start_s, [math.inf, math.inf]))
    # A view gives plain floats, far faster than an array does.
    return times_s.data, np.concatenate(([math.nan], trace.frequency_hz)).data


def synthetic_trace(duration_s: float, events: Sequence[tuple[float, float]] = (), seed: int = 1) -> Trace:
    """A generated trace, where each event is its start in seconds and the peak it adds in hertz."""
    return generate_trace(duration_s, [(at_s, loss_for_peak_mw(peak_hz)) for at_s, peak_hz in events], seed)
