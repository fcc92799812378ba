"""Corrects the setpoint from measured power, for a plant that draws gain · setpoint + offset.

An integrator in the loop would wind up while the plant ramps, and would add lag to the reserves. Instead a
Kalman filter estimates the gain and the offset, and the setpoint goes through their inverse. Once they are
known, a response is right from its first cycle.

The filter learns from the mean of each second, and only while the plant keeps step with its stated dynamics.
If the setpoint moves and the power does not answer, the plant is stuck or saturated, or the meter is frozen.
What was learnt since the power last moved is then taken back, and the filter rests until it moves again.
"""

import math
from collections import deque
from statistics import fmean
from typing import NamedTuple

from controller.law import clamp
from controller.tracking_monitor import ExpectedPower
from fcr_core.points import PlantState
from fcr_core.site import Site
from fcr_core.storage.journal.records import Record

SETTLING_S = 30.0
"""Time enough to learn the error at one load."""

# Here and in the estimate, power is a share of the rating.
_BOUND = 0.15
_PRIOR_GAIN, _PRIOR_OFFSET = 0.07, 0.015
# How far each may drift in a second, against the doubt in one second's mean.
_DRIFT_GAIN, _DRIFT_OFFSET, _NOISE = 2e-4, 1e-4, 1.5e-3
_STEADY_S, _STEADY_WITHIN = 4, 0.004
_TIMING_S = 0.2
"""How far the plant's real delay may be from the stated one."""
_DOUBTS = 2.5
# A move of the setpoint by the first, within the time, must move the power by the second.
_CLEAR_MOVE, _LEAST_ANSWER, _MOVE_WITHIN_S = 0.015, 0.006, 300
_SHORT_BY, _SHORT_FOR_S = 0.003, 5.0


class _Estimate(NamedTuple):
    gain: float = 1.0
    offset: float = 0.0
    gain_variance: float = _PRIOR_GAIN**2
    covariance: float = 0.0
    offset_variance: float = _PRIOR_OFFSET**2

    def variance_at(self, x: float) -> float:
        return x * x * self.gain_variance + 2 * x * self.covariance + self.offset_variance

    def updated(self, x: float, y: float, variance: float) -> "_Estimate":
        """The Kalman filter's step, for a power `y` that was measured where an exact plant would draw `x`."""
        gain, offset, gg, go, oo = self
        gg += _DRIFT_GAIN**2 * (gg < _PRIOR_GAIN**2)
        oo += _DRIFT_OFFSET**2 * (oo < _PRIOR_GAIN**2)
        with_gain, with_offset = gg * x + go, go * x + oo
        total = x * with_gain + with_offset + variance
        surprise = (y - gain * x - offset) / total
        return _Estimate(
            clamp(gain + with_gain * surprise, 1 - _BOUND, 1 + _BOUND),
            clamp(offset + with_offset * surprise, -_BOUND, _BOUND),
            gg - with_gain * with_gain / total,
            go - with_gain * with_offset / total,
            oo - with_offset * with_offset / total,
        )


class _LastMove(NamedTuple):
    """How things stood when the power last moved."""

    expected: float
    power: float
    estimate: _Estimate


