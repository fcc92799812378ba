"""Detects a frozen frequency meter.

A live meter also repeats values, and for longer the coarser it is, so the timeout follows the resolution
seen in the last few minutes. That resolution is the smallest step with which the value has changed direction.
A meter may turn coarse from one sample to the next, and then only the value's own roundness shows it.
"""

import math

# A measurement keeps turning, which the steps and ramps of a signal generator do not.
_TURNS_OF_A_METER = 10
# In recordings of the Nordic grid a value repeats for up to 6 s at a resolution of 1 mHz, 12 s at 5 mHz and
# 23 s at 10 mHz. That goes with the root of the resolution, as the longest runs are at the turns.
_COARSE_HZ = 0.005
_LEAST_S = 5.0
# The TSOs' tests hold a step for five minutes.
_TIMES_FOR_A_STEP = 5
# The resolution is that of the present window and the one before: the last two to four minutes.
_WINDOW_S = 120.0
# How far a 32-bit float can be from a round number near 50.
_ROUNDING_HZ = 2e-6


class FrozenValueDetector:
    def __init__(self, frozen_s: float) -> None:
        self.timeout_s = self._frozen_s = self._meter_timeout_s = frozen_s or math.inf
        """How long the present value may repeat."""
        self._turns, self._rising = 0, False
        self._resolution_hz = self._earlier_resolution_hz = _COARSE_HZ
        self._window_s = 0.0

    def moved(self, value_hz: float, change_hz: float, stood_s: float, dt_s: float, jumped: bool) -> None:
        """Set the timeout for a new value, which came `dt_s` after the old one had repeated for `stood_s`.

        `jumped` is a change that the grid could not have made.
        """
        was_measured = self._turns >= _TURNS_OF_A_METER
        if stood_s >= self._meter_timeout_s:
            # The source is not as lively as it seemed, so it is not held to that again.
            self._turns, self._resolution_hz, self._earlier_resolution_hz = 0, _COARSE_HZ, _COARSE_HZ
        self._window_s += stood_s + dt_s
        if self._window_s >= _WINDOW_S:
            self._window_s, self._earlier_resolution_hz = 0.0, self._resolution_hz
            self._resolution_hz = _COARSE_HZ
        step_hz, turned, self._rising = abs(change_hz), (change_hz > 0) != self._rising, change_hz > 0
        if turned and not jumped:
            self._turns += 1
            self._resolution_hz = min(self._resolution_hz, step_hz)
        resolution_hz = min(self._resolution_hz, self._earlier_resolution_hz)
        longest_s = max(self._frozen_s * math.sqrt(resolution_hz / _COARSE_HZ), _LEAST_S)
        self._meter_timeout_s = min(longest_s, self._frozen_s)
        # A round value that was reached by the finest step is still the fine meter's.
        turned_coarse = (
            step_hz > 1.5 * resolution_hz and abs(math.remainder(value_hz, _COARSE_HZ)) <= _ROUNDING_HZ
        )
        if jumped:
            # After a measurement this may be a PLC's substitute value, as well as an injected step.
            self.timeout_s = self._frozen_s if was_measured else _TIMES_FOR_A_STEP * self._frozen_s
        elif turned_coarse or self._turns < _TURNS_OF_A_METER:
            self.timeout_s = self._frozen_s
        else:
            self.timeout_s = self._meter_timeout_s
