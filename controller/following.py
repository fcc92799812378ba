"""Where a sound plant would be by now, and whether this one is there."""

from controller.law import clamp
from fcr_core.site import Electrolyzer

_TOLERANCE_SHARE = 0.03
"""Of the rated load."""
_PATIENCE_S = 10.0
_RECOVERY_S = 5.0


class Following:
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
        astray = power_mw is not None and abs(power_mw - self._expected_mw) > self.tolerance_mw
        if astray is self._failing:
            self._changing_s = 0.0
        else:
            self._changing_s += dt_s
            if self._changing_s >= (_PATIENCE_S + 3 * self._delay_s if astray else _RECOVERY_S):
                self._failing, self._changing_s = astray, 0.0
        most_mw = self._ramp_mw_per_s * dt_s
        self.ramped_mw += clamp(setpoint_mw - self.ramped_mw, -most_mw, most_mw)
        self._expected_mw += (self.ramped_mw - self._expected_mw) * dt_s / (dt_s + self._delay_s)
        return self._failing
