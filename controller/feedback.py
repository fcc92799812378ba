"""Corrects the setpoint from measured power, for a plant that draws gain · setpoint + offset.

An integrator in the loop would wind up while the plant ramps, and would add lag to the reserves. Instead a
Kalman filter estimates the gain and the offset, and the setpoint goes through their inverse. Once they are
known, a response is right from its first cycle. The filter learns from the mean of each second, and only
while the plant keeps step with its stated dynamics, so it learns nothing from a slow ramp or a bad reading.
"""

import math
from collections import deque

from controller.law import clamp
from controller.tracking_monitor import ExpectedPower
from fcr_core.points import PlantState
from fcr_core.site import Site
from fcr_core.storage.journal.records import Record

SETTLING_S = 30.0
"""Time enough to learn the error at one load."""

# All but the times are shares of the rating.
_BOUND = 0.15
_PRIOR_GAIN, _PRIOR_OFFSET = 0.07, 0.015
# How far each may drift in a second, against the doubt in one second's mean.
_DRIFT_GAIN, _DRIFT_OFFSET, _NOISE = 2e-4, 1e-4, 1.5e-3
_STEADY_S, _STEADY_WITHIN = 4, 0.004
_TIMING_S, _DOUBTS = 0.2, 2.5
_SHORT_BY, _SHORT_FOR_S = 0.003, 5.0


class Feedback:
    def __init__(self, site: Site, last: Record | None = None) -> None:
        """`last` is the record of an earlier run, whose correction this one begins with."""
        self._rating_mw, self._margin_mw = site.electrolyzer.max_mw, site.control.setpoint_margin_mw
        self._expected = ExpectedPower(site)
        self._gain, self._offset = 1.0, 0.0
        # The estimate's covariance: of the gain, between the two, and of the offset.
        self._gg, self._go, self._oo = _PRIOR_GAIN**2, 0.0, _PRIOR_OFFSET**2
        self._means: deque[tuple[float, float]] = deque(maxlen=_STEADY_S + 1)
        self._short_s = self._seconds = self._expected_mws = self._power_mws = 0.0
        self.doubt_mw = 0.0
        """How far off the power may be at the present load, for want of having learnt it."""
        plant = site.electrolyzer
        crossing_s = _BOUND * plant.max_mw / min(plant.ramp_mw_per_s, plant.down_mw_per_s)
        self._fading_mw_per_s = (
            _BOUND * plant.max_mw / (2 * crossing_s + 5 * (plant.dead_time_s + plant.lag_s + 1))
        )
        if last and last.setpoint_mw and last.correction_mw is not None and last.state == PlantState.ON:
            x = last.setpoint_mw / self._rating_mw
            self._update(x, x - last.correction_mw / self._rating_mw, _NOISE**2)
        self.restart(0.0)

    def restart(self, power_mw: float) -> None:
        """Control begins again at this load. What was learnt is kept."""
        self._expected.restart((power_mw - self._offset * self._rating_mw) / self._gain)
        self.interrupt()

    @property
    def is_at_bound(self) -> bool:
        return self._short_s > _SHORT_FOR_S

    def corrected(self, load_mw: float, min_mw: float, max_mw: float) -> float:
        """The setpoint that makes the plant draw this load, within the bound and the plant's limits."""
        bound_mw = _BOUND * self._rating_mw
        setpoint_mw = clamp(self._inverse_mw(load_mw), load_mw - bound_mw, load_mw + bound_mw)
        return clamp(setpoint_mw, max(min_mw - self._margin_mw, 0.0), max_mw + self._margin_mw)

    def step(
        self, load_mw: float, setpoint_mw: float, power_mw: float | None, share: float, dt_s: float
    ) -> None:
        """Learn from one cycle. `share` is the part of the stacks that runs."""
        is_short = abs(self._inverse_mw(load_mw) - setpoint_mw) > _SHORT_BY * self._rating_mw
        self._short_s = clamp(self._short_s + (dt_s if is_short else -dt_s), 0.0, 2 * _SHORT_FOR_S)
        x = load_mw / self._rating_mw
        unlearnt = max(x * x * self._gg + 2 * x * self._go + self._oo - _NOISE**2 / 2, 0.0)
        # It fades no faster than the plant can take up what was just learnt.
        fading_mw = self.doubt_mw - share * self._fading_mw_per_s * dt_s
        self.doubt_mw = max(_DOUBTS * self._rating_mw * math.sqrt(unlearnt), fading_mw)
        expected_mw = self._expected.power_mw
        self._expected.step(setpoint_mw, share, dt_s)
        if power_mw is None:
            self.interrupt()
            return
        self._seconds += dt_s
        self._expected_mws += expected_mw * dt_s
        self._power_mws += power_mw * dt_s
        if self._seconds > 1 - 1e-6:
            per_rating = 1 / (self._seconds * self._rating_mw)
            self._means.append((self._expected_mws * per_rating, self._power_mws * per_rating))
            self._seconds = self._expected_mws = self._power_mws = 0.0
            self._learn()

    def _inverse_mw(self, load_mw: float) -> float:
        return (load_mw - self._offset * self._rating_mw) / self._gain

    def interrupt(self) -> None:
        """Learn nothing from the last few seconds."""
        self._means.clear()
        self._seconds = self._expected_mws = self._power_mws = 0.0

    def _learn(self) -> None:
        (x_before, _), (x, y) = self._means[0], self._means[-1]
        errors = [each_y - self._gain * each_x for each_x, each_y in self._means]
        if len(errors) <= _STEADY_S or abs(y - x) > 1.2 * _BOUND:
            return
        # An error that is still changing is the plant's dynamics. A gain that is not yet learnt explains a
        # little.
        allowed = _STEADY_WITHIN + math.sqrt(self._gg) * abs(x - x_before)
        if abs(errors[-1] - errors[0]) > allowed or abs(errors[-1] - errors[-2]) > allowed:
            return
        self._gg = min(self._gg + _DRIFT_GAIN**2, max(self._gg, _PRIOR_GAIN**2))
        self._oo = min(self._oo + _DRIFT_OFFSET**2, max(self._oo, _PRIOR_GAIN**2))
        xs = [each_x for each_x, _ in self._means]
        self._update(x, y, _NOISE**2 + ((max(xs) - min(xs)) * _TIMING_S / _STEADY_S) ** 2)

    def _update(self, x: float, y: float, variance: float) -> None:
        """The Kalman filter's step, for a power `y` that was measured where `x` was expected."""
        with_gain, with_offset = self._gg * x + self._go, self._go * x + self._oo
        total = x * with_gain + with_offset + variance
        surprise = (y - self._gain * x - self._offset) / total
        self._gain = clamp(self._gain + with_gain * surprise, 1 - _BOUND, 1 + _BOUND)
        self._offset = clamp(self._offset + with_offset * surprise, -_BOUND, _BOUND)
        self._gg -= with_gain * with_gain / total
        self._go -= with_gain * with_offset / total
        self._oo -= with_offset * with_offset / total
