"""Which frequency to act on: never one that is missing, implausible, frozen or a spike."""

import math

from controller.frozen_value import FrozenValueDetector
from controller.law import clamp
from fcr_core.site import ControlSettings
from fcr_core.storage.journal.records import Flag

# Generators leave the grid well inside this range, so a value beyond it is the meter's fault.
_LOWEST_HZ, _HIGHEST_HZ = 47.0, 53.0
# The grid falls by 0.3 Hz/s at the worst, and a meter may be 10 mHz out. More than that is a jump.
_FASTEST_HZ_PER_S = 0.35
_ACCURACY_HZ = 0.01
# A value that has stood still this long, while the stand-by source has moved this far from it, is frozen.
_OUTVOTED_AFTER_S = 2.0
_OUTVOTED_BY_HZ = 3 * _ACCURACY_HZ

_HELD, _STANDBY, _BAD = Flag.FREQUENCY_HELD.value, Flag.STANDBY_FREQUENCY.value, Flag.BAD_FREQUENCY.value


class FrequencySource:
    """Checks one meter's samples for range, spikes and a frozen value."""

    def __init__(self, frozen_s: float) -> None:
        self._detector = FrozenValueDetector(frozen_s)
        self.sample_hz = self._passed_hz = math.nan
        self.still_s = self._missing_s = 0.0

    def take(self, sample_hz: float | None, dt_s: float) -> float | None:
        """The frequency to act on, if this sample can be trusted."""
        if sample_hz is None or not _LOWEST_HZ < sample_hz < _HIGHEST_HZ:
            self._missing_s += dt_s
            return None
        last_hz, passed_hz = self.sample_hz, self._passed_hz
        jump_hz = _ACCURACY_HZ + _FASTEST_HZ_PER_S * (dt_s + self._missing_s)
        self.sample_hz, self._missing_s = sample_hz, 0.0
        jumped = abs(sample_hz - last_hz) > jump_hz
        if sample_hz == last_hz:
            self.still_s += dt_s
            if self.still_s >= self._detector.timeout_s:
                return None
        elif not math.isnan(last_hz):
            was_frozen = self.still_s >= self._detector.timeout_s
            self._detector.moved(sample_hz, sample_hz - last_hz, self.still_s, dt_s, jumped)
            # The first value to move after a freeze is a fresh start, not a spike.
            self.still_s, jumped = 0.0, jumped and not was_frozen
        if jumped:
            # Take the median of this sample, the last one and the last that was passed on. That drops a
            # spike, and lets a step through with its second sample. The jump back from a spike needs no
            # confirming.
            after_spike = last_hz != passed_hz and abs(sample_hz - passed_hz) <= 2 * jump_hz
            if not after_spike:
                sample_hz = clamp(sample_hz, min(last_hz, passed_hz), max(last_hz, passed_hz))
        self._passed_hz = sample_hz
        return sample_hz

    def compare_with(self, other: "FrequencySource") -> None:
        """Declare this meter frozen if it has stood still while the other one moved away from it."""
        stood_alone = self.still_s >= _OUTVOTED_AFTER_S + other.still_s
        timeout_s = self._detector.timeout_s
        if stood_alone and timeout_s < math.inf and abs(self.sample_hz - other.sample_hz) > _OUTVOTED_BY_HZ:
            self.still_s = max(self.still_s, timeout_s)


class FrequencyGuard:
    """The main source, else the stand-by, else the last good value for a moment, else nothing."""

    def __init__(self, keys: ControlSettings) -> None:
        self._main, self._standby = FrequencySource(keys.frozen_s), FrequencySource(keys.frozen_s)
        self._hold_s = keys.hold_s
        self._good_hz: float | None = None
        self._lost_s = 0.0

    def step(
        self, main_hz: float | None, standby_hz: float | None, dt_s: float
    ) -> tuple[float | None, float | None, int]:
        """The frequency to act on, the sample for the journal, and the journal's flags."""
        trusted_hz = self._main.take(main_hz, dt_s)
        spare_hz = self._standby.take(standby_hz, dt_s)
        if trusted_hz is not None:
            if spare_hz is not None:
                self._main.compare_with(self._standby)
            self._good_hz, self._lost_s = trusted_hz, 0.0
            return trusted_hz, main_hz, 0 if trusted_hz == main_hz else _HELD
        if spare_hz is not None:
            self._good_hz, self._lost_s = spare_hz, 0.0
            return spare_hz, standby_hz, _STANDBY if spare_hz == standby_hz else _STANDBY | _HELD
        self._lost_s += dt_s
        if self._good_hz is None or self._lost_s > self._hold_s:
            return None, None, _BAD
        return self._good_hz, None, _HELD
