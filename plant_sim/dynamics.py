"""How power follows its setpoint: dead time, then ramp limit, then first-order lag.

Each part is solved exactly, so the result does not depend on the size of the time step.
"""

from collections import deque
from math import exp

from fcr_core.site import Site

_INSTANT_S = 1e-7


class Drive:
    def __init__(self, site: Site, power_mw: float, share: float = 1.0) -> None:
        """`share` is the part of the plant's ramps that this drive has."""
        plant = site.electrolyzer
        self._dead_time_s, self._lag_s = plant.dead_time_s, plant.lag_s
        self._up_mw_per_s = share * plant.ramp_mw_per_s
        self._down_mw_per_s = share * (site.simulator.ramp_down_mw_per_s or plant.down_mw_per_s)
        self._now_s = 0.0
        self.settle_at(power_mw)

    def settle_at(self, power_mw: float) -> None:
        """Be at this load at once, with nothing on its way."""
        self.power_mw = self._ramped_mw = self._target_mw = self._latest_mw = power_mw
        self._waiting: deque[tuple[float, float]] = deque()
        """Setpoints still in their dead time: when each is due, and its megawatts."""

    def follow(self, setpoint_mw: float, dt_s: float) -> float:
        """The power after `dt_s` with this setpoint."""
        waiting, now_s = self._waiting, self._now_s
        end_s = self._now_s = now_s + dt_s
        if setpoint_mw != self._latest_mw:
            self._latest_mw = setpoint_mw
            waiting.append((now_s + self._dead_time_s, setpoint_mw))
        while waiting and waiting[0][0] <= end_s + _INSTANT_S:
            due_s, next_mw = waiting.popleft()
            self._approach(due_s - now_s)
            now_s, self._target_mw = due_s, next_mw
        if end_s - now_s > _INSTANT_S:
            self._approach(end_s - now_s)
        return self.power_mw

    def _approach(self, dt_s: float) -> None:
        if dt_s <= _INSTANT_S:
            return
        from_mw, to_mw, lag_s = self._ramped_mw, self._target_mw, self._lag_s
        slope = self._up_mw_per_s if to_mw >= from_mw else -self._down_mw_per_s
        ramping_s = (to_mw - from_mw) / slope
        if ramping_s > dt_s:
            ramping_s, to_mw = dt_s, from_mw + slope * dt_s
        behind_mw = 0.0
        if lag_s:
            # A lag trails a steady ramp by slope * lag; any other difference dies away.
            trail_mw = slope * lag_s
            behind_mw = (self.power_mw - from_mw + trail_mw) * exp(-ramping_s / lag_s) - trail_mw
            behind_mw *= exp((ramping_s - dt_s) / lag_s)
        self._ramped_mw, self.power_mw = to_mw, to_mw + behind_mw
