"""FCR-D that is active when its hour ends goes on, around its old baseline, until the frequency is back."""

from typing import NamedTuple

from controller.duty import Duty
from controller.law import activation, fit
from fcr_core.products import Product, Reserves

# The TSOs allow a ramp out over five minutes, from a quarter of an hour after the hour.
_GONE_AFTER_S = 20 * 60.0
_FADE_S = 5 * 60.0


class Carried(NamedTuple):
    baseline_mw: float
    capacity: Reserves


def carried(old: Duty, new: Duty, time_s: float, frequency_hz: float | None) -> Carried | None:
    """What stays of the old duty. None once the handover is over, or if there is none."""
    since_s = time_s - old.until_s
    if frequency_hz is None or not 0 <= since_s < _GONE_AFTER_S:
        return None
    kept_mw = [
        mw if product.droop.for_disturbances and active_mw and not new.sold.of(product) else 0.0
        for product, mw, active_mw in zip(
            Product, old.capacity, activation(old.capacity, frequency_hz), strict=True
        )
    ]
    if not any(kept_mw):
        return None
    share = min((_GONE_AFTER_S - since_s) / _FADE_S, 1.0)
    baseline_mw = old.baseline_mw + (1 - share) * (new.baseline_mw - old.baseline_mw)
    return Carried(baseline_mw, Reserves(*(share * mw for mw in kept_mw)))


def shared_room(old: Carried, new: Duty, min_mw: float, max_mw: float) -> tuple[float, Reserves]:
    """The baseline and the capacity during a handover. The new interval's reserves get the room left."""
    baseline_mw, kept = old
    rest = fit(new.capacity, baseline_mw - kept.up_mw - min_mw, max_mw - baseline_mw - kept.down_mw)
    return baseline_mw, Reserves(*map(sum, zip(kept, rest, strict=True)))
