"""How power follows its setpoint: dead time, then ramp limit, then first-order lag.

Each part is solved exactly, so the result does not depend on the size of the time step.
"""

import math
from typing import NamedTuple

from fcr_core.site.electrolyzer import Electrolyzer

_INSTANT_S = 1e-9


class Drive(NamedTuple):
    power_mw: float
    ramped_mw: float
    """The ramp limiter's output, which the lag follows."""
    target_mw: float
    """The newest setpoint whose dead time has passed."""
    waiting: tuple[tuple[float, float], ...] = ()
    """Setpoints still in their dead time: seconds left, and megawatts."""


def steady(power_mw: float) -> Drive:
    return Drive(power_mw, power_mw, power_mw)


def follow(drive: Drive, setpoint_mw: float, plant: Electrolyzer, dt_s: float) -> Drive:
    power_mw, ramped_mw, target_mw, waiting = drive
    if setpoint_mw != (waiting[-1][1] if waiting else target_mw):
        waiting = (*waiting, (plant.dead_time_s, setpoint_mw))
    done_s, still_waiting = 0.0, []
    for due_s, next_mw in waiting:
        if due_s > dt_s + _INSTANT_S:
            still_waiting.append((due_s - dt_s, next_mw))
            continue
        power_mw, ramped_mw = _approach(power_mw, ramped_mw, target_mw, plant, due_s - done_s)
        done_s, target_mw = due_s, next_mw
    power_mw, ramped_mw = _approach(power_mw, ramped_mw, target_mw, plant, dt_s - done_s)
    return Drive(power_mw, ramped_mw, target_mw, tuple(still_waiting))


def _approach(
    power_mw: float, ramped_mw: float, target_mw: float, plant: Electrolyzer, dt_s: float
) -> tuple[float, float]:
    if dt_s <= _INSTANT_S:
        return power_mw, ramped_mw
    slope = math.copysign(plant.ramp_mw_per_s, target_mw - ramped_mw)
    ramping_s = min(dt_s, (target_mw - ramped_mw) / slope)
    reached_mw = ramped_mw + slope * ramping_s
    lag_s = plant.lag_s
    if lag_s == 0:
        return reached_mw, reached_mw
    # A lag trails a steady ramp by slope * lag; any other difference dies away.
    behind_mw = (power_mw - ramped_mw + slope * lag_s) * math.exp(-ramping_s / lag_s) - slope * lag_s
    return reached_mw + behind_mw * math.exp((ramping_s - dt_s) / lag_s), reached_mw
