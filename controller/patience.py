"""How long a frequency may repeat before it is a dead meter's, judged by how it has moved until then."""

import math

# A measurement keeps turning, which the steps and ramps of a signal generator do not.
_TURNS_OF_A_METER = 10
# In recordings of the Nordic grid a value repeats for up to 6 s at a resolution of 1 mHz, 12 s at 5 mHz and
# 23 s at 10 mHz. That goes with the root of the resolution, as the longest runs are at the turns.
_COARSE_HZ = 0.005
_LEAST_S = 5.0
# The TSOs' tests hold a step for five minutes.
_TIMES_FOR_A_STEP = 5


class Patience:
    def __init__(self, frozen_s: float) -> None:
        self.limit_s = self._frozen_s = self._meter_s = frozen_s or math.inf
        self._turns, self._rising = 0, False

    def moved(self, change_hz: float, stood_s: float, jumped: bool) -> None:
        """Set the limit for a new value. `jumped` is a change that the grid could not have made."""
        was_measured = self._turns >= _TURNS_OF_A_METER
        if stood_s >= self._meter_s:
            # The source is not as lively as it seemed, so it is not held to that again.
            self._turns, self._meter_s = 0, self._frozen_s
        turned, self._rising = (change_hz > 0) != self._rising, change_hz > 0
        if jumped:
            # After a measurement this may be a PLC's substitute value, as well as an injected step.
            self.limit_s = self._frozen_s if was_measured else _TIMES_FOR_A_STEP * self._frozen_s
            return
        if turned:
            self._turns += 1
            longest_s = self._frozen_s * math.sqrt(abs(change_hz) / _COARSE_HZ)
            self._meter_s = min(self._meter_s, max(longest_s, _LEAST_S))
        self.limit_s = self._meter_s if self._turns >= _TURNS_OF_A_METER else self._frozen_s
