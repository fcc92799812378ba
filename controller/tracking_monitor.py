"""Detects a plant that does not follow its setpoint, by comparing its power with a model of a sound plant."""

from controller.law import clamp
from fcr_core.site import Electrolyzer

_TOLERANCE_SHARE = 0.03
"""Of the rated load."""
_ALARM_DELAY_S = 10.0
_RECOVERY_S = 5.0


class TrackingMonitor:
    def __init__(self, plant: Electrolyzer) -> None:
        self._ramp_mw_per_s, self._delay_s = plant.ramp_mw_per_s, plant.dead_time_s + plant.lag_s
        self.tolerance_mw = _TOLERANCE_SHARE * plant.max_mw
        self.restart(0.0)

    def restart(self, power_mw: float) -> None:
        self.ramped_mw = self._expected_mw = power_mw
        """The setpoints so far, after the plant's ramp limit."""
        self._failing, self._changing_s = False, 0.0

    def step(self, setpoint_mw: float, power_mw: float | None, dt_s: float) -> bool:
        """Whether the plant has failed to follow for long enough to say so."""
        departs = power_mw is not None and abs(power_mw - self._expected_mw) > self.tolerance_mw
        if departs is self._failing:
            self._changing_s = 0.0
        else:
            self._changing_s += dt_s
            if self._changing_s >= (_ALARM_DELAY_S + 3 * self._delay_s if departs else _RECOVERY_S):
                self._failing, self._changing_s = departs, 0.0
        most_mw = self._ramp_mw_per_s * dt_s
        self.ramped_mw += clamp(setpoint_mw - self.ramped_mw, -most_mw, most_mw)
        self._expected_mw += (self.ramped_mw - self._expected_mw) * dt_s / (dt_s + self._delay_s)
        return self._failing
