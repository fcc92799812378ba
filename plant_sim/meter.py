"""A meter, with its noise, its resolution and its update rate."""

import math
from random import Random

_ROUNDING_S = 1e-6


class SimulatedMeter:
    def __init__(self, noise: float, resolution: float, update_s: float, seed: str) -> None:
        """Noise and resolution are in the unit of what is measured."""
        self._noise, self._resolution, self._update_s = noise, resolution, update_s
        self._random = Random(seed)
        self._due_s, self._shown = -math.inf, math.nan
        self.ideal = not (noise or resolution or update_s)

    def measure(self, time_s: float, value: float) -> float:
        """What the meter shows. Reads between two updates, or at the same instant, agree."""
        if time_s < self._due_s:
            return self._shown
        update_s = self._update_s
        if update_s:
            self._due_s = ((time_s + _ROUNDING_S) // update_s + 1) * update_s - _ROUNDING_S
        else:
            self._due_s = time_s + _ROUNDING_S
        if self._noise:
            value += self._random.gauss(0.0, self._noise)
        if self._resolution and math.isfinite(value):
            value = round(value / self._resolution) * self._resolution
        self._shown = value
        return value
