"""The load of a running plant: a baseline that ramps to the plan's, and the activation on top of it."""

from controller.law import clamp, leave_headroom, ramp_baseline
from controller.tracking_monitor import TrackingMonitor
from fcr_core.site import Site
from fcr_core.storage.journal.records import Flag

_LEAST_SHARE = 0.1
"""Of its usual rate the baseline keeps this much, so that a restless frequency cannot stall it."""

_HANDOVER, _NOT_FOLLOWING = Flag.BASELINE_HANDOVER.value, Flag.NOT_FOLLOWING.value


class BaselineRamp:
    """Ramps the baseline to the plan's, and adds the activation to make the setpoint."""

    def __init__(self, site: Site) -> None:
        plant = site.electrolyzer
        self._min_mw, self._plant_mw_per_s = plant.min_mw, plant.ramp_mw_per_s
        self._usual_mw_per_s = site.control.baseline_ramp_share * plant.ramp_mw_per_s
        self._tracking = TrackingMonitor(plant)
        self.now_mw = self.fallback_mw = 0.0
        self.release(catch_up=True)

    def release(self, catch_up: bool = False) -> None:
        """Note that the controller does not set the load. The next `step` starts from the measured power.

        With `catch_up`, the setpoint then goes straight to the plan, as it is overdue after a start or a lost
        link.
        """
        self._controlling, self._catching_up = False, catch_up

    def is_plant_at(self, power_mw: float, baseline_mw: float, activated_mw: float) -> bool:
        """Whether the plant is at this baseline, with none, some or all of the activation."""
        middle_mw = baseline_mw + activated_mw / 2
        return abs(power_mw - middle_mw) <= abs(activated_mw) / 2 + self._tracking.tolerance_mw / 3

    def step(
        self, planned_mw: float, activated_mw: float, max_mw: float, power_mw: float | None, dt_s: float
    ) -> tuple[float, int]:
        """The setpoint, and the journal's flags."""
        if not self._controlling:
            self._take_over(planned_mw, activated_mw, power_mw)
        if self.now_mw == planned_mw:
            self.fallback_mw, self._catching_up = planned_mw, False
        elif self._catching_up:
            # The journal's baseline shows the plant's own ramp, which the setpoint does not wait for.
            self.now_mw = ramp_baseline(self.now_mw, planned_mw, self._plant_mw_per_s * dt_s)
            self.fallback_mw = planned_mw
        else:
            ramped_mw = ramp_baseline(self.now_mw, planned_mw, self._spare_mw(activated_mw, dt_s))
            self.now_mw = self.fallback_mw = leave_headroom(ramped_mw, activated_mw, self._min_mw, max_mw)
        setpoint_mw = clamp(self.fallback_mw + activated_mw, self._min_mw, max_mw)
        flags = _NOT_FOLLOWING if self._tracking.step(setpoint_mw, power_mw, dt_s) else 0
        return setpoint_mw, flags if self.now_mw == planned_mw else flags | _HANDOVER

    def _take_over(self, planned_mw: float, activated_mw: float, power_mw: float | None) -> None:
        self._controlling, self.now_mw = True, planned_mw
        self._tracking.restart(planned_mw if power_mw is None else power_mw)
        if power_mw is not None and not self.is_plant_at(power_mw, planned_mw, activated_mw):
            self.now_mw = power_mw - activated_mw

    def _spare_mw(self, activated_mw: float, dt_s: float) -> float:
        """How far the baseline may move in this cycle, with the ramp that the activation leaves."""
        owed_mw = abs(self.now_mw + activated_mw - self._tracking.ramped_mw)
        usual_mw = self._usual_mw_per_s * dt_s
        return clamp(self._plant_mw_per_s * dt_s - owed_mw, _LEAST_SHARE * usual_mw, usual_mw)