class Feedback:
    def __init__(self, site: Site, last: Record | None = None) -> None:
        """`last` is the record of an earlier run, whose correction this one begins with."""
        plant = site.electrolyzer
        self._rating_mw, self._margin_mw = plant.max_mw, site.control.setpoint_margin_mw
        self._expected, self._estimate = ExpectedPower(site), _Estimate()
        if last and last.setpoint_mw and last.correction_mw is not None and last.state == PlantState.ON:
            x = last.setpoint_mw / plant.max_mw
            self._estimate = self._estimate.updated(x, x - last.correction_mw / plant.max_mw, _NOISE**2)
        self._means: deque[tuple[float, float]] = deque(maxlen=_STEADY_S + 1)
        self._short_s = self._seconds = self._expected_mws = self._power_mws = 0.0
        self._last_move: _LastMove | None = None
        self._still_s, self._is_unanswered = 0, False
        self.doubt_mw = 0.0
        """How far off the power may be at the present load, for want of having learnt it."""
        bound_mw = _BOUND * plant.max_mw
        taking_up_s = 2 * bound_mw / min(plant.ramp_mw_per_s, plant.down_mw_per_s)
        self._fading_mw_per_s = bound_mw / (taking_up_s + 5 * (plant.dead_time_s + plant.lag_s + 1))

    @property
    def is_at_bound(self) -> bool:
        """Whether the power has been out of the correction's reach for some seconds."""
        return self._short_s > _SHORT_FOR_S

    def restart(self, power_mw: float) -> None:
        """Control begins again at this load. What was learnt is kept."""
        self._expected.restart(self._inverse_mw(power_mw))
        self._last_move, self._is_unanswered = None, False
        self.interrupt()

    def interrupt(self) -> None:
        """Learn nothing from the last few seconds."""
        self._means.clear()
        self._seconds = self._expected_mws = self._power_mws = 0.0

    def corrected(self, load_mw: float, min_mw: float, max_mw: float) -> float:
        """The setpoint that makes the plant draw this load, within the bound and the plant's limits."""
        bound_mw = _BOUND * self._rating_mw
        setpoint_mw = clamp(self._inverse_mw(load_mw), load_mw - bound_mw, load_mw + bound_mw)
        return clamp(setpoint_mw, max(min_mw - self._margin_mw, 0.0), max_mw + self._margin_mw)

    def step(
        self, load_mw: float, setpoint_mw: float, power_mw: float | None, share: float, dt_s: float
    ) -> None:
        """Learn from one cycle. `share` is the part of the stacks that runs."""
        rating_mw, expected_mw = self._rating_mw, self._expected.power_mw
        is_short = self._is_unanswered or abs(self._inverse_mw(load_mw) - setpoint_mw) > _SHORT_BY * rating_mw
        self._short_s = clamp(self._short_s + (dt_s if is_short else -dt_s), 0.0, 2 * _SHORT_FOR_S)
        unlearnt = max(self._estimate.variance_at(load_mw / rating_mw) - _NOISE**2 / 2, 0.0)
        # The doubt fades no faster than the plant can take up what was just learnt.
        fading_mw = self.doubt_mw - share * self._fading_mw_per_s * dt_s
        self.doubt_mw = max(_DOUBTS * rating_mw * math.sqrt(unlearnt) * (not self._is_unanswered), fading_mw)
        self._expected.step(setpoint_mw, share, dt_s)
        if power_mw is None:
            self.interrupt()
            return
        self._seconds += dt_s
        self._expected_mws += expected_mw * dt_s
        self._power_mws += power_mw * dt_s
        if self._seconds > 1 - 1e-6:
            per_rating = 1 / (self._seconds * rating_mw)
            self._means.append((self._expected_mws * per_rating, self._power_mws * per_rating))
            self._seconds = self._expected_mws = self._power_mws = 0.0
            if len(self._means) > _STEADY_S and self._power_answers():
                self._learn()

    def _inverse_mw(self, load_mw: float) -> float:
        return (load_mw - self._estimate.offset * self._rating_mw) / self._estimate.gain

    def _power_answers(self) -> bool:
        """Whether the power still follows the setpoint. If not, what was learnt meanwhile is taken back."""
        expected, power = map(fmean, zip(*self._means, strict=True))
        last, now = self._last_move, _LastMove(expected, power, self._estimate)
        self._still_s += 1
        # A correction that follows a slow drift holds the power still too, but never to the last digit.
        has_drifted = last and self._still_s > _MOVE_WITHIN_S and abs(now.power - last.power) > 1e-9
        if (
            last is None
            or abs(now.power - last.power) > _LEAST_ANSWER
            or (has_drifted and not self._is_unanswered)
        ):
            self._last_move, self._still_s, self._is_unanswered = now, 0, False
        elif abs(now.expected - last.expected) > _CLEAR_MOVE:
            self._estimate, self._is_unanswered = last.estimate, True
        return not self._is_unanswered

    def _learn(self) -> None:
        estimate, (x, y) = self._estimate, self._means[-1]
        xs = [each_x for each_x, _ in self._means]
        errors = [each_y - estimate.gain * each_x for each_x, each_y in self._means]
        # An error that is still changing is the plant's dynamics. A gain not yet learnt explains a little.
        allowed = _STEADY_WITHIN + math.sqrt(estimate.gain_variance) * abs(x - xs[0])
        if abs(y - x) <= 1.2 * _BOUND and all(abs(errors[-1] - errors[at]) <= allowed for at in (0, -2)):
            self._estimate = estimate.updated(
                x, y, _NOISE**2 + ((max(xs) - min(xs)) * _TIMING_S / _STEADY_S) ** 2
            )
