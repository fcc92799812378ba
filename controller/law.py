"""The control law: the setpoint is the baseline plus each product's droop. No deadband, no delay."""

from fcr_core.products import DROOP, Droop, Product, Reserves

_NORMAL, _UP, _DOWN = (DROOP[product] for product in Product)


def share(droop: Droop, frequency_hz: float) -> float:
    return min(max((frequency_hz - droop.zero_hz) / droop.span_hz, droop.lowest), droop.highest)


def activation(capacity: Reserves, frequency_hz: float) -> Reserves:
    """Megawatts that each product asks for, positive for more consumption."""
    return Reserves(
        capacity.fcr_n * share(_NORMAL, frequency_hz),
        capacity.fcr_d_up * share(_UP, frequency_hz),
        capacity.fcr_d_down * share(_DOWN, frequency_hz),
    )


def ramp_baseline(baseline_mw: float, planned_mw: float, most_mw: float) -> float:
    """The baseline one cycle later, having moved at most `most_mw` towards the plan's."""
    return min(max(planned_mw, baseline_mw - most_mw), baseline_mw + most_mw)


def make_room(baseline_mw: float, activated_mw: float, min_mw: float, max_mw: float) -> float:
    """The reserve has priority: a baseline still on its way gives the activation the room it needs."""
    return min(max(baseline_mw, min_mw - activated_mw), max_mw - activated_mw)
