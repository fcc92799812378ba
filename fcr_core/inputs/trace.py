"""Grid frequency over time."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


@dataclass(frozen=True, slots=True)
class Trace:
    time_s: Floats
    """Seconds since 1970, UTC, rising."""
    frequency_hz: Floats
    """NaN where the sample is missing."""

    @property
    def start_s(self) -> float:
        return float(self.time_s[0])

    @property
    def end_s(self) -> float:
        return float(self.time_s[-1])

    @property
    def duration_s(self) -> float:
        return float(self.time_s[-1] - self.time_s[0])

    def starting_at(self, start_s: float) -> "Trace":
        return Trace(self.time_s - self.time_s[0] + start_s, self.frequency_hz)

    def between(self, start_s: float, end_s: float) -> "Trace":
        inside = (self.time_s >= start_s) & (self.time_s <= end_s)
        return Trace(self.time_s[inside], self.frequency_hz[inside])
