"""Detects a plant that does not follow its setpoint, so that an alarm comes before the audit would fail.

The measured power must stay between that of an instant plant and that of one with the stated dynamics, to
within a little less than the audit allows a meter. What lies outside is summed over time, so a large error
shows at once and a small one in seconds, while noise cancels. A wrong gain may never leave that band if
little is sold, so the gain is estimated as well.
"""

import math
from collections import deque

from fcr_core.rules import meter_accuracy_mw
from fcr_core.site import Site
from fcr_core.storage.journal.records import Flag

# In times the meter's accuracy: the error that is borne for good, and the error times seconds beyond it that
# is not.
_BORNE, _ALARM_AT = 0.8, 6.0
_LATE_S = 0.5
"""For the age of a meter's value, and a PLC's scan."""
_GAIN_STEP_S, _GAIN_MEMORY, _FEWEST_STEPS = 10.0, 1 - 10 / 3600, 12
# The audit allows 0.95 to 1.20.
_LOWEST_GAIN, _HIGHEST_GAIN = 0.96, 1.19
_NOT_FOLLOWING, _WRONG_GAIN = Flag.NOT_FOLLOWING.value, Flag.WRONG_GAIN.value


class ExpectedPower:
    """The power of a plant with the stated dead time, ramps and lag."""

    def __init__(self, site: Site) -> None:
        plant = site.electrolyzer
        self._up_mw_per_s, self._down_mw_per_s = plant.ramp_mw_per_s, plant.down_mw_per_s
        self._lag_s, self._waiting_cycles = plant.lag_s, round(plant.dead_time_s / site.control.cycle_s)
        self.restart(0.0)

    @property
    def is_ramping(self) -> bool:
        return self._ramped_mw != self.delayed_mw

    def restart(self, power_mw: float) -> None:
        self.power_mw = self.delayed_mw = self._ramped_mw = power_mw
        self._waiting = deque([power_mw] * self._waiting_cycles)

    def step(self, setpoint_mw: float, share: float, dt_s: float) -> None:
        self._waiting.append(setpoint_mw)
        self.delayed_mw = delayed_mw = self._waiting.popleft()
        ramped_mw = self._ramped_mw
        if delayed_mw > ramped_mw:
            ramped_mw = min(delayed_mw, ramped_mw + share * self._up_mw_per_s * dt_s)
        else:
            ramped_mw = max(delayed_mw, ramped_mw - share * self._down_mw_per_s * dt_s)
        self._ramped_mw = ramped_mw
        self.power_mw += (ramped_mw - self.power_mw) * dt_s / (dt_s + self._lag_s)


class TrackingMonitor:
    def __init__(self, site: Site) -> None:
        plant = site.electrolyzer
        self._expected, self._gain = ExpectedPower(site), _GainMonitor(meter_accuracy_mw(plant.max_mw))
        self._up_mw_per_s, self._down_mw_per_s = plant.ramp_mw_per_s, plant.down_mw_per_s
        self._late_s = _LATE_S + site.control.cycle_s
        self._borne_mw, self._alarm_mws = (
            each * meter_accuracy_mw(plant.max_mw) for each in (_BORNE, _ALARM_AT)
        )
        self.restart(0.0)

    def restart(self, power_mw: float) -> None:
        self._expected.restart(power_mw)
        self._gain.interrupt()
        self._low_mw = self._high_mw = power_mw
        self._above_mws = self._below_mws = 0.0
        self._failing = False

    def step(self, load_mw: float, power_mw: float | None, doubt_mw: float, share: float, dt_s: float) -> int:
        """The journal's flags. `load_mw` is what the plant is to draw, and `doubt_mw` widens the band."""
        expected = self._expected
        if power_mw is not None:
            borne_mw, most_mws = self._borne_mw + doubt_mw, self._alarm_mws
            above = self._above_mws + (power_mw - self._high_mw - borne_mw) * dt_s
            below = self._below_mws + (self._low_mw - power_mw - borne_mw) * dt_s
            self._above_mws = above = 0.0 if above < 0 else most_mws if above > most_mws else above
            self._below_mws = below = 0.0 if below < 0 else most_mws if below > most_mws else below
            self._failing = most_mws in (above, below) or (self._failing and above + below > 0)
        if power_mw is None or self._failing or doubt_mw or expected.is_ramping:
            self._gain.interrupt()
        else:
            self._gain.step(expected.power_mw, power_mw, dt_s)
        expected.step(load_mw, share, dt_s)
        # Each edge jumps outwards with the setpoint, and comes back no faster than a somewhat late plant
        # would.
        closing = dt_s / (dt_s + 2 * self._late_s)
        low_mw = min(load_mw, expected.delayed_mw, expected.power_mw)
        high_mw = max(load_mw, expected.delayed_mw, expected.power_mw)
        self._low_mw = min(
            low_mw, self._low_mw + min(closing * (low_mw - self._low_mw), share * self._up_mw_per_s * dt_s)
        )
        self._high_mw = max(
            high_mw,
            self._high_mw - min(closing * (self._high_mw - high_mw), share * self._down_mw_per_s * dt_s),
        )
        return _NOT_FOLLOWING * self._failing | _WRONG_GAIN * self._gain.is_wrong


class _GainMonitor:
    """Regresses the changes of measured power on those expected, from one 10 s mean to the next."""

    def __init__(self, accuracy_mw: float) -> None:
        self._least_mw2 = (4 * accuracy_mw) ** 2
        self._count = self._xx = self._xy = self._yy = 0.0
        self.is_wrong = False
        self.interrupt()

    def interrupt(self) -> None:
        self._seconds = self._x = self._y = 0.0
        self._before: tuple[float, float] | None = None

    def step(self, expected_mw: float, power_mw: float, dt_s: float) -> None:
        self._seconds += dt_s
        self._x += expected_mw * dt_s
        self._y += power_mw * dt_s
        if self._seconds >= _GAIN_STEP_S:
            before, means = self._before, (self._x / self._seconds, self._y / self._seconds)
            self.interrupt()
            self._before = means
            if before:
                self._add(means[0] - before[0], means[1] - before[1])

    def _add(self, dx: float, dy: float) -> None:
        self._count = _GAIN_MEMORY * self._count + 1
        self._xx = _GAIN_MEMORY * self._xx + dx * dx
        self._xy = _GAIN_MEMORY * self._xy + dx * dy
        self._yy = _GAIN_MEMORY * self._yy + dy * dy
        if self._count < _FEWEST_STEPS or self._xx < self._least_mw2:
            self.is_wrong = False
            return
        gain = self._xy / self._xx
        doubt = 2 * math.sqrt(max(self._yy - gain * self._xy, 0.0) / (self._count - 1) / self._xx)
        # It clears only once the estimate itself is back, so that it does not come and go.
        doubt *= not self.is_wrong
        self.is_wrong = not _LOWEST_GAIN - doubt <= gain <= _HIGHEST_GAIN + doubt
