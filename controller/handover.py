"""FCR-D that is active when its hour ends goes on, around its old baseline, until the frequency is back."""

from typing import NamedTuple

from controller.duty import Duty
from controller.law import activation, fit
from fcr_core.products import Reserves

# The TSOs allow a ramp out over five minutes, from a quarter of an hour after the hour.
_GONE_AFTER_S = 20 * 60.0
_FADE_S = 5 * 60.0


class Carried(NamedTuple):
    baseline_mw: float
    up_mw: float
    down_mw: float


def carried(old: Duty, new: Duty, time_s: float, frequency_hz: float | None) -> Carried | None:
    """What stays of the old duty. None once the handover is over, or if there is none."""
    since_s = time_s - old.until_s
    if frequency_hz is None or not 0 <= since_s < _GONE_AFTER_S:
        return None
    _, up_active, down_active = activation(old.capacity, frequency_hz)
    up_mw = old.capacity.fcr_d_up if up_active and not new.sold.fcr_d_up else 0.0
    down_mw = old.capacity.fcr_d_down if down_active and not new.sold.fcr_d_down else 0.0
    if not (up_mw or down_mw):
        return None
    share = min((_GONE_AFTER_S - since_s) / _FADE_S, 1.0)
    baseline_mw = old.baseline_mw + (1 - share) * (new.baseline_mw - old.baseline_mw)
    return Carried(baseline_mw, share * up_mw, share * down_mw)


def shared_room(old: Carried, new: Duty, min_mw: float, max_mw: float) -> tuple[float, Reserves]:
    """The baseline and the capacity during a handover. The new interval's reserves get the room left."""
    baseline_mw, up_mw, down_mw = old
    rest = fit(new.capacity, baseline_mw - up_mw - min_mw, max_mw - baseline_mw - down_mw)
    return baseline_mw, Reserves(rest.fcr_n, rest.fcr_d_up + up_mw, rest.fcr_d_down + down_mw)
