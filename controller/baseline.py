"""The load of a running plant: a baseline that ramps to the plan's, and the activation on top of it."""

from controller.law import clamp, leave_headroom
from fcr_core.ramps import MOVING_SHARE, handover_s
from fcr_core.site import Site

_LEAST_SHARE = 0.1
"""Of its usual rate the baseline keeps this much while it gives way to an activation."""
_AT_LOAD_SHARE = 0.01
"""Of the rating."""
_SETTLING_SHARE = 0.1
"""Of the time that a move may be held up, this is left for the plant to settle."""


class BaselineRamp:
    def __init__(self, site: Site) -> None:
        plant = site.electrolyzer
        self._up_mw_per_s, self._down_mw_per_s = plant.ramp_mw_per_s, plant.down_mw_per_s
        self._usual_share, self._near_mw = site.control.baseline_ramp_share, _AT_LOAD_SHARE * plant.max_mw
        self._most_held_up_s = (1 - _SETTLING_SHARE) * (1 - MOVING_SHARE) * handover_s(site)
        self.now_mw = self.fallback_mw = self._ramped_mw = self._held_up_s = 0.0
        self.release(catch_up=True)

    def release(self, catch_up: bool = False) -> None:
        """Note that the controller does not set the load. The next `step` starts from the measured power.

        With `catch_up`, the setpoint then goes straight to the plan, as it is overdue after a start or a lost
        link.
        """
        self.is_controlling, self._catching_up = False, catch_up

    def is_plant_at(self, power_mw: float, baseline_mw: float, activated_mw: float) -> bool:
        """Whether the plant is at this baseline, with none, some or all of the activation."""
        middle_mw = baseline_mw + activated_mw / 2
        return abs(power_mw - middle_mw) <= abs(activated_mw) / 2 + self._near_mw

    def take_over(self, planned_mw: float, activated_mw: float, power_mw: float | None) -> None:
        self.is_controlling, self.now_mw = True, planned_mw
        self._ramped_mw = planned_mw if power_mw is None else power_mw
        if power_mw is not None and not self.is_plant_at(power_mw, planned_mw, activated_mw):
            self.now_mw = power_mw - activated_mw

    def step(
        self, planned_mw: float, activated_mw: float, min_mw: float, max_mw: float, share: float, dt_s: float
    ) -> float:
        """The load to run at: baseline plus activation. `share` is the part of the stacks that runs."""
        up_mw, down_mw = share * self._up_mw_per_s * dt_s, share * self._down_mw_per_s * dt_s
        if self.now_mw == planned_mw:
            self.fallback_mw, self._catching_up, self._held_up_s = planned_mw, False, 0.0
        elif self._catching_up:
            # The journal's baseline shows the plant's own ramp, which the setpoint does not wait for.
            self.now_mw = clamp(planned_mw, self.now_mw - down_mw, self.now_mw + up_mw)
            self.fallback_mw = planned_mw
        else:
            spare_mw = self._spare_mw(activated_mw, up_mw if planned_mw > self.now_mw else down_mw, dt_s)
            ramped_mw = clamp(planned_mw, self.now_mw - spare_mw, self.now_mw + spare_mw)
            self.now_mw = self.fallback_mw = leave_headroom(ramped_mw, activated_mw, min_mw, max_mw)
        load_mw = clamp(self.fallback_mw + activated_mw, min_mw, max_mw)
        self._ramped_mw = clamp(load_mw, self._ramped_mw - down_mw, self._ramped_mw + up_mw)
        return load_mw

    def _spare_mw(self, activated_mw: float, plant_mw: float, dt_s: float) -> float:
        """How far the baseline may move in a cycle in which the plant can move `plant_mw`.

        An activation is the first to use the ramp, but only for as long as the move can still end in time.
        """
        usual_mw = self._usual_share * plant_mw
        if self._held_up_s >= self._most_held_up_s:
            return usual_mw
        owed_mw = abs(self.now_mw + activated_mw - self._ramped_mw)
        spare_mw = clamp(plant_mw - owed_mw, _LEAST_SHARE * usual_mw, usual_mw)
        self._held_up_s += dt_s * (1 - spare_mw / usual_mw) if usual_mw else 0.0
        return spare_mw
