"""The control law: the setpoint is the baseline plus each product's droop. No deadband, no delay."""

from fcr_core.products import DROOP, Product, Reserves

_NORMAL_HZ, _NORMAL_SPAN_HZ, _, _ = DROOP[Product.FCR_N]
_UP_HZ, _UP_SPAN_HZ, _, _ = DROOP[Product.FCR_D_UP]
_DOWN_HZ, _DOWN_SPAN_HZ, _, _ = DROOP[Product.FCR_D_DOWN]

ROUNDING_MW = 1e-3
"""Plan files and 32-bit registers round. Room that is short by less than this is not short."""


def clamp(value: float, lowest: float, highest: float) -> float:
    return lowest if value < lowest else highest if value > highest else value


def activation(capacity: Reserves, frequency_hz: float) -> tuple[float, float, float]:
    """Megawatts that FCR-N, FCR-D up and FCR-D down ask for, positive for more consumption."""
    normal_mw, up_mw, down_mw = capacity
    if frequency_hz < _UP_HZ:
        return -normal_mw, up_mw * max((frequency_hz - _UP_HZ) / _UP_SPAN_HZ, -1.0), 0.0
    if frequency_hz > _DOWN_HZ:
        return normal_mw, 0.0, down_mw * min((frequency_hz - _DOWN_HZ) / _DOWN_SPAN_HZ, 1.0)
    return normal_mw * (frequency_hz - _NORMAL_HZ) / _NORMAL_SPAN_HZ, 0.0, 0.0


def fit(wanted: Reserves, below_mw: float, above_mw: float) -> Reserves:
    """What can be delivered all at once in the room below and above the baseline. FCR-D is cut first."""
    normal_mw = _within(wanted.fcr_n, min(below_mw, above_mw))
    return Reserves(
        normal_mw,
        _within(wanted.fcr_d_up, below_mw - normal_mw),
        _within(wanted.fcr_d_down, above_mw - normal_mw),
    )


def _within(wanted_mw: float, room_mw: float) -> float:
    return wanted_mw if wanted_mw <= room_mw + ROUNDING_MW else max(room_mw, 0.0)


def ramp_baseline(baseline_mw: float, planned_mw: float, most_mw: float) -> float:
    """The baseline one cycle later, having moved at most `most_mw` towards the plan's."""
    return clamp(planned_mw, baseline_mw - most_mw, baseline_mw + most_mw)


def make_room(baseline_mw: float, activated_mw: float, min_mw: float, max_mw: float) -> float:
    """The reserve has priority: a baseline still on its way gives the activation the room it needs."""
    return clamp(clamp(baseline_mw, min_mw - activated_mw, max_mw - activated_mw), min_mw, max_mw)
